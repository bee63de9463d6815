"""The verifier."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import IO, TypeVar

from ... import _native
from ..hashes import HashAlgorithm, Hashed
from ..models import Bundle, ClientTrustConfig, TrustedRoot
from .policy import VerificationPolicy, _rule_of

_Result = TypeVar("_Result")
_CHUNK = 1 << 18


class Verifier:
    """Verifies bundles against one trusted root. It opens no socket, and threads may share it."""

    def __init__(self, *, trusted_root: TrustedRoot) -> None:
        self._trust = trusted_root._native

    @classmethod
    def production(cls, *, offline: bool = False) -> Verifier:
        """For the public instance. With `offline`, the cached or the built-in trusted root is not refreshed."""
        return cls(trusted_root=ClientTrustConfig.production(offline).trusted_root)

    @classmethod
    def staging(cls, *, offline: bool = False) -> Verifier:
        """As `production`, for the public instance for trials."""
        return cls(trusted_root=ClientTrustConfig.staging(offline).trusted_root)

    def verify_artifact(self, input_: bytes | Hashed | IO[bytes], bundle: Bundle, policy: VerificationPolicy) -> None:
        """Raises `VerificationError` unless the bundle signs the input itself, and the policy admits its signer."""
        if isinstance(input_, bytes | bytearray | memoryview):
            verify = partial(self._trust.verify_bytes, bytes(input_))
        else:
            hashed = input_ if isinstance(input_, Hashed) else _sha256(input_)
            verify = partial(self._trust.verify_digest, hashed.algorithm.value, hashed.digest)
        _under_policy(verify, bundle, policy)

    def verify_dsse(self, bundle: Bundle, policy: VerificationPolicy) -> tuple[str, bytes]:
        """Verifies the bundle's envelope, and returns the payload's type and the payload.

        This says nothing of any file. The caller must check the type, and look for the file among the subjects.
        """
        return _under_policy(self._trust.verify_envelope, bundle, policy)


def _under_policy(
    verify: Callable[[_native.Bundle, _native.Rule], _Result], bundle: Bundle, policy: VerificationPolicy
) -> _Result:
    if (rule := _rule_of(policy)) is not None:
        return verify(bundle._native, rule)
    # The caller's own code decides, and sees only a certificate that has passed every other check.
    result = verify(bundle._native, _native.Rule.anyone())
    policy.verify(bundle.signing_certificate)
    return result


def _sha256(stream: IO[bytes]) -> Hashed:
    if not hasattr(stream, "read"):
        raise TypeError(f"expected bytes, a Hashed or a binary file, and found {type(stream).__name__}")
    import hashlib

    state = hashlib.sha256()
    while (chunk := stream.read(_CHUNK)) != b"":
        state.update(chunk)
    return Hashed(algorithm=HashAlgorithm.SHA2_256, digest=state.digest())
