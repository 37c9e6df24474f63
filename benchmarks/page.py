"""The page of results, made from the stored rows alone."""

import sys
from pathlib import Path

from benchmarks import plot
from benchmarks.comparison import judged
from benchmarks.runs import Runs, read_runs
from benchmarks.suites import SECTIONS, SUITES

_START, _END = "<!-- results -->", "<!-- end -->"
_PLOT = "images/solved.svg"


def stored(results: Path, name: str) -> Runs:
    return judged(read_runs(results / f"{name}.csv"))


def summary(name: str, runs: Runs) -> str:
    """No suite's own words can hide a wrong answer or a failed run."""
    text = SUITES[name].summary(runs)
    for key, heading in ("wrong", "Wrong"), ("error", "Failed to run"):
        if bad := [f"{run['task']} ({run['tool']})" for run in runs if run.get(key)]:
            text += f" **{heading}: {', '.join(bad)}.**"
    return text


def _commits(name: str, runs: Runs) -> str:
    """Name the code that fairtwin's own runs measured."""
    own = [tool for tool, how in SUITES[name].tools.items() if not how.baseline]
    return ", ".join(sorted({run["commit"] for run in runs if run["tool"] in own})) or "–"


def rewrite(page: Path, results: Path) -> None:
    """Replace what stands between the page's markers, and draw its plot."""
    before, start, rest = page.read_text(encoding="utf-8").partition(_START)
    _, end, after = rest.partition(_END)
    if not (start and end):
        sys.exit(f"{page} needs the lines {_START} and {_END}, around the results.")
    measured = {name: runs for name in SUITES if (runs := stored(results, name))}
    parts = []
    if panels := {title: runs for name, runs in measured.items() if (title := SUITES[name].panel)}:
        plot.draw(panels, page.parent / _PLOT)
        parts.append(f"![Tasks solved over time, by fairtwin and by each baseline]({_PLOT})")
    for section in SECTIONS:
        rows = [
            f"| [{name}](../benchmarks/results/{name}.csv) | {suite.question} "
            f"| {summary(name, measured[name])} | {_commits(name, measured[name])} |"
            for name, suite in section.SUITES.items()
            if name in measured
        ]
        if rows:
            head = ["| Suite | Question | Result | Commit |", "|---|---|---|---|"]
            parts += [f"## {section.TITLE}", "\n".join(head + rows)]
    page.write_text("\n\n".join([before + start, *parts, end + after]), encoding="utf-8")
