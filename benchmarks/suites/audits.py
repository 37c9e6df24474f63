"""Audits of real rows."""

import itertools
from functools import partial
from pathlib import Path

from benchmarks.commands import BIAS_TOLERANCE, audit, audit_against_count, columns
from benchmarks.process import run_module
from benchmarks.runs import Record, Runs, combined
from benchmarks.suite import Suite, Tool, named
from benchmarks.tasks import Task

TITLE = "Audits"
INTRO = (
    "An audit finds the rows of a table whose decision changes with a protected feature. These "
    "times include start-up and reading the table."
)

_MANY_ROWS = 1_000_000
_MILLION = named("deep/adult-64-32")


def _repeated(task: Task, scratch: Path, count: int) -> Path:
    header, *rows = task.data.read_text(encoding="utf-8").splitlines(keepends=True)
    with (scratch / "rows.csv").open("w", encoding="utf-8") as file:
        file.writelines([header, *itertools.islice(itertools.cycle(rows), count)])
    return scratch / "rows.csv"


def _audit(task: Task, limit: float, scratch: Path, rows: int | None = None) -> Record:
    return audit(task, limit, _repeated(task, scratch, rows) if rows else task.data)


def _beside_enumeration(task: Task, limit: float, _scratch: Path) -> Record:
    published = (task["paper"] or {}).get("bias_percent")
    return audit_against_count(task, limit) | {"paper_bias_percent": published}


def _script(task: Task, limit: float, scratch: Path, name: str = "script") -> Record:
    model, _, spec = task.files
    arguments = model, spec, _repeated(task, scratch, _MANY_ROWS), *task["protected"]
    answer = run_module(f"benchmarks.baselines.{name}", *arguments, patience=limit)
    return columns(answer, "rows", "discriminated")


def _figures(runs: Runs) -> str:
    return (
        f"takes {runs.figure('wall')} s and {runs.figure('megabytes')} MB, and finds "
        f"{runs.figure('discriminated')} of {runs.figure('rows')} rows"
    )


def _forests_summary(runs: Runs) -> str:
    pairs = runs.pairs("audit", "script")
    same = [(a, b) for a, b in pairs if a["complete"] and a["discriminated"] == b["discriminated"]]
    quicker = sum(a["wall"] <= b["wall"] for a, b in same)
    return (
        f"**{quicker} of {len(runs.of('audit'))}** audits count the same rows in no more time. "
        f"They take {combined(a['wall'] / b['wall'] for a, b in pairs)} times as long as the "
        f"script on average, and at most {runs.of('audit').figure('wall')} s and "
        f"{runs.of('audit').figure('megabytes')} MB."
    )


def _several(task: Task, limit: float, scratch: Path) -> Record:
    return _audit(task.changed(protected=["age", "race", "sex"]), limit, scratch)


def _tenfold(task: Task, limit: float, scratch: Path) -> Record:
    return _audit(task, limit, scratch, 10 * task["audit"]["rows"])


def _rows_summary(runs: Runs) -> str:
    growth = combined(b["wall"] / a["wall"] for a, b in runs.pairs("audit", "tenfold"))
    return f"The audit takes **{growth}** times as long, and {runs.figure('megabytes')} MB."


SUITES = {
    "audit": Suite(
        "The paper's networks",
        "Each audit must count the same rows as trying every twin does. It must also match that "
        f"count's Bias(%) to within {BIAS_TOLERANCE}. Bias(%) is the paper's measure: how often a "
        "random row's decision changes when its protected value is drawn again.",
        lambda task: task["audit"],
        {"audit": Tool(_beside_enumeration, 60)},
        lambda runs: (
            f"**{runs.count(lambda run: run['complete'])}** match, each in at most "
            f"{runs.figure('wall')} s."
        ),
    ),
    "million": Suite(
        "A million rows",
        "The Adult table is repeated to a million rows, for its 64-32 network. The comparison is "
        "[a pandas script](../benchmarks/baselines/script.py) that flips the column. It works in "
        "float32 and checks nothing, where the audit is exact.",
        _MILLION,
        {
            "audit": Tool(partial(_audit, rows=_MANY_ROWS), 120),
            # It is timed by the wall clock, so it runs whenever the audit does.
            "script": Tool(_script, 120, needs="pandas"),
        },
        lambda runs: (
            f"The audit {_figures(runs.of('audit'))}. The script {_figures(runs.of('script'))}."
        ),
    ),
    "million-trees": Suite(
        "A million rows, for forests",
        "The same million rows are audited for the six forests of the Adult table. The comparison "
        "is [a pandas script](../benchmarks/baselines/forest_script.py) that calls the model's own "
        "library on both twins.",
        lambda task: task["id"].startswith("forest/adult-"),
        {
            "audit": Tool(partial(_audit, rows=_MANY_ROWS), 120),
            "script": Tool(partial(_script, name="forest_script"), 300, needs="catboost"),
        },
        _forests_summary,
    ),
    "several": Suite(
        "Three protected features",
        "Age, race and sex are protected at once, for the same network and the Adult table.",
        _MILLION,
        {"audit": Tool(_several, 120)},
        lambda runs: f"The audit {_figures(runs)}.",
    ),
    "rows": Suite(
        "A longer table",
        "The Adult table is repeated ten times, for the network AC4.",
        named("rq1/AC4"),
        {"audit": Tool(_audit, 60), "tenfold": Tool(_tenfold, 60)},
        _rows_summary,
    ),
}
