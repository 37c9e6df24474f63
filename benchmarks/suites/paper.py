"""The questions of the paper, beside its published figures."""

from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.baselines.run import baselines
from benchmarks.commands import check
from benchmarks.comparison import solved_counts
from benchmarks.runs import Record, Runs, solved
from benchmarks.suite import Suite, Tool, in_groups, named
from benchmarks.tasks import Task

TITLE = "The paper's questions"

_WITNESS_GROUPS = ("rq1", "rq2", "rq3")


def _solver_limit(task: Task) -> float:
    # On these many tasks a solver mostly answers at once or not at all.
    return 5 if task["group"] in _WITNESS_GROUPS else 10


def _beside_paper(task: Task, limit: float, scratch: Path) -> Record:
    run, paper = check(task, limit, scratch), task["paper"]
    if not paper:
        return run
    answered = bool(paper.get("witness") or paper.get("proved"))
    return run | {
        "paper_answered": answered,
        "paper_seconds": paper["seconds"] if answered else None,
    }


def _check_summary(runs: Runs) -> str:
    ours = runs.of("check")
    paper = ours.where(lambda run: "paper_answered" in run)
    return (
        f"{solved_counts(runs)} A process takes a median of {ours.figure('wall', median)} s, and "
        f"at most {ours.figure('wall')} s. The paper answers "
        f"{paper.count(lambda run: run['paper_answered'])}, in a median of "
        f"{paper.figure('paper_seconds', median)} s."
    )


def _concolic(*options: str) -> dict[str, Tool]:
    run = partial(check, options=("--engine=concolic", *options), stats=("tests", "sat", "unsat"))
    return {"concolic": Tool(run, 60)}


def _concolic_summary(runs: Runs) -> str:
    return f"Solved: **{runs.count(solved)}**, in at most {runs.figure('wall')} s a process."


SUITES = {
    "check": Suite(
        "Its 46 witnesses and 5 proofs at margin 0, and 5 tasks with a tolerance, in 10 s; the "
        "solvers get 5 s for the 46",
        in_groups(*_WITNESS_GROUPS, "rq4", "tolerance"),
        {
            "check": Tool(_beside_paper, 10),
            **baselines(10, "sampling"),
            **baselines(_solver_limit, "z3", "milp", "marabou"),
        },
        _check_summary,
        panel="The paper's questions",
    ),
    "concolic": Suite(
        "The paper's tasks with `--engine concolic`",
        in_groups(*_WITNESS_GROUPS, "rq4"),
        _concolic(),
        _concolic_summary,
    ),
    "exhaustion": Suite(
        "Its two proofs by path exhaustion, with `--no-sharing`",
        named("rq4/GC3-blind", "rq4/GC4-blind"),
        _concolic("--no-sharing"),
        _concolic_summary,
    ),
}
