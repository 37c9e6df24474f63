"""The goals in the kernel's integers: at the limit to prove, and at a ladder of higher ones.

Each node notes the lowest *rung* at which its bound refutes it. The highest rung of any open node
is then a proved upper bound, and working on those nodes first lowers it soonest.
"""

import math

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._engines.forest.goals import CellGoal, CellGoals
from fairtwin._engines.forest.problem import Problem

# Each rung's limit is this much above the last one's.
_RATIO = 1.01
# A job is told of this many rungs just below its nodes', and of ever coarser ones further down.
_NEAR_RUNGS, _STRIDES = 8, (8, 16, 32, 64, 128, 256)
# Stating a curved goal takes long, so near rungs thin out with each this many above the floor.
_DENSE_RUNGS = 24
# Rungs outside this range have limits of no practical size.
_LOWEST, _HIGHEST = -3000, 20_000


def limit_of(rung: int) -> Rational:
    return exact.decimal(f"{_RATIO**rung:.3e}")


def rung_under(limit: Rational) -> int:
    """Return the highest rung whose limit is at most this."""
    rung = min(math.floor(math.log(limit, _RATIO)) + 1, _HIGHEST) if limit > 1e-300 else _LOWEST
    while rung >= _LOWEST and limit_of(rung) > limit:
        rung -= 1
    return max(rung, _LOWEST - 1)


class Ladder:
    def __init__(self, goals: CellGoals, problem: Problem) -> None:
        self._goals, self._problem = goals, problem
        self._exponents = [graph.exponent for graph in problem.graphs]
        self._known: dict[Rational, tuple[list[CellGoal], list[Ints]]] = {}
        self._facets: tuple[Rational, Floats] | None = None

    def goals(self, limit: Rational) -> list[CellGoal]:
        return self._at(limit)[0]

    def top(self) -> int:
        """Return a rung at which each factor's best leaf is enough for a proof, if there is one."""
        best = np.zeros(len(self._problem.graphs), np.int64)
        for g, graph in enumerate(self._problem.graphs):
            tops = np.full(graph.factors, -(1 << 28))
            np.maximum.at(tops, graph.leaves[:, 0], graph.leaves[:, 1])
            best[g] = tops.sum()
        low, high = _LOWEST, _HIGHEST
        rung, stride = 0, _STRIDES[-3]
        while high - low > _STRIDES[-3]:
            needs = self._at(limit_of(rung))[1]
            if all((best[1:] < own[0, 1:]).any() for own in needs):
                high, rung = rung, max(rung - stride, (low + rung) // 2)
            else:
                low, rung = rung, min(rung + stride, (rung + high) // 2)
            stride *= 2
        return high

    def rungs(self, top: int, floor: int) -> list[int]:
        """Choose rungs from ``top`` down, above the ``floor``."""
        stride = min(1 << (max(top - floor, 0) // _DENSE_RUNGS).bit_length(), _STRIDES[0])
        near = [(top // stride - k) * stride for k in range(_NEAR_RUNGS)]
        chosen = {*near, *((near[-1] - 1) // step * step for step in _STRIDES)}
        return sorted(rung for rung in chosen if rung > max(floor, _LOWEST))

    def needs(self, limits: list[Rational]) -> Ints:
        """Return [limits, goals, 1 + corners, graphs]. The last corner fills any spare places."""
        tables = [self._at(limit)[1] for limit in limits]
        places = np.arange(max(len(own) for table in tables for own in table))
        return np.array([[own.take(places, 0, mode="clip") for own in table] for table in tables])

    def facets(self, limit: Rational) -> Floats:
        """Return [goals, facets, graphs + 1] for the search. A first entry of 1 is a constraint."""
        if self._facets is None or self._facets[0] != limit:
            problem, goals = self._problem, self.goals(limit)
            table = np.zeros((len(goals), max(len(x.facets) for x in goals), len(problem.unit) + 1))
            table[..., -1] = -np.inf
            for rows, goal in zip(table, goals, strict=True):
                for row, (weights, bound, _) in zip(rows, goal.facets, strict=False):
                    own = {g: w / Rational(2) ** self._exponents[g] for g, w in weights.items()}
                    size = sum(weight / Rational(problem.unit[g]) for g, weight in own.items())
                    row[list(own)] = [float(weight / size) for weight in own.values()]
                    row[0], row[-1] = max(own) >= problem.first_sum, exact.nearest(bound / size)
            self._facets = limit, table
        return self._facets[1]

    def _at(self, limit: Rational) -> tuple[list[CellGoal], list[Ints]]:
        if limit not in self._known:
            goals = self._goals.at(limit)
            self._known[limit] = goals, [goal.needs(self._exponents) for goal in goals]
        return self._known[limit]
