"""A question about a forest as a finite problem, which its prover and its checker both start from.

A *variable* ranges over the cells of one feature: the sets of valid values that no split and no
rule tells apart. Twins share a variable, unless they may differ in that feature. A set of a
variable's cells is an integer's bits, and a *box* gives such a set for some of the variables.
"""

import bisect
import itertools
import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, reduce
from typing import TypeAlias

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Ints
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value
from fairtwin._model.domain import Constraint
from fairtwin._model.feature import BLANK, MISSING, Feature
from fairtwin._model.forest.trees import Forest
from fairtwin._model.rules import Condition, Interval, cut
from fairtwin._query import linked_cells
from fairtwin._query.query import Query

Box: TypeAlias = dict[int, int]

# Near the rows, a shifted feature is cut for each of its shifts, if that makes at most this many.
_MOST_SHIFTED_CELLS = 2048


@frozen_value
class CellSum:
    """A constraint on cells: the sum of one term for each variable is at least ``bound``."""

    terms: dict[int, list[Rational]]
    bound: Rational
    strict: bool


class TwinCells:
    """The cells of any twins meet all ``laws`` and ``sums``. The converse need not hold."""

    def __init__(self, query: Query, forest: Forest) -> None:
        self.query, self.forest = query, forest
        count = len(query.domain.features)
        #: For each feature, in rising order.
        self.cells = [self._cut(index) for index in range(count)]
        self._cut_for_links()
        #: The features in which twins may differ.
        self.apart = sorted({*query.protected, *query.loose})
        #: Each variable's feature. Twin a's come first, and then those that twin b has to itself.
        self.features = [*range(count), *self.apart]
        own = {feature: count + k for k, feature in enumerate(self.apart)}
        #: Each twin's variable for each feature.
        self.variables = list(range(count)), [own.get(index, index) for index in range(count)]
        self.sizes = [len(self.cells[feature]) for feature in self.features]
        self.everything = [(1 << size) - 1 for size in self.sizes]
        #: Where each variable's cells start when all are numbered through, and where they end.
        self.starts: Ints = np.cumsum([0, *self.sizes])
        self._left: dict[int, int] = {}

    def left_of(self, split: int) -> int:
        """Return the cells that one of the forest's splits sends left."""
        if split not in self._left:
            splits = self.forest.splits
            bounds = splits.bounds[splits.offsets[split] : splits.offsets[split + 1]].tolist()
            within = self._forest_cells[splits.feature[split]]
            ends = [1 << bisect.bisect_left(within, bound) for bound in bounds]
            self._left[split] = sum(ends[1::2]) - sum(ends[::2])
        return self._left[split]

    @cached_property
    def partners(self) -> dict[int, tuple[list[int], list[int]]]:
        """For each feature of ``apart``, each twin and each of its cells: the other twin's."""
        found = {}
        for index in self.apart:
            cells, everything = self.cells[index], self.everything[index]
            if index in self.query.protected:
                alone = len(self.query.protected) == 1
                sets = [everything - ((alone and _single(x)) << k) for k, x in enumerate(cells)]
            elif index in self.query.alike:
                firsts = self.query.alike[index]
                kinds = [firsts[int(cell.low)] for cell in cells]
                like = {kind: _bits(x == kind for x in kinds) for kind in set(kinds)}
                sets = [like[kind] for kind in kinds]
            elif index in self._cases:
                each = zip(*(sets for _, sets in self._cases[index]), strict=True)
                sets = [reduce(operator.or_, own) for own in each]
            else:
                sets = [everything] * len(cells)
            found[index] = sets, sets
        return found

    @cached_property
    def laws(self) -> list[list[Box]]:
        """Each is a list of boxes, in one of which the twins must lie."""
        of_b, laws = self.variables[1], [list(self._differences())]
        for index in sorted(self.query.loose):
            if not self.query.domain.derived[index]:
                laws.append(
                    [
                        box | {index: 1 << k, of_b[index]: cells}
                        for box, sets in self._cases.get(index) or [({}, self.partners[index][0])]
                        for k, cells in enumerate(sets)
                    ]
                )
        for formula in self.query.domain.formulas:
            named = *formula.sources, formula.feature
            boxes = list(linked_cells.formula_boxes(self.query, formula, self.cells))
            for variables in self._twins(frozenset(named)):
                laws.append(
                    [dict(zip((variables[i] for i in named), x, strict=True)) for x in boxes]
                )
        for rule in self.query.domain.rules:
            for variables in self._twins(rule.features):
                sides = zip(rule.sides, (False, True), strict=True)
                laws.append([{variables[x.feature]: self._where(x, holds)} for x, holds in sides])
        return [[box for box in law if all(box.values())] for law in laws]

    @cached_property
    def sums(self) -> list[CellSum]:
        return [
            self._sum(constraint, variables)
            for constraint in self.query.domain.constraints
            for variables in self._twins(constraint.features)
        ]

    @cached_property
    def neighbourhoods(self) -> Ints:
        """[rows, features, 2]: the cells from the first up to the second hold all within reach.

        Twin a lies in those of some row, in all features but for ``query.near.changes`` of them.
        """
        near = self.query.near
        if near is None:
            return np.zeros((0, len(self.cells), 2), np.int32)
        low, high = ends = near.ends(np.arange(len(near.people.points)), outer=True)
        if not near.changes:
            self.query.domain.narrow(ends)
        ranges = np.zeros((*low.shape, 2), np.int32)
        for index, cells in enumerate(self.cells):
            least = np.array([exact.below(cell.low) for cell in cells])
            most = np.array([exact.above(cell.high) for cell in cells])
            ranges[:, index, 0] = np.searchsorted(most, low[:, index], "left")
            ranges[:, index, 1] = np.searchsorted(least, high[:, index], "right")
            ranges[low[:, index] > high[:, index], index] = 0
            if index in self.query.protected:
                ranges[:, index] = 0, len(cells)
        return ranges

    def covered_by(self, rows: Ints) -> bool:
        """Tell whether these are rows, whose ``neighbourhoods`` include those of all others."""
        boxes = self.neighbourhoods
        if len(rows) > len(boxes) or not ((rows >= 0) & (rows < len(boxes))).all():
            return False
        return {box.tobytes() for box in boxes} == {box.tobytes() for box in boxes[rows]}

    @cached_property
    def _forest_cells(self) -> list[list[int]]:
        """For each feature, the forest's own cell that holds each of these."""
        middles = (np.array([exact.nearest(x.middle) for x in cells]) for cells in self.cells)
        return [
            own.locate(np.where(points == BLANK, np.nan, points)).tolist()
            for own, points in zip(self.forest.cells, middles, strict=True)
        ]

    @cached_property
    def _cases(self) -> dict[int, list[tuple[Box, list[int]]]]:
        """For each number with a tolerance or a shift: boxes, and its partners within each."""
        found: dict[int, list[tuple[Box, list[int]]]] = {}
        for index in {*self.query.tolerances, *self.query.links.spreads}:
            for least, most, sets in linked_cells.shift_cases(self.query, index, self.cells):
                box = {
                    x[by]: own
                    for by, *both in sets
                    for x, own in zip(self.variables, both, strict=True)
                }
                partners = linked_cells.within(self.cells[index], least, most)
                found.setdefault(index, []).append((box, partners))
        return found

    def _cut_for_links(self) -> None:
        query, cells = self.query, self.cells
        for formula in reversed(query.domain.formulas):
            for index in formula.sources:
                edges = linked_cells.source_edges(query, formula, cells[formula.feature], index)
                cells[index] = self._cut(index, cells[index], edges.tolist())
        # A row's neighbourhood may be a small part of a cell, and so may its twins.
        for index in query.links.spreads if query.near else ():
            steps = {x for case in linked_cells.shift_cases(query, index, cells) for x in case[:2]}
            if len(steps) * len(cells[index]) <= _MOST_SHIFTED_CELLS:
                moved = (
                    x._replace(low=x.low + step, high=x.high + step)
                    for x in cells[index]
                    for step in steps
                )
                cells[index] = self._cut(index, [*cells[index], *moved])

    def _cut(
        self, index: int, apart: Iterable[Interval] = (), edges: Sequence[float] = ()
    ) -> list[Interval]:
        """Cut a feature for the forest and the rules, and also at some intervals and edges."""
        feature, shifts = self.query.domain.features[index], self.query.links.shifts
        if feature.values or feature.allowed is not None or any(x.by == index for x in shifts):
            return [*map(Interval.at, feature.options)]
        above = (_from_edge(feature, x) for x in (*self.forest.cells[index].edges.tolist(), *edges))
        conditions = [Condition(index, (interval,)) for interval in (*above, *apart) if interval]
        sides = (side for rule in self.query.domain.rules for side in rule.sides)
        conditions += [side for side in sides if side.feature == index]
        cells = cut(feature.low, feature.high, conditions, whole=feature.kind != "real")
        return [*cells, *[Interval(MISSING, MISSING)] * feature.optional]

    def _twins(self, features: frozenset[int]) -> tuple[list[int], ...]:
        """Return both twins' variables, or only one's if they share all of these features."""
        return self.variables[: 1 if features.isdisjoint(self.apart) else 2]

    def _where(self, condition: Condition, holds: bool) -> int:
        """Return the cells in which a rule's side holds, or fails."""
        cells = self.cells[condition.feature]
        return _bits(condition.holds(x.middle) == holds for x in cells)

    def _differences(self) -> Iterator[Box]:
        """Some protected values differ: within one cell, or in a bit of their cells' numbers."""
        for index in self.query.protected:
            cells, other = self.cells[index], self.variables[1][index]
            wide = _bits(not _single(cell) for cell in cells)
            yield {index: wide, other: wide}
            for bit in range((len(cells) - 1).bit_length()):
                ones = _bits(k >> bit & 1 for k in range(len(cells)))
                yield {index: ones, other: self.everything[index] - ones}
                yield {index: self.everything[index] - ones, other: ones}

    def _sum(self, constraint: Constraint, variables: list[int]) -> CellSum:
        """Take the most that each cell can add. A missing value adds enough for the whole."""
        terms = {}
        for index in sorted(constraint.features):
            weight = constraint.weights[index]
            present = (x for x in self.cells[index] if x.low != MISSING)
            terms[index] = [max(weight * x.low, weight * x.high) for x in present]
        lacking = max(constraint.bound - sum(map(min, terms.values())), exact.ZERO) + 1
        for index, own in terms.items():
            own += [min(own) + lacking] * (len(self.cells[index]) - len(own))
        placed = {variables[index]: own for index, own in terms.items()}
        return CellSum(placed, constraint.bound, constraint.strict)


def _from_edge(feature: Feature, edge: float) -> Interval | None:
    """Return the feature's values from the first whose nearest float is at least ``edge``."""
    if not exact.nearest(feature.low) < edge <= exact.nearest(feature.high):
        return None
    before = math.nextafter(edge, -math.inf)
    # Only zero is rounded to zero.
    start = exact.ZERO if 0 in (before, edge) else (Rational(before) + Rational(edge)) / 2
    left_out = exact.nearest(start) < edge
    if feature.kind == "real":
        return Interval(start, feature.high, open_low=left_out)
    return Interval(Rational(math.floor(start) + 1 if left_out else math.ceil(start)), feature.high)


def _single(cell: Interval) -> bool:
    return bool(cell.low == cell.high)


def _bits(flags: Iterator[object]) -> int:
    return sum(1 << k for k in itertools.compress(itertools.count(), flags))
