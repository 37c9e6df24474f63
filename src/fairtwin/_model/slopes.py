"""How steep a smooth activation can be within a range."""

import functools

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._model.activations import BEND, LIBRARY_ERROR, Activation, evaluate

#: Their slopes lie between 0 and 1.
GENTLE = (Activation.RELU, Activation.TANH, Activation.ELU, Activation.SOFTPLUS)
# The slopes of the other activations leave [0, 1] by less than this.
OVERSHOOT = 0.13
# The pieces are shortest near zero, where slopes change fastest.
_KNOTS = np.sinh(np.linspace(-4, 4, 513))


@functools.cache
def _table(kind: Activation) -> tuple[Floats, Floats]:
    """Return the least and the largest slope [i, j] from piece i to piece j."""
    start, stop = _KNOTS[:-1], _KNOTS[1:]
    secant = np.diff(evaluate(kind, _KNOTS)) / (stop - start)
    # The slope moves by at most the integral of the curvature. End pieces reach to infinity.
    doubt = BEND * np.exp(-np.minimum(abs(start), abs(stop)) / 2)
    doubt[1:-1] *= (stop - start)[1:-1] / 2
    doubt[[0, -1]] *= 2
    doubt += 4 * LIBRARY_ERROR * (2 + abs(start)) / (stop - start)
    over, within = 0 if kind in GENTLE else OVERSHOOT, np.tri(len(start), dtype=np.bool_).T
    flat = np.where(within, np.maximum(secant - doubt, -over), np.inf)
    steep = np.where(within, np.minimum(secant + doubt, 1 + over), -np.inf)
    return np.minimum.accumulate(flat, axis=1), np.maximum.accumulate(steep, axis=1)


def smooth_slopes(kind: Activation, least: Floats, most: Floats) -> Floats:
    """Return [2, ...]: bounds on the slope between ``least`` and ``most``, which may be infinite.

    A wider range never gets narrower bounds.
    """
    first, last = np.searchsorted(_KNOTS[1:-1], [np.minimum(least, most), most])
    return np.array([table[first, last] for table in _table(kind)])
