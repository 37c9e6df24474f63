"""The time limit of each run, in seconds."""

from benchmarks.baselines import MODULES
from benchmarks.tasks import Task

WITNESS_GROUPS = ("rq1", "rq2", "rq3")

_USUAL = 10
_BY_GROUP = {"proof": 30, "profile": 30, "open": 60}
_BY_TOOL = {
    **dict.fromkeys(["worst", "report"], 30),
    **dict.fromkeys(["concolic", "unshared", "audit", "audit-10x"], 60),
    **dict.fromkeys(["blind", "retrain", "workers-1", "workers-2", "cluster"], 120),
    "soak": 600,
}


def limit_of(task: Task, tool: str) -> float:
    # On these many tasks a baseline mostly answers at once or not at all.
    easy = ("profile",) if tool == "sampling" else ("profile", *WITNESS_GROUPS)
    if tool in MODULES and task["group"] in easy:
        return 5
    return _BY_TOOL.get(tool) or _BY_GROUP.get(task["group"], _USUAL)
