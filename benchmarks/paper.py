"""Ask the PyFair paper's 51 questions again, and print the answers beside the published ones."""

import argparse
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from benchmarks.commands import audit_against_count, check
from benchmarks.process import RunError
from benchmarks.public import prepare
from benchmarks.runs import Record
from benchmarks.tasks import Task, read_tasks
from fairtwin import InputError

_QUESTIONS = {
    "rq1": "RQ1: is there a witness with one protected feature?",
    "rq2": "RQ2: is there a witness with several protected features?",
    "rq3": "RQ3: is there still a witness after retraining by ADF or EIDIG?",
    "rq4": "RQ4: can a network whose weights for age are zero be proved fair?",
}
_ENGINES = {"concolic": ("--engine=concolic", "--order=fifo", "--no-sharing"), "default": ()}
_COUNTERS = {"fq": "FQ", "tests": "#test", "sat": "#sat", "unsat": "#unsat"}
# In seconds. About five concolic runs use it up, which keeps the whole under five minutes.
_LIMIT = 10
_AUDIT_LIMIT = 60

_KEY = """\
A witness is two people who differ only in protected features and get different decisions. \
"unfair" means that one was found, "fair" that there is proved to be none, and "unknown" neither.

  paper     The published figures, from the authors' machine.
  concolic  The paper's method as published, in fairtwin, for at most {limit:g} s a question.
  default   fairtwin's default engine.

Times leave out start-up. FQ counts the branches of one run, #test the inputs that were run, \
and #sat and #unsat the branches that were reached and ruled out. In RQ1 the paper runs one copy \
of the network and fairtwin two, so FQ doubles. Bias(%) is how often a row's decision changes \
when its protected values are drawn again. The paper samples it, and fairtwin computes it exactly. \
It can be 0 for an unfair network, if none of its witnesses is a row of the table.\
"""


@dataclass(frozen=True)
class Answers:
    task: Task
    #: The paper's run, then each engine's. The default engine's also has the audit's figure.
    runs: dict[str, Record]
    faults: list[str]


def _ask(task: Task, limit: float) -> Answers:
    paper, faults = task["paper"], []
    verdict = "unfair" if paper["witness"] else "fair" if paper["proved"] else "unknown"
    runs = {"paper": paper | {"verdict": verdict}}
    try:
        for engine, options in _ENGINES.items():
            stats = tuple(_COUNTERS) if engine == "concolic" else ()
            run = runs[engine] = check(task, limit, Path(), options, stats)
            # The paper's method may run out of time, as it does in the paper.
            allowed = (task["expected"], "unknown") if engine == "concolic" else (task["expected"],)
            if run["verdict"] not in allowed:
                faults.append(f"{engine} says {run['verdict']}, and not {task['expected']}")
            elif run["wrong"]:
                faults.append(f"the witness of {engine} does not replay")
        if task["audit"]:
            audit = audit_against_count(task, _AUDIT_LIMIT)
            runs["default"]["bias_percent"] = audit["bias_percent"]
            if audit["wrong"] or not audit["complete"]:
                faults.append("the audit does not give the known count")
    except RunError as error:
        faults.append(f"a run failed: {error}")
    return Answers(task, runs, faults)


def _table(title: str, answers: list[Answers]) -> Table:
    figures = {"seconds": "Seconds", **_COUNTERS}
    if any(each.task["audit"] for each in answers):
        figures["bias_percent"] = "Bias(%)"
    table = Table(
        "Model", "Run", "Verdict", title=title, title_justify="left", box=box.SIMPLE_HEAD,
        show_edge=False, pad_edge=False, collapse_padding=True,
    )  # fmt: skip
    for heading in figures.values():
        table.add_column(heading, justify="right")
    for each in answers:
        for name, run in each.runs.items():
            model = Path(each.task["model"]).stem if name == "paper" else ""
            table.add_row(model, name, run["verdict"], *(_cell(run, key) for key in figures))
        table.add_section()
    return table


def _cell(run: Record, key: str) -> str:
    if run.get(key) is None:
        return "timeout" if key == "seconds" else ""
    return f"{run[key]:,}" if key in _COUNTERS else f"{run[key]:,.2f}"


def _tally(answers: list[Answers]) -> str:
    counts = Counter(
        name for each in answers for name, run in each.runs.items() if run["verdict"] != "unknown"
    )
    text = ", ".join(f"{name} {counts[name]}" for name in ("paper", *_ENGINES))
    fairify = [each.task["paper"].get("fairify_witness") for each in answers]
    also = "" if None in fairify else f" In the paper, Fairify answers {sum(fairify)}."
    return f"Answered, of {len(answers)}: {text}.{also}"


def reproduce(tasks: list[Task], limit: float) -> list[str]:
    """Print a table for each research question, and return what went wrong."""
    console, progress = Console(highlight=False, markup=False), Console(stderr=True)
    console.print(_KEY.format(limit=limit))
    everything = []
    for group, title in _QUESTIONS.items():
        answers = []
        for task in (task for task in tasks if task["group"] == group):
            with progress.status(task["id"]):
                answers.append(_ask(task, limit))
        if answers:
            console.print("", _table(title, answers), "", _tally(answers), sep="\n")
        everything += answers
    console.print(f"\nAll questions. {_tally(everything)}")
    return [f"{each.task['id']}: {fault}" for each in everything for fault in each.faults]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.paper", description=__doc__)
    prepare.add_options(parser)
    parser.add_argument(
        "--timeout", type=float, default=_LIMIT, metavar="SECONDS", help="for each question"
    )
    args = parser.parse_args(arguments)
    if not args.timeout > 0:
        parser.error("--timeout must be a positive number of seconds")
    try:
        tasks = read_tasks(prepare.prepare(args.cache, args.sources))
    except InputError as error:
        sys.exit(str(error))
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}. Name another folder with --cache.")
    if faults := reproduce(tasks, args.timeout):
        sys.exit("\n  ".join(["The paper's results were not reproduced:", *faults]))
    print("No verdict is wrong, and every witness was replayed in exact arithmetic.")


if __name__ == "__main__":
    main()
