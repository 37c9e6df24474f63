"""``init --scores`` with no recipe, on the field's models and on ones trained in other ways."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.commands import columns, fairtwin
from benchmarks.problem import load_problem
from benchmarks.process import RunError
from benchmarks.projects import HABITS, Habits, train_project
from benchmarks.runs import Record, Runs
from benchmarks.suite import Suite, Tool, in_groups
from benchmarks.synthetic import write_model
from benchmarks.tasks import Task
from fairtwin._analyses.posing import read_classifier
from fairtwin._base.arrays import Floats
from fairtwin._readers.tables.rows import read_rows

TITLE = "Finding the spec"
INTRO = (
    "`fairtwin init --scores` works out how a model's inputs were prepared, from a table and the "
    "model's predictions for it. It succeeds if its spec reproduces those predictions to within "
    "0.001, in at most 30 s."
)

_LIMIT, _CLOSE = 30, 1e-3
_NEW_PEOPLE = 2000
# Made-up people lie far from the rows, where a scale's last digits weigh more.
_WRONG = 0.02


def _table(task: Task) -> Any:
    import pandas as pd

    return pd.read_csv(task.data, keep_default_na=False)


def _drafted(
    model: Path, table: Any, scores: list[str], predict: Callable[[Any], Floats], scratch: Path
) -> Record:
    """Also compare on new people, who take each column from another row."""
    data, spec = scratch / "scored.csv", scratch / "found.toml"
    table.to_csv(data, index=False)
    options = f"--scores={','.join(scores)}", f"--output={spec}", "--overwrite"
    try:
        answer = fairtwin("init", model, data, *options, limit=_LIMIT)
    except RunError as error:
        if "Nothing was written" not in str(error):
            raise
        # It found no layout, and said so. No probability can be further off than this.
        return {"on_rows": 1}
    rng = np.random.default_rng(0)
    people = table.apply(lambda column: rng.permutation(column)).head(_NEW_PEOPLE)
    classifier, _ = read_classifier(model, spec)
    found = classifier.decision.scores(
        classifier.logits(read_rows(people, classifier.domain).points)
    )
    elsewhere = float(np.abs(found - predict(people)).max())
    gaps = {"on_rows": answer["scores"]["largest_error"], "elsewhere": elsewhere}
    return gaps | {"wrong": elsewhere > _WRONG} | columns(answer)


def _field(task: Task, _limit: float, scratch: Path, *, shuffled: bool) -> Record:
    import pandas as pd

    problem, table = load_problem(task), _table(task)

    def predict(people: Any) -> Floats:
        parts = []
        for feature in problem.features:
            column = people[feature.name]
            column = pd.Categorical(column, feature.values).codes if feature.values else column
            part = np.array(column)[:, None]
            part = part if feature.encoding == "ordinal" else part == np.arange(len(feature.values))
            mean, std = np.array(feature.scale or [(0, 1)], np.float64).T
            parts.append((part - mean) / std)
        logits = problem.forward(np.hstack(parts).astype(np.float32))
        yes = 1 / (1 + np.exp(-logits))
        return np.stack([1 - yes, yes], axis=1)

    table = table.assign(p=predict(table)[:, 1])
    if shuffled:
        table = table[np.random.default_rng(0).permutation(table.columns)]
    return _drafted(task.folder / task["model"], table, ["p"], predict, scratch)


def _trained(task: Task, _limit: float, scratch: Path, *, habits: Habits) -> Record:
    project = train_project(_table(task), habits)
    write_model(scratch / "model.onnx", project.layers)
    return _drafted(scratch / "model.onnx", project.table, project.scores, project.predict, scratch)


def _found(run: Record) -> bool:
    return bool(run["on_rows"] <= _CLOSE and run["wall"] <= _LIMIT)


def _summary(runs: Runs) -> str:
    tools = dict.fromkeys(run["tool"] for run in runs)
    missed = [tool for tool in tools if any("error" in x or not _found(x) for x in runs.of(tool))]
    each = ", ".join(f"`{tool}` {runs.of(tool).count(_found)}" for tool in missed)
    return f"It succeeds for **{runs.count(_found)}**, each in at most {runs.figure('wall')} s." + (
        f" The ways that it does not always find are: {each}." if missed else ""
    )


SUITES = {
    "scores": Suite(
        "The ordinary networks",
        "Each table is given once as it is, and once with its columns shuffled.",
        in_groups("small", "wide", "deep"),
        {
            name: Tool(partial(_field, shuffled=name == "shuffled"), _LIMIT, needs="pandas")
            for name in ("as-given", "shuffled")
        },
        _summary,
    ),
    "recipes": Suite(
        "Other ways to prepare a table",
        "Models are trained on the five tables in [13 other ways](../benchmarks/projects.py), "
        "such as with another scaler, with resampled rows or with the inputs in another order.",
        in_groups("small"),
        {
            name: Tool(partial(_trained, habits=habits), _LIMIT, needs="sklearn")
            for name, habits in HABITS.items()
        },
        _summary,
    ),
}
