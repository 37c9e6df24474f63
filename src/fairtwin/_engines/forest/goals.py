"""A question's goals in terms of a few sums over a forest, which are the same at every limit.

The sums are numbered as the prover's *graphs* are. Number 0 stands for the laws. Then come the
*directions*, which weigh twin a's outputs and twin b's, without the forest's base. Then come the
constraints. An inequality that these cannot express is left out, which only makes a goal larger.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Ints, Rationals
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value
from fairtwin._model.inequalities import Inequalities
from fairtwin._query.cells import TwinCells
from fairtwin._query.forest_proof import LARGEST_SUM, Direction
from fairtwin._query.query import Query
from fairtwin._query.spread import Spread

Vertex: TypeAlias = tuple[Rational, Rational]

# At the limit 0 a goal may have fewer directions than at others, such as this one.
_USUAL_LIMIT = Rational(1, 8)


class Facet(NamedTuple):
    """Some sums, with positive weights, add up to at least ``bound``, or more if ``strict``."""

    weights: dict[int, Rational]
    bound: Rational
    strict: bool

    def excludes(self, most: Mapping[int, Rational]) -> bool:
        """Decide whether it fails wherever each sum is at most this."""
        room = sum(weight * most[g] for g, weight in self.weights.items()) - self.bound
        return bool(room <= 0 if self.strict else room < 0)


@frozen_value
class CellGoal:
    facets: list[Facet]
    #: Where it is a polygon in two outputs, the sums at its vertices.
    corners: list[dict[int, Rational]]

    def needs(self, exponents: Sequence[int]) -> Ints:
        """Return [1 + corners, graphs], for graphs that are scaled by powers of 2 and rounded up.

        Within the goal they reach the first row, and also some average of the others.
        """
        scales, end = [Rational(2) ** exponent for exponent in exponents], 2 * LARGEST_SUM
        needs = np.full((1 + len(self.corners), len(scales)), -end, dtype=object)
        for row, corner in zip(needs[1:], self.corners, strict=True):
            row[list(corner)] = [math.floor(value * scales[g]) for g, value in corner.items()]
        if self.corners:
            needs[0] = needs[1:].min(axis=0)
            # Cutting off a corner from below would make the goal smaller.
            needs = needs if needs.min() >= -end << 10 else needs[:1]
        for weights, bound, strict in self.facets:
            if len(weights) == 1:
                ((g, weight),) = weights.items()
                scaled = bound / weight * scales[g]
                needs[0, g] = max(
                    needs[0, g], math.floor(scaled) + 1 if strict else math.ceil(scaled)
                )
        needs[0] = needs[0].clip(-end, end)
        return np.asarray(np.minimum(needs, end << 10).astype(np.int64))


def directions_of(query: Query) -> list[Direction]:
    """List the directions that express the query's goals, with the differences first."""
    goals = [*query.goals, *query.at(_USUAL_LIMIT).goals]
    found = [np.append(w, -w) for goal in goals for w in goal.of_difference.matrix]
    for goal in goals:
        rows = goal.inequalities.matrix
        alone = len(goal.of_a) + len(goal.of_b)
        found += [*rows[:alone]]
        if rows.shape[1] == 2:
            found += [part for row in rows[alone:] if row.sum() for part in np.diag(row)]
    return list(dict.fromkeys(_unit(row) for row in found if row.any()))


class CellGoals:
    def __init__(self, cells: TwinCells, directions: Sequence[Direction]) -> None:
        self._cells, self.directions = cells, directions
        self._numbers = {direction: 1 + k for k, direction in enumerate(directions)}
        self._base = np.tile(cells.forest.base, 2)
        first = 1 + len(directions)
        self._constraints = [
            Facet({first + k: exact.ONE}, own.bound, own.strict) for k, own in enumerate(cells.sums)
        ]

    def at(self, limit: Rational) -> list[CellGoal]:
        goals = []
        for goal in self._cells.query.at(limit).goals:
            rows = goal.exact_inequalities
            rows = Inequalities(rows.matrix, rows.bound - rows.matrix @ self._base, rows.strict)
            facets, corners = list(self._facets(rows)), []
            if any(len(facet.weights) > 1 for facet in facets):
                used = {g: self.directions[g - 1] for facet in facets for g in facet.weights}
                vertices = _polygon(self._square, rows)
                corners = [{g: x * a + y * b for g, (x, y) in used.items()} for a, b in vertices]
                if not vertices and used:
                    facets.append(Facet({min(used): exact.ONE}, self._beyond, False))
            goals.append(CellGoal(facets + self._constraints, corners))
        return goals

    def under_curve(self, limit: Rational, goal: int, most: Mapping[int, Rational]) -> bool:
        """Decide by a curved goal's true boundary that sums of at most this hold no witness."""
        query = self._cells.query
        if not isinstance(asked := query.asked.at(limit), Spread) or len(self._base) != 2:
            return False
        # These weigh the higher twin's output, and minus the lower one's.
        a_higher = query.goals[goal].of_difference.matrix[0, 0] > 0
        wanted = [(1, 0), (0, -1)] if a_higher else [(0, 1), (-1, 0)]
        higher, lower = (self._numbers.get(direction, 0) for direction in wanted)
        if higher not in most or lower not in most:
            return False
        base = self._base[0]
        return bool(base + most[higher] <= asked.boundary(base - most[lower], False))

    def _facets(self, rows: Inequalities) -> Iterator[Facet]:
        for row, bound, strict in zip(rows.matrix, rows.bound, rows.strict.tolist(), strict=True):
            ways = [[row]]
            if len(row) == 2:
                # The difference is bounded far more tightly, so it takes as much as it can.
                shared = np.sign(row) * min(abs(row)) * (row.prod() < 0)
                ways += [[shared, *np.diag(row - shared)], [*np.diag(row)]]
            for way in ways:
                parts = {self._numbers.get(_unit(x), 0): abs(x).sum() for x in way if x.any()}
                if parts and 0 not in parts:
                    yield Facet(parts, bound, strict)
                    break

    @cached_property
    def _square(self) -> list[Vertex]:
        """The corners of a square that holds both twins' only output, without the base."""
        forest = self._cells.forest
        ends = (f.reduceat(forest.values[:, 0], forest.roots) for f in (np.minimum, np.maximum))
        low, high = (forest.scale * exact.rationals(x).sum() for x in ends)
        return [(low, low), (high, low), (high, high), (low, high)]

    @property
    def _beyond(self) -> Rational:
        """More than any direction's sum, even after it is rounded."""
        return 4 * max(map(abs, self._square[1])) + 1


def _unit(row: Rationals) -> Direction:
    return tuple((row / abs(row).sum()).tolist())


def _polygon(vertices: list[Vertex], rows: Inequalities) -> list[Vertex]:
    """Clip a convex polygon to each half-plane in turn (Sutherland and Hodgman)."""
    for (x, y), bound in zip(rows.matrix.tolist(), rows.bound.tolist(), strict=True):
        rooms, kept = [x * a + y * b - bound for a, b in vertices], []
        for k, (a, b) in enumerate(vertices):
            if (rooms[k - 1] < 0 < rooms[k]) or (rooms[k] < 0 < rooms[k - 1]):
                (c, d), part = vertices[k - 1], rooms[k] / (rooms[k] - rooms[k - 1])
                kept.append((a + part * (c - a), b + part * (d - b)))
            if rooms[k] >= 0:
                kept.append((a, b))
        vertices = kept
    return vertices
