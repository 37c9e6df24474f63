"""The semidefinite bound. docs/reference/semidefinite-bound.md names the symbols."""

import math

import numpy as np

from fairtwin._base.arrays import Bools, Floats
from fairtwin._base.exact import TINY
from fairtwin._base.frozen import frozen
from fairtwin._checker.ranges import rounding
from fairtwin._model.activations import Activation
from fairtwin._query.dual import Dual
from fairtwin._query.semidefinite_proof import moving_variables

# The matrix must be definite with this to spare twice: for the error of b, and of its factor.
_SPARE = 1e-6
# Where no product of a leaf's numbers can exceed the first, underflow costs less than the second.
_LARGEST_GAIN, _UNDERFLOW = 1e100, 1e-90
_ENTRIES_AT_ONCE = 1 << 16


@frozen
class Leaves:
    #: [2, n, variables]
    box: Floats
    #: [n, logits]: the weights of the logits' differences in the difference to be bounded.
    direction: Floats
    #: [2, n, hidden]
    slopes: Floats
    weights: Floats
    cuts: Floats
    #: [2, (a, b, diff), n, first layer], and [n, first layer]: the size of their terms.
    ranges: Floats
    size: Floats


@frozen
class _Stage:
    """The moving variables, or a layer. Its output difference is ``middle * dz + free * x``."""

    #: [n, neurons] each.
    middle: Floats
    free: Floats
    weight: Floats
    #: From its output differences to the next input differences.
    onward: Floats


class SemidefiniteBound:
    def __init__(self, dual: Dual) -> None:
        self._dual, self._moving = dual, moving_variables(dual)
        self.rounding = rounding(2 * (dual.hidden + dual.layers[-1].size + dual.space.size))
        self._onward = [
            dual.entry[2].weights[:, self._moving],
            *(x.weights for x in dual.layers[1:]),
        ]
        # Cuts also multiply the weights of the variables that do not move.
        self._gain = math.prod(1 + 2 * abs(x).sum() for x in (dual.entry[1].weights, *self._onward))
        self._single = np.ones(dual.space.size)
        self._single[[index for group in dual.space.groups for index in group]] = 0

    def maximise(self, forms: Floats, box: Floats) -> Floats:
        """Return the largest value [n, rows] of forms [n, rows, variables], each in its own box."""
        low, high = (box * self._single)[..., None]
        total = (np.maximum(forms, 0) @ high + np.minimum(forms, 0) @ low)[..., 0]
        for group in self._dual.space.groups:
            total += np.where(box[1][:, None, group] != 0, forms[..., group], -np.inf).max(axis=2)
        return np.asarray(total)

    def stays_below(self, leaves: Leaves, limit: float) -> Bools:
        """Tell at which leaves the multipliers show that the difference is less than ``limit``."""
        (low, high), (flat, steep) = leaves.box[..., self._moving], leaves.slopes
        half = np.hstack([high - low, steep - flat]) / 2
        loose = np.hstack([high != low, steep != flat])
        weight = np.where(loose, leaves.weights, 0)
        lopsided = np.where(loose, np.maximum(weight, 1 / weight), 1).max(axis=1)
        gain = self._gain * lopsided**2 * (1 + abs(leaves.cuts).max(axis=(1, 2)))
        gain *= 1 + abs(leaves.box).max(axis=(0, 2))
        usable = (gain < _LARGEST_GAIN) & ((weight > 0) == loose).all(axis=1)

        seams = np.cumsum([x.shape[1] for x in self._onward])[:-1]
        columns = np.hstack([0 * low, flat + steep]) / 2, np.where(loose, half / weight, 0), weight
        parts = (np.split(x, seams, axis=1) for x in columns)
        stages = [_Stage(*fields) for fields in zip(*parts, self._onward, strict=True)]
        sizes = [_Stage(abs(s.middle), s.free, s.weight, abs(s.onward)) for s in stages]

        bias, cut = self._dual.entry[2].bias, leaves.cuts[:, 0]
        diff = (low + high) / 2 @ stages[0].onward.T + bias
        diff_size = np.maximum(abs(low), abs(high)) @ sizes[0].onward.T + abs(bias)
        constant, b = _expand(stages, leaves.direction, -cut, diff)
        size, b_size = _expand(sizes, abs(leaves.direction), abs(cut), diff_size)
        cut_top, cut_size = self._cut(leaves)
        # Without moving variables the first layer's rows of B are zero too, like theirs.
        start = 1 if loose[:, : seams[0]].any() else 2
        constants = sum(stage.weight.shape[1] for stage in stages[:start])
        squares = (b[:, :constants] ** 2).sum(axis=1)
        room = limit - constant - cut_top - squares * (1 + 2 * _SPARE) - _UNDERFLOW
        room -= self.rounding * (limit + size + cut_size)
        room -= ((self.rounding * b_size) ** 2).sum(axis=1) / _SPARE
        usable &= room > 0

        border = b[:, constants:] / np.sqrt(room)[:, None]
        shift = 2 * _SPARE + self.rounding * (_largest_row(sizes) + 1)
        step = 1 + _ENTRIES_AT_ONCE // (1 + border.shape[1]) ** 2
        for at in range(0, len(room), step):
            part = slice(at, at + step)
            usable[part] &= self._definite(_matrix(stages, start, part, border[part]), shift[part])
        return np.asarray(usable)

    def _definite(self, matrices: Floats, shift: Floats) -> Bools:
        """Tell whether ``I + matrix`` is definite with ``shift - _SPARE`` to spare.

        The factor is not trusted: its product with its transpose is compared with the matrix.
        """
        np.einsum("nii->ni", matrices)[:] += 1 - shift[:, None]
        try:
            factors = np.linalg.cholesky(matrices)
        except np.linalg.LinAlgError:
            return np.zeros(len(shift), dtype=np.bool_)
        matrices -= factors @ factors.swapaxes(1, 2)
        rest, size = (np.einsum("nij,nij->n", x, x) for x in (matrices, factors))
        return np.asarray(np.sqrt(rest) + self.rounding * size < _SPARE / 2)

    def _cut(self, leaves: Leaves) -> tuple[Floats, Floats]:
        """Bound ``cut @ (the first layer's output diffs)``, and the size of the bound's terms.

        It is ``cut * dh - tilt * z`` for each neuron, plus ``tilt @ z``, with z twin b's input.
        """
        cut, tilt, twin = leaves.cuts[:, 0], leaves.cuts[:, 1], self._dual.entry[1]
        least, most = leaves.ranges[:, 1]
        diff = np.where(cut > 0, leaves.ranges[1, 2], leaves.ranges[0, 2])
        corners = (least, most, np.clip(0, least, most), np.clip(-diff, least, most))
        values = [cut * (np.maximum(z + diff, 0) - np.maximum(z, 0)) - tilt * z for z in corners]
        top = np.max(values, axis=0).sum(axis=1) + tilt @ twin.bias
        top += self.maximise((tilt @ twin.weights)[:, None], leaves.box)[:, 0]
        top[cut[:, twin.activations != Activation.RELU].any(axis=1)] = np.inf
        return top, ((abs(cut) + abs(tilt)) * (leaves.size + TINY)).sum(axis=1)


def _rows(stages: list[_Stage], x: list[Floats], diff: Floats) -> Floats:
    """Return ``e + B x`` for the layers. ``diff`` is the first one's in the middle of the box."""
    dz, rows = (stages[0].free * x[0]) @ stages[0].onward.T + diff, []
    for stage, own in zip(stages[1:], x[1:], strict=True):
        rows.append(stage.weight * dz)
        dz = (stage.middle * dz + stage.free * own) @ stage.onward.T
    return np.hstack(rows)


def _expand(
    stages: list[_Stage], direction: Floats, cut: Floats, diff: Floats
) -> tuple[Floats, Floats]:
    """Return ``c + q q`` and ``b``, for the difference in this direction plus ``cut @ dh``."""
    q: list[Floats] = []
    inner, constant = direction, np.zeros(len(diff))
    for depth, stage in reversed(list(enumerate(stages))):
        outer = inner @ stage.onward + (cut if depth == 1 else 0)
        q.insert(0, stage.free * outer / 2)
        inner = stage.middle * outer
        constant += (q[0] ** 2).sum(axis=1) + ((inner * diff).sum(axis=1) if depth == 1 else 0)
    return constant, np.hstack([stages[0].weight, _rows(stages, q, diff)])


def _largest_row(sizes: list[_Stage]) -> Floats:
    """Return the largest row sum of ``B B'``, which bounds its norm."""
    x: list[Floats] = []
    inner = np.zeros((len(sizes[0].free), len(sizes[-1].onward)))
    for stage in reversed(sizes):
        outer = inner @ stage.onward
        x.insert(0, stage.free * outer)
        inner = stage.middle * outer + stage.weight
    return np.asarray(_rows(sizes, x, 0 * sizes[1].free).max(axis=1))


def _matrix(stages: list[_Stage], start: int, part: slice, border: Floats) -> Floats:
    """Return ``-B B'`` for the stages from ``start`` on, bordered with a last row and column."""
    count, size = border.shape
    matrices, last, done = np.zeros((count, size + 1, size + 1)), 0, 0
    # First the products of the unweighted rows, which follow from those of the stage before.
    for before in stages[start - 1 : -1]:
        old, new = slice(last, done), slice(done, done + len(before.onward))
        added = before.onward * before.free[part, None]
        matrices[:, new, new] = added @ added.swapaxes(1, 2)
        if done:
            kept = before.onward * before.middle[part, None]
            across = kept @ matrices[:, old, :done]
            matrices[:, new, :done], matrices[:, :done, new] = across, across.swapaxes(1, 2)
            matrices[:, new, new] += across[..., old] @ kept.swapaxes(1, 2)
        last, done = new.start, new.stop
    weight = np.hstack([*(stage.weight[part] for stage in stages[start:]), np.zeros((count, 1))])
    matrices *= weight[:, None]
    matrices *= -weight[..., None]
    matrices[:, -1, :-1] = matrices[:, :-1, -1] = border
    return matrices
