"""What follows a finding: many witnesses, a report and a repair."""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.commands import check, columns, fairtwin, timed
from benchmarks.problem import load_problem
from benchmarks.runs import Record, Runs
from benchmarks.suite import Suite, Tool, named
from benchmarks.suites.audits import audit
from benchmarks.tasks import Task, read_rows

TITLE = "After a finding"

_WITNESSES = 10_000
# Fractions are slow, so an even sample of the witnesses is replayed.
_REPLAYED = 100


def _witnesses(task: Task, limit: float, scratch: Path) -> Record:
    file = scratch / "witnesses.csv"
    options = f"--witnesses={_WITNESSES}", f"--output={file}"
    answer = timed("measure", *task.question, *options, limit=limit)
    problem, pairs = load_problem(task), set()
    for row in read_rows(file):
        twins = ({k[2:]: x for k, x in row.items() if k.startswith(t)} for t in ("a_", "b_"))
        pairs.add(tuple(tuple(problem.point(twin)) for twin in twins))
    sample = sorted(pairs)[:: max(1, len(pairs) // _REPLAYED)]
    wrong = not all(problem.is_witness(*pair) for pair in sample)
    return {"distinct": len(pairs), "wrong": wrong} | columns(answer)


def _report(task: Task, limit: float, scratch: Path) -> Record:
    file = scratch / "report.html"
    answer = fairtwin(
        "report", *task.question, f"--data={task.data}", f"--output={file}", limit=limit
    )
    return {"kilobytes": file.stat().st_size / 1000} | columns(answer)


def _repair(task: Task, limit: float, scratch: Path, method: str) -> Record:
    """Time the repair with its defaults, and judge the file that it wrote by other commands."""
    file = scratch / f"repaired{Path(task['model']).suffix}"
    options = f"--method={method}", "--label=label", f"--output={file}"
    answer = fairtwin("repair", *task.question, task.data, *options, limit=limit)
    repaired = task.changed(model=str(file), expected=None)
    judged = check(repaired, limit, scratch)
    return {
        "rows_before": task["audit"]["discriminated"],
        "rows_after": audit(repaired, limit, scratch)["discriminated"],
        "accuracy_before": _accuracy(task),
        "accuracy_after": _accuracy(repaired),
        "verdict_after": judged["verdict"],
        "wrong": judged["wrong"],
    } | columns(answer)


def _accuracy(task: Task) -> float:
    problem, rows = load_problem(task), read_rows(task.data)
    flat = np.array([problem.flat_point(problem.point(row)) for row in rows], dtype=np.float64)
    approved = problem.flattened().forward(flat) > 0
    return 100 * float(np.mean(approved == [row["label"] == "1" for row in rows]))


def _repair_summary(runs: Runs) -> str:
    return " ".join(
        "`{tool}`: {rows_before:,} rows discriminated against become **{rows_after:,}**, accuracy "
        "goes from {accuracy_before:.1f}% to {accuracy_after:.1f}%, and the verdict is "
        "{verdict_after}, in {wall:.0f} s.".format(**run)
        for run in runs.where(lambda run: "error" not in run)
    )


SUITES = {
    "witnesses": Suite(
        f"`measure --witnesses {_WITNESSES}` on AC13; {_REPLAYED} of them are replayed",
        named("rq3/AC13"),
        {"witnesses": Tool(_witnesses, 10)},
        lambda runs: f"{runs.figure('distinct')} distinct pairs in **{runs.figure('wall')} s**.",
    ),
    "report": Suite(
        "A report with data on AC7, with its default time limit",
        named("rq1/AC7"),
        {"report": Tool(_report, 30)},
        lambda runs: f"**{runs.figure('wall')} s** and {runs.figure('kilobytes')} kB.",
    ),
    "repair": Suite(
        "`repair` of AC13, judged on all rows, training rows included",
        named("rq3/AC13"),
        {method: Tool(partial(_repair, method=method), 120) for method in ("blind", "retrain")},
        _repair_summary,
    ),
}
