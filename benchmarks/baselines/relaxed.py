"""Whole-number answers from a solver over the reals, by rounding and then by splitting."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.baselines import GaveUpError
from benchmarks.baselines.encoding import Case, cases, rounded_witness
from benchmarks.problem import Pair, Problem

_WHOLE = 1e-9


def solve_relaxed(
    problem: Problem, over_reals: Callable[[Problem, Case], list[float] | None]
) -> Pair | None:
    """``over_reals`` returns values of the input variables, or ``None`` if there are none."""
    stack = cases(problem)[::-1]
    while stack:
        case = stack.pop()
        if (values := over_reals(problem, case)) is None:
            continue
        solution = np.clip(values, *np.transpose(case.ranges))
        if pair := rounded_witness(problem, case, solution):
            return pair
        distances = np.abs(solution - np.rint(solution))
        if distances.max() < _WHOLE:
            raise GaveUpError("a solution in whole numbers does not replay")
        i = int(distances.argmax())
        (low, high), cut = case.ranges[i], math.floor(solution[i])
        for half in (low, cut), (cut + 1, high):
            stack.append(replace(case, ranges=[*case.ranges[:i], half, *case.ranges[i + 1 :]]))
    return None
