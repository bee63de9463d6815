"""Signing."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass

from . import _native
from ._arguments import StrPath, one_or_many
from ._errors import SigningWarning, UsageError
from ._policy import Policy, native_policy


@dataclass(frozen=True, kw_only=True)
class Signed:
    """One signer's signature of one subject."""

    subject: str
    evidence: str
    """The file that holds the signature, or the package or image that does."""
    is_new: bool
    """False if the signer had signed these bytes before."""
    warnings: tuple[str, ...]


def sign(
    paths: StrPath | Iterable[StrPath],
    *,
    policy: Policy | None = None,
    release: str | None = None,
    detached: bool = False,
    exclude: str | Iterable[str] = (),
    recursive: bool = False,
    allow_hosts: str | Iterable[str] = (),
    key: StrPath | None = None,
    cert: StrPath | None = None,
    ssh: bool = False,
    sigstore: bool = False,
    sigsum_policy: StrPath | None = None,
    token_key: StrPath | None = None,
    token_domain: str | None = None,
    identity_token: str | None = None,
    trust_config: StrPath | None = None,
    instance: str | None = None,
    rekor_version: int | None = None,
) -> list[Signed]:
    """Signs one path or several, beside any other signers. The options are the flags of `countersign sign`.

    It asks nothing and opens no browser. Without `key` it signs as `identity_token`, or else as the CI job. By default
    that goes into the public Sigstore log, for good. The plan's warnings are issued as `SigningWarning` before anything
    is logged. What was signed before a failure stays signed, and a second call does only the rest.
    """
    given: list[StrPath] = one_or_many(paths)
    if not given:
        raise UsageError("there is nothing to sign", "give a file or a folder")
    options = {
        "policy": None if policy is None else native_policy(policy),
        "release": release,
        "detached": detached,
        "exclude": one_or_many(exclude),
        "recursive": recursive,
        "allow_hosts": one_or_many(allow_hosts),
        "key": key,
        "cert": cert,
        "ssh": ssh,
        "sigstore": sigstore,
        "sigsum_policy": sigsum_policy,
        "token_key": token_key,
        "token_domain": token_domain,
        "identity_token": identity_token,
        "trust_config": trust_config,
        "instance": instance,
        "rekor_version": rekor_version,
    }
    return [
        Signed(subject=subject, evidence=evidence, is_new=is_new, warnings=tuple(said))
        for subject, evidence, is_new, said in _native.sign(given, options, _warn)
    ]


def _warn(text: str) -> None:
    warnings.warn(text, SigningWarning, stacklevel=3)
