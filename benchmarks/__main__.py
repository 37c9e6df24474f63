"""Run the suites on folders of tasks, keep each run in a CSV file, and print the summaries."""

import argparse
import importlib.util
import itertools
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from benchmarks import page, synthetic
from benchmarks.process import RunError
from benchmarks.public import prepare as public
from benchmarks.runs import Record, read_runs, store
from benchmarks.suite import Tool
from benchmarks.suites import SUITES
from benchmarks.tasks import Task, read_tasks
from benchmarks.trained import prepare as trained
from fairtwin import InputError

_HERE = Path(__file__).resolve().parent


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    tools = sorted({name for suite in SUITES.values() for name in suite.tools})
    add("folders", nargs="*", type=Path, help="folders of your own tasks, each with a tasks.json")
    add("--public", action="store_true", help="run the tasks about the paper's networks")
    add("--trained", action="store_true", help="train ordinary networks and forests, and run those")
    public.add_options(parser)
    add("--suites", nargs="+", choices=SUITES, default=list(SUITES), help="in this order")
    add("--groups", nargs="+", metavar="GROUP", help="run only these groups of tasks")
    add("--tasks", nargs="+", metavar="ID", help="run only these tasks")
    add(
        "--tools",
        nargs="+",
        choices=["fairtwin", "baselines", *tools],
        default=["fairtwin"],
        help="run only these; by default fairtwin's own",
    )
    add("--again", action="store_true", help="also repeat the runs that are stored")
    add(
        "--results",
        type=Path,
        help="where runs are kept; by default benchmarks/results, or with --trained in the cache",
    )
    add(
        "--docs",
        nargs="?",
        type=Path,
        const=_HERE.parent / "docs" / "benchmarks.md",
        metavar="PAGE",
        help="rewrite the page of results and its plot",
    )
    return parser


def _folders(args: argparse.Namespace) -> list[Path]:
    folders = list(args.folders)
    if args.public or args.trained:
        prepared = public.prepare(args.cache, args.sources)
        if args.public:
            folders.append(prepared)
        if args.trained:
            folders.append(trained.prepare(args.cache, prepared / "data"))
    return folders


def _chosen_tasks(args: argparse.Namespace) -> list[Task]:
    if not (folders := _folders(args)):
        return []
    tasks = [task for folder in folders for task in read_tasks(folder)] + synthetic.TASKS
    if twice := [key for key, n in Counter(task["id"] for task in tasks).items() if n > 1]:
        sys.exit(
            f"Two folders have a task {twice[0]}. Run them apart, each with its own --results."
        )
    for key, wanted in ("group", args.groups), ("id", args.tasks):
        if unknown := set(wanted or ()) - {task[key] for task in tasks}:
            sys.exit(f"No chosen task has the {key} {', '.join(sorted(unknown))}.")
        tasks = [task for task in tasks if not wanted or task[key] in wanted]
    return tasks


def _is_chosen(name: str, tool: Tool, wanted: list[str]) -> bool:
    if not {name, "baselines" if tool.baseline else "fairtwin"} & set(wanted):
        return False
    if tool.needs and not importlib.util.find_spec(tool.needs):
        print(f"{name}: skipped, because {tool.needs} is not installed", file=sys.stderr)
        return False
    return True


def _commit() -> str:
    command = ["git", "-C", str(_HERE), "rev-parse", "--short=7", "HEAD"]
    return subprocess.run(command, capture_output=True, text=True).stdout.strip() or "unknown"


def _run(task: Task, name: str, tool: Tool) -> Record:
    print(f"{task['id']} {name}:", end=" ", file=sys.stderr, flush=True)
    limit = tool.limit_on(task)
    run = {"task": task["id"], "tool": name, "limit": limit, "commit": _commit()}
    try:
        with tempfile.TemporaryDirectory() as scratch:
            run |= tool.run(task, limit, Path(scratch))
    except RunError as error:
        run["error"] = str(error)
    print(run.get("error") or run.get("verdict", "done"), file=sys.stderr)
    return run


def main(arguments: Sequence[str] | None = None) -> None:
    args = _parser().parse_args(arguments)
    # The stored figures are about other models that have the same names as the trained ones.
    args.results = args.results or (args.cache if args.trained else _HERE) / "results"
    try:
        tasks = _chosen_tasks(args)
    except InputError as error:
        sys.exit(str(error))
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}.")
    for name in args.suites:
        suite, file = SUITES[name], args.results / f"{name}.csv"
        included = list(filter(suite.includes, tasks))
        tools = [each for each in suite.tools.items() if included and _is_chosen(*each, args.tools)]
        for task, (key, tool) in itertools.product(included, tools):
            old = read_runs(file)
            told = tool.told(task, old)
            if args.again or tool.is_due(told, old.find(task["id"], key)):
                store(file, _run(told, key, tool))
        if runs := page.stored(args.results, name):
            print(f"{name}: {page.summary(name, runs)}", flush=True)
    if args.docs:
        page.rewrite(args.docs, args.results)


if __name__ == "__main__":
    main()
