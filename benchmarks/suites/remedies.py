"""What follows a finding: many witnesses, a report and a repair."""

import tomllib
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.commands import audit, check, columns, fairtwin, timed
from benchmarks.problem import Problem, load_problem
from benchmarks.runs import Record, Runs
from benchmarks.suite import Suite, Tool, in_groups, named
from benchmarks.tasks import Task, read_rows
from fairtwin._base.arrays import Bools
from fairtwin._model.network import Layer, Network
from fairtwin._readers.models.load import read_model
from fairtwin._writers.choice import choose_writer

TITLE = "After a finding"
INTRO = "These are the steps after a model has been found unfair. Their times include start-up."

_WITNESSES = 10_000
# Fractions are slow, so an even sample of the witnesses is replayed.
_REPLAYED = 100
# A repair does no harm if it changes at most this many decisions for each affected row, and no
# class's recall by more than this many points.
_MOST_CHANGES, _MOST_POINTS = 0.75, 3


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
        "rows_after": audit(repaired, limit, task.data)["discriminated"],
        "accuracy_before": _accuracy(task),
        "accuracy_after": _accuracy(repaired),
        "verdict_after": judged["verdict"],
        "wrong": judged["wrong"],
    } | columns(answer)


def _accuracy(task: Task) -> float:
    rows = read_rows(task.data)
    return 100 * float(np.mean(_decisions(load_problem(task), rows) == _truth(rows)))


def _decisions(problem: Problem, rows: list[dict[str, str]]) -> Bools:
    flat = np.array([problem.flat_point(problem.point(row)) for row in rows], dtype=np.float64)
    return problem.flattened().forward(flat) > 0


def _truth(rows: list[dict[str, str]]) -> Bools:
    return np.array([row["label"] == "1" for row in rows])


def _harm(task: Task, limit: float, scratch: Path, *, weighted: bool) -> Record:
    """Repair blindly, with no labels, and compare the two files' decisions on all rows."""
    rows, file = read_rows(task.data), scratch / "repaired.h5"
    task, truth = task.changed(protected=["sex"]), _truth(rows)
    if weighted:
        task = _class_weighted(task, float(truth.mean()), scratch / "weighted.h5")
    answer = fairtwin("repair", *task.question, task.data, f"--output={file}", limit=limit)
    before, after = (
        _decisions(load_problem(x), rows) for x in (task, task.changed(model=str(file)))
    )
    moved = (np.mean(after[truth == x]) - np.mean(before[truth == x]) for x in (False, True))
    affected = audit(task, limit, task.data)["discriminated"]
    return {
        "affected": affected,
        "changes_a_row": float((before != after).sum()) / max(1, affected),
        "recall_points": 100 * float(max(map(abs, moved))),
        "wrong": answer["after"]["verdict"] != "fair",
    } | columns(answer)


def _class_weighted(task: Task, positives: float, file: Path) -> Task:
    """Move the last bias by the classes' log-odds, which is what balanced weights come to."""
    original = task.folder / task["model"]
    model = read_model(original)
    *hidden, last = model.network.layers
    moved = Layer(last.weights, last.bias - np.log(positives / (1 - positives)))
    file.write_bytes(choose_writer(original, model, file).write(Network((*hidden, moved))))
    return task.changed(model=str(file))


def _takes_sex(task: Task) -> bool:
    spec = tomllib.loads((task.folder / task["spec"]).read_text(encoding="utf-8"))
    return any(feature["name"] == "sex" for feature in spec["features"])


def _harmless(run: Record) -> bool:
    return bool(run["changes_a_row"] <= _MOST_CHANGES and run["recall_points"] <= _MOST_POINTS)


def _repair_summary(runs: Runs) -> str:
    return " ".join(
        "With `{tool}`, the {rows_before:,} affected rows become **{rows_after:,}**, accuracy goes "
        "from {accuracy_before:.1f}% to {accuracy_after:.1f}%, and the verdict is {verdict_after}. "
        "That takes {wall:.0f} s.".format(**run)
        for run in runs.where(lambda run: "error" not in run)
    )


SUITES = {
    "witnesses": Suite(
        "Many witnesses",
        f"`measure --witnesses {_WITNESSES}` runs on the network AC13. The benchmark replays "
        f"{_REPLAYED} of the pairs.",
        named("rq3/AC13"),
        {"witnesses": Tool(_witnesses, 10)},
        lambda runs: (
            f"It writes {runs.figure('distinct')} distinct pairs in **{runs.figure('wall')} s**."
        ),
    ),
    "report": Suite(
        "A report",
        "`fairtwin report` runs on the network AC7 and its table, with its default time limit.",
        named("rq1/AC7"),
        {"report": Tool(_report, 30)},
        lambda runs: (
            f"It writes a page of {runs.figure('kilobytes')} kB in **{runs.figure('wall')} s**."
        ),
    ),
    "repair": Suite(
        "A repair",
        "`fairtwin repair` runs on AC13 with each of its two methods. The result is judged on all "
        "the rows, including those that it was trained on.",
        named("rq3/AC13"),
        {method: Tool(partial(_repair, method=method), 120) for method in ("blind", "retrain")},
        _repair_summary,
    ),
    "harm": Suite(
        "Side effects of a repair",
        "`repair` makes each ordinary network that takes sex blind to it, without labels. Each is "
        "repaired as trained, and again with its output shifted as class weights would shift it. "
        "The result is judged on all the rows.",
        lambda task: in_groups("small", "wide", "deep")(task) and _takes_sex(task),
        {
            "plain": Tool(partial(_harm, weighted=False), 60),
            "weighted": Tool(partial(_harm, weighted=True), 60),
        },
        lambda runs: (
            f"**{runs.count(_harmless)}** repairs change at most {_MOST_CHANGES} decisions for "
            f"each row that was affected, and move no class's recall by more than {_MOST_POINTS} "
            f"points. The largest figures are {runs.figure('changes_a_row')} decisions and "
            f"{runs.figure('recall_points')} points."
        ),
    ),
}
