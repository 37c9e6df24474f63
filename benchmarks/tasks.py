"""A folder of tasks: questions, each with what is known about its answer."""

import csv
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fairtwin._base.files import write_bytes


@dataclass(frozen=True, eq=False)
class Task:
    folder: Path
    #: The task's entry in ``tasks.json``.
    fields: dict[str, Any]

    def __getitem__(self, key: str) -> Any:
        """Return a field, or ``None`` where the task has none."""
        return self.fields.get(key)

    @property
    def files(self) -> list[str | Path]:
        """The command-line arguments that name the model and the spec."""
        return [self.folder / self["model"], "--spec", self.folder / self["spec"]]

    @property
    def twins(self) -> list[str]:
        """The command-line options that say who counts as twins."""
        return [
            f"--protected={','.join(self['protected'])}",
            *(f"--where={condition}" for condition in self["where"] or ()),
            *(f"--tolerance={name}={size}" for name, size in (self["tolerance"] or {}).items()),
        ]

    @property
    def question(self) -> list[str | Path]:
        """All the command-line arguments of the question."""
        margin = [f"--margin={self['margin']}"] if self["margin"] else []
        return [*self.files, *self.twins, *margin]

    @property
    def data(self) -> Path:
        """The table of real people."""
        return self.folder / (self["data"] or self["audit"]["data"])

    def changed(self, **fields: Any) -> "Task":
        return Task(self.folder, self.fields | fields)


def read_rows(file: Path) -> list[dict[str, str]]:
    with file.open(encoding="utf-8-sig", newline="") as lines:
        return list(csv.DictReader(lines))


def read_tasks(folder: Path) -> list[Task]:
    entries = json.loads((folder / "tasks.json").read_text(encoding="utf-8"))
    return [Task(folder.resolve(), entry) for entry in entries]


def write_file(file: Path, content: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    write_bytes(file, content)


def write_tasks(folder: Path, entries: list[dict[str, Any]]) -> None:
    write_file(folder / "tasks.json", json.dumps(entries, indent=1).encode())


def write_spec(file: Path, protected: list[str], features: list[dict[str, Any]]) -> None:
    lines = "".join(f"  {_toml(feature)},\n" for feature in features)
    text = f"format = 1\nprotected = {_toml(protected)}\nfeatures = [\n{lines}]\n"
    write_file(file, text.encode())


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value)
