"""More workers, longer runs and larger models."""

from statistics import geometric_mean

from benchmarks.commands import HEADROOM
from benchmarks.suites.comparison import in_groups, named
from benchmarks.tables import Row, Suite, cell, count, figure, number, over, timing

_WORKERS = ("workers-1", "workers-2", "cluster")
# Two workers take half a second where one may take a second.
_LONG_ENOUGH = 0.5
_LONG = 10


def _proved(row: Row, tool: str) -> bool:
    return row.solved(tool) and row[tool]["verdict"] == "fair"


def _is_long_proof(row: Row) -> bool:
    """This relies on the suites ``proof`` and ``open``, which run earlier."""
    long = _proved(row, "check") and row["check"]["seconds"] > _LONG_ENOUGH
    return long and in_groups("proof", "open")(row)


def _ratios(rows: list[Row], slow: str, fast: str, least: float) -> str:
    """Compare two tools on the tasks where the fewest local workers take ``least`` seconds."""
    local = slow if slow in _WORKERS[:2] else fast
    chosen = [row for row in rows if row.ran(local) and row.cost(local) > least]
    mean, low, high = (
        over(chosen, [slow, fast], lambda row: row.cost(slow) / row.cost(fast), combine)
        for combine in (geometric_mean, min, max)
    )
    return f"{mean} (from {low} to {high}, on the {len(chosen)} tasks that take over {least} s)"


def _workers_summary(rows: list[Row]) -> str:
    return (
        f"By geometric mean, one worker's time over two workers' is "
        f"{_ratios(rows, 'workers-1', 'workers-2', 1)}, and a two-worker cluster's time over two "
        f"local workers' is {_ratios(rows, 'cluster', 'workers-2', _LONG)}."
    )


def _scaling_summary(rows: list[Row]) -> str:
    proved = count(rows, "scaling", lambda row: _proved(row, "scaling"))
    return (
        f"Proved at {HEADROOM} times the largest margin that `worst` finds in a quarter of the "
        f"time limit: {proved}."
    )


SUITES = {
    "workers": Suite(
        _is_long_proof,
        _WORKERS,
        dict(zip(["1 worker s", "2 workers s", "cluster s"], map(timing, _WORKERS), strict=True)),
        _workers_summary,
    ),
    "scaling": Suite(
        in_groups("scaling"),
        ("scaling",),
        {
            "inputs": figure("scaling", "inputs"),
            "hidden layers": lambda row: "{1} × {0}".format(*row.task["shape"]),
            "margin": cell("scaling", lambda row: number(row["scaling"]["asked"])),
            "fairtwin s": timing("scaling"),
            "MB": figure("scaling", "megabytes"),
        },
        _scaling_summary,
    ),
    "memory": Suite(
        named("open/BM4"),
        ("soak",),
        {"fairtwin s": timing("soak"), "MB": figure("soak", "megabytes")},
        lambda rows: f"Peak megabytes of a long run: {figure('soak', 'megabytes')(rows[0])}.",
    ),
}
