"""Rules on who must have signed. Each class here stands for one of the library's rules, which makes the comparison."""

from __future__ import annotations

from collections.abc import Sequence

from ..._native import Rule
from .. import _certificates
from ..errors import VerificationError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Protocol

    from cryptography.x509 import Certificate, ObjectIdentifier
else:
    Protocol = object


class VerificationPolicy(Protocol):
    """Any object with this method is a policy."""

    def verify(self, cert: Certificate) -> None:
        """Raises `VerificationError` unless the holder of `cert` may sign."""
        raise NotImplementedError


class _BuiltIn:
    def verify(self, cert: Certificate) -> None:
        """Raises `VerificationError` unless the holder of `cert` may sign. The certificate itself is not verified."""
        rule = self._rule() or self._rule_for(cert)
        rule.check(_certificates.to_der(cert))

    def _rule(self) -> Rule | None:
        """None if it has a part that the caller wrote."""
        raise NotImplementedError

    def _rule_for(self, cert: Certificate) -> Rule:
        """The rule that is left once the caller's parts have judged `cert`."""
        raise NotImplementedError


def _rule_of(policy: VerificationPolicy) -> Rule | None:
    """The library's rule, unless the policy's `verify` is the caller's own, as in a subclass that adds a check."""
    if not isinstance(policy, _BuiltIn):
        return None
    # Two bound methods are equal only if they are the same function on the same object.
    unchanged_verify = _BuiltIn.verify.__get__(policy)
    if policy.verify != unchanged_verify:
        return None
    return policy._rule()


class Identity(_BuiltIn):
    """The e-mail address, URI or user name, and the provider that vouches for it. With no `issuer`, any may."""

    def __init__(self, *, identity: str, issuer: str | None = None) -> None:
        self._identity = identity
        self._issuer = issuer

    def _rule(self) -> Rule:
        return Rule.identity(self._identity, self._issuer)


class UnsafeNoOp(_BuiltIn):
    """Admits anyone, so a pass shows only that somebody signed. It is for tests."""

    def _rule(self) -> Rule:
        import logging

        logging.getLogger(__name__).warning("UnsafeNoOp admits any signer, so this verification proves nothing")
        return Rule.anyone()


class _Group(_BuiltIn):
    def __init__(self, children: Sequence[VerificationPolicy]) -> None:
        # The caller may yet add to a list. Anything else might be used up by one reading.
        self._children = children if isinstance(children, list) else list(children)

    def _child_rules(self) -> list[Rule] | None:
        rules = [rule for child in self._children if (rule := _rule_of(child)) is not None]
        return rules if len(rules) == len(self._children) else None


class AllOf(_Group):
    """Every one of the policies. An empty list admits nobody."""

    def _rule(self) -> Rule | None:
        rules = self._child_rules()
        return None if rules is None else Rule.all_of(rules)

    def _rule_for(self, cert: Certificate) -> Rule:
        for child in self._children:
            child.verify(cert)
        return Rule.anyone()


class AnyOf(_Group):
    """At least one of the policies. An empty list admits nobody."""

    def _rule(self) -> Rule | None:
        rules = self._child_rules()
        return None if rules is None else Rule.any_of(rules)

    def _rule_for(self, cert: Certificate) -> Rule:
        causes = []
        for child in self._children:
            try:
                child.verify(cert)
            except VerificationError as refusal:
                causes.append(str(refusal))
            else:
                return Rule.anyone()
        raise VerificationError(f"no rule admits the signer: {'; '.join(causes)}")


class _FulcioOid:
    """Reads as an `ObjectIdentifier`, and imports `cryptography` only then."""

    def __init__(self, arc: int) -> None:
        self.dotted_string = f"1.3.6.1.4.1.57264.1.{arc}"

    def __get__(self, policy: object, owner: type | None = None) -> ObjectIdentifier:
        return _certificates.object_identifier(self.dotted_string)


class _Extension(_BuiltIn):
    """One of Fulcio's certificate extensions must have exactly this value."""

    oid: _FulcioOid

    def __init__(self, value: str) -> None:
        self._value = value

    def _rule(self) -> Rule:
        # Reading `self.oid` would import `cryptography`, so that is kept for a subclass with an identifier of its own.
        declared = next(vars(owner)["oid"] for owner in (self, *type(self).__mro__) if "oid" in vars(owner))
        oid = declared if isinstance(declared, _FulcioOid) else self.oid
        return Rule.extension(oid.dotted_string, self._value)


class OIDCIssuer(_Extension):
    """The token's issuer, in the older encoding."""

    oid = _FulcioOid(1)


class GitHubWorkflowTrigger(_Extension):
    """The event that started a GitHub workflow."""

    oid = _FulcioOid(2)


class GitHubWorkflowSHA(_Extension):
    """The commit that a GitHub workflow ran on."""

    oid = _FulcioOid(3)


class GitHubWorkflowName(_Extension):
    """The name of a GitHub workflow."""

    oid = _FulcioOid(4)


class GitHubWorkflowRepository(_Extension):
    """The `owner/name` that a GitHub workflow ran on."""

    oid = _FulcioOid(5)


class GitHubWorkflowRef(_Extension):
    """The ref that a GitHub workflow ran on."""

    oid = _FulcioOid(6)


class OIDCIssuerV2(_Extension):
    """The token's issuer."""

    oid = _FulcioOid(8)


class OIDCBuildSignerURI(_Extension):
    """The build instructions that signed, which may be a reusable workflow."""

    oid = _FulcioOid(9)


class OIDCBuildSignerDigest(_Extension):
    """The version of the instructions that signed."""

    oid = _FulcioOid(10)


class OIDCRunnerEnvironment(_Extension):
    """Whether the platform or the user hosted the build."""

    oid = _FulcioOid(11)


class OIDCSourceRepositoryURI(_Extension):
    """The repository that was built."""

    oid = _FulcioOid(12)


class OIDCSourceRepositoryDigest(_Extension):
    """The commit that was built."""

    oid = _FulcioOid(13)


class OIDCSourceRepositoryRef(_Extension):
    """The ref that was built."""

    oid = _FulcioOid(14)


class OIDCSourceRepositoryIdentifier(_Extension):
    """The repository's number, which survives renaming."""

    oid = _FulcioOid(15)


class OIDCSourceRepositoryOwnerURI(_Extension):
    """The repository's owner."""

    oid = _FulcioOid(16)


class OIDCSourceRepositoryOwnerIdentifier(_Extension):
    """The owner's number."""

    oid = _FulcioOid(17)


class OIDCBuildConfigURI(_Extension):
    """The top-level build instructions."""

    oid = _FulcioOid(18)


class OIDCBuildConfigDigest(_Extension):
    """The version of the top-level instructions."""

    oid = _FulcioOid(19)


class OIDCBuildTrigger(_Extension):
    """The event that started the build."""

    oid = _FulcioOid(20)


class OIDCRunInvocationURI(_Extension):
    """The run of the build."""

    oid = _FulcioOid(21)


class OIDCSourceRepositoryVisibility(_Extension):
    """Whether the repository was public at the time."""

    oid = _FulcioOid(22)
