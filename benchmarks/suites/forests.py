"""Boosted trees and random forests."""

import functools
import importlib
import math
from collections.abc import Callable
from pathlib import Path
from statistics import median

from benchmarks.baselines.twin_trees import Solver, twin_trees
from benchmarks.commands import RADIUS, columns, ratio, timed, verify
from benchmarks.runs import Record, Runs, combined
from benchmarks.suite import Suite, Tool, in_groups
from benchmarks.tasks import Task
from fairtwin._analyses.posing import build_query
from fairtwin._base import exact
from fairtwin._engines.forest.people import twins_in
from fairtwin._query import gate
from fairtwin._query.cells import TwinCells
from fairtwin._query.query import Query

TITLE = "Forests"
INTRO = (
    "These 20 models are boosters of 100 to 500 trees from XGBoost, LightGBM and CatBoost, and "
    "random forests of 100 trees of depth 8. They were trained on five tables, with the "
    "libraries' usual settings."
)

_CLOSED = 1.01
_BASELINE_SECONDS = 5
# Sums in floats, and solvers' tolerances, miss the exact ones by less than this share.
_ROUNDING = 1e-5
_BASELINES = {
    "milp": "MILP, on two copies",
    "milp-paired": "MILP, on fairtwin's paired trees",
    "veritas": "Veritas, on two copies",
    "veritas-paired": "Veritas, on fairtwin's paired trees",
}


def _spread(task: Task) -> str:
    """Name what is linear in the trees: a booster's log-odds, or a random forest's probability."""
    return "ratio" if "ratio" in task["known"] else "gap"


def _level(of: str, figure: float | None) -> float:
    return math.inf if figure is None else math.log(figure) if of == "ratio" else figure


@functools.lru_cache(maxsize=1)
def _query(task: Task, of: str, near: bool = False) -> Query:
    rows = {"data": task.data, "radius": RADIUS} if near else {}
    model, _, spec = task.files
    return build_query(model, spec, protected=task["protected"], maximising=True, of=of, **rows)


def _strength(query: Query, a: tuple, b: tuple) -> float:
    """Replay two people exactly. They get 0 unless they are a witness."""
    witness = gate.confirm(query, a, b)
    return gate.strength_of(query, witness) if witness else 0


def _person(query: Query, values: Record) -> tuple:
    given = ((feature.values, values[feature.name]) for feature in query.domain.features)
    return tuple(exact.decimal(names.index(x) if names else x) for names, x in given)


def _judged(known: float, lower: float, replayed: float, upper: float) -> Record:
    """A run is wrong if its witness falls short of its claim, or its bound is under a witness."""
    wrong = replayed < lower * (1 - _ROUNDING) or upper < max(known, replayed) * (1 - _ROUNDING)
    return {"known": known, "lower": replayed, "upper": upper, "wrong": wrong}


def _worst(of: str | None = None, *, near: bool = False) -> Callable[[Task, float, Path], Record]:
    def run(task: Task, limit: float, scratch: Path) -> Record:
        asked, file = of or _spread(task), scratch / "certificate"
        data = [f"--data={task.data}"] * near
        options = f"--of={asked}", f"--certificate={file}", *data, *[f"--radius={RADIUS}"] * near
        answer = timed("worst", *task.files, *task.twins, *options, limit=limit)
        lower, upper = (_level(asked, answer[asked][end]) for end in ("lower", "upper"))
        query, replayed = _query(task, asked, near), 0.0
        if witness := answer["witness"]:
            replayed = _strength(query, *(_person(query, witness[x]["features"]) for x in "ab"))
        judged = _judged(
            _level(asked, task["known"]["rows" if near else asked]), lower, replayed, upper
        )
        return judged | columns(answer) | verify(task, file, 10 * limit, *data)

    return run


def _baseline(name: str) -> Tool:
    module, _, paired = name.partition("-")

    def run(task: Task, limit: float, _scratch: Path) -> Record:
        solve: Solver = importlib.import_module(f"benchmarks.baselines.forest_{module}").solve
        query = _query(task, of := _spread(task))
        cells = TwinCells(query, query.classifier.forest)
        answer = solve(cells, twin_trees(cells, paired=bool(paired)), limit)
        replayed = answer.point and _strength(query, *next(twins_in(cells, answer.point, None)))
        known = _level(of, task["known"][of])
        # A point whose difference is not positive claims no witness.
        claimed = answer.claimed if answer.claimed > _ROUNDING else 0
        return _judged(known, claimed, replayed or 0, answer.upper) | {"seconds": answer.seconds}

    needs = "veritas" if module == "veritas" else None
    return Tool(run, _BASELINE_SECONDS, baseline=True, needs=needs)


def _closed(run: Record) -> bool:
    return ratio(run) <= _CLOSED * (1 + _ROUNDING)


def _summary(runs: Runs) -> str:
    quick = runs.count(
        lambda run: run["verified"] and run["verify_wall"] <= max(10, 10 * run["seconds"])
    )
    loosest = combined((ratio(run) for run in runs if "upper" in run), max)
    return (
        f"fairtwin settles **{runs.count(_closed)}** to within 1%, and the loosest of its bounds "
        f"is {loosest} times its witness. It takes a median of {runs.figure('seconds', median)} "
        f"s, and at most {runs.figure('seconds')} s and {runs.figure('megabytes')} MB. `verify` "
        f"accepts {quick} certificates within 10 s, or within ten times the proof's time."
    )


def _comparison(runs: Runs) -> str:
    ours, table = runs.of("worst"), ["| Tool | Settled | Median seconds |", "|---|--:|--:|"]
    for tool, name in {"worst": "fairtwin", **_BASELINES}.items():
        if own := runs.of(tool):
            times = (run["seconds"] if _closed(run) else math.inf for run in own)
            seconds = median(times)
            shown = combined([seconds]) if seconds < _BASELINE_SECONDS else "over the limit"
            settled = own.count(lambda run: _closed(run) and run["seconds"] <= _BASELINE_SECONDS)
            table.append(f"| {name} | {settled} | {shown} |")
    small = ours.where(lambda run: run["task"].endswith("gb100"))
    return (
        f"{_summary(ours)} Each booster of 100 trees takes at most {small.figure('seconds')} s."
        f"\n\nThe table counts what is settled within {_BASELINE_SECONDS} s, which is the other "
        "tools' time limit. Their times leave out building their input, and fairtwin's do not. "
        "They use one core, and fairtwin two.\n\n" + "\n".join(table)
    )


SUITES = {
    "forest": Suite(
        "The largest difference of scores",
        "`fairtwin worst --of ratio` gets 20 s, and for a random forest `--of gap`. A ratio counts "
        "by its logarithm. Veritas is a verifier for sums of trees. It and the MILP get either two "
        "plain copies of the model, or the trees as fairtwin pairs them.",
        in_groups("forest"),
        {"worst": Tool(_worst(), 20), **{name: _baseline(name) for name in _BASELINES}},
        _comparison,
    ),
    "forest-margin": Suite(
        "The clearest change of decision",
        "`fairtwin worst` gets 20 s to find the largest margin among all inputs.",
        in_groups("forest"),
        {"worst": Tool(_worst("margin"), 20)},
        _summary,
    ),
    "forest-near": Suite(
        "The clearest change of decision near the rows",
        f"`fairtwin worst --data --radius {RADIUS}` gets 10 s.",
        in_groups("forest"),
        {"worst": Tool(_worst("margin", near=True), 10)},
        _summary,
    ),
}
