"""The results file: one JSON line for each run, so that a benchmark can stop and resume."""

import json
from pathlib import Path
from typing import Any, TypeAlias

from benchmarks.limits import limit_of
from benchmarks.tasks import Task

Record: TypeAlias = dict[str, Any]


class Results:
    def __init__(self, path: Path) -> None:
        self._path = path
        lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
        # A later line replaces an earlier one.
        self._records = {(r["task"], r["tool"]): r for r in map(json.loads, lines)}

    def get(self, task: Task, tool: str) -> Record | None:
        """Return the stored run, unless it had another time limit."""
        record = self._records.get((task["id"], tool))
        return record if record and record["limit"] == limit_of(task, tool) else None

    def add(self, task: Task, tool: str, figures: Record) -> None:
        record = figures | {"task": task["id"], "tool": tool, "limit": limit_of(task, tool)}
        self._records[task["id"], tool] = record
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(record) + "\n")
