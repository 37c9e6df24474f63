"""How far a protected feature alone can move a score, on the ordinary networks."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

from scipy.special import expit

from benchmarks.commands import RADIUS, columns, timed
from benchmarks.problem import load_problem
from benchmarks.runs import Record, Runs, combined
from benchmarks.suite import Suite, Tool, in_groups
from benchmarks.tasks import Task

TITLE = "Gaps and ratios"
INTRO = (
    "Here twins need not get different decisions. Their **gap** is the difference of their "
    "probabilities, and their **ratio** is the larger odds over the smaller. `fairtwin worst --of` "
    "looks for the largest of each, on the 20 ordinary networks."
)

_GROUPS = ("small", "wide", "deep")
_CLOSED = 1.01
# JSON drops the last digits of a bound.
_ROUNDING = 1e-9


class _Measure(NamedTuple):
    #: Its value for twins with this lower and this higher logit.
    of_logits: Callable[[float, float], float]
    #: The scale on which its bounds are compared.
    scale: Callable[[float], float]


_MEASURES = {
    "ratio": _Measure(lambda low, high: math.exp(high - low), math.log),
    "gap": _Measure(lambda low, high: float(expit(high) - expit(low)), float),
}


def _worst(task: Task, limit: float, _scratch: Path, *, of: str, where: str) -> Record:
    """It is wrong if its witness does not replay, or a known witness exceeds its bound."""
    near = (f"--data={task.data}", f"--radius={RADIUS}") if where == "near" else ()
    answer = timed("worst", *task.files, *task.twins, f"--of={of}", *near, limit=limit)
    lower, upper = answer[of]["lower"], answer[of]["upper"]
    upper = math.inf if upper is None else upper
    margin, measure = task["known_margin"][where], _MEASURES[of].of_logits
    wrong = upper < measure(-margin, margin)
    if answer["witness"]:
        problem = load_problem(task)
        twins = [problem.point(answer["witness"][twin]["features"]) for twin in "ab"]
        reached = measure(*sorted(float(problem.logit(twin)) for twin in twins))
        wrong |= not problem.are_twins(*twins) or reached < lower * (1 - _ROUNDING)
    return {"lower": lower, "upper": upper, "wrong": wrong} | columns(answer)


def _looseness(run: Record) -> float:
    lower, upper = map(_MEASURES[run["tool"]].scale, (run["lower"], run["upper"]))
    return upper / lower if lower else math.inf


def _summary(runs: Runs) -> str:
    table = ["| Networks | Ratio | Gap |", "|---|--:|--:|"]
    for group in _GROUPS:
        own = runs.in_group(group).where(lambda run: "upper" in run)
        cells = (combined(map(_looseness, own.of(name))) for name in _MEASURES)
        table.append(f"| {group} | {' | '.join(cells)} |")
    settled = (
        f"the {name} for {runs.of(name).count(lambda run: _looseness(run) <= _CLOSED)}, in a "
        f"median of {runs.of(name).figure('seconds', median)} s"
        for name in _MEASURES
    )
    return "\n".join(table) + f"\n\nTo within 1%, it settles {', and '.join(settled)}."


def _tools(where: str, limit: float) -> dict[str, Tool]:
    return {of: Tool(partial(_worst, of=of, where=where), limit) for of in _MEASURES}


SUITES = {
    "domain-gaps": Suite(
        "The largest gap and ratio among all inputs",
        "Each run gets 20 s. The table divides the proved bound by the best witness's figure, so "
        "1.00 means that the worst case is known exactly. For a ratio it divides their logarithms.",
        in_groups(*_GROUPS),
        _tools("domain", 20),
        _summary,
    ),
    "near-gaps": Suite(
        "The largest gap and ratio near the rows",
        f"These are the same questions with `--data --radius {RADIUS}`. Each run gets 30 s.",
        in_groups(*_GROUPS),
        _tools("near", 30),
        _summary,
    ),
}
