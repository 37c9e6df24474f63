"""What a suite is made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from benchmarks.runs import Record, Runs
from benchmarks.tasks import Task


@dataclass(frozen=True)
class Tool:
    #: Takes a task, the time limit and a scratch folder, and returns the columns of its row.
    run: Callable[[Task, float, Path], Record]
    #: In seconds.
    limit: float | Callable[[Task], float]
    #: A baseline does not change with fairtwin, so it is run only on request.
    baseline: bool = False
    #: An optional package, without which the tool is skipped.
    needs: str | None = None
    #: Chooses the margin that the tool is told, from the task and the suite's stored runs.
    margin: Callable[[Task, Runs], float] | None = None

    def told(self, task: Task, runs: Runs) -> Task:
        return task.changed(margin=self.margin(task, runs)) if self.margin else task

    def is_due(self, task: Task, run: Record | None) -> bool:
        """Whether the stored run is missing, failed, or had other terms than ``told`` gives."""
        if not run or "error" in run or run["limit"] != self.limit_on(task):
            return True
        return bool(self.margin) and run["margin"] < task["margin"]

    def limit_on(self, task: Task) -> float:
        return self.limit(task) if callable(self.limit) else self.limit


@dataclass(frozen=True)
class Suite:
    """Some tools on some tasks."""

    #: Its heading on the page of results.
    title: str
    #: What is asked, in full sentences that a newcomer can follow.
    question: str
    includes: Callable[[Task], object]
    tools: Mapping[str, Tool]
    #: States the result from the stored rows alone.
    summary: Callable[[Runs], str]
    #: The title of its panel in the plot of tasks solved over time, if it has one.
    panel: str | None = None


def in_groups(*groups: str) -> Callable[[Task], bool]:
    return lambda task: task["group"] in groups


def named(*ids: str) -> Callable[[Task], bool]:
    return lambda task: task["id"] in ids
