"""The report, with the fields of `countersign verify --json`. Its text may quote the input, unescaped."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal


@dataclass(frozen=True, kw_only=True)
class Check:
    """One named step of a verification."""

    check: str
    status: Literal["pass", "fail", "skipped"]
    detail: str
    evidence: str | None = None
    hint: str | None = None


@dataclass(frozen=True, kw_only=True)
class CreditedSignature:
    """A verified signature that counts for one of the policy's signers."""

    signer: str
    format: str
    evidence: str
    identity: str | None = None
    issuer: str | None = None
    key: str | None = None
    fingerprint: str | None = None
    signed_at: datetime | None = None
    log_index: int | None = None


@dataclass(frozen=True, kw_only=True)
class QuorumLine:
    """One signer or group. A group's members follow it, one deeper."""

    name: str
    depth: int
    status: Literal["met", "failed", "absent"]
    detail: str
    has: int | None = None
    needs: int | None = None


@dataclass(frozen=True, kw_only=True)
class Release:
    """The name and the version that were signed."""

    name: str
    version: str


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The verdict on one subject. It is true only if the subject is verified."""

    subject: str
    format: str
    verified: bool
    undecided: bool
    digest: str | None = None
    image: str | None = None
    release: Release | None = None
    signers: tuple[str, ...] = ()
    signatures: tuple[CreditedSignature, ...] = ()
    roots: tuple[str, ...] = ()
    covered: tuple[str, ...] = ()
    uncovered: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    quorum: tuple[QuorumLine, ...] = ()
    summary: tuple[str, ...] = ()
    failures: tuple[Check, ...] = ()
    """The failed checks that a refusal rests on. Evidence that merely did not count is left out."""
    next_steps: tuple[str, ...] = ()
    """What to do about a refusal."""
    lacks_only_signatures: bool = False
    """Whether it is refused only because too few have signed."""

    def __bool__(self) -> bool:
        return self.verified


@dataclass(frozen=True, kw_only=True)
class Report:
    """The verdicts on all the subjects. It is true only if there is a subject and every one is verified."""

    verified: bool
    undecided: bool
    results: tuple[Verdict, ...]
    _json: str = field(repr=False, compare=False)

    def __bool__(self) -> bool:
        return self.verified

    def to_json(self) -> str:
        """The document that `countersign verify --json` prints."""
        return self._json


def read_report(text: str, explanations: list[dict[str, Any]]) -> Report:
    report = json.loads(text)
    results = tuple(_verdict(*pair) for pair in zip(report["results"], explanations, strict=True))
    return Report(verified=report["verified"], undecided=report["undecided"], results=results, _json=text)


def _verdict(verdict: dict[str, Any], explanation: dict[str, Any]) -> Verdict:
    fields = dict(verdict)
    fields.update({name: tuple(value) for name, value in verdict.items() if isinstance(value, list)})
    fields["release"] = Release(**verdict["release"]) if "release" in verdict else None
    fields["signatures"] = tuple(_signature(signature) for signature in verdict.get("signatures", ()))
    fields["checks"] = tuple(Check(**check) for check in verdict["checks"])
    fields["quorum"] = tuple(QuorumLine(**line) for line in verdict.get("quorum", ()))
    fields["failures"] = tuple(Check(**check) for check in explanation["failures"])
    fields["next_steps"] = tuple(explanation["next_steps"])
    fields["lacks_only_signatures"] = explanation["lacks_only_signatures"]
    return Verdict(**fields)


def _signature(signature: dict[str, Any]) -> CreditedSignature:
    if "signed_at" in signature:
        signature["signed_at"] = _time(signature["signed_at"])
    return CreditedSignature(**signature)


def _time(text: str) -> datetime:
    """Python 3.10 reads no `Z`, and only three or six digits of a second."""
    padded = re.sub(r"\.\d+", lambda fraction: fraction[0].ljust(7, "0")[:7], text)
    return datetime.fromisoformat(padded.replace("Z", "+00:00"))
