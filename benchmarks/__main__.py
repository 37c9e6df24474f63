"""Run whatever the results file lacks, and print the tables as Markdown."""

import argparse
import importlib.util
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks import synthetic
from benchmarks.baselines import MODULES
from benchmarks.baselines.run import run_baseline
from benchmarks.commands import TOOLS
from benchmarks.limits import limit_of
from benchmarks.results import Record, Results
from benchmarks.suites import SUITES
from benchmarks.tables import Row, markdown, replace_table
from benchmarks.tasks import Task, read_tasks

_FAMILIES = {"fairtwin": list(TOOLS), "baselines": list(MODULES), "none": []}
_NEEDS = {"marabou": "maraboupy", "cluster": "distributed", "scaling": "sklearn"}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="holds tasks.json, and the files that it names")
    add("--suites", nargs="+", choices=SUITES, default=list(SUITES), help="the tables to make")
    add("--groups", nargs="+", metavar="GROUP", help="only these groups of tasks")
    add("--tasks", nargs="+", metavar="ID", help="only these tasks")
    add(
        "--tools",
        nargs="+",
        choices=[*_FAMILIES, *TOOLS, *MODULES],
        default=["fairtwin", "baselines"],
        help="run only these; the tables still show every stored result",
    )
    add("--results", type=Path, default="benchmark-results.jsonl", help="default: %(default)s")
    add("--again", action="store_true", help="also repeat the runs that are stored")
    add("--docs", type=Path, metavar="PAGE", help="rewrite the marked tables of this page")
    return parser


def _chosen_tasks(args: argparse.Namespace) -> list[Task]:
    tasks = read_tasks(args.folder) + synthetic.TASKS
    for key, wanted in ("group", args.groups), ("id", args.tasks):
        if unknown := set(wanted or ()) - {task[key] for task in tasks}:
            sys.exit(f"No chosen task has the {key} {', '.join(sorted(unknown))}.")
        tasks = [task for task in tasks if not wanted or task[key] in wanted]
    return tasks


def _chosen_tools(args: argparse.Namespace) -> set[str]:
    tools = {tool for name in args.tools for tool in _FAMILIES.get(name, [name])}
    for tool, package in _NEEDS.items():
        if tool in tools and not importlib.util.find_spec(package):
            print(f"{tool}: skipped, because {package} is not installed", file=sys.stderr)
            tools.remove(tool)
    return tools


def _run(task: Task, tool: str) -> Record:
    print(f"{task['id']} {tool}:", end=" ", file=sys.stderr, flush=True)
    if tool in MODULES:
        record = run_baseline(tool, task, limit_of(task, tool))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            record = TOOLS[tool](task, limit_of(task, tool), Path(scratch))
    print(record.get("error") or record.get("verdict", "done"), file=sys.stderr)
    return record


def main(arguments: Sequence[str] | None = None) -> None:
    args = _parser().parse_args(arguments)
    results, tools = Results(args.results), _chosen_tools(args)
    everything = [Row(task, results) for task in _chosen_tasks(args)]
    tried = set()
    for name in args.suites:
        suite = SUITES[name]
        rows = list(filter(suite.includes, everything))
        for row, tool in ((row, tool) for row in rows for tool in suite.tools if tool in tools):
            if (args.again or not row.ran(tool)) and (row.task, tool) not in tried:
                tried.add((row.task, tool))
                results.add(row.task, tool, _run(row.task, tool))
        if rows:
            table = markdown(suite, rows)
            print(f"## {name}\n\n{table}\n", flush=True)
            if args.docs:
                replace_table(args.docs, name, table)


if __name__ == "__main__":
    main()
