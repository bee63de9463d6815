"""The `cryptography` package, which is imported only when a caller wants its objects."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cryptography.x509 import Certificate, ObjectIdentifier


def from_der(der: bytes) -> Certificate:
    with _explained():
        from cryptography.x509 import load_der_x509_certificate
    return load_der_x509_certificate(der)


def to_der(certificate: Certificate) -> bytes:
    with _explained():
        from cryptography.hazmat.primitives.serialization import Encoding
    return certificate.public_bytes(Encoding.DER)


def object_identifier(dotted: str) -> ObjectIdentifier:
    with _explained():
        from cryptography.x509 import ObjectIdentifier
    return ObjectIdentifier(dotted)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as missing:
        advice = "certificates and policies of your own need the cryptography package: pip install cryptography"
        raise ModuleNotFoundError(advice, name="cryptography") from missing
