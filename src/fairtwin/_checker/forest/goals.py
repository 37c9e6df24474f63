"""What each graph's sum is within a goal, derived from the checker's own statement of the goals.

A goal is a set of the twins' outputs, here without the forest's base. With one output it is a
convex polygon, and a weighted sum of directions is least at one of its vertices.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Ints
from fairtwin._base.exact import Rational
from fairtwin._model.forest.trees import Forest
from fairtwin._query.cells import TwinCells
from fairtwin._query.forest_proof import LARGEST_SUM, ForestProof
from fairtwin._query.goal import Goal
from fairtwin._query.spread import Spread

Vector: TypeAlias = tuple[Rational, ...]

# No graph's sum in integers is as large as this, in either sign.
_BEYOND = 2 * LARGEST_SUM


class _HalfSpace(NamedTuple):
    weights: Vector
    bound: Rational
    strict: bool = False

    def room(self, point: Vector) -> Rational:
        return _dot(self.weights, point) - self.bound


class Region:
    """One goal at one limit."""

    def __init__(self, cells: TwinCells, proof: ForestProof, goal: Goal) -> None:
        rows, base = goal.exact_inequalities, np.tile(cells.forest.base, 2)
        parts = map(tuple, rows.matrix), rows.bound - rows.matrix @ base, rows.strict.tolist()
        self._sides = list(map(_HalfSpace, *parts))
        self._asked, self._base = cells.query.asked, base[0]
        self._a_higher = goal.of_difference.matrix[0, 0] > 0
        self._directions = dict(enumerate(proof.directions, 1))
        self._scales = [Rational(2) ** exponent for exponent in proof.exponents]
        self._polygon = _clip(_square(cells.forest), self._sides) if len(base) == 2 else None
        #: A graph, a number that its sum reaches, and whether it also exceeds it.
        self._floors = [
            (graph, side.bound / factor, side.strict)
            for side in self._sides
            for graph, direction in self._directions.items()
            if (factor := _multiple(side.weights, direction)) > 0
        ]
        for graph, own in enumerate(cells.sums, 1 + len(proof.directions)):
            self._floors.append((graph, own.bound, own.strict))

    @property
    def empty(self) -> bool:
        return self._polygon == []

    def corners(self) -> Ints:
        """Return [vertices, graphs]. The graphs' integers reach some average of these rows."""
        corners = np.full((len(self._polygon or ()), len(self._scales)), -_BEYOND)
        for row, vertex in zip(corners, self._polygon or (), strict=True):
            for graph, direction in self._directions.items():
                scaled = math.floor(_dot(direction, vertex) * self._scales[graph])
                # To raise a corner would make the goal smaller, so one out of range voids them all.
                if scaled < -_BEYOND * 2**10:
                    return corners[:0]
                row[graph] = min(scaled, _BEYOND * 2**10)
        return corners

    def needs(self) -> Ints:
        """Return [graphs]: what each graph's sum in integers reaches."""
        corners = self.corners()
        needs = corners.min(axis=0).tolist() if len(corners) else [-_BEYOND] * len(self._scales)
        for graph, bound, strict in self._floors:
            scaled = bound * self._scales[graph]
            needs[graph] = max(
                needs[graph], math.floor(scaled) + 1 if strict else math.ceil(scaled)
            )
        return np.array([min(max(need, -_BEYOND), _BEYOND) for need in needs], np.int64)

    def unreachable(self, most: Mapping[int, Rational]) -> bool:
        """Decide exactly that it has no point at which each graph's sum is at most its number."""
        for graph, bound, strict in self._floors:
            if most[graph] <= bound if strict else most[graph] < bound:
                return True
        if self._polygon is None:
            return False
        if isinstance(self._asked, Spread) and self._short_of_boundary(self._asked, most):
            return True
        caps = (
            _HalfSpace(tuple(-x for x in direction), -most[graph])
            for graph, direction in self._directions.items()
        )
        left = _clip(self._polygon, caps)
        flat = (side.strict and all(side.room(x) <= 0 for x in left) for side in self._sides)
        return not left or any(flat)

    def _short_of_boundary(self, asked: Spread, most: Mapping[int, Rational]) -> bool:
        """The higher twin must exceed a curve that rises with the lower twin's output."""
        caps = {direction: most[graph] for graph, direction in self._directions.items()}
        up, down = ((1, 0), (0, -1)) if self._a_higher else ((0, 1), (-1, 0))
        if up not in caps or down not in caps:
            return False
        return bool(self._base + caps[up] <= asked.boundary(self._base - caps[down], False))


def _dot(first: Vector, second: Vector) -> Rational:
    return sum((x * y for x, y in zip(first, second, strict=True)), exact.ZERO)


def _multiple(row: Vector, direction: Vector) -> Rational:
    """Return the number by which ``direction`` becomes ``row``, or 0 if there is none."""
    factor = next((x / y for x, y in zip(row, direction, strict=True) if y), exact.ZERO)
    return factor if row == tuple(factor * y for y in direction) else exact.ZERO


def _square(forest: Forest) -> list[Vector]:
    """Each twin's output lies between the sums of the trees' least and greatest values."""
    trees = np.split(forest.values[:, 0], forest.roots[1:])
    low = forest.scale * sum(Rational(values.min()) for values in trees)
    high = forest.scale * sum(Rational(values.max()) for values in trees)
    return [(low, low), (low, high), (high, high), (high, low)]


def _clip(polygon: list[Vector], sides: Iterable[_HalfSpace]) -> list[Vector]:
    for side in sides:
        ends, polygon = [(x, side.room(x)) for x in polygon], []
        for (start, before), (end, after) in zip(ends, ends[1:] + ends[:1], strict=True):
            if before >= 0:
                polygon.append(start)
            if before * after < 0:
                pairs = zip(start, end, strict=True)
                polygon.append(tuple((x * after - y * before) / (after - before) for x, y in pairs))
    return polygon
