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
    return f"{solved_counts(runs)} The bounds of `measure` meet at the enumerated count: {exact}."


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
        f"Undecided on average: **{runs.figure('undecided_percent', mean)}%**, against FairQuant's "
        f"{runs.figure('fairquant_percent', mean)}%. Less than FairQuant: {better}. Its figure "
        f"reached in a tenth of its time: {fast}. Over half of the sampled share proved: {half}."
    )


SUITES = {
    "share": Suite(
        "`measure` on the whole domain, in 10 s",
        in_groups("share"),
        {"measure": Tool(_share, 10)},
        _share_summary,
    ),
    "profile": Suite(
        "Boxes of up to two million individuals around real rows",
        in_groups("profile"),
        {"check": Tool(check, 30), "measure": Tool(_count, 30), **baselines(5, "sampling", "milp")},
        _profile_summary,
    ),
}
