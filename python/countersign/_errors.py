"""Exceptions. Their text is escaped, so it is safe on a terminal."""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ._report import Report


class Error(Exception):
    """A failure, with its `cause` and, if one is known, the `next_step`."""

    def __init__(self, cause: object = "", next_step: str | None = None) -> None:
        super().__init__(cause)
        self.cause = str(cause)
        self.next_step = next_step

    def __str__(self) -> str:
        return self.cause if self.next_step is None else f"{self.cause}\n{self.next_step}"


class RefusedError(Error):
    """A check failed, or a policy, a key or evidence is malformed. The command exits 1 for these."""


class UsageError(Error, ValueError):
    """The request makes no sense. The command exits 2 for these."""


class UnreachableError(Error):
    """A file or a service could not be reached. The command exits 3 for these."""


class NotVerifiedError(Error):
    """Some subject is not verified. `report` has every verdict."""

    def __init__(self, cause: str, next_step: str | None, report: Report) -> None:
        super().__init__(cause, next_step)
        self.report = report

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cause, self.next_step, self.report)


class UndecidedError(NotVerifiedError, UnreachableError):
    """Nothing was refused, but a file or a service could not be reached. It may be worth trying again."""


class SigningWarning(UserWarning):
    """What a signer should know, such as that the release holds a private key."""
