"""Running a baseline in a child process."""

import json
import signal
from collections.abc import Callable

from benchmarks.commands import verdict_of
from benchmarks.problem import load_problem
from benchmarks.process import RunError, run_module
from benchmarks.runs import Record
from benchmarks.suite import Tool
from benchmarks.tasks import Task

# CPU time limits a baseline. On a busy machine the wall clock says nothing about it.
_PATIENCE = 24 * 3600


def baselines(limit: float | Callable[[Task], float], *names: str) -> dict[str, Tool]:
    """Return the named baselines as tools of a suite."""
    return {
        name: Tool(
            lambda task, limit, _, name=name: run_baseline(name, task, limit),
            limit,
            baseline=True,
            needs="maraboupy" if name == "marabou" else None,
        )
        for name in names
    }


def run_baseline(tool: str, task: Task, limit: float) -> Record:
    """Here ``seconds`` is CPU time, from the loaded task to the answer."""
    arguments = tool, task.folder, json.dumps(task.fields), limit
    record = run_module("benchmarks.baselines", *arguments, patience=_PATIENCE)
    if "started" in record:
        return _cut_short(record["status"], record["cpu"] - record["started"], limit)
    if record.get("seconds", 0) > limit:
        return {"verdict": "unknown", "seconds": limit}
    replayed = bool(record.get("pair")) and load_problem(task).is_witness(*record["pair"])
    return verdict_of(task, record["verdict"], replayed) | {"seconds": record["seconds"]}


def _cut_short(status: int, seconds: float, limit: float) -> Record:
    if seconds >= limit:
        return {"verdict": "unknown", "seconds": limit}
    if status in (-signal.SIGSEGV, -signal.SIGABRT):
        return {"verdict": "unknown", "seconds": seconds, "reason": "the solver crashed"}
    # The kernel counts whole ticks, so on a busy machine it may kill early. That is no time-out.
    raise RunError(f"ended with status {status} after {seconds:.1f} s of {limit} s")
