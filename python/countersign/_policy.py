"""The release policy."""

from __future__ import annotations

from . import _native
from ._arguments import StrPath


class Policy:
    """Who must sign, and how many of them. Get one from `load` or `parse`. Threads may share it."""

    def __init__(self, native: _native.Policy) -> None:
        if not isinstance(native, _native.Policy):
            raise TypeError("get a policy from Policy.load(path) or Policy.parse(text)")
        self._native = native

    @classmethod
    def load(cls, path: StrPath, *, hash: str | None = None) -> Policy:
        """Reads a policy file, and the files that it names. With `hash`, any other policy is refused."""
        return cls(_native.Policy.load(path))._held_to(hash)

    @classmethod
    def parse(cls, text: str, folder: StrPath = ".", *, hash: str | None = None) -> Policy:
        """As `load`, from the text. The paths in it are relative to `folder`."""
        return cls(_native.Policy.parse(text, folder))._held_to(hash)

    @property
    def hash(self) -> str:
        """What `countersign policy hash` prints. Layout and comments do not change it, and any change of trust does."""
        return self._native.hash()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is allowed but looks like a mistake, such as a signer who is in no group."""
        return tuple(self._native.warnings())

    @property
    def product(self) -> str | None:
        """The name in `[release]`, which every release must carry."""
        return self._native.product()

    def __str__(self) -> str:
        return self._native.describe()

    def _held_to(self, pinned: str | None) -> Policy:
        if pinned is not None:
            self._native.check_hash(pinned)
        return self


def native_policy(policy: Policy) -> _native.Policy:
    if not isinstance(policy, Policy):
        raise TypeError(f"expected a Policy, as Policy.load(path) gives, and found {type(policy).__name__}")
    return policy._native
