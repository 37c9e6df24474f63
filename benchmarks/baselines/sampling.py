"""Uniform sampling of twins, in batches. It proves nothing."""

import numpy as np

from benchmarks.problem import Pair, Problem
from fairtwin._base.arrays import Floats

_BATCH = 2048


def solve(problem: Problem) -> Pair:
    rng = np.random.default_rng(0)
    while True:
        a, b = draw_twins(problem, rng)
        if pair := best_witness(problem, a, b):
            return pair


def draw_twins(problem: Problem, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return two arrays [batch, features]. With several protected features, some rows agree."""
    low, high = problem.box
    sizes = high - low + 1
    columns = [rng.integers(size, size=_BATCH, dtype=np.int32) for size in sizes]
    a = (np.array(columns, np.float32) + low[:, None].astype(np.float32)).T
    b = a.copy(order="K")
    for i in problem.protected:
        step = rng.integers(int(len(problem.protected) == 1), sizes[i], _BATCH)
        b[:, i] = low[i] + (columns[i] + step) % sizes[i]
    for i, reach in problem.tolerances.items():
        b[:, i] = np.clip(a[:, i] + rng.integers(-reach, reach + 1, _BATCH), low[i], high[i])
    return a, b


def best_witness(problem: Problem, a: Floats, b: Floats) -> Pair | None:
    """Replay the pair of rows whose margin is largest in floats, if it looks large enough."""
    first, second = problem.forward(a), problem.forward(b)
    high, low = np.maximum(first, second), np.minimum(first, second)
    differ = (a[:, problem.protected] != b[:, problem.protected]).any(axis=1)
    margins = np.where(differ & (high > 0), np.minimum(high, -low), -np.inf)
    row = margins.argmax()
    pair = a[row].astype(int).tolist(), b[row].astype(int).tolist()
    return pair if margins[row] >= float(problem.margin) and problem.is_witness(*pair) else None
