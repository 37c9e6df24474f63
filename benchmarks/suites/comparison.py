"""Setting ``check`` beside the baselines."""

from collections.abc import Callable

from benchmarks.tables import Cell, Row, count, timing

_NAMES = {"sampling": "sampling", "z3": "Z3", "milp": "MILP", "marabou": "Marabou"}
BASELINES = tuple(_NAMES)


def in_groups(*groups: str) -> Callable[[Row], bool]:
    return lambda row: row.task["group"] in groups


def named(*ids: str) -> Callable[[Row], bool]:
    return lambda row: row.task["id"] in ids


def baseline_columns(tools: tuple[str, ...]) -> dict[str, Cell]:
    return {f"{_NAMES[tool]} s": timing(tool) for tool in tools}


def solved_counts(rows: list[Row], tools: tuple[str, ...]) -> str:
    others = ", ".join(f"{_NAMES[tool]} {count(rows, tool)}" for tool in tools)
    return f"Solved: fairtwin {count(rows, 'check')}; {others}."
