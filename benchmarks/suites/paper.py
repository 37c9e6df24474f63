"""The questions of the paper, beside its published figures."""

from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.baselines.run import baselines
from benchmarks.commands import check, timed
from benchmarks.comparison import solved_counts
from benchmarks.process import run_python
from benchmarks.runs import Record, Runs, combined, solved
from benchmarks.suite import Suite, Tool, in_groups, named
from benchmarks.tasks import Task

TITLE = "The paper's questions"
INTRO = (
    "The PyFair paper asks 51 questions at margin 0, about 29 public networks. In 46 of them "
    "there is a witness to find. The other five are proofs, about networks whose weights for the "
    "protected feature were set to zero."
)

_WITNESS_GROUPS = ("rq1", "rq2", "rq3")
_FLOOR = "import numpy, h5py"
_REPEATS = 3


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
    sooner = sum(
        solved(theirs) and theirs["seconds"] < run["seconds"]
        for run, theirs in runs.pairs("check", "sampling")
    )
    return (
        f"{solved_counts(runs)} Most of these witnesses are easy to find: sampling has {sooner} of "
        f"them sooner than fairtwin. With start-up, fairtwin takes a median of "
        f"{ours.figure('wall', median)} s, and at most {ours.figure('wall')} s. The paper answers "
        f"{paper.count(lambda run: run['paper_answered'])}, in a median of "
        f"{paper.figure('paper_seconds', median)} s."
    )


def _start_up(task: Task, limit: float, _scratch: Path) -> Record:
    """The two take turns, so that a slow spell of the machine meets both."""
    floors, walls = [], []
    for _ in range(_REPEATS):
        floors.append(run_python("-c", _FLOOR, patience=limit)[1]["wall"])
        walls.append(timed("check", *task.question, limit=limit)["wall"])
    return {"floor": median(floors), "wall": median(walls)}


def _start_up_summary(runs: Runs) -> str:
    ratios = [run["wall"] / run["floor"] for run in runs if "wall" in run]
    return (
        f"The imports take {runs.figure('floor', median)} s. The whole command takes a median of "
        f"**{combined(ratios, median)}** times as long, and at most {combined(ratios, max)}."
    )


def _concolic(*options: str) -> dict[str, Tool]:
    run = partial(check, options=("--engine=concolic", *options), stats=("tests", "sat", "unsat"))
    return {"concolic": Tool(run, 60)}


def _concolic_summary(runs: Runs) -> str:
    return (
        f"fairtwin answers **{runs.count(solved)}**, each in at most {runs.figure('wall')} s with "
        "start-up."
    )


SUITES = {
    "check": Suite(
        "With the default engine",
        "These are the 51 questions, and five more in which twins may differ slightly in a second "
        "feature. The time limit is 10 s, except that the three solvers get 5 s for each of the "
        "46.",
        in_groups(*_WITNESS_GROUPS, "rq4", "tolerance"),
        {
            "check": Tool(_beside_paper, 10),
            **baselines(10, "sampling"),
            **baselines(_solver_limit, "z3", "milp", "marabou"),
        },
        _check_summary,
        panel="The paper's questions",
    ),
    "start-up": Suite(
        "A whole process",
        f"`fairtwin check` answers each of the 51 questions, and is compared with `python -c "
        f'"{_FLOOR}"`, the least that any program needs to read these networks. Each time is the '
        f"median of {_REPEATS} runs.",
        in_groups(*_WITNESS_GROUPS, "rq4"),
        {"check": Tool(_start_up, 10)},
        _start_up_summary,
    ),
    "concolic": Suite(
        "With the paper's own method",
        "These are the 51 questions, with `--engine concolic`.",
        in_groups(*_WITNESS_GROUPS, "rq4"),
        _concolic(),
        _concolic_summary,
    ),
    "exhaustion": Suite(
        "Proofs that explore every path",
        "The paper completes two of its five proofs. Here they run with `--engine concolic "
        "--no-sharing`, so that fairtwin has to explore every path through the network, as the "
        "paper does.",
        named("rq4/GC3-blind", "rq4/GC4-blind"),
        _concolic("--no-sharing"),
        _concolic_summary,
    ),
}
