"""Checking small boxes of whole numbers cell by cell, with no help from the certificate.

A cell is closed when one twin misses a row of the goal in all of it. Any other cell is halved,
and a single point that stays open must break a constraint.
"""

import itertools

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats
from fairtwin._checker.ranges import FLOOR, rounding
from fairtwin._checker.rejection import RejectedError
from fairtwin._model.activations import Activation
from fairtwin._query.dual import Dual
from fairtwin._query.goal import Goal

#: A larger leaf is refused, so that a small certificate cannot ask for endless work.
MOST_POINTS = 1 << 22
# Cells are bounded in batches of about this many neurons, which stay in the cache.
_NEURONS_IN_A_BATCH = 1 << 15
# The size of fresh cells starts here, and drifts until this share of them close.
_FIRST_CELL, _CLOSING = 64.0, 0.8
# Halving an axis of few values is worth more than its length says: it soon drops out.
_LAST_STEP_BONUS = 3
# Nearer to zero, the rounding of a variable's terms is far below what provers allow for.
_FAR = 1024


class Lister:
    """Cells are boxes [2, n, variables]. One that is bounded holds one value of each group."""

    def __init__(self, dual: Dual, goal: Goal) -> None:
        self._space, outputs = dual.space, dual.layers[-1].size
        rows = [(exact.floats(x.matrix), -exact.floats(x.bound)) for x in (goal.of_a, goal.of_b)]
        #: For each twin: the weights, biases and ReLUs of its layers, and last those of its rows.
        self._stages = [
            [
                (x.weights, x.bias, x.activations == Activation.RELU)
                for x in (first, *dual.layers[1:])
            ]
            + [(*rows[twin], np.zeros(len(rows[twin][1]), dtype=np.bool_))]
            for twin, first in enumerate(dual.entry[:2])
        ]
        self._entry, self._origin = dual.entry[:2], np.zeros(dual.space.size)
        self._smooth = any(kind.smooth for layer in dual.layers for kind in layer.kinds)
        self._rounding = rounding(dual.hidden + 2 * outputs + 2 * dual.space.size)
        self._grouped = ~np.isnan(dual.space.option)
        self._pull = sum(np.abs(first.weights).sum(axis=0) for first in dual.entry[:2]) + FLOOR
        self._batch = 16 + _NEURONS_IN_A_BATCH // (dual.hidden + dual.space.size)
        self._points, self._twin = _FIRST_CELL, 0

    def check(self, boxes: Floats) -> None:
        """Raise ``RejectedError`` unless no point of boxes [2, n, variables] meets the goal."""
        if self._smooth or ((boxes[0] < boxes[1]) & ~self._space.whole).any():
            raise RejectedError("The tree lists a leaf with a real range or a smooth activation.")
        if not (self._count(boxes) <= MOST_POINTS).all():
            raise RejectedError("The tree lists a leaf with too many points.")
        boxes = boxes[:, (boxes[0] <= boxes[1]).all(axis=1)]
        origins = np.where(np.abs(boxes[0]) > _FAR, boxes[0], 0)
        for origin, run in itertools.groupby(range(len(origins)), lambda n: origins[n].tolist()):
            self._measure_from(np.array(origin))
            self._go_through([boxes[:, n, None] for n in run])

    def _go_through(self, waiting: list[Floats]) -> None:
        while waiting:
            cells = waiting.pop()
            while waiting and cells.shape[1] < self._batch:
                cells = np.concatenate([waiting.pop(), cells], axis=1)
            if cells.shape[1] > 2 * self._batch:
                waiting.append(cells[:, : -self._batch])
                cells = cells[:, -self._batch :]
            if (cells := cells[:, ~self._closed(cells)]).size:
                waiting.append(self._halves(cells))

    def _measure_from(self, origin: Floats) -> None:
        """Move the origin into the first layer's bias, exactly, so that no large terms cancel."""
        if (origin != self._origin).any():
            self._origin, far = origin, np.flatnonzero(origin)
            for stages, first in zip(self._stages, self._entry, strict=True):
                bias = first.exact_bias + first.exact_weights[:, far] @ exact.rationals(origin[far])
                stages[0] = stages[0][0], exact.floats(bias), stages[0][2]

    def _count(self, cells: Floats) -> Floats:
        count = (cells[1] - cells[0] + 1)[:, ~self._grouped].prod(axis=1)
        for group in self._space.groups:
            count *= cells[1, :, group.start : group.stop].sum(axis=1)
        return np.asarray(count)

    def _closed(self, cells: Floats) -> Bools:
        count, closed = self._count(cells), np.zeros(cells.shape[1], dtype=np.bool_)
        tried = (count <= self._points) & (cells[0] == cells[1])[:, self._grouped].all(axis=1)
        chosen = np.flatnonzero(tried)
        for twin in (self._twin, 1 - self._twin):
            if len(chosen):
                centre, radius = self._rows(twin, cells[:, chosen])
                closed[chosen] = (np.isfinite(centre) & (centre + radius < 0)).any(axis=1)
                # The other twin is worth a try where this one seems to meet its rows.
                left = chosen[~closed[chosen] & ((centre > 0).all(axis=1) | (count[chosen] == 1))]
                self._twin, chosen = twin if 2 * len(left) < len(chosen) else self._twin, left
        if len(chosen := chosen[count[chosen] == 1]):
            self._check_invalid(cells[0, chosen])
            closed[chosen] = True
        fresh = tried & (2 * count > self._points)
        drift = (closed[fresh].sum() - _CLOSING * fresh.sum()) / self._batch
        self._points = float(np.clip(self._points * np.exp(drift / 2), 1, MOST_POINTS))
        return closed

    def _check_invalid(self, points: Floats) -> None:
        rows = self._space.constraints
        matrix, bound = exact.floats(rows.matrix).T, exact.floats(rows.bound)
        error = rounding(self._space.size) * (abs(points) @ abs(matrix) + abs(bound)) + FLOOR
        if not (points @ matrix - bound + error < 0).any(axis=1).all():
            raise RejectedError("A listed leaf of the tree does not rule out a witness.")

    def _halves(self, cells: Floats) -> Floats:
        """Split a group if one has several values, and else the variable that matters most."""
        steps, rows = cells[1] - cells[0], np.arange(cells.shape[1])
        reach = np.where(self._grouped, np.inf, self._pull * (steps + _LAST_STEP_BONUS))
        which = np.where(steps > 0, reach, -1).argmax(axis=1)
        lower, upper = cells.copy(), cells.copy()
        lower[1, rows, which] = cells[0, rows, which] + (steps[rows, which] - 1) // 2
        upper[0, rows, which] = lower[1, rows, which] + 1
        for group in self._space.groups:
            span, inside = (
                slice(group.start, group.stop),
                (which >= group.start) & (which < group.stop),
            )
            allowed = cells[1, inside, span]
            early = 2 * allowed.cumsum(axis=1) <= allowed.sum(axis=1, keepdims=True)
            for half, kept in ((lower, allowed * early), (upper, allowed * ~early)):
                half[:, inside, span] = kept * (kept.sum(axis=1, keepdims=True) == 1), kept
        return np.concatenate([lower, upper], axis=1)

    def _rows(self, twin: int, cells: Floats) -> tuple[Floats, Floats]:
        """Return ``(centre, radius)`` [n, rows]: within them lies each row less its bound.

        A neuron is a centre, plus ``slopes`` [free variables] times their distances from the
        middle, plus an error. Each strays from a line by at most ``loose``, and the errors are
        linear in that.
        """
        half = (cells[1] - cells[0]) / 2
        centre = cells[0] - self._origin + half
        free = np.flatnonzero(half.any(axis=0))
        error, size, lines = np.zeros_like(centre), np.abs(centre) + half, []
        half, slope = half[:, free], np.ones(0)
        for depth, (weights, bias, relu) in enumerate(self._stages[twin]):
            absolute = np.abs(weights.T)
            loose = size @ (self._rounding * absolute + FLOOR * self._rounding)
            loose += self._rounding * np.abs(bias) + FLOOR
            # The first layer's slopes are the same in all cells.
            if depth == 0:
                slopes, spread = weights.T[free], half @ absolute[free]
            else:
                first = depth == 1
                slopes = (
                    slope @ (slopes[..., None] * weights.T)
                    if first
                    else (slopes * slope) @ weights.T
                )
                spread = np.einsum("nf,fnk->nk", half, np.abs(slopes))
            centre, error = centre @ weights.T + bias, error @ absolute
            radius = spread + error + loose
            high = centre + radius
            # For any slope in [0, 1], relu(z) - slope * z lies from 0 to twice the lift.
            slope = np.minimum(np.maximum(high / (2 * radius), 1.0 * ~relu), 1)
            lift = np.maximum(slope * (radius - centre), (1 - slope) * high)
            lift = np.maximum(lift, 0) * (relu / 2)
            alive = ~(relu & (high <= 0))
            loose, size = (loose + lift) * alive, (np.abs(centre) + 2 * radius) * alive
            centre, error = slope * centre + lift, slope * error + loose
            lines.append((weights, slope, loose))
        # The sizes of the backward pass's terms sum to the error, which so bounds their rounding.
        radius = spread + self._rounding * error
        factors = np.eye(centre.shape[1])[:, None]
        for weights, slope, loose in reversed(lines):
            radius += np.vecdot(np.abs(factors) + FLOOR * self._rounding, loose).T
            factors = (factors * slope) @ weights
        return centre, radius * (1 + self._rounding)
