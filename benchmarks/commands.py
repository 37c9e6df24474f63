"""Running the real ``fairtwin`` command, and checking what it says.

In a row, ``seconds`` is the analysis alone; ``wall`` and ``megabytes`` are of the whole process.
"""

import math
from pathlib import Path

from benchmarks.problem import load_problem
from benchmarks.process import run_module
from benchmarks.runs import Record
from benchmarks.tasks import Task

#: Where the largest margin is not known, a proof is asked for at this multiple of the best found.
HEADROOM = 1.25
#: The radius of every question near the rows.
RADIUS = 0.25
#: How far an audit's Bias(%) may lie from the known one, which is rounded.
BIAS_TOLERANCE = 0.01


def fairtwin(*arguments: object, limit: float) -> Record:
    """Return the command's JSON. It is killed only if it runs far past ``limit``."""
    return run_module("fairtwin", *arguments, "--json", patience=2 * limit + 60)


def timed(*arguments: object, limit: float) -> Record:
    return fairtwin(*arguments, f"--timeout={limit}", limit=limit)


def columns(answer: Record, *keys: str) -> Record:
    """Keep these fields of a command's JSON, with its times and memory."""
    return {key: answer.get(key) for key in (*keys, "seconds", "wall", "megabytes")}


def verdict_of(task: Task, verdict: str, replayed: bool) -> Record:
    """A witness is judged by its replay alone, which outranks the expected verdict."""
    wrong = {"fair": task["expected"] == "unfair", "unfair": not replayed}.get(verdict, False)
    return {"verdict": verdict, "wrong": wrong}


def _replays(task: Task, witness: Record | None) -> bool:
    if not witness:
        return False
    problem = load_problem(task)
    return problem.is_witness(*(problem.point(witness[twin]["features"]) for twin in "ab"))


def check(
    task: Task,
    limit: float,
    _scratch: Path,
    options: tuple[str, ...] = (),
    stats: tuple[str, ...] = (),
) -> Record:
    answer = timed("check", *task.question, *options, limit=limit)
    verdict = verdict_of(task, answer["verdict"], _replays(task, answer["witness"]))
    counters = {name: answer["stats"][name] for name in stats}
    return {"margin": task["margin"]} | verdict | columns(answer) | counters


def worst(
    task: Task, limit: float, _scratch: Path, options: tuple[str, ...] = (), known: float = 0
) -> Record:
    """It is wrong if its witness does not replay, or its bound is under a ``known`` margin."""
    answer = timed("worst", *task.files, *task.twins, *options, limit=limit)
    lower, upper = answer["margin"]["lower"], answer["margin"]["upper"]
    upper = math.inf if upper is None else upper
    # The witness must reach the lower bound, give or take the digits that JSON drops.
    reached = not lower or _replays(task.changed(margin=lower * (1 - 1e-9)), answer["witness"])
    bounds = {"known": known or None, "lower": lower, "upper": upper}
    return bounds | {"wrong": upper < known or not reached} | columns(answer)


def audit(task: Task, limit: float, data: Path) -> Record:
    answer = timed("audit", *task.question, data, limit=limit)
    return columns(answer, "rows", "discriminated", "complete", "bias_percent")


def audit_against_count(task: Task, limit: float) -> Record:
    """It is wrong if it finishes with other figures than trying every twin gave."""
    run, known = audit(task, limit, task.data), task["audit"]
    wrong = run["complete"] and (
        run["discriminated"] != known["discriminated"]
        or abs(run["bias_percent"] - known["bias_percent"]) > BIAS_TOLERANCE
    )
    return run | {"wrong": wrong}


def ratio(run: Record) -> float:
    """Return the proved margin of a ``worst`` run over that of its witness."""
    return run["upper"] / run["lower"] if run.get("lower") else math.inf


def verify(task: Task, certificate: Path, limit: float, *options: str) -> Record:
    if not certificate.exists():
        return {"verified": False}
    answer = fairtwin("verify", certificate, *task.files, *options, limit=limit)
    return {
        "kilobytes": certificate.stat().st_size / 1000,
        "verified": answer["valid"] and answer["verdict"] == "fair",
        "verify_wall": answer["wall"],
    }


def certified(task: Task, limit: float, scratch: Path, options: tuple[str, ...] = ()) -> Record:
    """Prove with a certificate, and verify it."""
    file = scratch / "certificate"
    run = check(task, limit, scratch, (*options, f"--certificate={file}"))
    data = [option for option in options if option.startswith("--data=")]
    return run | verify(task, file, 10 * limit, *data)


def above(task: Task, margin: float) -> Task:
    """Return the task of a proof with some room above a witness's margin."""
    return task.changed(margin=float(f"{HEADROOM * margin:.4g}"))
