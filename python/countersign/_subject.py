"""What to verify or inspect."""

from __future__ import annotations

from . import _native
from ._arguments import StrPath


class Subject:
    """Says more of a subject than its path does. Get one from `path`, `file`, `data` or `digest`."""

    def __init__(self, native: _native.Subject) -> None:
        if not isinstance(native, _native.Subject):
            raise TypeError("get a subject from Subject.path, Subject.file, Subject.data or Subject.digest")
        self._native = native

    @classmethod
    def path(cls, path: StrPath) -> Subject:
        """A file, a folder, a CASE, an OCM target, an `https://` site, `docker://IMAGE` or `oci:FOLDER`."""
        return cls(_native.Subject.path(path))

    @classmethod
    def file(cls, path: StrPath) -> Subject:
        """A plain file, which is never taken for a package. A pass vouches for every byte, so use it for a download."""
        return cls(_native.Subject.file(path))

    @classmethod
    def data(cls, data: bytes) -> Subject:
        """Bytes in memory."""
        return cls(_native.Subject.data(data))

    @classmethod
    def digest(cls, digest: str) -> Subject:
        """The bytes with this digest, written as `sha256:HEX`."""
        return cls(_native.Subject.digest(digest))

    def with_evidence(self, name: str, data: bytes) -> Subject:
        """A copy that has this signature or checksum list in place of those beside the file. Reports call it `name`."""
        return Subject(self._native.with_evidence(name, data))


def native_subject(subject: Subject | StrPath) -> _native.Subject:
    if isinstance(subject, bytes):
        raise TypeError("bytes could be a name or the content: give a path as text, or use Subject.data")
    return subject._native if isinstance(subject, Subject) else _native.Subject.path(subject)
