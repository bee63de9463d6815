"""An input that is given by its digest."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum


class HashAlgorithm(str, Enum):
    """The hash functions that Sigstore names. A digest by SHA-3 verifies nothing."""

    SHA2_256 = "SHA2_256"
    SHA2_384 = "SHA2_384"
    SHA2_512 = "SHA2_512"
    SHA3_256 = "SHA3_256"
    SHA3_384 = "SHA3_384"


@dataclass(frozen=True, init=False)
class Hashed:
    """A raw digest, and the function that made it."""

    algorithm: HashAlgorithm
    digest: bytes

    def __init__(self, *, algorithm: str, digest: bytes) -> None:
        """`algorithm` is a `HashAlgorithm`, the one from `sigstore_models`, or the name of either."""
        object.__setattr__(self, "algorithm", HashAlgorithm(algorithm))
        object.__setattr__(self, "digest", bytes(memoryview(digest)))

    def __str__(self) -> str:
        return f"{self.algorithm.value}:{self.digest.hex()}"
