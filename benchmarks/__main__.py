"""Run the suites on folders of tasks, keep each run in a CSV file, and print the summaries."""

import argparse
import importlib.util
import itertools
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks import page, synthetic
from benchmarks.process import RunError
from benchmarks.runs import Record, read_runs, store
from benchmarks.suite import Tool
from benchmarks.suites import SUITES
from benchmarks.tasks import Task, read_tasks

_HERE = Path(__file__).resolve().parent


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    tools = sorted({name for suite in SUITES.values() for name in suite.tools})
    add("folders", nargs="*", type=Path, help="each holds a tasks.json; with none, nothing runs")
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
    add("--results", type=Path, default=_HERE / "results", help="the folder of CSV files")
    add(
        "--docs",
        nargs="?",
        type=Path,
        const=_HERE.parent / "docs" / "benchmarks.md",
        metavar="PAGE",
        help="rewrite the page of results and its plot",
    )
    return parser


def _chosen_tasks(args: argparse.Namespace) -> list[Task]:
    if not args.folders:
        return []
    try:
        tasks = [task for folder in args.folders for task in read_tasks(folder)] + synthetic.TASKS
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}.")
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
    tasks = _chosen_tasks(args)
    for name in args.suites:
        suite, file = SUITES[name], args.results / f"{name}.csv"
        included, old = list(filter(suite.includes, tasks)), read_runs(file)
        tools = [each for each in suite.tools.items() if included and _is_chosen(*each, args.tools)]
        for task, (key, tool) in itertools.product(included, tools):
            run = old.find(task["id"], key)
            if args.again or not run or "error" in run or run["limit"] != tool.limit_on(task):
                store(file, _run(task, key, tool))
        if runs := page.stored(args.results, name):
            print(f"{name}: {page.summary(name, runs)}", flush=True)
    if args.docs:
        page.rewrite(args.docs, args.results)


if __name__ == "__main__":
    main()
