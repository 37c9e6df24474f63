"""Lines that enclose activations. All functions work elementwise on arrays of neurons.

A result is [2, 2, ...]: (slope, offset) of the (lower, upper) line, true up to a few roundings.
"""

import numpy as np

from fairtwin._base.arrays import Bools, Floats
from fairtwin._model.activations import BEND, LIBRARY_ERROR, STEEPEST, Activation, evaluate

_PIECES = 6
_MONOTONE = (Activation.TANH, Activation.ELU, Activation.SOFTPLUS)
# The slopes of the other smooth activations leave [0, 1] by less than this.
_OVERSHOOT = 0.13


def _positive_share(least: Floats, most: Floats) -> Floats:
    return np.where(least >= 0, 1, np.where(most <= 0, 0, most / (most - least)))


def _pieces(kind: Activation, least: Floats, most: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Cover the range with pieces that keep to one side of zero.

    Returns their ends and the activation there, [end, piece, ...], and bounds on the second
    derivative and on the error of the values, [piece, ...]. Unused pieces are NaN.
    """
    used: Bools = np.array([least < 0, most >= 0])
    first = np.where(used, [least, np.maximum(least, 0)], np.nan)
    last = np.where(used, [np.minimum(most, 0), most], np.nan)
    start, stop = (x / (2 + np.abs(x)) for x in (first, last))
    knots = [first]
    for k in range(1, _PIECES):
        warped = start + (stop - start) * k / _PIECES
        knots.append(np.clip(2 * warped / (1 - np.abs(warped)), knots[-1], last))
    z = np.array([*knots, last])
    z, h = (np.array([x[:-1], x[1:]]).reshape(2, -1, *least.shape) for x in (z, evaluate(kind, z)))
    return z, h, BEND * np.exp(-np.abs(z).min(axis=0) / 2), LIBRARY_ERROR * (1 + abs(z).max(axis=0))


def twin_lines(kind: Activation, least: Floats, most: Floats) -> Floats:
    """Enclose the activation on [least, most]."""
    zero = np.zeros_like(least)
    if kind is Activation.IDENTITY:
        return np.array([[zero + 1, zero + 1], [zero, zero]])
    if kind is Activation.RELU:
        chord = _positive_share(least, most)
        lower = np.clip(8 * chord - 3.5, 0, 1)
        return np.array([[lower, chord], [zero, chord * np.maximum(-least, 0)]])
    z, h, bend, error = _pieces(kind, least, most)
    rise = evaluate(kind, most + 1e-4) - evaluate(kind, least - 1e-4)
    slope = np.clip(rise / (most - least + 2e-4), -STEEPEST, STEEPEST)
    sag = bend * np.minimum((z[1] - z[0]) ** 2 / 8, 8) + error
    low = np.fmin.reduce(h - slope * z - sag, axis=(0, 1))
    high = np.fmax.reduce(h - slope * z + sag, axis=(0, 1))
    return np.array([[slope, slope], [low, high]])


def diff_lines(kind: Activation, least: Floats, most: Floats) -> Floats:
    """Enclose h_a - h_b by lines in z_a - z_b. The ranges are [3, ...]: a, b and their difference.

    The difference is the difference times a slope, which lies between ``flat`` and ``steep``.
    """
    flat = steep = np.ones_like(least[:2])
    if kind is Activation.RELU:
        # Twin b's state limits the lower line, and twin a's the upper one.
        flat = (least[1::-1] >= 0).astype(np.float64)
        steep = np.maximum(flat, most[1::-1] > 0)
    elif kind.smooth:
        z, h, bend, error = _pieces(kind, least[:2].min(axis=0) - 1e-3, most[:2].max(axis=0) + 1e-3)
        length, over = z[1] - z[0], 0 if kind in _MONOTONE else _OVERSHOOT
        secant, doubt = (h[1] - h[0]) / length, bend * np.minimum(length, 2) + 4 * error / length
        used = ~np.isnan(length)
        flat = flat * np.fmax(-over, secant - doubt).min(axis=0, where=used, initial=1 + over)
        steep = steep * np.fmin(1 + over, secant + doubt).max(axis=0, where=used, initial=-over)
    left, right = np.array([steep[0], flat[1]]), np.array([flat[0], steep[1]])
    positive = _positive_share(least[2], most[2])
    offset = (right - left) * positive * np.maximum(-least[2], 0)
    return np.array([left + (right - left) * positive, offset])
