"""How much of a domain is discriminated against."""

import math
from pathlib import Path
from statistics import mean

from benchmarks.baselines.run import baselines
from benchmarks.commands import check, columns, timed
from benchmarks.comparison import solved_counts
from benchmarks.runs import Record, Runs
from benchmarks.suite import Suite, Tool, in_groups
from benchmarks.tasks import Task

TITLE = "Shares"
INTRO = (
    "`fairtwin measure` proves a lower and an upper bound on the share of all inputs whose "
    "decision a protected feature changes. What lies between the two is undecided, so less is "
    "better."
)


def _count(task: Task, limit: float, _scratch: Path) -> Record:
    """The proved bounds are given as numbers of individuals."""
    answer, known = timed("measure", *task.question, limit=limit), task["discriminated"]
    lower, upper = (
        round(answer["share"][side] * task["individuals"]) for side in ("lower", "upper")
    )
    counts = {"individuals": task["individuals"], "known": known, "lower": lower, "upper": upper}
    return counts | {"wrong": not lower <= known <= upper} | columns(answer)


def _profile_summary(runs: Runs) -> str:
    exact = runs.of("measure").count(lambda run: run["lower"] == run["upper"])
    return f"{solved_counts(runs)} `measure` proves the exact count for {exact}."


def _share(task: Task, limit: float, _scratch: Path) -> Record:
    answer, theirs = timed("measure", *task.question, limit=limit), task["fairquant"]
    share, goal = answer["share"], theirs["undecided_percent"]
    matched = (t for t, low, high in answer["history"] if 100 * (high - low) <= goal)
    return {
        "sampled_percent": 100 * task["sampled"]["discriminated"] / task["sampled"]["individuals"],
        "proved_percent": 100 * share["lower"],
        "undecided_percent": 100 * (share["upper"] - share["lower"]),
        "fairquant_percent": goal,
        "fairquant_seconds": theirs["seconds"],
        "seconds_to_match": next(matched, None),
    } | columns(answer)


def _share_summary(runs: Runs) -> str:
    better = runs.count(lambda run: run["undecided_percent"] < run["fairquant_percent"])
    half = runs.count(lambda run: run["proved_percent"] > run["sampled_percent"] / 2)
    fast = runs.count(
        lambda run: 10 * run.get("seconds_to_match", math.inf) <= run["fairquant_seconds"]
    )
    return (
        f"On average fairtwin leaves **{runs.figure('undecided_percent', mean)}%** undecided, and "
        f"FairQuant {runs.figure('fairquant_percent', mean)}%. fairtwin leaves less for {better} "
        f"networks, and for {fast} it reaches FairQuant's result in a tenth of the time. Its lower "
        f"bound is over half of the share that sampling estimates for {half}."
    )


SUITES = {
    "share": Suite(
        "The whole domain",
        "`measure` gets 10 s on each of the paper's Adult and German networks. The comparison is "
        "FairQuant, a research tool for the same job, which runs to its end.",
        in_groups("share"),
        {"measure": Tool(_share, 10)},
        _share_summary,
    ),
    "profile": Suite(
        "Regions that are small enough to count",
        "Each region lies around a real row, and holds up to two million people. So the true "
        "answer is known from trying them all.",
        in_groups("profile"),
        {"check": Tool(check, 30), "measure": Tool(_count, 30), **baselines(5, "sampling", "milp")},
        _profile_summary,
    ),
}
