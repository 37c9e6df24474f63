"""Local search: small changes that take a nearly right layout to the right one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, islice
from typing import TypeAlias

import numpy as np
from scipy.optimize import linear_sum_assignment

from fairtwin._analyses.drafting.features import UNSEEN, Input, Layout, spans, swapped
from fairtwin._analyses.drafting.profiling import Profile
from fairtwin._analyses.drafting.recovery.objective import Objective
from fairtwin._analyses.drafting.recovery.scales import fit_codes, fit_scales, scalable
from fairtwin._analyses.drafting.recovery.unseen import aligned, reordered, transfers
from fairtwin._base.arrays import Floats

Transforms: TypeAlias = Mapping[Profile, Sequence[Input]]
Expired: TypeAlias = Callable[[], bool]

_MOST_PASSES = 4
_MOST_SWAPS = 600
# A change must keep less than this share of the loss, so that noise moves nothing.
_GAIN = 0.995
# A fitted mean and std this close to 0 and 1 probably stand for no scaler.
_IDLE = 1e-3


def refine(layout: Layout, objective: Objective, options: Transforms, expired: Expired) -> Layout:
    """Return the first variant that reproduces the scores, or else the nearest."""
    tried = []
    for variant in _variants(layout, objective, options, expired):
        if objective.solved_by(variant):
            return _without_idle_scales(variant, objective)
        tried.append(variant)
        if expired() and len(tried) > 1:
            break
    return min(tried, key=objective.loss)


def _without_idle_scales(layout: Layout, objective: Objective) -> Layout:
    """Drop scales that were fitted to nothing. The scores may leave a rare value's one open."""
    for index, entry in enumerate(layout):
        if entry.scale and np.median(np.abs(np.subtract(entry.scale, (0, 1))).max(axis=1)) < _IDLE:
            plain = swapped(layout, index, replace(entry, scale=()))
            layout = plain if objective.solved_by(plain) else layout
    return layout


def _variants(
    layout: Layout, objective: Objective, options: Transforms, expired: Expired
) -> Iterator[Layout]:
    """Yield the plainest first: a column gets a scale only once nothing else has helped."""

    def refitted(plain: Layout) -> Layout:
        return fit_scales(plain, objective, lambda entry: bool(entry.scale))

    def climbed(plain: Layout) -> Layout:
        return _hill_climb(
            _with_unseen_placed(plain, objective, expired), objective, options, expired
        )

    def with_new_scales(plain: Layout, free: Callable[[Input], bool]) -> Layout:
        if not any(free(entry) and not entry.scale for entry in plain):
            return plain
        result = fit_scales(plain, objective, free)
        # Each one that the scores do not need is taken back.
        for index, entry in enumerate(plain if objective.solved_by(result) else ()):
            if not entry.scale and objective.solved_by(
                x := refitted(swapped(result, index, entry))
            ):
                result = x
        return result

    yield layout
    yield (fitted := (unmoved := refitted(layout)))
    # Rare values find their inputs only as the scales come right, and the reverse.
    for _ in range(_MOST_PASSES * any(UNSEEN in entry.order for entry in layout)):
        yield (fitted := refitted(_with_unseen_placed(fitted, objective, expired)))
    if (moved := climbed(layout)) is not layout:
        yield moved
        yield (fitted := min(fitted, refitted(moved), key=objective.loss))
    # Scales that are nearly right show what they hid before.
    if (moved := climbed(fitted)) is not fitted:
        yield (fitted := refitted(moved))
    # The moves may only have made up for a number that lacks its scale.
    yield (fitted := min(fitted, with_new_scales(unmoved, scalable), key=objective.loss))
    for _ in range(_MOST_PASSES):
        recoded = _reassigned(fit_codes(fitted, objective), objective)
        if [entry.order for entry in recoded] == [entry.order for entry in fitted]:
            break
        if objective.loss(recoded := refitted(recoded)) >= objective.loss(fitted):
            break
        yield (fitted := recoded)
    yield (fitted := with_new_scales(fitted, scalable))
    yield with_new_scales(fitted, lambda entry: not entry.raw)


def _with_unseen_placed(layout: Layout, objective: Objective, expired: Expired) -> Layout:
    """Pass the inputs that no row fills from one category to another, while that helps."""
    if not any(UNSEEN in entry.order for entry in layout):
        return layout
    while True:
        layout = _reassigned(layout, objective, in_order=True)
        # Listing the giver's values anew takes long, and they mostly keep their distances.
        moves = () if expired() else transfers(layout)
        options = [_reassigned(moved, objective, taker, in_order=True) for moved, taker in moves]
        best = min(options, key=objective.loss, default=layout)
        if objective.loss(best) >= _GAIN * objective.loss(layout):
            return layout
        layout = best


def _hill_climb(
    layout: Layout, objective: Objective, options: Transforms, expired: Expired
) -> Layout:
    """Transform a column otherwise, put an unused one in its place, or swap two, while it helps."""
    best, places, inputs = list(layout), spans(layout), objective.inputs(layout)
    start = loss = objective.loss(inputs)

    def attempt(changes: Mapping[int, Input]) -> None:
        nonlocal inputs, loss
        if expired():
            return
        changed = inputs.copy()
        for index, entry in changes.items():
            changed[:, places[index]] = entry.values(objective.rows)
        if (its_loss := objective.loss(changed)) < _GAIN * loss:
            inputs, loss = changed, its_loss
            for index, entry in changes.items():
                best[index] = entry

    pairs = [(i, j) for i, j in combinations(range(len(best)), 2) if best[i].width == best[j].width]
    for _ in range(_MOST_PASSES):
        before = loss
        for index in range(len(best)):
            others = {entry.column for entry in best} - {best[index].column}
            for entry in (x for column in options if column not in others for x in options[column]):
                if entry.width == best[index].width:
                    attempt({index: entry})
        for i, j in islice(sorted(pairs, key=lambda pair: pair[1] - pair[0]), _MOST_SWAPS):
            attempt({i: best[j], j: best[i]})
        attempt(dict(enumerate(_reassigned(best, objective))))
        if loss == before:
            break
    return best if loss < start else layout


def _reassigned(
    layout: Layout, objective: Objective, only: int | None = None, *, in_order: bool = False
) -> Layout:
    """Give the values of each one-hot category the inputs that suit their own rows best.

    With ``in_order``, they keep their order, and only the unseen ones move among them.
    """
    result, inputs = list(layout), objective.inputs(layout)
    for index, (entry, span) in enumerate(zip(layout, spans(layout), strict=True)):
        # The 0/1 columns of a table say themselves which value has none.
        settled = entry.column.encoding == "one-hot-drop-first"
        settled |= in_order and UNSEEN not in entry.order
        if settled or not entry.dummies or only not in (None, index):
            continue
        costs = _costs(entry, span, inputs, objective)
        sources = aligned(entry.order, costs) if in_order else linear_sum_assignment(costs.T)[1]
        if (sources != np.arange(len(sources))).any():
            other, changed = reordered(entry, [entry.order[i] for i in sources]), inputs.copy()
            changed[:, span] = other.values(objective.rows)
            if objective.loss(changed) < _GAIN * objective.loss(inputs):
                result[index], inputs = other, changed
    return result


def _costs(entry: Input, span: slice, inputs: Floats, objective: Objective) -> Floats:
    """Return the loss [a, b] of the rows with code a, were they given code b."""
    count, (mean, std) = len(entry.order), entry.means_and_stds
    codes = entry.numbers(objective.rows).astype(np.int64)
    # A scaled input is the higher the rarer its value is, so that height moves with the value.
    heights = np.concatenate([[1.0] * (count - entry.width), 1 / std])
    costs, changed = np.empty((count, count)), inputs.copy()
    for code in range(count):
        hot = np.arange(count - entry.width, count) == code
        changed[:, span] = -mean / std + hot * heights[codes, None]
        costs[:, code] = np.bincount(codes, (objective.residuals(changed) ** 2).sum(axis=1), count)
    costs[np.diag_indices(count)] *= _GAIN
    return costs
