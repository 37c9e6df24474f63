"""Running the real ``fairtwin`` command, and checking what it says.

Each tool takes a task, a time limit and a scratch folder. Its record is the command's JSON, in
which ``seconds`` is the analysis alone, with the ``wall`` time and ``megabytes`` of the process.
"""

import csv
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import synthetic
from benchmarks.problem import Problem, load_problem
from benchmarks.process import run_module
from benchmarks.results import Record
from benchmarks.tasks import Task

WITNESSES = 10_000
#: The scaling suite asks for a proof at this multiple of the largest margin found.
HEADROOM = 1.25


def _fairtwin(*arguments: object, limit: float) -> Record:
    """The process is killed only if it runs far past its own time limit."""
    return run_module("fairtwin", *arguments, "--json", patience=2 * limit + 60)


def _timed(*arguments: object, limit: float) -> Record:
    return _fairtwin(*arguments, f"--timeout={limit}", limit=limit)


def _replayed(task: Task, record: Record) -> Record:
    if witness := record.pop("witness", None):
        problem = load_problem(task)
        record["pair"] = [problem.point(witness[twin]["features"]) for twin in "ab"]
        record["replayed"] = problem.is_witness(*record["pair"])
    return record


def _check(task: Task, limit: float, _scratch: Path, options: tuple[str, ...] = ()) -> Record:
    return _replayed(task, _timed("check", *task.question, *options, limit=limit))


def _certificate(task: Task, limit: float, scratch: Path) -> Record:
    file = scratch / "certificate"
    record = _check(task, limit, scratch, (f"--certificate={file}",))
    if record.get("verdict") != "fair":
        return record
    verified = _fairtwin("verify", file, *task.files, limit=10 * limit)
    return record | {
        "bytes": file.stat().st_size,
        "verified": verified["status"] == 0,
        "verify_wall": verified["wall"],
    }


def _cluster(task: Task, limit: float, scratch: Path) -> Record:
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=scratch,
    ) as cluster:
        return _check(task, limit, scratch, (f"--scheduler={cluster.scheduler_address}",))


def _worst(task: Task, limit: float, _scratch: Path) -> Record:
    record = _timed("worst", *task.files, *task.twins, limit=limit)
    # The witness must reach the lower bound, give or take the digits that JSON drops.
    lower = record["margin"]["lower"] if record.get("witness") else 0
    return _replayed(task.changed(margin=lower * (1 - 1e-9)), record)


def _scaling(task: Task, limit: float, scratch: Path) -> Record:
    task = synthetic.train(task, scratch)
    worst = _worst(task, limit / 4, scratch)
    if not worst.get("replayed"):
        return {"error": worst.get("error", "no witness to set the margin by")}
    task = task.changed(margin=float(f"{HEADROOM * worst['margin']['lower']:.4g}"))
    return _check(task, limit, scratch) | {"asked": task["margin"], "inputs": task["inputs"]}


def _measure(task: Task, limit: float, _scratch: Path) -> Record:
    return _timed("measure", *task.question, limit=limit)


def _witnesses(task: Task, limit: float, scratch: Path) -> Record:
    file = scratch / "witnesses.csv"
    options = f"--witnesses={WITNESSES}", f"--output={file}"
    record = _timed("measure", *task.question, *options, limit=limit)
    if "error" in record:
        return record
    problem, pairs = load_problem(task), set()
    for row in _read_rows(file):
        twins = ({k[2:]: x for k, x in row.items() if k.startswith(t)} for t in ("a_", "b_"))
        pairs.add(tuple(tuple(problem.point(twin)) for twin in twins))
    # Fractions are slow, so an even sample is replayed.
    sample = sorted(pairs)[:: max(1, len(pairs) // 100)]
    return record | {
        "distinct": len(pairs),
        "failed": sum(not problem.is_witness(list(a), list(b)) for a, b in sample),
    }


def _data(task: Task) -> Path:
    return task.folder / str(task["audit"]["data"])


def _audit(task: Task, limit: float, scratch: Path, copies: int = 1) -> Record:
    header, *rows = _data(task).read_text(encoding="utf-8").splitlines()
    file = scratch / "rows.csv"
    file.write_text("\n".join([header, *rows * copies]) + "\n", encoding="utf-8")
    return _timed("audit", *task.question, file, limit=limit)


def _report(task: Task, limit: float, scratch: Path) -> Record:
    file = scratch / "report.html"
    options = f"--data={_data(task)}", f"--output={file}"
    record = _fairtwin("report", *task.question, *options, limit=limit)
    return record if "error" in record else record | {"bytes": file.stat().st_size}


def _repair(task: Task, limit: float, scratch: Path, method: str) -> Record:
    """Time the repair with its defaults, and judge the file that it wrote by other commands."""
    file = scratch / f"repaired{Path(task['model']).suffix}"
    options = f"--method={method}", "--label=label", f"--output={file}"
    record = _fairtwin("repair", *task.question, _data(task), *options, limit=limit)
    if "error" in record:
        return record
    repaired = task.changed(model=str(file))
    audit, check = _audit(repaired, limit, scratch), _check(repaired, limit, scratch)
    accuracy = [_accuracy(load_problem(each), _data(task)) for each in (task, repaired)]
    return audit | check | {"wall": record["wall"], "accuracy": accuracy}


def _read_rows(file: Path) -> list[dict[str, str]]:
    with file.open(encoding="utf-8-sig", newline="") as lines:
        return list(csv.DictReader(lines))


def _accuracy(problem: Problem, data: Path) -> float:
    rows = _read_rows(data)
    inputs = np.array([problem.inputs(problem.point(row)) for row in rows], dtype=np.float64)
    return float(np.mean((problem.forward(inputs) > 0) == [row["label"] == "1" for row in rows]))


TOOLS: dict[str, Callable[[Task, float, Path], Record]] = {
    "check": _check,
    "concolic": partial(_check, options=("--engine=concolic",)),
    "unshared": partial(_check, options=("--engine=concolic", "--no-sharing")),
    "certificate": _certificate,
    "workers-1": partial(_check, options=("--workers=1",)),
    "workers-2": partial(_check, options=("--workers=2",)),
    "cluster": _cluster,
    "soak": _check,
    "worst": _worst,
    "scaling": _scaling,
    "measure": _measure,
    "witnesses": _witnesses,
    "audit": _audit,
    "audit-10x": partial(_audit, copies=10),
    "report": _report,
    "blind": partial(_repair, method="blind"),
    "retrain": partial(_repair, method="retrain"),
}
