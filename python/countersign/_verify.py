"""Verifying under a policy."""

from __future__ import annotations

import json
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from . import _native
from ._arguments import StrPath, one_or_many
from ._errors import NotVerifiedError, UndecidedError, UsageError
from ._policy import Policy, native_policy
from ._report import Report, read_report
from ._subject import Subject, native_subject

# The report has the rest.
_MOST_LINES = 10


def verify(
    policy: Policy,
    subjects: Subject | StrPath | Iterable[Subject | StrPath],
    *,
    check: bool = True,
    evidence: StrPath | Iterable[StrPath] = (),
    offline: bool = False,
    at: datetime | None = None,
    allow_uncovered: bool = False,
    ignore_missing: bool = False,
    release: str | None = None,
    min_release: str | None = None,
    lookup: str | Iterable[str] = (),
    allow_hosts: str | Iterable[str] = (),
    save_bundles: bool = False,
) -> Report:
    """Judges one subject or several, in parallel. The options are the flags of `countersign verify`.

    Unless all are verified it raises `NotVerifiedError`, so that a forgotten test is never a pass. With `check=False`
    it returns the report in either case. Signatures of the other subjects, as a glob brings in, get no verdict.
    """
    if at is not None and at.utcoffset() is None:
        raise UsageError("the time in `at` has no time zone", "give one, such as tzinfo=datetime.timezone.utc")
    options = {
        "evidence": one_or_many(evidence),
        "offline": offline,
        "at": None if at is None else at.isoformat(),
        "allow_uncovered": allow_uncovered,
        "ignore_missing": ignore_missing,
        "release": release,
        "min_release": min_release,
        "lookup": one_or_many(lookup),
        "allow_hosts": one_or_many(allow_hosts),
        "save_bundles": save_bundles,
    }
    given: list[Subject | StrPath] = one_or_many(subjects)
    text, explained = _native.verify(native_policy(policy), [native_subject(subject) for subject in given], options)
    explanations = json.loads(explained)
    report = read_report(text, explanations)
    if check is not False and not report.verified:
        raise _refusal(report, explanations)
    return report


def _refusal(report: Report, explanations: list[dict[str, Any]]) -> NotVerifiedError:
    causes = [cause for explanation in explanations for cause in explanation["causes"]]
    steps = list(dict.fromkeys(step for verdict in report.results for step in verdict.next_steps))
    kind = UndecidedError if report.undecided else NotVerifiedError
    return kind(_lines(causes) or "there is nothing to verify", _lines(steps) or None, report)


def _lines(lines: list[str]) -> str:
    more = len(lines) - _MOST_LINES
    return "\n".join([*lines[:_MOST_LINES], f"and {more} more"] if more > 0 else lines)
