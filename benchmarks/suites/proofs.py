"""Proofs, rare witnesses and the largest margin, on the paper's models."""

from pathlib import Path

from benchmarks.baselines.run import baselines
from benchmarks.commands import certified, check, ratio, worst
from benchmarks.comparison import versus
from benchmarks.runs import Record, Runs
from benchmarks.suite import Suite, Tool, in_groups
from benchmarks.tasks import Task

TITLE = "Hard questions on the paper's models"
INTRO = (
    "The paper's questions are too easy to tell tools apart. These use its networks, with a "
    "margin that is chosen to be hard."
)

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
        f"It accepts **{runs.count(lambda run: run['verified'])}**, each in at most "
        f"{runs.figure('verify_wall')} s with start-up. The largest certificate has "
        f"{runs.figure('kilobytes')} kB."
    )


SUITES = {
    "needle": Suite(
        "Rare witnesses",
        "The margin is 2% under that of the best witness known, so very few twins qualify. The "
        "time limit is 10 s.",
        in_groups("needle"),
        {"check": Tool(check, 10), **baselines(10, "sampling", *_PROVERS)},
        versus,
        panel="Rare witnesses",
    ),
    "proof": Suite(
        "Hard proofs",
        "The margin is only 5% above one that is known to have no witness, which leaves little "
        "room for loose bounds. The time limit is 30 s.",
        in_groups("proof"),
        {"check": Tool(check, 30), **baselines(30, *_PROVERS)},
        versus,
        panel="Hard proofs",
    ),
    "open": Suite(
        "Questions with no known answer",
        "For these networks no proof was known at twice the margin of the best witness. The time "
        "limit is 60 s.",
        in_groups("open"),
        {"check": Tool(check, 60), **baselines(60, "milp")},
        versus,
        panel="Open questions",
    ),
    "certificates": Suite(
        "Checking the hard proofs",
        "Each hard proof is saved as a certificate, and checked by `fairtwin verify`.",
        in_groups("proof"),
        {"certificate": Tool(certified, 30)},
        _certificate_summary,
    ),
    "worst": Suite(
        "Finding the worst case",
        "`fairtwin worst` runs on the networks whose worst case is known.",
        _has_known_worst,
        {"worst": Tool(_worst, 30)},
        lambda runs: (
            f"It settles **{runs.count(lambda run: ratio(run) <= 1.01)}** to within 1%, each in at "
            f"most {runs.figure('seconds')} s."
        ),
    ),
}
