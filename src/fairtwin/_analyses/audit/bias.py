"""Bias(%): the chance that a random row's label changes when its protected values are redrawn."""

import math

import numpy as np

from fairtwin._base.frozen import frozen_value
from fairtwin._engines.audit.results import RowResults

# The normal quantile of a two-sided 95% interval.
_Z = 1.959964
# The easy rows are measured first, so an average that lacks more than this share would mislead.
_MOST_LACKING = 0.01


@frozen_value
class Bias:
    """In percent. The interval allows for sampling, and for any value in rows not measured."""

    percent: float | None
    interval: tuple[float, float]
    exact: bool


UNKNOWN_BIAS = Bias(None, (0.0, 100.0), exact=False)


def total_bias(found: RowResults) -> Bias:
    """Average the rows' chances."""
    rows, missing = len(found.chance), np.isnan(found.chance)
    if missing.all():
        return UNKNOWN_BIAS
    sampled = (found.draws > 0) & ~missing
    low = high = total = float(found.chance[~missing & ~sampled].sum())
    if count := int(sampled.sum()):
        # Rows with different chances vary less than one coin would, so this errs on the safe side.
        share, draws = found.chance[sampled].mean(), count**2 / (1 / found.draws[sampled]).sum()
        least, most = _wilson(float(share), float(draws))
        low, total, high = low + count * least, total + count * float(share), high + count * most
    lacking = int(missing.sum())
    interval = 100 * low / rows, 100 * (high + lacking) / rows
    if lacking > _MOST_LACKING * rows:
        return Bias(None, interval, exact=False)
    return Bias(100 * total / (rows - lacking), interval, exact=not (lacking or count))


def _wilson(share: float, draws: float) -> tuple[float, float]:
    weight = _Z**2 / draws
    middle = (share + weight / 2) / (1 + weight)
    radius = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return max(0.0, min(share, middle - radius)), min(1.0, max(share, middle + radius))
