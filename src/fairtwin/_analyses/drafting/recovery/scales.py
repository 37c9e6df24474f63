"""Fitting a layout's scales to the scores, since the real scaler usually saw other rows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from fairtwin._analyses.drafting.features import UNSEEN, Input, Layout, spans
from fairtwin._analyses.drafting.recovery.objective import Objective
from fairtwin._base.arrays import Floats, Ints

# A round has up to this many steps, and ends with one that gains less than this share of the loss.
_STEPS, _STALLED = 8, 0.03
# A round that keeps more of the loss than this has reached the floor of a wrong layout.
_PROGRESS = 0.25
# Two samples' scalers differ by about this much, in standard deviations. It holds back the
# directions that rounded scores leave open.
_USUAL_DRIFT = 0.3
_LEAST_GAIN = 1e-6


def fit_scales(layout: Layout, objective: Objective, free: Callable[[Input], bool]) -> Layout:
    """Return the layout with the best mean and std for each input of the ``free`` columns."""
    inputs, slots = objective.inputs(layout), _slots(layout, free)
    if not len(slots):
        return layout
    centre, basis = inputs[:, slots].mean(axis=0), _with_shifts(inputs[:, slots])
    gain, shift = np.zeros((2, inputs.shape[1]))
    gain[slots], shift[slots] = np.split(_solve(inputs, objective, np.tile(slots, 2), basis), 2)
    # Each input x has become x + gain * (x - centre) + shift * spread.
    shift[slots] = shift[slots] * basis[0, len(slots) :] - gain[slots] * centre
    return [
        _rescaled(entry, 1 + gain[span], shift[span]) if free(entry) else entry
        for entry, span in zip(layout, spans(layout), strict=True)
    ]


def fit_codes(layout: Layout, objective: Objective) -> Layout:
    """Let each value of an ordinal category take any number, and list the values by it."""
    inputs, places = objective.inputs(layout), [span.start for span in spans(layout)]
    coded = [index for index, entry in enumerate(layout) if _reorderable(entry)]
    if not coded:
        return layout
    flags = [
        np.eye(len(layout[i].order))[layout[i].numbers(objective.rows).astype(int)] for i in coded
    ]
    others = _slots(layout, lambda entry: scalable(entry) and not _reorderable(entry))
    slots = np.repeat([places[index] for index in coded], [flag.shape[1] for flag in flags])
    spread = 3 * inputs[:, slots].std(axis=0)
    basis = np.hstack([np.hstack(flags) * spread, _with_shifts(inputs[:, others])])
    moves = _solve(inputs, objective, np.array([*slots, *others, *others]), basis)
    result = list(layout)
    for index in coded:
        entry, own = layout[index], np.flatnonzero(slots == places[index])
        mean, std = entry.scale[0] if entry.scale else (0, 1)
        levels = (np.arange(len(own)) - mean) / std + moves[own] * spread[own]
        ranks = np.argsort(levels, kind="stable")
        result[index] = entry = replace(entry, order=tuple(entry.order[rank] for rank in ranks))
        step, first = np.polyfit(np.arange(len(own)), levels[ranks], 1)
        if entry.scale and step > _LEAST_GAIN:
            result[index] = replace(entry, scale=((float(-first / step), float(1 / step)),))
    return result


def scalable(entry: Input) -> bool:
    """Tell whether it has a scale, or is one number that may have one."""
    return bool(entry.scale) or not (entry.raw or entry.dummies)


def _slots(layout: Layout, chosen: Callable[[Input], bool]) -> Ints:
    return np.flatnonzero(np.repeat(list(map(chosen, layout)), [entry.width for entry in layout]))


def _reorderable(entry: Input) -> bool:
    return entry.encoding == "ordinal" and len(entry.order) > 1 and UNSEEN not in entry.order


def _with_shifts(values: Floats) -> Floats:
    """Return [rows, 2 * inputs]: a change of each input's gain, then a shift by its spread."""
    spread = values.std(axis=0)
    spread[spread < _LEAST_GAIN] = 1
    return np.hstack([values - values.mean(axis=0), np.broadcast_to(spread, values.shape)])


def _solve(inputs: Floats, objective: Objective, slots: Ints, basis: Floats) -> Floats:
    """Return how much of each column of ``basis`` to add to its slot, by ridge least squares."""
    placed, unit = np.eye(inputs.shape[1])[slots], np.eye(len(slots))

    def moved(moves: Floats) -> Floats:
        return np.asarray(inputs + (basis * moves) @ placed)

    def residuals(moves: Floats) -> Floats:
        return np.append(objective.residuals(moved(moves)), ridge * moves)

    def jacobian(moves: Floats) -> Floats:
        gradients = objective.gradients(moved(moves))[:, :, slots] * basis[:, None]
        return np.vstack([gradients.reshape(-1, len(slots)), ridge * unit])

    moves, before = np.zeros(len(slots)), np.inf
    # The loss that is left stands for the noise in the scores, so the ridge falls with it.
    while 0 < (loss := objective.loss(moved(moves))) < _PROGRESS * before:
        before, ridge = loss, np.sqrt(loss) / _USUAL_DRIFT
        moves = least_squares(
            residuals, moves, jacobian, ftol=_STALLED, gtol=None, max_nfev=_STEPS
        ).x
    return moves


def _rescaled(entry: Input, gains: Floats, shifts: Floats) -> Input:
    """Turn each input x into ``gain * x + shift``. A spec cannot state a negative gain."""
    mean, std = entry.means_and_stds
    std = std / np.maximum(gains, _LEAST_GAIN)
    return replace(
        entry, scale=tuple(zip((mean - shifts * std).tolist(), std.tolist(), strict=True))
    )
