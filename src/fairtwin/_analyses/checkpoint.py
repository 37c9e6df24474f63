"""Saving a run's open work, so that the same command can go on from it."""

import hashlib
import json
import os
import time
from collections.abc import Callable
from typing import Any, TypeVar

from fairtwin._base.documents import DamagedError, entry, read_document, write_document
from fairtwin._base.errors import InputError
from fairtwin._base.files import PathLike, require_writable
from fairtwin._query.query import Query
from fairtwin._query.record import question_record

State = TypeVar("State")

_INTERVAL_SECONDS = 5.0
# A large checkpoint is saved less often, so that saving takes at most a tenth of the time.
_WORK_FOR_EACH_SAVE = 10


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


class Checkpoint:
    """With no path, it holds nothing and saves nothing."""

    def __init__(self, path: PathLike | None, command: str, query: Query) -> None:
        self.path = path
        if path is not None:
            require_writable(path)
            self._identity = {"command": command, **question_record(query)}
        # An early first save shows at once whether saving works.
        self._due = time.monotonic() + 1

    def load(self, read: Callable[[dict[str, Any]], State]) -> State | None:
        """Return what ``read`` makes of the saved work, or ``None`` if there is no file yet."""
        if self.path is None or not os.path.lexists(self.path):
            return None
        document = read_document(self.path, "checkpoint")
        try:
            if document.pop("sha256", None) != _checksum(document):
                raise DamagedError("its checksum does not match")
            for key, expected in self._identity.items():
                if document.get(key) != expected:
                    raise InputError(
                        f"this checkpoint is for another {key.split('_')[0]}. "
                        "Repeat the command that made it, or name a new file."
                    )
            return read(entry(document, "work", dict))
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        except (DamagedError, RecursionError) as error:
            raise InputError(
                f"{self.path}: the checkpoint is damaged: {error}. Name a new file to start again."
            ) from None

    def save(self, work: Callable[[], dict[str, Any]]) -> None:
        if self.path is None:
            return
        start = time.monotonic()
        content = {**self._identity, "work": work()}
        write_document(self.path, "checkpoint", {**content, "sha256": _checksum(content)})
        now = time.monotonic()
        self._due = now + max(_INTERVAL_SECONDS, _WORK_FOR_EACH_SAVE * (now - start))

    def save_if_due(self, work: Callable[[], dict[str, Any]]) -> None:
        if time.monotonic() >= self._due:
            self.save(work)
