"""Identifying the files that a report is about."""

import hashlib
import os
from pathlib import Path

from fairtwin._results.report import Source


def identify(**inputs: object) -> tuple[Source, ...]:
    """Hash the file that plays each role, as ``sha256sum`` does, or name the object that does."""
    return tuple(_source(role, given) for role, given in inputs.items() if given is not None)


def _source(role: str, given: object) -> Source:
    if isinstance(given, str | os.PathLike):
        return Source(role, os.fspath(given), _sha256(os.fspath(given)))
    return Source(role, f"the {type(given).__name__} in memory", None)


def _sha256(path: str) -> str | None:
    """A file that cannot be read has no hash. Its reader says what is wrong with it."""
    try:
        if not Path(path).is_file():
            return None
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
