"""Models that are run and not read."""

from functools import partial
from pathlib import Path

from benchmarks.commands import columns
from benchmarks.process import run_module
from benchmarks.runs import Record, Runs, combined
from benchmarks.suite import Suite, Tool, named
from benchmarks.tasks import Task

TITLE = "Black boxes"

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
    return f"**{within}**. The audit took at most {extra} s longer than the predictions."


SUITES = {
    "black-box": Suite(
        "XGBoost, LightGBM, a forest, a GRU and a Transformer, live and as ONNX, "
        "[trained](../benchmarks/black_boxes.py) on Adult and on Bank: the audit names the rows "
        "that the model's own predictions give, in twice their time plus a second",
        named("small/adult-16-8", "small/bank-16-8"),
        {
            f"{kind}-{form}": Tool(partial(_audit, kind=kind, form=form), 300, needs=needs)
            for kind, needs in _NEEDS.items()
            for form in ("live", "onnx")
        },
        _summary,
    ),
}
