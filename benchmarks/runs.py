"""A suite's results: one CSV row for each task and tool, and the figures drawn from such rows."""

import csv
import io
import json
import statistics
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeAlias

from benchmarks.tasks import write_file

#: What one run measured. A value is a number, a truth value or a text; ``None`` is left out.
Record: TypeAlias = dict[str, Any]

_TEXTS = ("task", "tool", "commit")
_DIGITS = 7


class Runs(list[Record]):
    """Rows of one suite. Each has its ``task``, ``tool``, time ``limit`` and ``commit``."""

    def of(self, tool: str) -> "Runs":
        return self.where(lambda run: run["tool"] == tool)

    def in_group(self, *groups: str) -> "Runs":
        return self.where(lambda run: run["task"].split("/")[0] in groups)

    def where(self, wanted: Callable[[Record], object]) -> "Runs":
        return Runs(filter(wanted, self))

    def find(self, task: str, tool: str) -> Record | None:
        return next((run for run in self if (run["task"], run["tool"]) == (task, tool)), None)

    def pairs(self, first: str, second: str) -> list[tuple[Record, Record]]:
        """Return both tools' runs on each task where both have figures."""
        both = ((run, self.find(run["task"], second)) for run in self.of(first))
        return [(a, b) for a, b in both if b and "error" not in a | b]

    def count(self, good: Callable[[Record], object]) -> str:
        """Say how many runs are good. One that is wrong or ended in an error never is."""
        sound = (run for run in self if "error" not in run and not run.get("wrong"))
        return f"{sum(bool(good(run)) for run in sound)} of {len(self)}" if self else "not run"

    def figure(self, key: str, combine: Callable[[list[float]], float] = max) -> str:
        """Combine a column, over the runs that have it."""
        return combined((run[key] for run in self if key in run), combine)


def solved(run: Record) -> bool:
    """Whether a right verdict came in time."""
    decided = run.get("verdict") in ("fair", "unfair") and not run.get("wrong")
    return decided and run.get("seconds", 0) <= run["limit"]


def proved(run: Record) -> bool:
    return solved(run) and run["verdict"] == "fair"


def cost(run: Record, clock: str = "seconds") -> float:
    """Return the time taken, with a run that failed in any way counted at its limit."""
    return run[clock] if solved(run) else run["limit"]


def number(value: float | None) -> str:
    """Write two or three significant digits, or more before the point."""
    if value is None:
        return "–"
    if isinstance(value, int) or abs(value) >= 99.5:
        return f"{value:,.0f}"
    return f"{value:#.{3 if abs(value) >= 1 else 2}g}"


def combined(
    values: Iterable[float], combine: Callable[[list[float]], float] = statistics.geometric_mean
) -> str:
    values = list(values)
    return number(combine(values) if values else None)


def read_runs(path: Path) -> Runs:
    if not path.exists():
        return Runs()
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return Runs({key: _value(key, text) for key, text in row.items() if text} for row in rows)


def store(path: Path, run: Record) -> None:
    """Add the run to the file, in place of any earlier one of its task and tool."""
    runs = {(each["task"], each["tool"]): each for each in [*read_runs(path), run]}.values()
    rows = [{key: _text(x) for key, x in each.items() if x is not None} for each in runs]
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines = [columns, *([row.get(key, "") for key in columns] for row in rows)]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(lines)
    write_file(path, text.getvalue().encode())


def _value(key: str, text: str) -> Any:
    try:
        return text if key in _TEXTS else json.loads(text)
    except ValueError:
        return text


def _text(value: Any) -> str:
    if isinstance(value, float):
        value = float(f"{value:.{_DIGITS}g}")
    return value if isinstance(value, str) else json.dumps(value)
