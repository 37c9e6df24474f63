"""Moving pairs onto the decision boundary, where their strength is largest.

A pair's strength is the mean of its twins' leads, less half their difference. Nearly every move
upsets that balance, so it pays only together with a second move that restores it.
"""

import numpy as np

from fairtwin._base.arrays import Bools, Floats
from fairtwin._model.feature import BLANK
from fairtwin._query.query import Query

_SECANT_STEPS = 2
# The first trial step, as a share of the feature's range.
_PROBE = 0.05


def balanced(
    query: Query, pairs: Floats, usable: Bools, ends: Floats, rng: np.random.Generator
) -> Floats:
    """Return pairs [2, n, features] with one number each set so that both twins lead alike.

    That number is drawn from those ``usable`` [n, features], and twin a's stays within ``ends``
    [2, n, features].
    """
    domain, each = query.domain, np.arange(pairs.shape[1])
    numeric = np.array([feature.kind != "category" for feature in domain.features])
    usable = usable & numeric & ~query.is_protected & (ends[0] < ends[1]) & (pairs[0] != BLANK)
    usable &= ~domain.derived
    column = (usable * (1 + rng.random(usable.shape))).argmax(axis=1)
    rows = np.flatnonzero(usable[each, column])
    if not len(rows):
        return pairs
    column, chosen, each = column[rows], pairs[:, rows], each[: len(rows)]
    (low, high), whole = ends[:, rows, column], domain.whole[column]
    old = chosen[0, each, column]
    apart = chosen[1, each, column] - old

    def place(values: Floats) -> Floats:
        values = np.clip(np.where(whole, np.rint(values), values), low, high)
        chosen[0, each, column] = values
        chosen[1, each, column] = np.clip(values + apart, domain.low[column], domain.high[column])
        query.links.follow(*chosen)
        return values

    with np.errstate(all="ignore"):
        before = np.subtract(*query.leads(*chosen))
        step = np.maximum(_PROBE * (high - low), whole) * np.where(old > (low + high) / 2, -1, 1)
        new = place(old + step)
        for _ in range(_SECANT_STEPS):
            now = np.subtract(*query.leads(*chosen))
            guess = new - now * (new - old) / (now - before)
            old, before, new = new, now, place(np.where(np.isfinite(guess), guess, new))
    result = pairs.copy()
    result[:, rows] = chosen
    return result
