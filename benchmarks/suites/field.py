"""Ordinary networks, on standardised numbers and one-hot categories."""

from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.baselines import margins
from benchmarks.commands import HEADROOM, above, certified, check, ratio, verify, worst
from benchmarks.problem import load_problem
from benchmarks.runs import Record, Runs, combined, proved
from benchmarks.suite import Suite, Tool, in_groups
from benchmarks.tasks import Task, read_rows

TITLE = "Ordinary networks"

_GROUPS = ("small", "wide", "deep")
_RADIUS = 0.25
_CLOSED = 1.01
# A search counts as having reached a known witness when it comes this close.
_REACHED = 0.98
# Finding the best witness with one change takes this part of the proof's time limit.
_SEARCH_SHARE = 1 / 6


def _domain(task: Task, limit: float, scratch: Path) -> Record:
    file = scratch / "certificate"
    run = worst(task, limit, scratch, (f"--certificate={file}",), task["known_margin"]["domain"])
    return run | verify(task, file, limit)


def _milp(task: Task, limit: float, _scratch: Path) -> Record:
    run, known = margins.bound_domain(load_problem(task), limit), task["known_margin"]["domain"]
    return {"known": known, "wrong": run["upper"] < known} | run


def _domain_summary(runs: Runs) -> str:
    ours = runs.of("worst").where(lambda run: "upper" in run)
    # The MILP's own witnesses are weak, so its bound is set against the best that is known.
    best = {run["task"]: run["lower"] for run in ours}
    groups = ", ".join(
        f"{group} **{combined(map(ratio, ours.in_group(group)))}** (MILP "
        + combined(
            run["upper"] / max(run["known"], run["lower"], best.get(run["task"], 0))
            for run in runs.of("milp").in_group(group)
            if "upper" in run
        )
        + ")"
        for group in _GROUPS
    )
    ours = runs.of("worst")
    return (
        f"Proved margin over the best witness's: {groups}. Closed to 1%: "
        f"{ours.count(lambda run: ratio(run) <= _CLOSED)}. Known witness reached within 2%: "
        f"{ours.count(lambda run: run['lower'] >= _REACHED * run['known'])}. Certificate accepted: "
        f"{ours.count(lambda run: run['verified'])}, in at most {ours.figure('verify_wall')} s."
    )


def _around(data: Path, *options: str) -> tuple[str, ...]:
    return f"--data={data}", f"--radius={_RADIUS}", *options


def _near(task: Task, limit: float, scratch: Path) -> Record:
    return worst(task, limit, scratch, _around(task.data), task["known_margin"]["near"])


def _crown_then_milp(task: Task, limit: float, _scratch: Path) -> Record:
    """It is told the best known margin, and has only to prove a bound 1% above it."""
    problem = load_problem(task.changed(margin=round(_CLOSED * task["known_margin"]["near"], 6)))
    points = np.array([problem.point(row) for row in read_rows(task.data)])
    return margins.bound_rows(problem, points, _RADIUS, limit)


def _near_summary(runs: Runs) -> str:
    ours, theirs = runs.of("worst"), runs.of("crown-milp")
    in_time = theirs.count(
        lambda run: (
            run["sampled"] == run["rows"] and not run["open"] and run["seconds"] <= run["limit"]
        )
    )
    return (
        f"Closed to 1%: **{ours.count(lambda run: ratio(run) <= _CLOSED)}**; to 25%: "
        f"{ours.count(lambda run: ratio(run) <= HEADROOM)}; in a median of "
        f"{ours.figure('seconds', median)} s and at most {ours.figure('megabytes')} MB. CROWN and "
        f"then the MILP, told the margin, finish {in_time}; extrapolated from the rows that they "
        f"reach, they take a median of {theirs.figure('estimated_seconds', median)} s and at most "
        f"{theirs.figure('estimated_seconds')} s."
    )


def _one_change(task: Task, limit: float, scratch: Path) -> Record:
    options = _around(task.data, "--changes=1")
    best = worst(task, limit * _SEARCH_SHARE, scratch, options, task["known_margin"]["near"])
    if best["wrong"] or not best["lower"]:
        return best
    return {"lower": best["lower"]} | check(above(task, best["lower"]), limit, scratch, options)


def _changes_summary(runs: Runs) -> str:
    return f"Proved: **{runs.count(proved)}**, in at most {runs.where(proved).figure('seconds')} s."


def _with_room(task: Task) -> Task:
    return above(task, task["known_margin"]["near"])


def _tenth(task: Task, limit: float, scratch: Path) -> Record:
    """Copies of a row would share one proof, so the table is thinned rather than repeated."""
    header, *rows = task.data.read_text(encoding="utf-8").splitlines(keepends=True)
    file = scratch / "tenth.csv"
    file.write_text("".join([header, *rows[::10]]), encoding="utf-8")
    return check(_with_room(task), limit, scratch, _around(file))


def _whole(task: Task, limit: float, scratch: Path) -> Record:
    return check(_with_room(task), limit, scratch, _around(task.data))


def _growth_summary(runs: Runs) -> str:
    pairs = [(a, b) for a, b in runs.pairs("tenth", "whole") if proved(a) and proved(b)]
    growth = [b["seconds"] / a["seconds"] for a, b in pairs]
    return (
        f"**{combined(growth)}** times as long, and at most {combined(growth, max)}, on the "
        f"{len(pairs)} of {len(runs.of('whole'))} tasks where both are proved."
    )


def _certified(task: Task, limit: float, scratch: Path) -> Record:
    return certified(_with_room(task), limit, scratch, _around(task.data))


def _certificate_summary(runs: Runs) -> str:
    quick = runs.count(
        lambda run: run["verified"] and run["verify_wall"] <= max(10, 10 * run["seconds"])
    )
    return (
        f"Proved and accepted: **{runs.count(lambda run: run['verified'])}**, in at most "
        f"{runs.figure('verify_wall')} s. Within ten times the proof's time, or 10 s: {quick}."
    )


SUITES = {
    "domain": Suite(
        "`worst` on the whole domain, in 20 s",
        in_groups(*_GROUPS),
        {"worst": Tool(_domain, 20), "milp": Tool(_milp, 20, baseline=True)},
        _domain_summary,
    ),
    "near": Suite(
        f"`worst --data --radius {_RADIUS}`, in 30 s",
        in_groups(*_GROUPS),
        {"worst": Tool(_near, 30), "crown-milp": Tool(_crown_then_milp, 30, baseline=True)},
        _near_summary,
    ),
    "changes": Suite(
        f"With `--changes 1` too, on the 64-32 models: a proof in 60 s at {HEADROOM} times the "
        "margin that `worst` finds in 10 s",
        lambda task: task["group"] == "deep" and task["id"].split("-", 1)[1] == "64-32",
        {"check": Tool(_one_change, 60)},
        _changes_summary,
    ),
    "near-rows": Suite(
        f"A proof near all the rows against one near every tenth, at {HEADROOM} times the known "
        "margin, on the deep models of Adult and Credit",
        lambda task: task["id"].startswith(("deep/adult-", "deep/credit-")),
        {"tenth": Tool(_tenth, 30), "whole": Tool(_whole, 30)},
        _growth_summary,
    ),
    "near-certificates": Suite(
        "`verify --data` on such proofs, for all deep models",
        in_groups("deep"),
        {"certificate": Tool(_certified, 30)},
        _certificate_summary,
    ),
}
