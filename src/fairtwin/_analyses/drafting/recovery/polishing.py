"""Small changes that take a nearly right layout to the right one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations, islice
from typing import TypeAlias

import numpy as np
from scipy.optimize import linear_sum_assignment

from fairtwin._analyses.drafting.features import UNSEEN, Input
from fairtwin._analyses.drafting.recovery.evidence import Evidence, Layout, spans
from fairtwin._analyses.drafting.recovery.fitting import fit_codes, fit_scales
from fairtwin._analyses.drafting.recovery.unseen import reordered, slid, transfers
from fairtwin._analyses.drafting.survey import Observed
from fairtwin._base.arrays import Floats

Forms: TypeAlias = Mapping[Observed, Sequence[Input]]

_MOST_PASSES = 4
_MOST_SWAPS = 600
# A change must keep less than this share of the loss, so that noise moves nothing.
_GAIN = 0.995
# The inputs whose scales are fitted, fewest first: the plainest spec that matches is preferred.
_FREEDOMS: tuple[Callable[[Input], bool], ...] = (
    lambda entry: bool(entry.scale),
    lambda entry: (not entry.raw and not entry.dummies) or bool(entry.scale),
    lambda entry: not entry.raw,
)


def polish(layout: Layout, evidence: Evidence, forms: Forms, expired: Callable[[], bool]) -> Layout:
    """Return the first variant that explains the scores, or else the nearest."""
    tried = []
    for variant in _variants(layout, evidence, forms, expired):
        inputs = evidence.inputs(variant)
        if evidence.explained_by(inputs):
            return variant
        tried.append((evidence.loss(inputs), variant))
        if expired() and len(tried) > 1:
            break
    return min(tried, key=lambda pair: pair[0])[1]


def _variants(
    layout: Layout, evidence: Evidence, forms: Forms, expired: Callable[[], bool]
) -> Iterator[Layout]:
    def better(*layouts: Layout) -> Layout:
        return min(layouts, key=lambda each: evidence.loss(evidence.inputs(each)))

    def freed(plain: Layout, free: Callable[[Input], bool]) -> Layout:
        if not any(free(entry) and not entry.scale for entry in plain):
            return plain
        return _tidied(fit_scales(plain, evidence, free), plain, evidence)

    yield layout
    yield (fitted := (unmoved := fit_scales(layout, evidence, _FREEDOMS[0])))
    # Rare values find their inputs only as the scales come right, and the reverse.
    for _ in range(_MOST_PASSES * any(UNSEEN in entry.order for entry in layout)):
        placed = _with_unseen_placed(fitted, evidence, expired)
        yield (fitted := fit_scales(placed, evidence, _FREEDOMS[0]))
    if (
        moved := _descend(_with_unseen_placed(layout, evidence, expired), evidence, forms, expired)
    ) is not layout:
        yield moved
        yield (fitted := better(fitted, fit_scales(moved, evidence, _FREEDOMS[0])))
    # Scales that are nearly right show what they hid before.
    if (
        moved := _descend(_with_unseen_placed(fitted, evidence, expired), evidence, forms, expired)
    ) is not fitted:
        yield (fitted := fit_scales(moved, evidence, _FREEDOMS[0]))
    # The moves may only have made up for a number that lacks its scale.
    yield (fitted := better(fitted, freed(unmoved, _FREEDOMS[1])))
    for _ in range(_MOST_PASSES):
        recoded = _revalued(fit_codes(fitted, evidence), evidence)
        if [entry.order for entry in recoded] == [entry.order for entry in fitted]:
            break
        before, fitted = fitted, better(fitted, fit_scales(recoded, evidence, _FREEDOMS[0]))
        if fitted is before:
            break
        yield fitted
    for free in _FREEDOMS[1:]:
        yield (fitted := freed(fitted, free))


def _with_unseen_placed(layout: Layout, evidence: Evidence, expired: Callable[[], bool]) -> Layout:
    """Pass the inputs that no row fills from one category to another, while that helps."""
    if not any(UNSEEN in entry.order for entry in layout):
        return layout
    layout = _revalued(layout, evidence, sliding=True)
    while not expired():
        # Listing the giver's values anew takes long, and they mostly keep their distances.
        options = [
            _revalued(changed, evidence, [taker], sliding=True)
            for changed, taker in transfers(layout)
        ]
        losses = [evidence.loss(evidence.inputs(option)) for option in (layout, *options)]
        if min(losses) >= _GAIN * losses[0]:
            break
        layout = _revalued(options[int(np.argmin(losses)) - 1], evidence, sliding=True)
    return layout


def _descend(
    layout: Layout, evidence: Evidence, forms: Forms, expired: Callable[[], bool]
) -> Layout:
    """Give a column another form, put an unused one in its place, or swap two, while that helps."""
    best, places, inputs = list(layout), spans(layout), evidence.inputs(layout)
    start = loss = evidence.loss(inputs)

    def attempt(changes: Mapping[int, Input]) -> None:
        nonlocal inputs, loss
        if expired():
            return
        changed = inputs.copy()
        for index, entry in changes.items():
            changed[:, places[index]] = entry.values(evidence.rows)
        if (its_loss := evidence.loss(changed)) < _GAIN * loss:
            inputs, loss = changed, its_loss
            for index, entry in changes.items():
                best[index] = entry

    pairs = [(i, j) for i, j in combinations(range(len(best)), 2) if best[i].width == best[j].width]
    for _ in range(_MOST_PASSES):
        before = loss
        for index in range(len(best)):
            others = {entry.column for entry in best} - {best[index].column}
            for form in (f for column in forms if column not in others for f in forms[column]):
                if form.width == best[index].width:
                    attempt({index: form})
        for i, j in islice(sorted(pairs, key=lambda pair: pair[1] - pair[0]), _MOST_SWAPS):
            attempt({i: best[j], j: best[i]})
        attempt(dict(enumerate(_revalued(best, evidence))))
        if loss == before:
            break
    return best if loss < start else layout


def _revalued(
    layout: Layout, evidence: Evidence, only: Sequence[int] = (), *, sliding: bool = False
) -> Layout:
    """Give the values of each one-hot category the inputs that suit their own rows best.

    When ``sliding``, they keep their order, and only the unseen ones move among them.
    """
    result, inputs = list(layout), evidence.inputs(layout)
    for index, span in enumerate(spans(layout)):
        entry = result[index]
        # The 0/1 columns of a table say themselves which value has none.
        settled = entry.column.encoding == "one-hot-drop-first"
        settled |= sliding and UNSEEN not in entry.order
        if entry.dummies and not settled and index in (only or [index]):
            for other in _assignments(entry, span, inputs, evidence, sliding=sliding):
                changed = inputs.copy()
                changed[:, span] = other.values(evidence.rows)
                if evidence.loss(changed) < _GAIN * evidence.loss(inputs):
                    result[index], inputs = other, changed
    return result


def _assignments(
    entry: Input, span: slice, inputs: Floats, evidence: Evidence, *, sliding: bool
) -> Iterator[Input]:
    """Each row has one value, so one run of the model tries a code for all values at once."""
    count = len(entry.order)
    codes = entry.numbers(evidence.rows).astype(np.int64)
    mean, std = entry.means_and_stds
    # A scaled input is the higher the rarer its value is, so that height moves with the value.
    heights = np.concatenate([[1.0] * (count - entry.width), 1 / std])
    costs, changed = np.empty((count, count)), inputs.copy()
    for code in range(count):
        hot = np.arange(count - entry.width, count) == code
        changed[:, span] = -mean / std + hot * heights[codes, None]
        losses = (evidence.residuals(changed) ** 2).sum(axis=1)
        costs[:, code] = np.bincount(codes, losses, count)
    costs[np.diag_indices(count)] *= _GAIN
    sources = slid(entry.order, costs) if sliding else linear_sum_assignment(costs.T)[1]
    if (sources != np.arange(count)).any():
        yield reordered(entry, [entry.order[source] for source in sources])


def _tidied(fitted: Layout, plain: Layout, evidence: Evidence) -> Layout:
    """Take back each new scale that the scores do not need."""
    result = list(fitted)
    if evidence.explained_by(evidence.inputs(fitted)):
        for index, entry in enumerate(plain):
            without = [*result[:index], entry, *result[index + 1 :]]
            if not entry.scale:
                without = list(fit_scales(without, evidence, _FREEDOMS[0]))
                result = without if evidence.explained_by(evidence.inputs(without)) else result
    return result
