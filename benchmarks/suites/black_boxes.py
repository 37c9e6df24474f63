"""Models that are run and not read."""

from functools import partial
from pathlib import Path

from benchmarks.commands import columns
from benchmarks.process import run_module
from benchmarks.runs import Record, Runs, combined
from benchmarks.suite import Suite, Tool, named
from benchmarks.tasks import Task

TITLE = "Black boxes"
INTRO = "A black box is a model that fairtwin only runs."

_NEEDS = {
    "xgboost": "onnxmltools",
    "lightgbm": "onnxmltools",
    "forest": "skl2onnx",
    "gru": "torch",
    "transformer": "torch",
}


def _audit(task: Task, limit: float, _scratch: Path, kind: str, form: str) -> Record:
    arguments = kind, form, task.data, *task["protected"]
    answer = run_module("benchmarks.black_boxes", *arguments, patience=limit)
    return columns(answer, "rows", "discriminated", "wrong", "bare_seconds")


def _summary(runs: Runs) -> str:
    extra = combined((run["seconds"] - run["bare_seconds"] for run in runs if "rows" in run), max)
    within = runs.count(lambda run: run["seconds"] <= 2 * run["bare_seconds"] + 1)
    return f"**{within}** pass. An audit takes at most {extra} s longer than the predictions."


SUITES = {
    "black-box": Suite(
        "Audits of black boxes",
        "Two black boxes, a GRU and a Transformer, and for comparison XGBoost, LightGBM and a "
        "random forest, which fairtwin reads, are "
        "[trained](../benchmarks/black_boxes.py) on Adult and on Bank. Each is audited in Python "
        "and as an ONNX file. An audit passes if it names the same rows as the model's own "
        "predictions do, in at most twice their time plus a second.",
        named("small/adult-16-8", "small/bank-16-8"),
        {
            f"{kind}-{form}": Tool(partial(_audit, kind=kind, form=form), 300, needs=needs)
            for kind, needs in _NEEDS.items()
            for form in ("live", "onnx")
        },
        _summary,
    ),
}
