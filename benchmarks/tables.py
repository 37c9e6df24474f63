"""The parts that every table is made of, and Markdown."""

import re
import statistics
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from benchmarks.baselines import MODULES
from benchmarks.limits import limit_of
from benchmarks.results import Record, Results
from benchmarks.tasks import Task

NOT_RUN = "not run"


@dataclass(frozen=True)
class Row:
    """One task, and every tool's run on it."""

    task: Task
    results: Results

    def __getitem__(self, tool: str) -> Record:
        """Return the record, which is empty if the tool did not run."""
        return self.results.get(self.task, tool) or {}

    def ran(self, tool: str) -> bool:
        """Whether there is a record with figures."""
        return bool(self[tool]) and "error" not in self[tool]

    def wrong(self, tool: str) -> bool:
        """A witness is judged by its replay alone, which outranks the expected verdict."""
        if self[tool].get("verdict") == "fair":
            refuted = any(self[other].get("replayed") for other in ("check", *MODULES))
            return refuted or self.task["expected"] == "unfair"
        return self[tool].get("verdict") == "unfair" and not self[tool].get("replayed")

    def solved(self, tool: str) -> bool:
        decided = self[tool].get("verdict") in ("fair", "unfair") and not self.wrong(tool)
        return decided and self[tool]["seconds"] <= self[tool]["limit"]

    def cost(self, tool: str, clock: str = "seconds") -> float:
        """Return the time taken, with a run that failed in any way counted at its limit."""
        return self[tool][clock] if self.solved(tool) else limit_of(self.task, tool)


Cell: TypeAlias = Callable[[Row], str]


@dataclass(frozen=True)
class Suite:
    """Some tools on some tasks, and the table of their results."""

    includes: Callable[[Row], bool]
    tools: tuple[str, ...]
    columns: Mapping[str, Cell]
    #: States the figures that the table is for.
    summary: Callable[[list[Row]], str]


def number(value: float | None) -> str:
    """Write two or three significant digits, or more before the point."""
    if value is None:
        return "–"
    if isinstance(value, int) or abs(value) >= 99.5:
        return f"{value:,.0f}"
    return f"{value:#.{3 if abs(value) >= 1 else 2}g}"


def cell(tool: str, write: Cell) -> Cell:
    """Show ``write`` where the tool has figures, and otherwise why it has none."""
    return lambda row: write(row) if row.ran(tool) else "error" if row[tool] else NOT_RUN


def figure(tool: str, *keys: str, scale: float = 1) -> Cell:
    """Show the number that ``keys`` lead to in the tool's record."""

    def write(row: Row) -> str:
        value = row[tool]
        for key in keys:
            value = value.get(key) if value else None
        return number(None if value is None else value * scale)

    return cell(tool, write)


def timing(tool: str, clock: str = "seconds") -> Cell:
    """Show the time to a verdict. The verdict is named only if it is not the expected one."""

    def write(row: Row) -> str:
        record = row[tool]
        if row.wrong(tool):
            return "**wrong**"
        if not row.solved(tool):
            # The limit also covers reading the model, which fairtwin's seconds leave out.
            spent = record.get("wall" if "engine" in record else "seconds", 0)
            return f">{record['limit']}" if spent > 0.9 * record["limit"] else "gave up"
        verdict = "" if record["verdict"] == row.task["expected"] else f" ({record['verdict']})"
        return number(record[clock]) + verdict

    return cell(tool, write)


def count(rows: list[Row], tool: str, good: Callable[[Row], bool] | None = None) -> str:
    """Say on how many rows the tool's figures are good: by default, a right verdict in time."""
    missing = sum(not row[tool] for row in rows)
    if rows and missing == len(rows):
        return NOT_RUN
    passed = sum(row.ran(tool) and (good(row) if good else row.solved(tool)) for row in rows)
    return f"{passed} of {len(rows)}" + (f" ({missing} {NOT_RUN})" if missing else "")


def over(
    rows: list[Row],
    tools: Iterable[str],
    value: Callable[[Row], float],
    combine: Callable[[list[float]], float] = statistics.median,
) -> str:
    """Combine a value over the rows on which all the tools have figures."""
    values = [value(row) for row in rows if all(map(row.ran, tools))]
    if not values:
        return "–"
    return number(combine(values)) + (f" [{len(values)} tasks]" if len(values) < len(rows) else "")


def markdown(suite: Suite, rows: list[Row]) -> str:
    lines = [["task", *suite.columns], ["---", *["--:"] * len(suite.columns)]]
    lines += [[row.task["id"], *(write(row) for write in suite.columns.values())] for row in rows]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"{suite.summary(rows)}\n\n{table}\n\nTime limits: {_limits(suite, rows)}."


def _limits(suite: Suite, rows: list[Row]) -> str:
    parts = []
    for tool in suite.tools:
        groups: dict[float, dict[str, None]] = {}
        for row in rows:
            groups.setdefault(limit_of(row.task, tool), {})[row.task["group"]] = None
        texts = [
            f"{limit} s" + (f" on {', '.join(names)}" if len(groups) > 1 else "")
            for limit, names in groups.items()
        ]
        parts.append(f"{tool} {' and '.join(texts)}")
    return "; ".join(parts)


def replace_table(page: Path, name: str, table: str) -> None:
    """Put the table between ``<!-- table NAME -->`` and ``<!-- end -->``."""
    markers = re.compile(f"(<!-- table {name} -->)(?:(?!<!--).)*(<!-- end -->)", re.DOTALL)
    text, found = markers.subn(lambda m: f"{m[1]}\n{table}\n{m[2]}", page.read_text("utf-8"))
    if not found:
        print(f"{page} has no markers for the table {name}", file=sys.stderr)
    page.write_text(text, "utf-8")
