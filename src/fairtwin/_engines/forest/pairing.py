"""A weighted sum of both twins' outputs as *factors*: functions that are constant on a few boxes.

Both twins walk down each tree together, so a tree is one factor, whose leaves are pairs of the
tree's leaves. Where the weights are opposite, a subtree in which twins cannot part is one leaf, 0.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Rationals
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value
from fairtwin._model.forest.trees import LEAF
from fairtwin._query.cells import Box, TwinCells

# All trees' pairs of leaves may be this many, or this many times their leaves. A tree with more
# than its share becomes a factor for each twin, which gives looser bounds but takes little memory.
_MOST_PAIRS, _PAIRS_FOR_A_LEAF = 400_000, 3

Walk = list[tuple[int, int, Box]]


@frozen_value
class Factor:
    boxes: list[Box]
    values: list[Rational]
    #: The tree of which it is one twin's part, if that had too many pairs.
    unpaired: int | None = None


class Pairing:
    def __init__(self, cells: TwinCells) -> None:
        self._cells, forest = cells, cells.forest
        self._split, self._left = forest.split.tolist(), forest.left.tolist()
        self._feature = forest.feature.tolist()
        self._roots = [*forest.roots.tolist(), len(self._left)]
        #: Whether twins may part at or below each node.
        self._parts = np.isin(forest.feature, cells.apart).tolist()
        for node in np.flatnonzero(forest.left != LEAF)[::-1].tolist():
            left = self._left[node]
            self._parts[node] |= self._parts[left] or self._parts[left + 1]
        self._partners = cache(self._partners_of)

    def factors(self, weights: Sequence[Rational]) -> Iterator[Factor]:
        """Yield factors whose sum is ``weights . (a's outputs, b's outputs)``, but for the base."""
        forest = self._cells.forest
        of_a, of_b = np.array(weights, dtype=object).reshape(2, -1) * forest.scale
        opposite = not any(of_a + of_b)
        for tree, root in enumerate(self._roots[:-1]):
            if opposite and not self._parts[root]:
                continue
            values = forest.values[root : self._roots[tree + 1]]
            used = values.any(axis=0)
            a, b = (root if any(own[used]) else LEAF for own in (of_a, of_b))
            if a == b == LEAF:
                continue
            most = max(_MOST_PAIRS // len(forest.roots), _PAIRS_FOR_A_LEAF * len(values) // 2)
            walks = [self._walk(a, b, opposite, most if a == b else len(values))]
            unpaired = tree if walks[0] is None else None
            if walks[0] is None:
                walks = [self._walk(x, y, False, len(values)) for x, y in ((a, LEAF), (LEAF, b))]
            numbers = exact.rationals(values[:, used])
            first, second = (_by_node(root, numbers, own[used]) for own in (of_a, of_b))
            for walk in filter(None, walks):
                sums = [first[i] + second[j] for i, j, _ in walk]
                yield Factor([box for *_, box in walk], sums, unpaired)

    def _walk(self, a: int, b: int, opposite: bool, most: int) -> Walk | None:
        """List both twins' leaves, and the box that leads there. ``LEAF`` is a twin left out."""
        cells, left, parts = self._cells, self._left, self._parts
        everything, found = cells.everything, []
        stack: Walk = [(a, b, {})]
        while stack:
            a, b, box = stack.pop()
            a_rests, b_rests = a == LEAF or left[a] == LEAF, b == LEAF or left[b] == LEAF
            if (a_rests and b_rests) or (opposite and a == b and not parts[a]):
                found.append((a, b, box))
                if len(found) > most:
                    return None
                continue
            # A child comes after its parent, so moving the earlier twin keeps the two together.
            twin = int(a_rests or (not b_rests and b < a))
            node = b if twin else a
            feature = self._feature[node]
            own, other = cells.variables[twin][feature], cells.variables[1 - twin][feature]
            held = box.get(own, everything[own])
            goes_left = held & cells.left_of(self._split[node])
            for child, kept in ((left[node], goes_left), (left[node] + 1, held - goes_left)):
                inner = box if kept == held else {**box, own: kept}
                if own != other and a != LEAF and b != LEAF and kept != held:
                    theirs = box.get(other, everything[other]) & self._partners(feature, twin, kept)
                    inner[other] = theirs
                    inner[own] = kept = kept & self._partners(feature, 1 - twin, theirs)
                if kept and a == b and own == other:
                    stack.append((child, child, inner))
                elif kept:
                    stack.append((a, child, inner) if twin else (child, b, inner))
        return found

    def _partners_of(self, feature: int, twin: int, cells: int) -> int:
        found = 0
        for cell, partners in enumerate(self._cells.partners[feature][twin]):
            if cells >> cell & 1:
                found |= partners
        return found


def _by_node(root: int, values: Rationals, weights: Rationals) -> dict[int, Rational]:
    return {LEAF: exact.ZERO, **dict(enumerate((values @ weights).tolist(), root))}
