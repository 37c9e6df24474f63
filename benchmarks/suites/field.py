"""Ordinary networks, on standardised numbers and one-hot categories."""

import math
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.baselines import margins
from benchmarks.commands import HEADROOM, RADIUS, above, certified, check, ratio, verify, worst
from benchmarks.problem import load_problem
from benchmarks.runs import Record, Runs, combined, proved
from benchmarks.suite import Suite, Tool, in_groups
from benchmarks.tasks import Task, read_rows

TITLE = "Ordinary networks"
INTRO = (
    "These 20 networks are like those that most people train, with standardised numbers and "
    "one-hot categories. Each of five tables has a small one, with hidden layers of 16 and 8 "
    "neurons; a wide one, with 100; and two deep ones, with 64-32 and 128-64-32."
)

_GROUPS = ("small", "wide", "deep")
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
    table = ["| Networks | fairtwin | MILP |", "|---|--:|--:|"]
    for group in _GROUPS:
        theirs = combined(
            run["upper"] / max(run["known"], run["lower"], best.get(run["task"], 0))
            for run in runs.of("milp").in_group(group)
            if "upper" in run
        )
        table.append(f"| {group} | **{combined(map(ratio, ours.in_group(group)))}** | {theirs} |")
    ours = runs.of("worst")
    return "\n".join(table) + (
        f"\n\nfairtwin settles {ours.count(lambda run: ratio(run) <= _CLOSED)} to within 1%. Its "
        "witness comes within 2% of the best one known, or beats it, for "
        f"{ours.count(lambda run: run['lower'] >= _REACHED * run['known'])}. `verify` accepts "
        f"{ours.count(lambda run: run['verified'])} certificates, each in at most "
        f"{ours.figure('verify_wall')} s."
    )


def _around(data: Path, *options: str) -> tuple[str, ...]:
    return f"--data={data}", f"--radius={RADIUS}", *options


def _near(task: Task, limit: float, scratch: Path) -> Record:
    return worst(task, limit, scratch, _around(task.data), task["known_margin"]["near"])


def _best_witness(runs: Runs, task_id: str) -> float:
    """Return the margin of fairtwin's own witness, which was replayed when it was stored."""
    run = runs.find(task_id, "worst") or {}
    return 0 if run.get("wrong") else run.get("lower", 0)


def _margin_to_prove(task: Task, runs: Runs) -> float:
    """No margin under a witness's can be proved, and fairtwin's may beat the task's known one."""
    return round(_CLOSED * max(task["known_margin"]["near"], _best_witness(runs, task["id"])), 6)


def _crown_then_milp(task: Task, limit: float, _scratch: Path) -> Record:
    problem = load_problem(task)
    points = np.array([problem.point(row) for row in read_rows(task.data)])
    return margins.bound_rows(problem, points, RADIUS, limit)


def _near_summary(runs: Runs) -> str:
    ours = runs.of("worst")
    return (
        f"fairtwin settles **{ours.count(lambda run: ratio(run) <= _CLOSED)}** to within 1%, and "
        f"{ours.count(lambda run: ratio(run) <= HEADROOM)} to within 25%. Its loosest bound is "
        f"{combined((ratio(run) for run in ours if 'upper' in run), max)} times its witness. It "
        f"takes a median of {ours.figure('seconds', median)} s, and at most "
        f"{ours.figure('megabytes')} MB."
        + (f"\n\n{_comparison(runs)}" if runs.of("crown-milp") else "")
    )


def _comparison(runs: Runs) -> str:
    theirs = runs.of("crown-milp")
    in_time = theirs.count(
        lambda run: (
            run["by_crown"] + run["by_milp"] == run["rows"] and run["seconds"] <= run["limit"]
        )
    )
    text = (
        "The comparison bounds each row by CROWN, and gives the rows that are left to the MILP. It "
        f"is told which margin to prove, and proves it near all the rows for {in_time} networks. "
        "Extrapolated from the rows that it reaches, it would need a median of "
        f"{theirs.figure('estimated_seconds', median)} s, and at most "
        f"{theirs.figure('estimated_seconds')} s."
    )
    stale = theirs.where(lambda run: run.get("margin", math.inf) < _best_witness(runs, run["task"]))
    if stale:
        text += (
            f" **In {len(stale)} of these runs it was told a margin that a witness exceeds, which "
            "nothing can prove. They have to be run again.**"
        )
    return text


def _one_change(task: Task, limit: float, scratch: Path) -> Record:
    options = _around(task.data, "--changes=1")
    best = worst(task, limit * _SEARCH_SHARE, scratch, options, task["known_margin"]["near"])
    if best["wrong"] or not best["lower"]:
        return best
    return {"lower": best["lower"]} | check(above(task, best["lower"]), limit, scratch, options)


def _changes_summary(runs: Runs) -> str:
    return (
        f"It proves **{runs.count(proved)}**, each in at most "
        f"{runs.where(proved).figure('seconds')} s."
    )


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
        f"Both proofs end in time for {len(pairs)} of {len(runs.of('whole'))} networks. There, ten "
        f"times the rows take **{combined(growth)}** times as long, and at most "
        f"{combined(growth, max)}."
    )


def _certified(task: Task, limit: float, scratch: Path) -> Record:
    return certified(_with_room(task), limit, scratch, _around(task.data))


def _certificate_summary(runs: Runs) -> str:
    quick = runs.count(
        lambda run: run["verified"] and run["verify_wall"] <= max(10, 10 * run["seconds"])
    )
    return (
        f"**{runs.count(lambda run: run['verified'])}** are proved and accepted. Checking takes at "
        f"most {runs.figure('verify_wall')} s. For {quick} it takes under 10 s, or under ten times "
        "as long as the proof."
    )


SUITES = {
    "domain": Suite(
        "The worst case among all inputs",
        "`fairtwin worst` gets 20 s. It ends with its best witness, and with a margin that it has "
        "proved no witness to exceed. The table divides the proved margin by the witness's. So "
        "1.00 means that the worst case is known exactly, and 2.00 that it may be twice as bad as "
        "the witness.",
        in_groups(*_GROUPS),
        {"worst": Tool(_domain, 20), "milp": Tool(_milp, 20, baseline=True)},
        _domain_summary,
    ),
    "near": Suite(
        "The worst case near the rows",
        f"`fairtwin worst --data --radius {RADIUS}` gets 30 s. It covers everyone whose numbers "
        f"lie within {RADIUS} standard deviations of a row's, and who shares that row's "
        "categories.",
        in_groups(*_GROUPS),
        {
            "worst": Tool(_near, 30),
            "crown-milp": Tool(_crown_then_milp, 30, baseline=True, margin=_margin_to_prove),
        },
        _near_summary,
    ),
    "changes": Suite(
        "Near the rows, with one feature free",
        "`--changes 1` also lets any one feature take any value. On the 64-32 networks, `worst` "
        f"gets 10 s to find a witness. Then `check` gets 60 s for a proof at {HEADROOM} times its "
        "margin.",
        lambda task: task["group"] == "deep" and task["id"].split("-", 1)[1] == "64-32",
        {"check": Tool(_one_change, 60)},
        _changes_summary,
    ),
    "near-rows": Suite(
        "Ten times the rows",
        "A proof near all the rows is compared with one near every tenth row. It is for the deep "
        f"networks of Adult and Credit, at {HEADROOM} times the margin of the best witness known.",
        lambda task: task["id"].startswith(("deep/adult-", "deep/credit-")),
        {"tenth": Tool(_tenth, 30), "whole": Tool(_whole, 30)},
        _growth_summary,
    ),
    "near-certificates": Suite(
        "Checking proofs near the rows",
        "Each deep network gets 30 s for a proof near all the rows at that margin, and `fairtwin "
        "verify` checks its certificate.",
        in_groups("deep"),
        {"certificate": Tool(_certified, 30)},
        _certificate_summary,
    ),
}
