"""Ranges of every neuron's input over a batch of boxes, on three tracks: a, b and a - b.

Each bound is pushed outward by ``rounding`` times the size of the terms that it sums, as
docs/reference/branch-and-bound.md explains. A bound that is not finite is ignored.
"""

from typing import Any

import numpy as np

from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.frozen import frozen
from fairtwin._checker.lines import diff_lines, twin_lines
from fairtwin._model.activations import Activation
from fairtwin._model.network import Layer
from fairtwin._query.dual import Dual
from fairtwin._query.space import Space

DIFF = 2
#: Covers underflow, given that no value is larger than ``HUGE``.
FLOOR = 1e-150
HUGE = 1e101


@frozen
class Stage:
    """What is known of one hidden layer. Arrays end in [nodes, neurons]."""

    layer: Layer
    #: [3, ...]: views into the batch's ranges.
    least: Floats
    most: Floats
    #: [3, (slope, offset), (lower, upper), ...]
    lines: Floats
    #: Bounds |bias| + |weights| . |inputs|.
    size: Floats
    #: Bounds every term that the neuron adds to a bound, for each unit of its coefficient.
    reach: Floats


def rounding(terms: int) -> float:
    """Bound the error, for each unit of size, of a float64 sum of up to ``2 * terms`` products.

    Any order of summation loses at most about 2 * terms units of 2^-53. The rest is to spare, for
    the few roundings that each factor has already been through.
    """
    return (terms + 32) * 2.0**-50


def ends(factor: Floats, least: Floats, most: Floats) -> Floats:
    """Return the largest ``factor * x`` for x between ``least`` and ``most``."""
    return np.maximum(factor * least, factor * most)


def maximise_rows(space: Space, rows: Floats, box: Floats) -> Floats:
    """Return the largest value [n, rows] of each row in each box [2, n, variables]."""
    low, high = box * np.isnan(space.option)
    total = high @ np.maximum(rows.T, 0) + low @ np.minimum(rows.T, 0)
    for group in space.groups:
        cases, which = np.unique(box[1][:, group] != 0, axis=0, return_inverse=True)
        total += np.where(cases[..., None], rows.T[group], -np.inf).max(axis=1)[which.ravel()]
    return np.asarray(total)


class Ranges:
    """Tightens ``least`` and ``most`` [3, nodes, hidden] in place, on boxes [2, nodes, v]."""

    def __init__(self, dual: Dual, box: Floats, least: Floats, most: Floats) -> None:
        self._dual, self._box = dual, box
        rows = 2 * dual.layers[-1].size + len(dual.space.constraints)
        self.rounding = rounding(dual.hidden + dual.layers[-1].size + dual.space.size + rows)
        self.stages: list[Stage] = []
        #: The nodes in which no value was too large, and those shown to hold no point.
        self.trusted: Bools = np.ones(box.shape[1], dtype=np.bool_)
        self.empty: Bools = ~self.trusted
        outputs, start = box[:, None], 0
        for depth, layer in enumerate(dual.layers):
            a, b = (self.weights(twin, depth) for twin in range(2))
            absolute = np.maximum(np.abs(a[0]), np.abs(b[0])).T
            size = np.abs(outputs).max(axis=(0, 1)) @ absolute
            size += np.maximum(np.abs(a[1]), np.abs(b[1])) + FLOOR
            self.trusted &= (size < HUGE).all(axis=1)
            #: Like ``Stage.size``, for the logits.
            self.logit_size: Floats = size
            if depth < len(dual.layers) - 1:
                span = slice(start, start := start + layer.size)
                self._bound(depth, least[..., span], most[..., span], outputs, size)
                outputs = self._relax(layer, least[..., span], most[..., span], size)

    def weights(self, track: int, depth: int) -> tuple[Floats, Floats]:
        layer = self._dual.layers[depth] if depth else self._dual.entry[track]
        return layer.weights, layer.bias * (track != DIFF)

    def maximise(self, form: Floats, box: Floats) -> Floats:
        """Return the largest value of forms [..., v] on boxes [2, ..., v]."""
        terms = ends(form, box[0], box[1])
        for group in self._dual.space.groups:
            span = slice(group.start, group.stop)
            top = np.where(box[1][..., span] != 0, form[..., span], -np.inf).max(axis=-1)
            terms[..., span], terms[..., group.start] = 0, top
        return np.asarray(terms.sum(axis=-1) + 0 * form.sum(axis=-1))

    def _bound(self, depth: int, least: Floats, most: Floats, inputs: Floats, size: Floats) -> None:
        for track in range(3):
            weights, bias = self.weights(track, depth)
            if depth == 0:
                low, high = (
                    s * maximise_rows(self._dual.space, s * weights, self._box) for s in (-1, 1)
                )
            else:
                below, above = inputs[:, track]
                centre, radius = (
                    (above + below) / 2 @ weights.T,
                    (above - below) / 2 @ abs(weights.T),
                )
                low, high = centre - radius, centre + radius
            error = 4 * self.rounding * size
            _tighten(least[track], most[track], ..., low + bias - error, high + bias + error)
        self._reconcile(least, most, size)
        if depth == 0:
            return
        kinds = self._dual.layers[depth].activations
        for track in range(3 if depth > 1 else 2):
            loose = (least < 0) & (most > 0)
            loose = loose[0] & loose[1] if track == DIFF else loose[track]
            rows = np.nonzero(
                np.where(kinds == Activation.RELU, loose, kinds != Activation.IDENTITY)
            )
            high, low = self._substitute(track, depth, rows[0], rows[1], size[rows])
            _tighten(least[track], most[track], rows, -low, high)
        self._reconcile(least, most, size)

    def _substitute(
        self, track: int, depth: int, nodes: Ints, neurons: Ints, size: Floats
    ) -> Floats:
        """Return upper bounds [2, rows] on the chosen neurons' inputs, and on their negatives."""
        weights, bias = self.weights(track, depth)
        sign = np.array([[1.0], [-1.0]])
        c, constant, size = sign[..., None] * weights[neurons], sign * bias[neurons], 4 * size
        for below in reversed(range(depth)):
            stage, (weights, bias) = self.stages[below], self.weights(track, below)
            alive = stage.lines[track].any(axis=(0, 1))
            used = np.flatnonzero(alive.any(axis=0))
            slope, offset = stage.lines[track].take(used, axis=-1).take(nodes, axis=2)
            up = np.maximum(c := c.take(used, axis=-1), 0)
            down = c - up
            p = up * slope[1] + down * slope[0]
            constant = constant + np.vecdot(up, offset[1]) + np.vecdot(down, offset[0])
            constant += p @ bias[used]
            size = size + np.vecdot(up - down, (stage.reach * alive)[:, used][nodes])
            c = p @ weights[used]
        top = self.maximise(c, self._box[:, nodes])
        return np.asarray(constant + self.rounding * size + FLOOR + top)

    def _reconcile(self, least: Floats, most: Floats, size: Floats) -> None:
        """Tighten each track by the other two, since a = b + diff."""
        error = self.rounding * size
        low = np.array([least[1] + least[DIFF], least[0] - most[DIFF], least[0] - most[1]])
        high = np.array([most[1] + most[DIFF], most[0] - least[DIFF], most[0] - least[1]])
        _tighten(least, most, ..., low - error, high + error)
        self.empty |= self.trusted & (least > most).any(axis=(0, 2))

    def _relax(self, layer: Layer, least: Floats, most: Floats, size: Floats) -> Floats:
        """Add the layer's stage, and return the ranges [2, 3, nodes, neurons] of its outputs."""
        lines = np.empty((3, 2, 2, *size.shape))
        for kind in layer.kinds:
            chosen = (..., layer.activations == kind) if len(layer.kinds) > 1 else ...
            for twin in range(2):
                lines[twin][chosen] = twin_lines(kind, least[twin][chosen], most[twin][chosen])
            lines[DIFF][chosen] = diff_lines(kind, least[chosen], most[chosen])
        reach = 4 * size + np.abs(lines[:, 1]).sum(axis=(0, 1))
        self.stages.append(Stage(layer, least, most, lines, size, reach))

        low = lines[:, 1, 0] - ends(-lines[:, 0, 0], least, most)
        high = lines[:, 1, 1] + ends(lines[:, 0, 1], least, most)
        relu, smooth = layer.activations == Activation.RELU, layer.activations > Activation.RELU
        limit = np.where(layer.activations == Activation.TANH, 1, np.inf)
        error = self.rounding * (size + smooth)
        low[:2] = np.where(relu, np.maximum(least[:2], 0), np.maximum(low[:2], -limit))
        high[:2] = np.where(relu, np.maximum(most[:2], 0), np.minimum(high[:2], limit))
        low[:2], high[:2] = low[:2] - error * smooth, high[:2] + error * smooth
        low[DIFF] = np.maximum(low[DIFF], low[0] - high[1]) - error
        high[DIFF] = np.minimum(high[DIFF], high[0] - low[1]) + error
        return np.array([low, high])


def _tighten(least: Floats, most: Floats, where: Any, low: Floats, high: Floats) -> None:
    least[where] = np.where(np.isfinite(low), np.maximum(least[where], low), least[where])
    most[where] = np.where(np.isfinite(high), np.minimum(most[where], high), most[where])
