"""Ranges of every neuron's input over a batch of boxes, on three tracks: a, b and a - b.

Each bound is pushed outward by ``rounding`` times the size of the terms that it sums, as
docs/reference/branch-and-bound.md explains. A bound that is not finite is ignored.
"""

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
# Coefficients are substituted in blocks of about this many, which stay in the cache.
_BLOCK = 1 << 16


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
        allowed = box[1][:, group] != 0
        keys = np.ascontiguousarray(np.packbits(allowed, axis=1))
        _, cases, which = np.unique(keys.view(f"S{keys.shape[1]}")[:, 0], True, True)
        total += np.where(allowed[cases, :, None], rows.T[group], -np.inf).max(axis=1)[which]
    return np.asarray(total)


class Ranges:
    """Tightens ``least`` and ``most`` [3, nodes, hidden] in place, on boxes [2, nodes, v]."""

    def __init__(self, dual: Dual, box: Floats, least: Floats, most: Floats) -> None:
        self._dual, self._box = dual, box
        spans = (slice(group.start, group.stop) for group in dual.space.groups)
        #: The groups that have a choice of values in some box, and the boxes without them.
        self._groups = [x for x in spans if (box[0, :, x] != box[1, :, x]).any()]
        self._plain = box.copy()
        for span in self._groups:
            self._plain[..., span] = 0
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

    def maximise(self, forms: Floats, nodes: Ints | slice = slice(None)) -> Floats:
        """Return the largest values [nodes, rows] of forms [nodes, rows, v] in the nodes' boxes."""
        (low, high), up = self._plain[:, nodes, :, None], np.maximum(forms, 0)
        # Zero times an infinite coefficient is NaN, which marks the row.
        top = (up @ high + (forms - up) @ low + 0 * (forms @ np.ones_like(low)))[..., 0]
        for span in self._groups:
            allowed = self._box[1, nodes, span].T[..., None] != 0
            values = np.ascontiguousarray(forms[..., span].transpose(2, 0, 1))
            top += np.where(allowed, values, -np.inf).max(axis=0)
        return np.asarray(top)

    def _bound(self, depth: int, least: Floats, most: Floats, inputs: Floats, size: Floats) -> None:
        weights, bias = map(np.array, zip(*(self.weights(x, depth) for x in range(3)), strict=True))
        if depth == 0:
            rows = np.concatenate([*-weights, *weights])
            tops = maximise_rows(self._dual.space, rows, self._box).reshape(len(size), 2, 3, -1)
            low, high = -tops[:, 0].swapaxes(0, 1), tops[:, 1].swapaxes(0, 1)
        else:
            centre = (inputs[1] + inputs[0]) / 2 @ weights[0].T
            radius = (inputs[1] - inputs[0]) / 2 @ np.abs(weights[0].T)
            low, high = centre - radius, centre + radius
        error = 4 * self.rounding * size
        _tighten(least, most, low + bias[:, None] - error, high + bias[:, None] + error)
        self._reconcile(least, most, size)
        if depth == 0:
            return
        kinds = self._dual.layers[depth].activations
        for track in range(3 if depth > 1 else 2):
            loose = (least < 0) & (most > 0)
            loose = loose[0] & loose[1] if track == DIFF else loose[track]
            wanted = np.where(kinds == Activation.RELU, loose, kinds != Activation.IDENTITY)
            high, low = self._substitute(track, depth, wanted, size)
            _tighten(least[track], most[track], -low, high)
        self._reconcile(least, most, size)

    def _substitute(self, track: int, depth: int, wanted: Bools, size: Floats) -> Floats:
        """Return upper bounds [2, nodes, neurons] on the inputs, and on their negatives.

        They are infinite where not ``wanted``. Nodes that want about as many go together.
        """
        found, counts = np.full((2, *size.shape), np.inf), wanted.sum(axis=1)
        order, ranks = np.argsort(-counts), np.argsort(~wanted, axis=1, kind="stable")
        steps = [self._step(track, below) for below in reversed(range(depth))]
        weights, bias = self.weights(track, depth)
        signed, widest = np.concatenate([weights, -weights]), max(len(x[2]) for x in steps)
        while len(order) and (count := int(counts[order[0]])):
            nodes, order = np.split(order, [1 + _BLOCK // (2 * count * widest)])
            neurons = ranks[nodes, :count]
            c = signed[np.hstack([neurons, neurons + len(weights)])]
            error = 4 * self.rounding * size[nodes[:, None], neurons] + FLOOR
            top = np.hstack([error + bias[neurons], error - bias[neurons]])
            for slopes, constants, below in steps:
                (middle, half), (plain, spare) = (
                    slopes[:, nodes, None],
                    constants[:, nodes, :, None],
                )
                absolute = np.abs(c)
                top += (c @ plain + absolute @ spare)[..., 0]
                c *= middle
                absolute *= half
                c += absolute
                c = (c.reshape(-1, len(below)) @ below).reshape(*top.shape, -1)
            top += self.maximise(c, nodes)
            found[:, nodes[:, None], neurons] = top.reshape(len(nodes), 2, count).swapaxes(0, 1)
        return np.where(wanted, found, np.inf)

    def _step(self, track: int, depth: int) -> tuple[Floats, Floats, Floats]:
        """Return a layer's ``slopes`` and ``constants`` [2, nodes, neurons], and its weights.

        For a neuron's output h, and its input's weighted sum y without the bias, c * h is at most
        c * (slopes[0] * y + constants[0]) + |c| * (slopes[1] * y + constants[1]), with rounding.
        """
        stage, (weights, bias) = self.stages[depth], self.weights(track, depth)
        lower, upper = stage.lines[track].swapaxes(0, 1)
        slopes, offsets = np.stack([(upper + lower) / 2, (upper - lower) / 2], axis=1)
        constants = offsets + slopes * bias
        constants[1] += self.rounding * stage.reach * stage.lines[track].any(axis=(0, 1))
        return slopes, constants, weights

    def _reconcile(self, least: Floats, most: Floats, size: Floats) -> None:
        """Tighten each track by the other two, since a = b + diff."""
        error = self.rounding * size
        low = np.array([least[1] + least[DIFF], least[0] - most[DIFF], least[0] - most[1]])
        high = np.array([most[1] + most[DIFF], most[0] - least[DIFF], most[0] - least[1]])
        _tighten(least, most, low - error, high + error)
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


def _tighten(least: Floats, most: Floats, low: Floats, high: Floats) -> None:
    # Adding 0 * x turns an infinite bound into NaN, which these two ignore.
    np.fmax(least, low + 0 * low, out=least)
    np.fmin(most, high + 0 * high, out=most)
