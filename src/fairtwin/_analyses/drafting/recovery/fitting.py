"""Fitting a layout's scales to the scores, since the real scaler usually saw other rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fairtwin._analyses.drafting.features import UNSEEN, Input
from fairtwin._analyses.drafting.recovery.evidence import Evidence, Layout, spans
from fairtwin._base.arrays import Floats, Ints

_MOST_STEPS = 25
# A step that keeps more of the loss than this has reached the floor of a wrong layout.
_STALLED = 0.97
# Two samples' scalers differ by about this much, in standard deviations. It holds back the
# directions that rounded scores leave open.
_USUAL_DRIFT = 0.3
_LEAST_GAIN = 1e-6


def fit_scales(layout: Layout, evidence: Evidence, free: Callable[[Input], bool]) -> Layout:
    """Return the layout with the best mean and std for each input of the ``free`` columns."""
    inputs = evidence.inputs(layout)
    chosen = [
        (entry, span) for entry, span in zip(layout, spans(layout), strict=True) if free(entry)
    ]
    if not chosen:
        return layout
    slots = np.concatenate([np.arange(span.start, span.stop) for _, span in chosen])
    centre, basis = inputs[:, slots].mean(axis=0), _with_shifts(inputs[:, slots])
    gain, shift = np.zeros((2, inputs.shape[1]))
    gain[slots], shift[slots] = np.split(_solve(inputs, evidence, np.tile(slots, 2), basis), 2)
    # Each input x has become x + gain * (x - centre) + shift * spread.
    shift[slots] = shift[slots] * basis[0, len(slots) :] - gain[slots] * centre
    return [
        _rescaled(entry, 1 + gain[span], shift[span]) if free(entry) else entry
        for entry, span in zip(layout, spans(layout), strict=True)
    ]


def fit_codes(layout: Layout, evidence: Evidence) -> Layout:
    """Let each value of an ordinal category take any number, and list the values by it."""
    inputs, places = evidence.inputs(layout), [span.start for span in spans(layout)]
    coded = [index for index, entry in enumerate(layout) if _reorderable(entry)]
    if not coded:
        return layout
    flags = [
        np.eye(len(layout[i].order))[layout[i].numbers(evidence.rows).astype(int)] for i in coded
    ]
    others = [
        slot
        for index, (entry, span) in enumerate(zip(layout, spans(layout), strict=True))
        if index not in coded and not entry.raw and (entry.scale or not entry.dummies)
        for slot in range(span.start, span.stop)
    ]
    slots = np.repeat([places[index] for index in coded], [flag.shape[1] for flag in flags])
    spread = 3 * inputs[:, slots].std(axis=0)
    basis = np.hstack([np.hstack(flags) * spread, _with_shifts(inputs[:, others])])
    moves = _solve(inputs, evidence, np.array([*slots, *others, *others]), basis)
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


def _reorderable(entry: Input) -> bool:
    return entry.encoding == "ordinal" and len(entry.order) > 1 and UNSEEN not in entry.order


def _with_shifts(values: Floats) -> Floats:
    """Return [rows, 2 * inputs]: a change of each input's gain, then a shift by its spread."""
    spread = values.std(axis=0)
    spread[spread < _LEAST_GAIN] = 1
    return np.hstack([values - values.mean(axis=0), np.broadcast_to(spread, values.shape)])


def _solve(inputs: Floats, evidence: Evidence, slots: Ints, basis: Floats) -> Floats:
    """Return how much of each column of ``basis`` to add to its slot (Levenberg-Marquardt)."""
    placed = np.eye(inputs.shape[1])[slots]
    moves, current, damping = np.zeros(len(slots)), inputs, 1e-6
    residuals = evidence.residuals(current)
    for _ in range(_MOST_STEPS):
        loss = float(np.mean(residuals**2))
        jacobian = (evidence.slopes(current)[:, :, slots] * basis[:, None]).reshape(-1, len(slots))
        gram, prior = jacobian.T @ jacobian, loss / _USUAL_DRIFT**2
        pull, size = jacobian.T @ residuals.ravel() + prior * moves, gram.diagonal().mean()
        if not (0 < size < np.inf and np.isfinite(pull).all()):
            break
        while damping < 1e3:
            held = gram + (prior + damping * size) * np.eye(len(slots))
            tried = moves - np.linalg.solve(held, pull)
            moved = inputs + (basis * tried) @ placed
            if np.mean((left := evidence.residuals(moved)) ** 2) < loss:
                moves, current, residuals, damping = tried, moved, left, max(damping / 30, 1e-13)
                break
            damping *= 100
        if np.mean(residuals**2) >= _STALLED * loss:
            break
    return moves


def _rescaled(entry: Input, gains: Sequence[float] | Floats, shifts: Floats) -> Input:
    """Turn each input x into ``gain * x + shift``. A spec cannot state a negative gain."""
    mean, std = entry.means_and_stds
    std = std / np.maximum(gains, _LEAST_GAIN)
    return replace(
        entry, scale=tuple(zip((mean - shifts * std).tolist(), std.tolist(), strict=True))
    )
