"""Which labels a box of points can have: symbolic execution of many small boxes at once.

Only a few features vary, so each neuron is carried as an affine function of those, give or take
a remainder. Where a box follows one path the remainder is mere rounding. Every rounding error is
added to it, and after an overflow it is NaN, which rules nothing out.
"""

from dataclasses import dataclass

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats
from fairtwin._base.exact import Rational
from fairtwin._engines.boxes.twins import Boxes
from fairtwin._model import activations
from fairtwin._model.activations import Activation
from fairtwin._model.domain import Domain
from fairtwin._model.network import Layer
from fairtwin._query.query import Query

# Batches of this many numbers stay in the processor's cache.
_BATCH_VALUES = 1 << 15
# Far more than the relative error of computing a bound on the bend of an activation.
_LEEWAY = 2.0**-20


@dataclass(frozen=True, eq=False)
class _Values:
    """For each point of a box there is one ``e`` in [-1, 1]^k with which every true value is
    within ``radius`` of ``centre + e @ slopes``.
    """

    #: [n, neurons]
    centre: Floats
    #: [k, n, neurons]
    slopes: Floats
    radius: Floats

    @property
    def rounding(self) -> float:
        return 2 * (len(self.slopes) + len(self.centre.T) + 8) * exact.UNIT

    def spread(self) -> Floats:
        """Bound the distance from the centre, with room for rounding when it is added to it."""
        spread = np.abs(self.slopes).sum(axis=0) + self.radius
        return np.asarray(spread + self.rounding * (spread + np.abs(self.centre)) + exact.TINY)

    def mapped(self, weights: Floats, bias: Floats) -> "_Values":
        reach = self.radius + self.rounding * (np.abs(self.centre) + self.spread())
        radius = reach @ (np.abs(weights.T) + exact.TINY) + self.rounding * np.abs(bias)
        return _Values(self.centre @ weights.T + bias, self.slopes @ weights.T, radius + exact.TINY)

    def activated(self, layer: Layer) -> "_Values":
        """Replace each activation by its chord, and add the distance between them."""
        spread = self.spread()
        low, high = self.centre - spread, self.centre + spread
        start, end = layer.activate(low), layer.activate(high)
        slope = (end - start) / (high - low)
        # A ReLU lies below its chord, by twice this at most.
        sag = np.maximum(-low, 0) * slope * (layer.activations == Activation.RELU) / 2
        size = np.abs(self.centre) + spread
        radius = np.abs(slope) * self.radius + sag + 4 * self.rounding * size + exact.TINY
        if layer.kinds[-1].smooth:
            nearest, width = np.maximum(low.clip(0), -high), high - low
            bend = activations.BEND * np.exp(-nearest / 2) * width**2 / 8
            stray = np.minimum(bend, activations.STEEPEST * width) * (1 + _LEEWAY)
            stray += 2 * activations.LIBRARY_ERROR * (1 + size)
            radius += stray * (layer.activations > Activation.RELU)
        return _Values(start + slope * (self.centre - low) - sag, self.slopes * slope, radius)


def possible_labels(query: Query, boxes: Boxes, margin: Rational) -> Bools:
    """Return [n, classes]: false only where no point of the box has that label by ``margin``."""
    widest = max(query.network.inputs, *(layer.size for layer in query.network.layers))
    decision, size = query.classifier.decision, max(32, _BATCH_VALUES // widest)
    regions = [decision.region(label, margin, outer=True) for label in range(decision.classes)]
    rooms = [(exact.floats(region.matrix), -exact.floats(region.bound)) for region in regions]
    possible = np.ones((len(boxes), decision.classes), dtype=np.bool_)
    with np.errstate(all="ignore"):
        for start in range(0, len(boxes), size):
            logits = _logits(query, boxes[start : start + size])
            for label, (weights, bias) in enumerate(rooms):
                room = logits.mapped(weights, bias)
                ruled_out = (room.centre + room.spread() < 0).any(axis=1)
                possible[start : start + size, label] = ~ruled_out
    return possible


def _logits(query: Query, boxes: Boxes) -> _Values:
    *hidden, last = query.network.layers
    values = _inputs(query.classifier.domain, boxes)
    for layer in hidden:
        values = values.mapped(layer.weights, layer.bias).activated(layer)
    return values.mapped(last.weights, last.bias)


def _inputs(domain: Domain, boxes: Boxes) -> _Values:
    """Give each input that varies in some box a slope of its own."""
    first, last = domain.encode(boxes.low), domain.encode(boxes.high)
    low, high = np.minimum(first, last), np.maximum(first, last)
    for index in np.flatnonzero((boxes.low != boxes.high).any(axis=0)):
        if domain.features[index].encoding == "ordinal":
            continue
        # The values between the ends of a one-hot category each turn on another input.
        for code in domain.features[index].options:
            points = boxes.low.copy()
            points[:, index] = np.clip(code, boxes.low[:, index], boxes.high[:, index])
            inputs = domain.encode(points)
            low, high = np.minimum(low, inputs), np.maximum(high, inputs)
    varying = np.flatnonzero((low != high).any(axis=0))
    slopes = np.zeros((len(varying), *low.shape))
    slopes[np.arange(len(varying)), :, varying] = (high - low).T[varying] / 2
    error = domain.encoding_error(np.maximum(np.abs(low), np.abs(high)))
    return _Values((low + high) / 2, slopes, 2 * error)
