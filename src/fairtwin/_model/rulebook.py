"""A domain's rules as a table of which values go together, for many points at once.

Cells of one feature that every rule treats alike are of one *sort*. The table has a row and a
column for each sort of each feature.
"""

import itertools
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np

from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._model.rules import Condition, Interval, Rule

# A corrected value keeps this share of its cell's width away from an end that the cell leaves out.
_INSIDE = 1e-5


class Rulebook:
    def __init__(self, rules: Sequence[Rule], cells: Mapping[int, Sequence[Interval]]) -> None:
        #: For each feature that a rule names, cells that cover its values in order.
        self.cells = cells
        self._rules = rules
        self._ends = {i: np.array([cell.floats() for cell in cells[i]]).T for i in cells}
        self._sort_of: dict[int, Ints] = {}
        self._sorts: dict[int, slice] = {}
        #: The rules, by the features of their premise and their conclusion.
        self.by_features: dict[tuple[int, ...], list[Rule]] = {}
        sides: dict[int, list[Condition]] = {index: [] for index in cells}
        for rule in rules:
            self.by_features.setdefault(tuple(x.feature for x in rule.sides), []).append(rule)
            for side in rule.sides:
                sides[side.feature].append(side)
        examples, count = {}, 0
        for index in cells:
            truths = np.packbits(self.truths(index, sides[index]), axis=0).T
            firsts: dict[bytes, int] = {}
            alike = [firsts.setdefault(row.tobytes(), cell) for cell, row in enumerate(truths)]
            self._sort_of[index] = count + np.searchsorted(list(firsts.values()), alike)
            self._sorts[index] = slice(count, count := count + len(firsts))
            examples[index] = list(firsts.values())

        self._table = np.ones((count, count), dtype=np.bool_)
        for sorts in self._sorts.values():
            self._table[sorts, sorts] = np.eye(sorts.stop - sorts.start, dtype=np.bool_)
        for (first, second), some in self.by_features.items():
            applies = self.truths(first, [x.premise for x in some])[:, examples[first]]
            fails = ~self.truths(second, [x.conclusion for x in some])[:, examples[second]]
            allowed = ~overlap(applies.T, fails.T)
            self._table[self._sorts[first], self._sorts[second]] &= allowed
            self._table[self._sorts[second], self._sorts[first]] &= allowed.T
        self._pairs = sorted({(min(rule.features), max(rule.features)) for rule in rules})

    def truths(self, index: int, conditions: Sequence[Condition]) -> Bools:
        """Return [conditions, cells]: where each of some conditions on one feature holds."""
        starts = self._ends[index][0]
        truths = np.zeros((len(conditions), len(starts)), dtype=np.bool_)
        for holds, condition in zip(truths, conditions, strict=True):
            for low, high in condition.ends.T:
                holds[starts.searchsorted(low) : starts.searchsorted(high, "right")] = True
        return truths

    @cached_property
    def _closure(self) -> Bools:
        """The table, less the pairs with which some third feature has no value left."""
        table, before = self._table.copy(), -1
        while before != (before := int(np.count_nonzero(table))):
            for sorts in self._sorts.values():
                # With the feature's own sorts, a pair is left just if that sort is possible.
                gone = sorts.start + np.flatnonzero(~table.diagonal()[sorts])
                table[gone], table[:, gone] = False, False
                sides = [x for x in (slice(sorts.start), slice(sorts.stop, None)) if len(table[x])]
                for rows, columns in itertools.product(sides, repeat=2):
                    table[rows, columns] &= overlap(table[rows, sorts], table[columns, sorts])
        return table

    def parts(self, features: Collection[int]) -> list["Rulebook"]:
        """Split the rules among these features into books that share no feature."""
        rules = [rule for rule in self._rules if rule.features <= set(features)]
        groups: list[frozenset[int]] = []
        for named in dict.fromkeys(rule.features for rule in rules):
            joined = named.union(*(group for group in groups if group & named))
            groups = [*(group for group in groups if not group & named), joined]
        return [
            Rulebook(
                [rule for rule in rules if rule.features <= group],
                {index: self.cells[index] for index in sorted(group)},
            )
            for group in groups
        ]

    def excluded(self, index: int) -> list[Interval]:
        """Return cells of a feature that the rules leave to no one. There may be more."""
        possible = self._closure.diagonal()[self._sort_of[index]]
        return [cell for cell, kept in zip(self.cells[index], possible, strict=True) if not kept]

    def cell_of(self, index: int, values: Floats) -> Ints:
        """Return the cell that holds each value of a feature, or else one next to it."""
        return np.searchsorted(self._ends[index][0][1:], values, "right")

    def kept(self, points: Floats) -> Bools:
        """Tell which points meet every rule. Their values must be ones that the features take."""
        sorts = {i: self._sort_of[i][self.cell_of(i, points[:, i])] for i in self.cells}
        good = np.ones(len(points), dtype=np.bool_)
        for first, second in self._pairs:
            good &= self._table[sorts[first], sorts[second]]
        return good

    def enforce_rules(
        self,
        points: Floats,
        rng: np.random.Generator,
        firmness: Ints,
        choices: Mapping[int, Bools] | None = None,
    ) -> None:
        """Change the points that break a rule, in place, so that nearly all keep them.

        Features keep their values while they can, those of greater ``firmness`` [n, features]
        first. One that cannot takes the nearest cell that fits, or any if its cells are single
        values. For some features, ``choices`` [n, cells] says which cells may be taken.
        """
        broken, ruled = np.flatnonzero(~self.kept(points)), rng.permutation(list(self.cells))
        if not len(broken):
            return
        firmness = firmness[broken]
        fitting = np.tile(self._closure.diagonal(), (len(broken), 1))
        for level in range(firmness.max(), -1, -1):
            for index in ruled[(firmness[:, ruled] == level).any(axis=0)].tolist():
                due = np.flatnonzero(firmness[:, index] == level)
                rows, sort_of = broken[due], self._sort_of[index]
                allowed = fitting[due][:, sort_of]
                if choices and index in choices:
                    allowed &= choices[index][rows]
                cell = self.cell_of(index, points[rows, index])
                moving = ~allowed[np.arange(len(cell)), cell] & allowed.any(axis=1)
                if moving.any():
                    cell[moving] = self._nearest(index, cell[moving], allowed[moving], rng)
                    ends, rows = self._inner[index][:, cell[moving]], rows[moving]
                    points[rows, index] = points[rows, index].clip(*ends)
                fitting[due] &= self._closure[sort_of[cell]]

    def _nearest(self, index: int, own: Ints, allowed: Bools, rng: np.random.Generator) -> Ints:
        (low, high), distance = self._ends[index], rng.random(allowed.shape)
        if (low < high).any():
            distance += abs(np.arange(len(low)) - own[:, None])
        return np.asarray(np.where(allowed, distance, np.inf).argmin(axis=1))

    @cached_property
    def _inner(self) -> dict[int, Floats]:
        """[2, cells] for each feature: the ends to which a value is moved."""
        inner = {}
        for index, (low, high) in self._ends.items():
            opens = np.array([(cell.open_low, cell.open_high) for cell in self.cells[index]]).T
            inner[index] = self._ends[index] + opens * np.outer([1, -1], _INSIDE * (high - low))
        return inner


def overlap(first: Bools, second: Bools) -> Bools:
    """Tell, as [n, m], which of two lists of sets [n, items] and [m, items] share an item.

    Most sets are repeats, and the rest are a few runs of neighbouring items. So each distinct set
    is compared once, run by run, through the other's count of items before each position.
    """
    (a, in_a), (b, in_b) = _distinct(first), _distinct(second)
    before = np.zeros((b.shape[1] + 1, len(b)), np.min_scalar_type(b.shape[1]))
    for item, holders in enumerate(b.T):
        np.add(before[item], holders, out=before[item + 1])
    edges = map(np.flatnonzero, np.diff(a, prepend=False, append=False))
    shared = np.array([(before[x[1::2]] > before[x[::2]]).any(axis=0) for x in edges])
    return np.asarray(shared.take(in_b, axis=1)[in_a])


def _distinct(sets: Bools) -> tuple[Bools, Ints]:
    packed = np.ascontiguousarray(np.packbits(sets, axis=1))
    _, first, place = np.unique(packed.view(f"V{packed.shape[1]}"), True, True)
    return sets[first], place.ravel()
