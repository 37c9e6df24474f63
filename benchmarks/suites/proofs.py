"""Proofs, rare witnesses and the largest margin, on the paper's models."""

from pathlib import Path

from benchmarks.baselines.run import baselines
from benchmarks.commands import certified, check, ratio, worst
from benchmarks.comparison import versus
from benchmarks.runs import Record, Runs
from benchmarks.suite import Suite, Tool, in_groups
from benchmarks.tasks import Task

TITLE = "Hard questions on the paper's models"

_PROVERS = ("z3", "milp", "marabou")
# A reference whose bounds are this close counts as known.
_KNOWN = 1.001
# It is a witness's margin to five digits, so no true bound is under it by more than this.
_ROUNDING = 1e-4


def _has_known_worst(task: Task) -> bool:
    known = task["worst_margin"]
    return bool(known) and known[1] <= _KNOWN * known[0]


def _worst(task: Task, limit: float, scratch: Path) -> Record:
    return worst(task, limit, scratch, known=task["worst_margin"][0] * (1 - _ROUNDING))


def _certificate_summary(runs: Runs) -> str:
    return (
        f"Accepted: **{runs.count(lambda run: run['verified'])}**, in at most "
        f"{runs.figure('verify_wall')} s a process. The largest has {runs.figure('kilobytes')} kB."
    )


SUITES = {
    "needle": Suite(
        "A witness within 2% of the best one known, in 10 s",
        in_groups("needle"),
        {"check": Tool(check, 10), **baselines(10, "sampling", *_PROVERS)},
        versus,
        panel="Rare witnesses",
    ),
    "proof": Suite(
        "A proof 5% above a known upper bound, in 30 s",
        in_groups("proof"),
        {"check": Tool(check, 30), **baselines(30, *_PROVERS)},
        versus,
        panel="Proofs at a tight margin",
    ),
    "open": Suite(
        "Twice the margin of the best witness known, with no known answer, in 60 s",
        in_groups("open"),
        {"check": Tool(check, 60), **baselines(60, "milp")},
        versus,
        panel="Open questions",
    ),
    "certificates": Suite(
        "`verify` on the proofs of `proof`",
        in_groups("proof"),
        {"certificate": Tool(certified, 30)},
        _certificate_summary,
    ),
    "worst": Suite(
        "`worst` where the largest margin is known",
        _has_known_worst,
        {"worst": Tool(_worst, 30)},
        lambda runs: (
            f"Closed to 1%: **{runs.count(lambda run: ratio(run) <= 1.01)}**, in at most "
            f"{runs.figure('seconds')} s."
        ),
    ),
}
