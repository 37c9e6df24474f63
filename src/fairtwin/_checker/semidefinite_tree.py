"""Checking a semidefinite tree: its leaves cover the domain, and in none do twins differ enough."""

import itertools
from collections.abc import Iterator

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._checker.goals import goals
from fairtwin._checker.lines import twin_lines
from fairtwin._checker.ranges import FLOOR, Ranges, ends, maximise_rows
from fairtwin._checker.rejection import RejectedError
from fairtwin._checker.semidefinite import Leaves, SemidefiniteBound
from fairtwin._model.activations import Activation
from fairtwin._model.slopes import GENTLE, smooth_slopes
from fairtwin._query.dual import Dual
from fairtwin._query.semidefinite_proof import FORK, LEAF, SLOPE_STEP, SemidefiniteTree

_NEURONS_IN_A_BATCH = 1 << 14


def check_semidefinite(dual: Dual, tree: SemidefiniteTree) -> None:
    """Raise ``RejectedError`` unless the tree shows that the query has no witness."""
    if not dual.hidden:
        raise RejectedError("A diff tree needs a model with a hidden layer.")
    with np.errstate(all="ignore"):
        _Walk(dual, tree).run()


class _Walk:
    def __init__(self, dual: Dual, tree: SemidefiniteTree) -> None:
        self._dual, self._tree, self._semidefinite = dual, tree, SemidefiniteBound(dual)
        self._kinds = np.concatenate([layer.activations for layer in dual.layers[:-1]])
        wanted = [goal.of_difference for goal in goals(dual.query)]
        self._directions = exact.floats([x.matrix[0] for x in wanted])
        self._least = exact.below(min(x.bound[0] for x in wanted))
        self._everywhere = self._deep_slopes(dual.space.box()[:, None])

    def run(self) -> None:
        leaves, done, most = self._leaves(), 0, 1 + _NEURONS_IN_A_BATCH // self._dual.hidden
        while batch := list(itertools.islice(leaves, most)):
            goal, box, pins = map(np.array, zip(*batch, strict=True))
            self._close(done + np.arange(len(batch)), goal, box.swapaxes(0, 1), pins)
            done += len(batch)

    def _leaves(self) -> Iterator[tuple[int, Floats, Floats]]:
        """Yield each leaf's goal, box [2, variables], and pinned slopes, which are NaN if free."""
        space, first = self._dual.space, self._dual.layers[0].size
        free = np.full(self._dual.hidden, np.nan)
        stack = [(goal, space.box(), free) for goal in reversed(range(len(self._directions)))]
        for action, value in zip(self._tree.actions.tolist(), self._tree.values, strict=True):
            if not stack:
                raise RejectedError("The tree has a spare node.")
            goal, box, pins = stack.pop()
            neuron = action - FORK - space.size
            if action == LEAF:
                yield goal, box, pins
            elif action > LEAF and neuron < 0:
                stack += [(goal, half, pins) for half in self._halves(box, action - FORK, value)]
            elif first <= neuron < len(free) and self._kinds[neuron] in GENTLE:
                for slope in (1, 0):
                    stack.append((goal, box, pins.copy()))
                    stack[-1][2][neuron] = slope
            else:
                raise RejectedError("The tree holds an impossible split.")
        if stack:
            raise RejectedError("The tree does not cover the domain: a node is missing.")

    def _halves(self, box: Floats, variable: int, value: float) -> Floats:
        """Return the upper half of the box, then the lower."""
        space, halves = self._dual.space, np.array([box, box])
        if group := next((group for group in space.groups if variable in group), None):
            halves[0, 1, group.start : variable + 1] = halves[1, 1, variable + 1 : group.stop] = 0
            allowed = halves[:, 1, group]
            left = allowed.sum(axis=1, keepdims=True)
            halves[:, 0, group] = np.where(left == 0, 1, allowed * (left == 1))
        else:
            cut = np.floor(value) if space.whole[variable] else value
            halves[0, 0, variable], halves[1, 1, variable] = cut + space.whole[variable], cut
        if not (halves[:, 0] <= halves[:, 1]).all():
            raise RejectedError("A split of the tree lies outside its node.")
        return halves

    def _close(self, numbers: Ints, goal: Ints, box: Floats, pins: Floats) -> None:
        a, b = self._dual.space.counterparts.T
        differ = ((box[0][:, a] != box[1][:, b]) | (box[1][:, a] != box[0][:, b])).any(axis=1)
        differ |= (box[0][:, a] != box[1][:, a]).any(axis=1)
        if not differ.any():
            return
        numbers, goal, box, pins = numbers[differ], goal[differ], box[:, differ], pins[differ]
        given, (ranges, size) = self._tree.leaves.take(numbers), self._first_ranges(box)
        claimed = given.slopes.swapaxes(0, 1).astype(np.float64) * SLOPE_STEP

        def doubtful(slopes: Floats) -> Bools:
            flat, steep = np.where(np.isnan(pins), slopes, pins)
            return np.asarray(~((claimed[0] <= flat) & (steep <= claimed[1])).all(axis=1))

        slopes = np.repeat(self._everywhere, len(numbers), axis=1)
        _narrow(slopes[..., : size.shape[1]], _slopes(self._kinds[: size.shape[1]], ranges))
        # Later layers' ranges cost more, so they are derived only where they are needed.
        if doubtful(slopes).any() and len(self._dual.layers) > 2:
            second = slice(size.shape[1], size.shape[1] + self._dual.layers[1].size)
            found = _slopes(self._kinds[second], self._second_ranges(box, ranges, size))
            _narrow(slopes[..., second], found)
        if (needed := doubtful(slopes)).any():
            boxes, which = np.unique(box[:, needed], axis=1, return_inverse=True)
            slopes[:, needed] = _narrow(
                slopes[:, needed], self._deep_slopes(boxes)[:, which.ravel()]
            )
        for number in numbers[doubtful(slopes) | (claimed[0] > claimed[1]).any(axis=1)]:
            raise RejectedError(f"Leaf {number} of the tree claims slopes that do not follow.")

        weights, cuts = given.weights.astype(np.float64), given.cuts.astype(np.float64)
        leaves = Leaves(box, self._directions[goal], claimed, weights, cuts, ranges, size)
        for number in numbers[~self._semidefinite.stays_below(leaves, self._least)]:
            raise RejectedError(f"Leaf {number} of the tree does not rule out a witness.")

    def _first_ranges(self, box: Floats) -> tuple[Floats, Floats]:
        """Return the first layer's ranges [2, (a, b, diff), n, neurons], and their terms' sizes."""
        ranges, sizes = [], []
        for layer in self._dual.entry:
            sizes.append(np.abs(box).max(axis=0) @ (abs(layer.weights.T) + exact.TINY))
            sizes[-1] += abs(layer.bias) + FLOOR
            reach = [maximise_rows(self._dual.space, sign * layer.weights, box) for sign in (-1, 1)]
            low, high = np.array(reach) + self._semidefinite.rounding * sizes[-1]
            ranges.append([layer.bias - low, layer.bias + high])
        return np.swapaxes(ranges, 0, 1), np.sum(sizes, axis=0)

    def _second_ranges(self, box: Floats, first: Floats, size: Floats) -> Floats:
        """Return the second layer's ranges [2, (a, b), n, neurons], by intervals and by lines."""
        layer, ranges = self._dual.layers[1], np.empty((2, 2, len(size), self._dual.layers[1].size))
        weights, absolute = layer.weights, abs(layer.weights)
        for twin, entry in enumerate(self._dual.entry[:2]):
            (least, most), lines = first[:, twin], np.empty((2, 2, *size.shape))
            for kind in entry.kinds:
                chosen = entry.activations == kind
                lines[..., chosen] = twin_lines(kind, least[:, chosen], most[:, chosen])
            (slope, offset), relu = lines, entry.activations == Activation.RELU
            reach = np.array([-ends(-slope[0], least, most), ends(slope[1], least, most)])
            outputs = np.where(relu, np.maximum(first[:, twin], 0), offset + reach)
            terms = 4 * size + abs(offset).sum(axis=0) + ~relu
            error = self._semidefinite.rounding * (
                terms @ (absolute.T + exact.TINY) + abs(layer.bias)
            )

            middle, half = (
                np.tensordot(matrix, part.T[..., None] * entry.weights[:, None], 1).swapaxes(0, 1)
                for matrix, part in zip((weights, absolute), _middle_and_half(slope), strict=True)
            )
            constant, spread = _middle_and_half(slope * entry.bias + offset)
            centre, radius = _middle_and_half(outputs)
            for side, sign in enumerate((-1, 1)):
                top = self._semidefinite.maximise(half + sign * middle, box)
                top += sign * constant @ weights.T + spread @ absolute.T
                top = np.minimum(top, sign * centre @ weights.T + radius @ absolute.T)
                top = np.where(np.isfinite(top), top + error + FLOOR, np.inf)
                ranges[side, twin] = layer.bias + sign * top
        return ranges

    def _deep_slopes(self, box: Floats) -> Floats:
        unknown = np.full((3, box.shape[1], self._dual.hidden), np.inf)
        ranges = np.array([-unknown, unknown])
        if not Ranges(self._dual, box, *ranges).trusted.all():
            raise RejectedError("The network's values are too large to bound in floating point.")
        return _slopes(self._kinds, ranges)


def _slopes(kinds: Ints, ranges: Floats) -> Floats:
    """Enclose the slope of the chord from twin b's input to twin a's, as [2, n, neurons].

    A ReLU's is ``(a+ + b+) / (|a| + |b|)``, or 0 where both are 0. It rises with either input.
    """
    a, b = ranges[:, 0], ranges[:, 1]
    up, down = np.maximum(a, 0) + np.maximum(b, 0), np.maximum(-a, 0) + np.maximum(-b, 0)
    chord = up / (up + down)
    outward = np.array([np.fmax(chord[0] - 2.0**-48, 0), np.fmin(chord[1] + 2.0**-48, 1)])
    slopes = np.where(up == 0, 0, np.where(down == 0, 1, outward))
    slopes[..., kinds == Activation.IDENTITY] = 1
    for kind in filter(lambda kind: kind.smooth, map(Activation, np.unique(kinds))):
        least, most = np.minimum(a[0], b[0]), np.maximum(a[1], b[1])
        slopes[..., kinds == kind] = smooth_slopes(kind, least, most)[..., kinds == kind]
    return slopes


def _narrow(slopes: Floats, others: Floats) -> Floats:
    slopes[0], slopes[1] = np.maximum(slopes[0], others[0]), np.minimum(slopes[1], others[1])
    return slopes


def _middle_and_half(pair: Floats) -> tuple[Floats, Floats]:
    return (pair[1] + pair[0]) / 2, (pair[1] - pair[0]) / 2
