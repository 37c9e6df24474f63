"""What follows a finding: many witnesses, a report and a repair."""

from benchmarks.commands import WITNESSES
from benchmarks.suites.comparison import named
from benchmarks.tables import Row, Suite, cell, figure, number


def _repair(method: str) -> Suite:
    after = figure(method, "discriminated")
    accuracy = cell(method, lambda row: "{:.3f} → {:.3f}".format(*row[method]["accuracy"]))

    def before(row: Row) -> str:
        return number(row.task["audit"]["discriminated"])

    return Suite(
        named("rq3/AC13"),
        (method,),
        {
            "discriminated before": before,
            "after": after,
            "accuracy": accuracy,
            "verdict": cell(method, lambda row: row[method]["verdict"]),
            "process s": figure(method, "wall"),
        },
        lambda rows: (
            f"Rows discriminated against after `--method {method}`, training rows included: "
            f"{after(rows[0])}."
        ),
    )


SUITES = {
    "witnesses": Suite(
        named("rq3/AC13"),
        ("witnesses",),
        {
            "distinct pairs": figure("witnesses", "distinct"),
            "failed, of 100 replayed": figure("witnesses", "failed"),
            "process s": figure("witnesses", "wall"),
        },
        lambda rows: (
            f"Seconds for {WITNESSES:,} witnesses: {figure('witnesses', 'wall')(rows[0])}."
        ),
    ),
    "report": Suite(
        named("rq1/AC7"),
        ("report",),
        {"process s": figure("report", "wall"), "kB": figure("report", "bytes", scale=1e-3)},
        lambda rows: f"Seconds for a report with data: {figure('report', 'wall')(rows[0])}.",
    ),
    "blind": _repair("blind"),
    "retrain": _repair("retrain"),
}
