"""Verifying one bundle against one identity policy."""

from . import policy, verifier
from .verifier import Verifier

__all__ = ["Verifier", "policy", "verifier"]
