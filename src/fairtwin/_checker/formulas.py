"""Narrowing the variables of features with formulas, step for step as provers do."""

import numpy as np

from fairtwin._base.arrays import Bools, Floats
from fairtwin._checker.ranges import maximise_rows
from fairtwin._query.formulas import PairedFormula
from fairtwin._query.space import Space


def narrow(space: Space, formulas: list[PairedFormula], box: Floats) -> Bools:
    """Narrow boxes [2, n, variables] in place. Tell which hold no point that keeps the formulas."""
    domain, empty = space.domain, np.zeros(box.shape[1], dtype=np.bool_)
    for paired in formulas:
        sources, forms = paired.formula.sources, paired.forms
        error = paired.rounding * maximise_rows(space, np.abs(forms), _sizes(space, box))
        ends = np.array([s * (maximise_rows(space, s * forms, box) + error) for s in (-1, 1)])
        ends = np.where(domain.whole[sources], np.rint(ends), ends)
        values = np.zeros((*box.shape[:2], len(domain.features)))
        values[..., sources] = ends.clip(domain.low[sources], domain.high[sources])
        least, most = paired.formula.enclose(values)
        if not paired.formula.whole:
            # The value is the shortest decimal of its float, which may lie on either side of that.
            least, most = np.nextafter(least, -np.inf), np.nextafter(most, np.inf)
        low, high = own = box[..., paired.variable]
        empty |= (least > high) | (most < low)
        own[:, ~empty] = np.fmax(low, least)[~empty], np.fmin(high, most)[~empty]
    return empty


def _sizes(space: Space, box: Floats) -> Floats:
    """Return boxes whose numbers are as large in size as any in these."""
    return np.where(np.isnan(space.option), np.abs(box).max(axis=0), box)
