"""The page of results, made from the stored rows alone."""

import sys
import textwrap
from pathlib import Path

from benchmarks import plot
from benchmarks.comparison import judged
from benchmarks.runs import Runs, read_runs
from benchmarks.suites import SECTIONS, SUITES

_START, _END = "<!-- results -->", "<!-- end -->"
_PLOT = "images/solved.svg"
_WIDTH = 100


def stored(results: Path, name: str) -> Runs:
    return judged(read_runs(results / f"{name}.csv"))


def summary(name: str, runs: Runs) -> str:
    """No suite's own words can hide a wrong answer or a failed run."""
    text = SUITES[name].summary(runs)
    for key, heading in ("wrong", "Wrong"), ("error", "Failed to run"):
        if bad := [f"{run['task']} ({run['tool']})" for run in runs if run.get(key)]:
            text += f" **{heading}: {', '.join(bad)}.**"
    return text


def _wrapped(text: str) -> str:
    """Wrap each paragraph that is not a table."""
    return "\n\n".join(
        part
        if part.startswith("|")
        else textwrap.fill(part, _WIDTH, break_long_words=False, break_on_hyphens=False)
        for part in text.split("\n\n")
    )


def _entry(name: str, runs: Runs) -> str:
    """Give a suite's question and result, and name the code that fairtwin's own runs measured."""
    suite = SUITES[name]
    own = [tool for tool, how in suite.tools.items() if not how.baseline]
    commits = ", ".join(sorted({run["commit"] for run in runs if run["tool"] in own})) or "–"
    source = f"Runs: [{name}.csv](../benchmarks/results/{name}.csv), at commit {commits}."
    return _wrapped(f"### {suite.title}\n\n{suite.question}\n\n{summary(name, runs)}\n\n{source}")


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
        if entries := [_entry(name, measured[name]) for name in section.SUITES if name in measured]:
            parts += [f"## {section.TITLE}", _wrapped(section.INTRO), *entries]
    page.write_text("\n\n".join([before + start, *parts, end + after]), encoding="utf-8")
