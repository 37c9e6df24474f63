"""Bounds on every neuron over a box, by back-substitution (CROWN), in floating point."""

from collections.abc import Sequence

import numpy as np

from fairtwin._base.arrays import Floats, Ints

# Far above the rounding error of networks this small.
_SLACK = 1e-7


def neuron_bounds(
    layers: list[tuple[Floats, Floats]], box: Ints, groups: Sequence[range] = ()
) -> list[Floats]:
    """Return ``(low, high)`` [2, neurons] for each layer, before its ReLU.

    In each of the ``groups`` of inputs, one is 1 and the others are 0.
    """
    bounds: list[Floats] = []
    for weights, bias in layers:
        rows, constant = np.concatenate([-weights, weights]), np.concatenate([-bias, bias])
        by_intervals = _highest(rows, np.maximum(bounds[-1], 0) if bounds else box) + constant
        for depth in reversed(range(len(bounds))):
            rows, shift = _through_relu(rows, *bounds[depth])
            constant = constant + shift + rows @ layers[depth][1]
            rows = rows @ layers[depth][0]
        highest = np.minimum(by_intervals, _highest(rows, box, groups) + constant) + _SLACK
        bounds.append(highest.reshape(2, -1) * [[-1], [1]])
    return bounds


def _highest(rows: Floats, box: Floats | Ints, groups: Sequence[range] = ()) -> Floats:
    box, chosen = box.copy(), 0
    for group in groups:
        chosen += rows[:, group][:, box[1, group] > 0].max(axis=1)
        box[:, group] = 0
    return np.asarray(np.minimum(rows, 0) @ box[0] + np.maximum(rows, 0) @ box[1] + chosen)


def _through_relu(rows: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return ``(r, c)`` with ``rows @ relu(z) <= r @ z + c`` for ``low <= z <= high``."""
    low, high = np.minimum(low, 0), np.maximum(high, 0)
    chord = high / (high - low)
    rising = np.maximum(rows, 0)
    return rising * chord + np.minimum(rows, 0) * (high > -low), rising @ (-chord * low)
