"""The forms that arguments may take."""

from __future__ import annotations

import os
from collections.abc import Iterable

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TypeAlias

StrPath: TypeAlias = "str | os.PathLike[str]"


def one_or_many(given: object) -> list[Any]:
    """A lone text is one value, and not a run of characters."""
    if isinstance(given, Iterable) and not isinstance(given, str | bytes | os.PathLike):
        return list(given)
    return [given]
