"""The questions of the paper, beside its published figures."""

from benchmarks.limits import WITNESS_GROUPS
from benchmarks.suites.comparison import (
    BASELINES,
    baseline_columns,
    in_groups,
    named,
    solved_counts,
)
from benchmarks.tables import Cell, Row, Suite, cell, count, figure, number, over, timing

_BIAS_TOLERANCE = 0.01


def _published(key: str) -> Cell:
    return lambda row: number((row.task["paper"] or {}).get(key))


def _paper_seconds(row: Row) -> str:
    paper = row.task["paper"] or {}
    answered = paper.get("witness") or paper.get("proved")
    return _published("seconds")(row) if answered or not paper else "no answer"


def _check_summary(rows: list[Row]) -> str:
    median, longest = (over(rows, ["check"], _wall, *how) for how in ([], [max]))
    memory = over(rows, ["check"], lambda row: row["check"]["megabytes"], max)
    return (
        f"{solved_counts(rows, BASELINES)} As a whole process fairtwin takes a median of "
        f"{median} s, and at most {longest} s and {memory} MB."
    )


def _wall(row: Row) -> float:
    return row["check"]["wall"]


def _concolic_summary(rows: list[Row]) -> str:
    median = over(rows, ["concolic"], lambda row: row.cost("concolic", "wall"))
    longest = over(rows, ["concolic"], lambda row: row.cost("concolic", "wall"), max)
    same = count(
        list(filter(in_groups("rq2", "rq3"), rows)),
        "concolic",
        lambda row: row["concolic"]["stats"].get("fq") == row.task["paper"]["fq"],
    )
    return (
        f"Solved: {count(rows, 'concolic')}, in a median of {median} s and at most {longest} s "
        f"as a whole process. FQ equals the paper's on rq2 and rq3: {same}."
    )


def _concolic_columns(tool: str) -> dict[str, Cell]:
    return {
        "paper s": _paper_seconds,
        "process s": timing(tool, "wall"),
        "paper FQ": _published("fq"),
        "FQ": figure(tool, "stats", "fq"),
        **{name: figure(tool, "stats", name) for name in ("tests", "sat", "unsat")},
    }


def _audit_is_exact(row: Row) -> bool:
    found, known = row["audit"], row.task["audit"]
    close = abs(found["bias_percent"] - known["bias_percent"]) <= _BIAS_TOLERANCE
    return close and found["discriminated"] == known["discriminated"] and not found["unknown"]


def _audit_summary(rows: list[Row]) -> str:
    return (
        f"The count is exact, and Bias(%) within {_BIAS_TOLERANCE} of enumeration: "
        f"{count(rows, 'audit', _audit_is_exact)}. The slowest takes "
        f"{over(rows, ['audit'], lambda row: row['audit']['wall'], max)} s as a whole process."
    )


def _rows_summary(rows: list[Row]) -> str:
    tools = "audit", "audit-10x"
    ratio = over(rows, tools, lambda row: row["audit-10x"]["wall"] / row["audit"]["wall"])
    return f"Ten times the rows take {ratio} times as long, as a whole process."


SUITES = {
    "check": Suite(
        in_groups(*WITNESS_GROUPS, "rq4", "tolerance"),
        ("check", *BASELINES),
        {
            "paper s": _paper_seconds,
            "process s": timing("check", "wall"),
            "fairtwin s": timing("check"),
            **baseline_columns(BASELINES),
        },
        _check_summary,
    ),
    "concolic": Suite(
        in_groups(*WITNESS_GROUPS, "rq4"),
        ("concolic",),
        _concolic_columns("concolic"),
        _concolic_summary,
    ),
    "exhaustion": Suite(
        named("rq4/GC3-blind", "rq4/GC4-blind"),
        ("unshared",),
        _concolic_columns("unshared"),
        lambda rows: f"Proved with no sharing of neurons: {count(rows, 'unshared')}.",
    ),
    "audit": Suite(
        lambda row: bool(row.task["audit"]),
        ("audit",),
        {
            "rows": figure("audit", "rows"),
            "discriminated": figure("audit", "discriminated"),
            "by enumeration": lambda row: number(row.task["audit"]["discriminated"]),
            "Bias(%)": cell("audit", lambda row: f"{row['audit']['bias_percent']:.2f}"),
            "paper Bias(%)": _published("bias_percent"),
            "process s": figure("audit", "wall"),
        },
        _audit_summary,
    ),
    "rows": Suite(
        named("rq1/AC4"),
        ("audit", "audit-10x"),
        {
            f"{header}{suffix}": figure(tool, key)
            for tool, suffix in [("audit", ""), ("audit-10x", ", tenfold")]
            for header, key in [("rows", "rows"), ("process s", "wall"), ("MB", "megabytes")]
        },
        _rows_summary,
    ),
}
