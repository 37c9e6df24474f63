"""Cutting boxes of individuals until the rules allow the same protected values throughout each.

The kernel knows nothing of rules. It can still clear individuals, since it considers more twins
than there are. It may convict them only where the rules allow every protected value.
"""

import enum
import itertools
from dataclasses import replace

import numpy as np

from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Domain
from fairtwin._model.rules import Condition, Interval
from fairtwin._query.query import Query
from fairtwin._query.space import OF_A, OF_B, Space

# One job cuts until its boxes hold this many numbers. The next round goes on with the rest.
_MOST_NUMBERS = 1 << 20


class Standing(enum.IntEnum):
    """Which protected values the rules allow to a box's individuals."""

    NONE = 0
    #: Just one, and so no twin.
    ONE = 1
    SOME = 2
    #: All that are left in the box.
    ALL = 3
    #: It differs among them.
    MIXED = 4


def relaxed(query: Query) -> Query:
    """Drop the rules, make shifts tolerances, and free twin b's categories with alike values.

    Each twin then has a group of its own for such a category. ``Strata.confine`` narrows b's.
    """
    features, tolerances = list(query.domain.features), dict(query.tolerances)
    for index in query.alike:
        features[index] = replace(features[index], allowed=tuple(features[index].options))
        tolerances[index] = Rational(len(features[index].values))
    for index, spread in query.links.spreads.items():
        tolerances[index] = spread + tolerances.get(index, 0)
    domain = Domain(tuple(features), query.domain.constraints)
    classifier = replace(query.classifier, domain=domain)
    return replace(query, classifier=classifier, tolerances=tolerances)


class Strata:
    """Boxes are [n, 2, variables], over the space of the ``relaxed`` query."""

    def __init__(self, query: Query, space: Space) -> None:
        self._query, self._space = query, space
        self._cells = dict(query.domain.rulebook.cells)
        for index in query.alike:
            self._cells[index] = tuple(map(Interval.at, query.domain.features[index].options))
        # Every combination of cells of the protected features stands for all its values.
        protected = {i: self._cells.pop(i) for i in query.protected if i in self._cells}
        self._combinations = [
            dict(zip(protected, cells, strict=True))
            for cells in itertools.product(*protected.values())
        ]
        # If no rule names a loose feature, twins too take only the protected values allowed.
        rigid = not query.domain.rulebook.cells.keys() & query.loose
        self._narrowed = {i: protected[i] for i in protected if rigid and query.domain.whole[i]}
        alone = rigid and len(protected) == len(query.protected)
        self._single = np.array(
            [alone and all(x.low == x.high for x in c.values()) for c in self._combinations]
        )
        self._truths = {side: self._truth(side) for r in query.domain.rules for side in r.sides}

    def confine(self, boxes: Floats) -> None:
        """Leave twin b only the values that are like one of the box's, in place."""
        for index in self._query.alike:
            own, theirs = (self._variables(index, role) for role in (OF_A, OF_B))
            like = self._query.like(index, self._space.option[own])
            boxes[:, 1, theirs] = boxes[:, 1, own] @ like > 0

    def divide(self, boxes: Floats) -> tuple[Ints, Floats, Ints]:
        """Return, for some parts that cover the boxes: their origins, the parts, their standing."""
        origin, done, count = np.arange(len(boxes)), [], len(boxes)
        while len(boxes):
            standing, cuts = self._judge(boxes)
            mixed = (standing == Standing.MIXED) & (count * boxes[0].size < _MOST_NUMBERS)
            done.append((origin[~mixed], boxes[~mixed], standing[~mixed]))
            rows, count = np.flatnonzero(mixed).tolist(), count + int(mixed.sum())
            halves = [self._halves(boxes[row], *cuts[row]) for row in rows]
            origin, boxes = np.repeat(origin[mixed], 2), np.reshape(halves, (-1, *boxes.shape[1:]))
        origin, boxes, standing = map(np.concatenate, zip(*done, strict=True))
        return origin, boxes, standing

    def _truth(self, side: Condition) -> Bools:
        """Where a condition holds: by cell, or for a protected feature by combination."""
        cells = self._cells.get(side.feature) or [c[side.feature] for c in self._combinations]
        return np.array([side.holds(cell.middle) for cell in cells])

    def _variables(self, index: int, role: int = OF_A) -> Ints:
        return np.flatnonzero((self._space.feature == index) & (self._space.role == role))

    def _present(self, boxes: Floats, index: int) -> Bools:
        """[n, cells]: the cells in which each box has some weight."""
        variables, cells = self._variables(index), self._cells[index]
        if len(cells) == 1:
            return np.ones((len(boxes), 1), dtype=np.bool_)
        if len(variables) > 1:
            return np.asarray(boxes[:, 1, variables] > 0)
        low, high = boxes[:, :, variables].transpose(1, 0, 2)
        first, last = np.array([cell.floats() for cell in cells]).T
        weighty = self._query.domain.whole[index] | (low == high) | (first < last)
        inside = (low <= last) & (high >= first)
        if not self._query.domain.whole[index]:
            inside &= (low == high) | ((low < last) & (high > first))
        return np.asarray(inside & weighty)

    def _judge(self, boxes: Floats) -> tuple[Ints, dict[int, tuple[int, Bools]]]:
        """Return each box's standing, and for mixed ones a feature and the cells to cut off.

        The boxes are narrowed, in place, to the protected values that the rules may allow.
        """
        present = {index: self._present(boxes, index) for index in self._cells}
        cuts: dict[int, tuple[int, Bools]] = {}

        def offer(index: int, cells: Bools, useful: Bools) -> None:
            here = present[index]
            for row in np.flatnonzero(useful & (here @ cells) & (here @ ~cells)).tolist():
                cuts.setdefault(row, (index, cells))

        def may(side: Condition, outcome: bool) -> Bools:
            cells = self._truths[side] == outcome
            here = present.get(side.feature)
            return np.asarray(cells if here is None else (here @ cells)[:, None])

        possible = np.ones((len(boxes), len(self._combinations)), dtype=np.bool_)
        for rule in self._query.domain.rules:
            kept = may(rule.premise, False) | may(rule.conclusion, True)
            broken = may(rule.premise, True) & may(rule.conclusion, False)
            possible &= kept
            doubtful = np.asarray((possible & broken).any(axis=1))
            for side in (side for side in rule.sides if side.feature in present):
                offer(side.feature, self._truths[side], doubtful)
        for index, firsts in self._query.alike.items():
            codes = firsts[list(self._query.domain.features[index].options)]
            for first in set(codes.tolist()):
                offer(index, codes == first, np.asarray(possible.any(axis=1)))

        left = self._narrow(boxes, possible | ~possible.any(axis=1, keepdims=True))
        standing = np.where((possible == left).all(axis=1), Standing.ALL, Standing.SOME)
        standing[(possible.sum(axis=1) == 1) & (possible @ self._single)] = Standing.ONE
        standing[list(cuts)] = Standing.MIXED
        standing[~possible.any(axis=1)] = Standing.NONE
        return standing, cuts

    def _narrow(self, boxes: Floats, possible: Bools) -> Bools:
        """Shrink twin b's protected ranges around some combinations. Return all that are left."""
        left = np.ones_like(possible)
        for index, cells in self._narrowed.items():
            member = np.array([[c[index] == cell for cell in cells] for c in self._combinations])
            kept, variables = possible @ member, self._variables(index, OF_B)
            if len(variables) > 1:
                boxes[:, 1, variables] = kept
            else:
                low, high = np.array([cell.floats() for cell in cells]).T
                first, last = (
                    np.where(kept, low, np.inf).min(1),
                    np.where(kept, high, -np.inf).max(1),
                )
                boxes[:, :, variables[0]] = np.column_stack([first, last])
                kept = (low >= first[:, None]) & (high <= last[:, None])
            left &= kept @ member.T
        return left

    def _halves(self, box: Floats, index: int, cells: Bools) -> Floats:
        """[2, 2, variables]: a part with the chosen cells, or their first run, and the rest."""
        halves, variables = np.array([box, box]), self._variables(index)
        if len(variables) > 1:
            halves[:, 1, variables] *= [cells, ~cells]
            return halves
        here = np.flatnonzero(self._present(box[None], index)[0])
        after = self._cells[index][here[cells[here] != cells[here[0]]][0]]
        edge = float(after.low)
        halves[0, 1, variables], halves[1, 0, variables] = (
            edge - self._query.domain.whole[index],
            edge,
        )
        return halves
