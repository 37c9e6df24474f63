"""Identifying the files that a report is about."""

import hashlib
from pathlib import Path

from fairtwin._results.report import Source


def identify(**paths: str | None) -> tuple[Source, ...]:
    """Hash the file that plays each role, as ``sha256sum`` does."""
    return tuple(Source(role, path, _sha256(path)) for role, path in paths.items() if path)


def _sha256(path: str) -> str | None:
    """A file that cannot be read has no hash. Its reader says what is wrong with it."""
    try:
        if not Path(path).is_file():
            return None
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
