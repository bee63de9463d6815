"""The verifier."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from ... import _native
from ..hashes import Hashed
from ..models import Bundle, ClientTrustConfig, TrustedRoot
from .policy import VerificationPolicy, _rule_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import IO, TypeVar

    _Result = TypeVar("_Result")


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
        elif isinstance(input_, Hashed):
            verify = partial(self._trust.verify_digest, input_.algorithm.value, input_.digest)
        elif hasattr(input_, "read"):
            verify = partial(self._trust.verify_stream, input_)
        else:
            raise TypeError(f"expected bytes, a Hashed or a binary file, and found {type(input_).__name__}")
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
