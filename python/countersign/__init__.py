"""Did enough of the people you trust sign exactly these bytes?

    import countersign

    policy = countersign.Policy.load("countersign.toml")
    report = countersign.verify(policy, "dist")  # raises NotVerifiedError on a refusal

Every call releases the GIL while the library works.
"""

from importlib import import_module as _import_module

from ._errors import (
    Error,
    NotVerifiedError,
    RefusedError,
    SigningWarning,
    UndecidedError,
    UnreachableError,
    UsageError,
)
from ._native import VERSION as _VERSION
from ._policy import Policy
from ._subject import Subject

__version__ = _VERSION

# Type checkers take this name as true. Importing it from `typing` would take half as long as starting Python.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from ._inspect import Fact, Item, inspect
    from ._report import Check, CreditedSignature, QuorumLine, Release, Report, Verdict
    from ._sign import Signed, sign
    from ._verify import verify
else:
    # Importing these takes as long as starting Python, and `countersign.sigstore` needs none of them.
    _ON_FIRST_USE = {
        "._inspect": ("Fact", "Item", "inspect"),
        "._report": ("Check", "CreditedSignature", "QuorumLine", "Release", "Report", "Verdict"),
        "._sign": ("Signed", "sign"),
        "._verify": ("verify",),
    }

    def __getattr__(name: str) -> object:
        for module, names in _ON_FIRST_USE.items():
            if name in names:
                return getattr(_import_module(module, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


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
