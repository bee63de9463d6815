"""Bundles and trust material. What few programs need is imported where it is used, so that the others start sooner."""

from __future__ import annotations

from enum import Enum

from .. import _errors, _native
from .._arguments import StrPath
from . import _certificates
from .errors import Error, MetadataError, TUFError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cryptography.x509 import Certificate


class InvalidBundle(Error):
    """The bundle is malformed."""


class IncompatibleEntry(InvalidBundle):
    """Is never raised: a log entry of an unknown kind fails verification. It is here for the programs that name it."""


class TransparencyLogEntry:
    """A bundle's log entry. It can be compared, and given to `Bundle.from_parts`."""

    def __init__(self, fields: dict[str, Any]) -> None:
        self._fields = fields

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TransparencyLogEntry) and self._fields == other._fields


class Bundle:
    """One well-formed bundle with a certificate and a log entry. Trust nothing in it until a `Verifier` passes it."""

    class BundleType(str, Enum):
        """The media types of a bundle."""

        BUNDLE_0_1 = "application/vnd.dev.sigstore.bundle+json;version=0.1"
        BUNDLE_0_2 = "application/vnd.dev.sigstore.bundle+json;version=0.2"
        BUNDLE_0_3_ALT = "application/vnd.dev.sigstore.bundle+json;version=0.3"
        BUNDLE_0_3 = "application/vnd.dev.sigstore.bundle.v0.3+json"

        def __str__(self) -> str:
            return self.value

    def __init__(self, native: _native.Bundle) -> None:
        certificate = native.certificate()
        if certificate is None:
            raise InvalidBundle("the bundle has no certificate", "verify a key's bundle with countersign.verify")
        if not native.has_log_entry():
            raise InvalidBundle("the bundle has no log entry", "verify it with countersign.verify, under a policy")
        self._native = native
        self._certificate = certificate

    @classmethod
    def from_json(cls, raw: bytes | str) -> Bundle:
        """Reads a bundle of version 0.1 to 0.3, or raises `InvalidBundle`."""
        try:
            return cls(_native.Bundle.parse(_as_bytes(raw)))
        except _errors.RefusedError as error:
            raise InvalidBundle(error.cause, error.next_step) from None

    @classmethod
    def from_parts(cls, cert: Certificate, sig: bytes, log_entry: TransparencyLogEntry) -> Bundle:
        """Makes the bundle of a file's signature."""
        import json
        from base64 import b64encode

        certificate = {"rawBytes": b64encode(_certificates.to_der(cert)).decode()}
        fields = {
            "mediaType": cls.BundleType.BUNDLE_0_3.value,
            "verificationMaterial": {"certificate": certificate, "tlogEntries": [log_entry._fields]},
            "messageSignature": {"signature": b64encode(sig).decode()},
        }
        return cls.from_json(json.dumps(fields))

    def to_json(self) -> str:
        """The JSON that it was read from."""
        return self._native.text

    @property
    def signing_certificate(self) -> Certificate:
        """The signer's certificate, as an object of the `cryptography` package."""
        return _certificates.from_der(self._certificate)

    @property
    def signature(self) -> bytes:
        """The signature of the file or of the envelope."""
        return self._native.signature()

    @property
    def log_entry(self) -> TransparencyLogEntry:
        """The log entry. Of several, a pass would not say which is genuine, so that raises `InvalidBundle`."""
        import json

        material = _member(json.loads(self.to_json()), "verificationMaterial", "verification_material")
        first, *others = _member(material, "tlogEntries", "tlog_entries")
        if any(other != first for other in others):
            raise InvalidBundle("the bundle has several log entries")
        return TransparencyLogEntry(first)


class TrustedRoot:
    """The certificate authorities, logs and timestamp authorities that are trusted."""

    def __init__(self, native: _native.Trust) -> None:
        self._native = native

    @classmethod
    def from_file(cls, path: StrPath) -> TrustedRoot:
        """Reads a `trusted_root.json`."""
        try:
            return cls(_native.Trust.parse_root(_read(path)))
        except _errors.RefusedError as error:
            raise MetadataError(error.cause, error.next_step) from None


class ClientTrustConfig:
    """An instance's trust material. Only its trusted root is on offer, as signing is left to `countersign.sign`."""

    def __init__(self, native: _native.Trust) -> None:
        self._native = native

    @classmethod
    def from_json(cls, raw: bytes | str) -> ClientTrustConfig:
        """Reads a client trust configuration."""
        try:
            return cls(_native.Trust.parse_config(_as_bytes(raw)))
        except _errors.RefusedError as error:
            raise MetadataError(error.cause, error.next_step) from None

    @classmethod
    def production(cls, offline: bool = False) -> ClientTrustConfig:
        """That of the public instance."""
        return cls.from_tuf("production", offline)

    @classmethod
    def staging(cls, offline: bool = False) -> ClientTrustConfig:
        """That of the public instance for trials."""
        return cls.from_tuf("staging", offline)

    @classmethod
    def from_tuf(cls, url: str, offline: bool = False, bootstrap_root: StrPath | None = None) -> ClientTrustConfig:
        """That of the TUF repository at `url`. It shares the command's cache, which is refreshed once a day.

        An instance that is not built in needs its `bootstrap_root` once, which is then stored.
        """
        first_root = None if bootstrap_root is None else _read(bootstrap_root)
        try:
            native = _native.Trust.of_instance(url, bool(offline), first_root)
        except _errors.Error as error:
            raise TUFError(error.cause, error.next_step) from None
        if (warning := native.stale()) is not None:
            import logging

            logging.getLogger(__name__).warning("%s", warning)
        return cls(native)

    @property
    def trusted_root(self) -> TrustedRoot:
        return TrustedRoot(self._native)


def _read(path: StrPath) -> bytes:
    with open(path, "rb") as file:
        return file.read()


def _as_bytes(raw: bytes | str) -> bytes:
    return raw.encode(errors="surrogatepass") if isinstance(raw, str) else bytes(memoryview(raw))


def _member(fields: dict[str, Any], name: str, protobuf_name: str) -> Any:
    return fields.get(name, fields.get(protobuf_name))
