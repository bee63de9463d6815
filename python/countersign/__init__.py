"""Did enough of the people you trust sign exactly these bytes?

    import countersign

    policy = countersign.Policy.load("countersign.toml")
    report = countersign.verify(policy, "dist")  # raises NotVerifiedError on a refusal

Every call releases the GIL while the library works.
"""

from ._errors import (
    Error,
    NotVerifiedError,
    RefusedError,
    SigningWarning,
    UndecidedError,
    UnreachableError,
    UsageError,
)
from ._inspect import Fact, Item, inspect
from ._native import VERSION
from ._policy import Policy
from ._report import Check, CreditedSignature, QuorumLine, Release, Report, Verdict
from ._sign import Signed, sign
from ._subject import Subject
from ._verify import verify

__version__ = VERSION

__all__ = [
    "Check",
    "CreditedSignature",
    "Error",
    "Fact",
    "Item",
    "NotVerifiedError",
    "Policy",
    "QuorumLine",
    "RefusedError",
    "Release",
    "Report",
    "Signed",
    "SigningWarning",
    "Subject",
    "UndecidedError",
    "UnreachableError",
    "UsageError",
    "Verdict",
    "inspect",
    "sign",
    "verify",
]
