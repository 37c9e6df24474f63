"""Run one baseline on one task, within a limit on CPU time, and print the outcome as JSON."""

import importlib
import json
import math
import os
import resource
import sys
import time
from pathlib import Path

from benchmarks.baselines import MODULES, GaveUpError
from benchmarks.tasks import Task


def main(tool: str, folder: str, fields: str, limit: str) -> None:
    # BLAS reads this when NumPy is first imported.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from benchmarks.problem import load_problem

    solver = importlib.import_module(f"benchmarks.baselines.{MODULES[tool]}")
    problem = load_problem(Task(Path(folder), json.loads(fields)))
    if not problem.is_box:
        sys.exit("The baselines take no one-hot features, scales or ranges with gaps.")
    start = time.process_time()
    print(json.dumps({"started": start}), flush=True)
    # At the hard limit the kernel sends SIGKILL, which Marabou cannot trap.
    resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(start + float(limit) + 0.25),) * 2)
    try:
        pair = solver.solve(problem)
        outcome = {"verdict": "unfair" if pair else "fair", "pair": pair}
    except GaveUpError as reason:
        outcome = {"verdict": "unknown", "reason": str(reason)}
    print("\n" + json.dumps(outcome | {"seconds": time.process_time() - start}))


if __name__ == "__main__":
    main(*sys.argv[1:])
