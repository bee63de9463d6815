"""Exceptions. Each is also a `countersign.Error`, with its `cause` and `next_step`."""

from __future__ import annotations

import sys

from .. import _errors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from logging import Logger
    from typing import NoReturn


class Error(_errors.Error):
    """The base of the others."""

    def diagnostics(self) -> str:
        """The cause and the next step."""
        return str(self)

    def log_and_exit(self, logger: Logger, raise_error: bool = False) -> NoReturn:
        """Logs the diagnostics. It then exits with status 1, or raises this exception."""
        logger.error("%s", self.diagnostics())
        if raise_error:
            raise self from None
        sys.exit(1)


class NetworkError(Error):
    """Is never raised, as verifying a bundle needs no network. It is here for the programs that name it."""


class TUFError(Error):
    """An instance's trust material could not be had."""

    @property
    def message(self) -> str:
        return self.cause


class MetadataError(Error, ValueError):
    """A trusted root or a trust configuration is malformed."""


class RootError(Error):
    """Is never raised: see `TUFError`. It is here for the programs that name it."""


class VerificationError(Error):
    """The bundle is not the expected signer's signature of the input."""


class CertValidationError(VerificationError):
    """The certificate does not lead to the trusted root, which may be that of another instance."""
