"""An input that is given by its digest."""

from __future__ import annotations

from enum import Enum


class HashAlgorithm(str, Enum):
    """The hash functions that Sigstore names. A digest by SHA-3 verifies nothing."""

    SHA2_256 = "SHA2_256"
    SHA2_384 = "SHA2_384"
    SHA2_512 = "SHA2_512"
    SHA3_256 = "SHA3_256"
    SHA3_384 = "SHA3_384"


class Hashed:
    """A raw digest, and the function that made it."""

    def __init__(self, *, algorithm: str, digest: bytes) -> None:
        """`algorithm` is a `HashAlgorithm`, the one from `sigstore_models`, or the name of either."""
        self._algorithm = HashAlgorithm(algorithm)
        self._digest = bytes(memoryview(digest))

    @property
    def algorithm(self) -> HashAlgorithm:
        return self._algorithm

    @property
    def digest(self) -> bytes:
        return self._digest

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Hashed) and str(self) == str(other)

    def __hash__(self) -> int:
        return hash(str(self))

    def __str__(self) -> str:
        return f"{self.algorithm.value}:{self.digest.hex()}"
