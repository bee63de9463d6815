"""Saying what a subject claims."""

from __future__ import annotations

import json
from dataclasses import dataclass

from . import _native
from ._arguments import StrPath
from ._subject import Subject, native_subject


@dataclass(frozen=True, kw_only=True)
class Fact:
    """One claim. Several may have one name."""

    name: str
    value: str


@dataclass(frozen=True, kw_only=True)
class Item:
    """A file, or one signature in it. Its text quotes the input, unescaped, and its wording may change."""

    name: str
    kind: str
    facts: tuple[Fact, ...]


def inspect(subject: Subject | StrPath) -> list[Item]:
    """Says what a subject is, and who claims to have signed it. It verifies nothing."""
    items = json.loads(_native.inspect(native_subject(subject)))
    return [
        Item(name=item["name"], kind=item["kind"], facts=tuple(Fact(**fact) for fact in item["facts"]))
        for item in items
    ]
