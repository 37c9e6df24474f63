"""The one form that every forest takes, whatever library made it."""

import hashlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints, Rationals
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._model.feature import BLANK
from fairtwin._model.forest.cells import Cells
from fairtwin._model.forest.splits import Splits

#: What a leaf has in place of a split and of children.
LEAF = -1

# This many pairs of a point and a tree stay in the processor's cache.
_WALKS_AT_A_TIME = 1 << 15


@frozen
class Forest:
    """``base + scale * (the sum of one leaf of each tree)``, in exact arithmetic.

    The nodes of all trees stand in flat arrays. Tree ``t`` owns those from ``roots[t]`` up to the
    next root. A child comes after its parent, and a right child directly after its sibling.
    """

    #: The cells of each feature.
    cells: tuple[Cells, ...]
    splits: Splits
    roots: Ints
    #: Each node's split, or ``LEAF``. Nodes may share a split.
    split: Ints
    #: Each node's left child, or ``LEAF``.
    left: Ints
    #: [nodes, outputs]: finite at a leaf, and zero elsewhere.
    values: Floats
    #: [outputs]
    base: Rationals
    #: A positive number, such as one over the number of trees for a mean.
    scale: Rational = exact.ONE

    @property
    def outputs(self) -> int:
        return len(self.base)

    @cached_property
    def right(self) -> Ints:
        return np.where(self.left == LEAF, LEAF, self.left + 1)

    @cached_property
    def feature(self) -> Ints:
        """The feature that each node splits on, or ``LEAF``."""
        return np.append(self.splits.feature, LEAF)[self.split]

    @cached_property
    def tree(self) -> Ints:
        """The tree that each node belongs to."""
        return np.repeat(np.arange(len(self.roots)), np.diff(self.roots, append=len(self.split)))

    def asking(self, features: Sequence[int]) -> Bools:
        """Tell which trees split on any of these features."""
        return np.logical_or.reduceat(np.isin(self.feature, features), self.roots)

    def goes_left(self, node: int) -> Bools:
        """Tell, for each cell of an inner node's feature, whether it goes left."""
        cells = np.arange(self.cells[self.feature[node]].count)
        return self.splits.go_left(int(self.split[node]), cells)

    def like_missing(self, feature: int) -> Bools:
        """Tell which ordinary cells of a feature go as its missing value does, at every split."""
        splits, cells = self.splits, self.cells[feature]
        own = np.flatnonzero(splits.feature[splits.owners] == feature)
        missing_left = splits.go_left(splits.owners[own], np.array(cells.missing))
        # Count the splits that send a cell the other way. A range starts at each even bound.
        steps = np.where(missing_left == (own % 2 == 0), -1, 1)
        apart = np.bincount(splits.bounds[own], steps, cells.count).cumsum()
        return np.asarray(apart[: cells.missing] == apart[cells.missing])

    def locate(self, points: Floats) -> Ints:
        """Map points [n, features] to their cells [n, features]."""
        values = np.where(points == BLANK, np.nan, points).T
        return np.stack([c.locate(x) for c, x in zip(self.cells, values, strict=True)], axis=1)

    def leaves(self, cells: Ints) -> Ints:
        """Map cells [n, features] to the leaf that each tree gives them, [n, trees]."""
        nodes = np.tile(self.roots, len(cells))
        walking = np.flatnonzero(self.split[nodes] != LEAF)
        while len(walking):
            at = nodes[walking]
            asked = cells[walking // len(self.roots), self.feature[at]]
            nodes[walking] = at = self.left[at] + ~self.splits.go_left(self.split[at], asked)
            walking = walking[self.split[at] != LEAF]
        return nodes.reshape(len(cells), len(self.roots))

    def forward(self, points: Floats) -> Floats:
        """Map points [n, features] to raw outputs [n, outputs], within ``error`` of the truth."""
        cells, size = self.locate(points), 1 + _WALKS_AT_A_TIME // (1 + len(self.roots))
        sums = np.empty((len(points), self.outputs))
        for start in range(0, len(points), size):
            part = slice(start, start + size)
            sums[part] = self.values[self.leaves(cells[part])].sum(axis=1)
        return exact.floats(self.base) + exact.nearest(self.scale) * sums

    @cached_property
    def reach(self) -> Floats:
        """[outputs]: about the most that the sizes of the base and the scaled leaves add up to."""
        largest = np.maximum.reduceat(np.abs(self.values), self.roots).sum(axis=0)
        return np.asarray(np.abs(exact.floats(self.base)) + exact.nearest(self.scale) * largest)

    @cached_property
    def error(self) -> Floats:
        """[outputs]: a bound on the rounding of a float64 sum of the leaves, in any order."""
        return 2 * (len(self.roots) + 8) * exact.UNIT * self.reach + exact.TINY

    def replay(self, person: Sequence[Rational | None]) -> Rationals:
        """Return one person's raw outputs exactly. ``None`` is a missing value."""
        cells = [c.locate_exactly(x) for c, x in zip(self.cells, person, strict=True)]
        leaves = exact.rationals(self.values[self.leaves(np.array([cells]))[0]])
        return np.asarray(self.base + self.scale * leaves.sum(axis=0))

    def fingerprint(self) -> str:
        """Return the SHA-256 of the cells, the trees and their exact numbers."""
        digest = hashlib.sha256(" ".join(map(str, ("forest", self.scale, *self.base))).encode())
        splits = self.splits.feature, self.splits.offsets, self.splits.bounds
        whole = (x.astype("<i8") for x in (*splits, self.roots, self.split, self.left))
        real = ((x + 0.0).astype("<f8") for x in (self.values, *(c.edges for c in self.cells)))
        for array in (*whole, *real):
            digest.update(f"\n{array.shape}".encode() + array.tobytes())
        return digest.hexdigest()
