"""Scoring many rows with a forest, in the kernel."""

import ctypes
from dataclasses import replace

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._engines.kernel.library import address, call, fields
from fairtwin._model.classifier import Classifier
from fairtwin._model.feature import BLANK
from fairtwin._model.forest.classifier import ForestClassifier
from fairtwin._model.forest.trees import LEAF, Forest


class _ForestRows(ctypes.Structure):
    _fields_ = fields(
        "int rows features sets trees outputs",
        "* forks firsts depths values starts edges set_features set_starts members",
        "* points sums advice",
    )


class ForestScorer:
    """Does what ``forest.forward`` does, within the same ``forest.error``."""

    def __init__(self, forest: Forest, trees: Bools | None = None) -> None:
        """With ``trees``, the others count as zero, and so does the base."""
        taken = np.ones(len(forest.roots), np.bool_) if trees is None else trees
        bare, splits = forest.split[forest.roots] == LEAF, forest.splits
        inner = np.flatnonzero((forest.split != LEAF) & taken[forest.tree])
        used, split = np.unique(forest.split[inner], return_inverse=True)

        # A split that changes side at most twice is a range of cells, which starts at the first.
        feature, counts = splits.feature[used], np.array([cells.count for cells in forest.cells])
        first_left = splits.go_left(used, 0 * used)
        begin, end = splits.offsets[used] + first_left, splits.offsets[used + 1]
        bounds = np.append(splits.bounds, [0, 0])
        start = np.where(begin < end, bounds[begin], counts[feature])
        stop = np.where(begin + 1 < end, bounds[begin + 1], counts[feature])
        sets = np.flatnonzero(end - begin - (bounds[end - 1] == counts[feature]) > 2)
        column, sizes = feature.copy(), counts[feature[sets]]
        column[sets], start[sets], stop[sets] = len(counts) + np.arange(len(sets)), 1, 2
        set_starts, owners = np.cumsum(sizes) - sizes, np.repeat(sets, sizes)
        cells = np.arange(len(owners)) - np.repeat(set_starts, sizes)
        members = splits.go_left(used[owners], cells) != first_left[owners]

        leaves = np.flatnonzero(forest.split == LEAF)
        number = np.zeros(len(forest.split), np.int64)
        number[inner], number[leaves] = np.arange(len(inner)), ~np.arange(len(leaves))
        left, swapped = forest.left[inner], first_left[split]
        children = number[left + swapped], number[left + ~swapped]
        forks = np.stack([column[split], start[split], (stop - start)[split], *children], axis=1)
        self._counts = len(counts), len(sets), int((taken & ~bare).sum()), forest.outputs
        self._constant = forest.values[forest.roots[taken & bare]].sum(axis=0)
        self._base = exact.floats(forest.base) * (trees is None)
        self._scale = exact.nearest(forest.scale)
        self._arrays = (
            forks.astype(np.int32),
            np.append(number[forest.roots[taken & ~bare]], len(inner)),
            _symmetric_depths(forest)[taken & ~bare],
            forest.values[leaves],
            np.cumsum([0, *(counts - 2)]),
            np.concatenate([cells.edges for cells in forest.cells]),
            feature[sets],
            set_starts,
            members,
        )

    def __call__(self, points: Floats) -> Floats:
        """Map points [n, features] to raw outputs [n, outputs]."""
        return self._run("score_forest", points, np.empty(0))

    def bounds(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Return the least and the most [n, outputs] that the trees give in boxes [n, features]."""
        return self.survey(low, high)[:2]

    def survey(self, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return ``bounds``, and for each feature a vote for cutting it, and where to cut.

        The cut is the first value of the upper part. A box with no votes has one exact output.
        """
        if (low > high).any() or (np.isnan(low) != np.isnan(high)).any():
            raise ValueError("a box is empty")
        corners = np.stack([low, high], axis=1).reshape(-1, low.shape[1])
        ends = self._run("bound_forest", corners, advice := np.zeros(corners.shape))
        return ends[::2], ends[1::2], advice[::2], np.minimum(advice[1::2], BLANK)

    def _run(self, name: str, points: Floats, advice: Floats) -> Floats:
        points = np.ascontiguousarray(points, np.float64).reshape(len(points), self._counts[0])
        sums = np.tile(self._constant, (len(points), 1))
        arrays = map(address, (*self._arrays, points, sums, advice))
        call(name, _ForestRows(len(points), *self._counts, *arrays))
        return np.asarray(self._base + self._scale * sums)


def _symmetric_depths(forest: Forest) -> Ints:
    """Return the depth of each tree whose every level has one split, and 0 for the others."""
    root = forest.roots[forest.tree]
    level = np.frexp(np.arange(len(root)) - root + 1)[1] - 1
    alike = np.logical_and.reduceat(forest.split == forest.split[root + 2**level - 1], forest.roots)
    return np.asarray(alike * np.maximum.reduceat(level, forest.roots), np.int64)


def scored_in_kernel(classifier: Classifier) -> Classifier:
    """Let a forest's classifier use the kernel, which the code of models cannot call itself."""
    if not isinstance(classifier, ForestClassifier):
        return classifier
    return replace(classifier, scorer=ForestScorer(classifier.forest))
