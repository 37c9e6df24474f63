"""More workers, longer runs and larger models."""

from functools import partial
from pathlib import Path

from benchmarks import synthetic
from benchmarks.commands import HEADROOM, above, check, worst
from benchmarks.runs import Record, Runs, combined, cost, proved
from benchmarks.suite import Suite, Tool, in_groups, named
from benchmarks.tasks import Task

TITLE = "Scaling"
INTRO = "These runs show how far proofs go as the networks, the workers and the time grow."

_SLOW_PROOFS = named(
    "proof/BM2", "proof/GC1", *(f"open/{model}" for model in ("AC4", "AC5", "AC11", "AC15", "BM7"))
)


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
        return check(task, limit, scratch, (f"--scheduler={cluster.scheduler_address}",))


def _workers_summary(runs: Runs) -> str:
    gains = [cost(a) / cost(b) for a, b in runs.pairs("workers-1", "workers-2") if cost(a) > 1]
    losses = [cost(a) / cost(b) for a, b in runs.pairs("cluster", "workers-2") if cost(b) > 10]
    return (
        f"Two workers are **{combined(gains)}** times as fast as one, on the {len(gains)} proofs "
        f"that take over 1 s. A cluster of two workers on the same machine takes "
        f"{combined(losses)} times as long as two threads, on the {len(losses)} proofs that take "
        "over 10 s."
    )


def _scaling(task: Task, limit: float, scratch: Path) -> Record:
    task = synthetic.train(task, scratch)
    best = worst(task, limit / 4, scratch)
    if best["wrong"] or not best["lower"]:
        return best
    shape = {"inputs": task["inputs"], "width": task["shape"][0], "depth": task["shape"][1]}
    return shape | check(above(task, best["lower"]), limit, scratch)


def _scaling_summary(runs: Runs) -> str:
    shapes = dict.fromkeys(
        "{depth} × {width}".format(**run) for run in runs if "depth" in run and not proved(run)
    )
    left = (
        f" It runs out of time on these (layers × neurons): {', '.join(shapes)}." if shapes else ""
    )
    return f"It proves **{runs.count(proved)}**.{left}"


SUITES = {
    "scaling": Suite(
        "Larger networks",
        "The networks are trained on made-up people, and grow in width, depth and features. "
        "`worst` gets 2.5 s to find a witness. Then `check` gets 10 s for a proof about all "
        f"inputs, at {HEADROOM} times its margin.",
        in_groups("scaling"),
        {"scaling": Tool(_scaling, 10, needs="sklearn")},
        _scaling_summary,
    ),
    "workers": Suite(
        "More workers",
        "The slower proofs about the paper's networks run on one thread, on two, and on a cluster.",
        _SLOW_PROOFS,
        {
            **{
                f"workers-{n}": Tool(partial(check, options=(f"--workers={n}",)), 120)
                for n in (1, 2)
            },
            "cluster": Tool(_cluster, 120, needs="distributed"),
        },
        _workers_summary,
    ),
    "memory": Suite(
        "Memory",
        "A proof about the network BM4 runs for up to ten minutes.",
        named("open/BM4"),
        {"check": Tool(check, 600)},
        lambda runs: (
            f"It uses at most **{runs.figure('megabytes')} MB** in {runs.figure('seconds')} s."
        ),
    ),
}
