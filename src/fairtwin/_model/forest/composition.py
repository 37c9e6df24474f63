"""Composing a forest with the steps that compute each of its inputs from one feature.

The steps run in floats, as the library runs them. Bisection over all float64 values finds where
their result crosses each threshold, so the new thresholds are exact, whatever was rounded.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.frozen import frozen
from fairtwin._model.forest.cells import Cells
from fairtwin._model.forest.splits import Splits
from fairtwin._model.forest.trees import Forest

_MAGNITUDE = np.int64(2**63 - 1)


@frozen
class Step:
    """A function of one float, applied to arrays. NaN is a missing value, going in or out.

    From each of the ``breaks`` up to the next, it never falls, or never rises, or is always NaN.
    """

    compute: Callable[[Floats], ArrayLike]
    breaks: Collection[float] | Floats = ()
    #: Whether it is even constant from each break up to the next.
    flat: bool = False

    def __call__(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self.compute(values), dtype=np.float64)

    def edges_before(self, edges: Floats) -> Floats:
        """Return edges for the argument, within whose cells the result stays in one cell."""
        starts = np.unique(np.append(-np.inf, list(self.breaks)))
        ends = np.append(np.nextafter(starts[1:], -np.inf), np.inf)
        first, last = (np.searchsorted(edges, self(x), side="right") for x in (starts, ends))
        piece, crossed = _between(first, last)
        edges, rising = edges[crossed], (first < last)[piece]
        low, high = _rank(starts[piece].view(np.int64)), _rank(ends[piece].view(np.int64))
        while (low + 1 < high).any():
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            past = (self(_rank(middle).view(np.float64)) >= edges) == rising
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        return np.unique(np.append(starts[1:], _rank(high).view(np.float64)) + 0.0)


@frozen
class Source:
    """How one input of a forest is computed: from which feature, and by which steps."""

    feature: int
    steps: tuple[Step, ...] = ()

    def then(self, *steps: Step) -> "Source":
        return Source(self.feature, self.steps + steps)

    def __call__(self, values: Floats) -> Floats:
        for step in self.steps:
            values = step(values)
        return values

    def edges_before(self, edges: Floats) -> Floats:
        for step in reversed(self.steps):
            edges = step.edges_before(edges)
        return edges


TO_FLOAT32 = Step(lambda x: x.astype(np.float32))


def lookup(keys: Sequence[float] | Floats, values: Floats, default: float) -> Step:
    """Return the step that maps each key, which may be NaN, to its value, and all else alike."""
    order = np.argsort(keys, kind="stable")
    known, results = np.append(np.asarray(keys)[order], np.nan), np.append(values[order], default)

    def compute(x: Floats) -> Floats:
        at = np.searchsorted(known, x)
        return np.where((known[at] == x) | np.isnan(x), results[at], default)

    differing = known[~np.isnan(known) & (results != default)]
    return Step(compute, np.append(differing, np.nextafter(differing, np.inf)), flat=True)


def replacing(old: float, new: float) -> Step:
    """Return the step that changes one value, such as NaN, and leaves the others."""
    if np.isnan(old):
        return Step(lambda x: np.where(np.isnan(x), new, x))
    return Step(lambda x: np.where(x == old, new, x), (old, np.nextafter(old, np.inf)))


def compose(
    forest: Forest, sources: Sequence[Source], features: int, categories: Mapping[int, int] = {}
) -> Forest:
    """Return the forest over ``features`` features that gives what this one gives its inputs.

    ``categories`` has the number of values of each feature that holds a code.
    """
    needed: list[list[Floats]] = [[np.empty(0)] for _ in range(features)]
    for source, own in zip(sources, forest.cells, strict=True):
        if source.feature not in categories:
            needed[source.feature].append(source.edges_before(own.edges))
    for feature, count in categories.items():
        needed[feature] = [np.arange(1.0, count)]
    cells = tuple(Cells(np.unique(np.concatenate(parts))) for parts in needed)

    splits = forest.splits
    inputs = splits.feature[splits.owners]
    order = np.lexsort((splits.bounds, inputs))
    groups = np.split(order, np.searchsorted(inputs[order], np.arange(1, len(sources))))
    owners, bounds = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for source, own, group in zip(sources, forest.cells, groups, strict=True):
        least = 0.0 if source.feature in categories else -np.inf
        members = np.concatenate([[least], cells[source.feature].edges, [np.nan]])
        # A split changes side between two new cells once for each old bound between their images.
        images = np.concatenate([[-1], own.locate(source(members)), [-1]])
        passed = np.searchsorted(splits.bounds[group], images, side="right")
        cell, crossed = _between(passed[:-1], passed[1:])
        owners.append(splits.owners[group[crossed]])
        bounds.append(cell)
    feature_of = np.array([source.feature for source in sources])[splits.feature]
    composed = Splits.toggled(feature_of, np.concatenate(owners), np.concatenate(bounds))
    return replace(forest, cells=cells, splits=composed)


def _between(first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """List each ``(i, k)`` with ``k`` in the range between ``first[i]`` and ``last[i]``."""
    counts = np.abs(last - first)
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (np.maximum(first, last) - np.cumsum(counts))[which]


def _rank(bits: Ints) -> Ints:
    """Map the bits of floats to integers in the floats' order, and back."""
    return bits ^ ((bits >> 63) & _MAGNITUDE)
