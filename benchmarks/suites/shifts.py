"""What a shift costs a proof."""

import json
from pathlib import Path

import numpy as np

from benchmarks.commands import HEADROOM, RADIUS, above, columns, timed
from benchmarks.problem import load_problem
from benchmarks.runs import Record, Runs, combined, proved
from benchmarks.suite import Suite, Tool, in_groups
from benchmarks.tasks import Task, read_rows

TITLE = "Shifts"
INTRO = (
    "A shift lets twins also differ, by a stated amount, in a number that goes with their group."
)

# Finding the best witness takes this part of the proof's time limit.
_SEARCH_SHARE = 1 / 6
_TARGET = 3


def _with_shift(task: Task, scratch: Path) -> Task:
    """Shift the number that tells the groups apart best, by their means, and by at least 1."""
    problem = load_problem(task)
    points, (by,) = np.array([problem.point(x) for x in read_rows(task.data)]), problem.protected
    groups, sizes = np.unique(points[:, by], return_counts=True)
    means = np.array([points[points[:, by] == group].mean(axis=0) for group in groups])
    numbers = [i for i, f in enumerate(problem.features) if not f.values and i != by]
    index = max(
        numbers, key=lambda i: sizes @ (means[:, i] - points[:, i].mean()) ** 2 / points[:, i].var()
    )
    steps = means[:, index] - means[sizes.argmax(), index]
    steps = np.sign(steps) * np.abs(steps).round().clip(1)
    amounts = ", ".join(
        f"{json.dumps(str(problem.features[by].show(group)))} = {x:.0f}"
        for group, x in zip(groups, steps, strict=True)
    )
    feature, cause = (json.dumps(problem.features[i].name) for i in (index, by))
    shift = f"shifts = [{{ feature = {feature}, by = {cause}, amounts = {{ {amounts} }} }}]\n"
    file = scratch / "shifted.toml"
    file.write_text(shift + (task.folder / task["spec"]).read_text("utf-8"), "utf-8")
    return task.changed(spec=file.resolve())


def _plain(task: Task, limit: float, _scratch: Path) -> Record:
    near = f"--data={task.data}", f"--radius={RADIUS}"
    best = timed("worst", *task.files, *task.twins, *near, limit=limit * _SEARCH_SHARE)["margin"]
    task = above(task, best["lower"])
    answer = timed("check", *task.question, *near, limit=limit)
    return {"lower": best["lower"], "margin": task["margin"]} | columns(answer, "verdict")


def _shifted(task: Task, limit: float, scratch: Path) -> Record:
    return _plain(_with_shift(task, scratch), limit, scratch)


def _summary(runs: Runs) -> str:
    pairs = [(a, b) for a, b in runs.pairs("plain", "shifted") if proved(a)]
    costs = [b["seconds"] / a["seconds"] for a, b in pairs if proved(b)]
    return (
        f"{len(pairs)} of {len(runs.of('plain'))} networks are proved without the shift, and "
        f"{len(costs)} of those with it. That takes **{combined(costs)}** times as long, and at "
        f"most {combined(costs, max)}. For {sum(x <= _TARGET for x in costs)} it takes at most "
        f"{_TARGET} times as long."
    )


SUITES = {
    "shifts": Suite(
        "A proof near the rows, with one shift",
        "In each table, the number that tells the groups apart best is shifted by the groups' "
        "means. With and without that, `worst` gets 5 s to find a witness near the rows of an "
        f"ordinary network. Then `check` gets 30 s for a proof at {HEADROOM} times its margin.",
        in_groups("small", "wide", "deep"),
        {"plain": Tool(_plain, 30), "shifted": Tool(_shifted, 30)},
        _summary,
    ),
}
