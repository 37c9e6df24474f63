"""Bias(%): the chance that a random row's label changes when its protected values are redrawn."""

import math
from dataclasses import dataclass

import numpy as np

from fairtwin._analyses.audit.batch import Batch
from fairtwin._analyses.audit.enumeration import Trials
from fairtwin._analyses.audit.findings import Findings
from fairtwin._analyses.audit.twins import Twins
from fairtwin._base.arrays import Ints

# The normal quantile of a two-sided 95% interval.
_Z = 1.959964


@dataclass(frozen=True)
class Bias:
    """In percent. The interval allows for sampling, and for any value in rows not measured."""

    percent: float | None
    interval: tuple[float, float]
    exact: bool


def sample_redraws(
    batch: Batch, twins: Twins, rows: Ints, draws: int, rng: np.random.Generator
) -> Trials:
    """Redraw each row's protected values uniformly, ``draws`` times."""
    row = np.repeat(rows, draws)
    points = batch.points[row]
    for index in twins.query.protected:
        points[:, index] = twins.query.domain.features[index].sample(rng, len(row))
    return Trials.of(batch, twins, row, points)


def note_chances(batch: Batch, rows: Ints, trials: Trials, *, sampled: bool) -> None:
    """Enter, for each of the rows, the share of its redraws that have another label."""
    found, size = batch.found, len(batch.points)
    redrawn = batch.twins.redrawn(batch.points[trials.row], trials.points)
    row, labels = trials.row[redrawn], trials.labels[redrawn]
    changed = np.where(labels < 0, np.nan, labels != found.label[row])
    flips, total = (np.bincount(row, weights, size)[rows] for weights in (changed, None))
    found.chance[rows] = flips / np.maximum(total, 1)
    if sampled:
        found.draws[rows] = total
        found.chance[rows[total == 0]] = np.nan


def total_bias(found: Findings) -> Bias:
    """Average the rows' chances."""
    measured, sampled = ~np.isnan(found.chance), found.draws > 0
    if not measured.any():
        return Bias(None, (0.0, 100.0), exact=False)
    low = high = float(found.chance[measured & ~sampled].sum())
    if count := int((sampled := sampled & measured).sum()):
        # Rows with different chances vary less than one coin would, so this errs on the safe side.
        effective = count**2 / float((1 / found.draws[sampled]).sum())
        least, most = _wilson(float(found.chance[sampled].mean()), effective)
        low, high = low + count * least, high + count * most
    high += int((~measured).sum())
    rows, percent = len(measured), 100 * float(found.chance[measured].mean())
    if measured.all() and not count:
        return Bias(percent, (percent, percent), exact=True)
    return Bias(percent, (100 * low / rows, 100 * high / rows), exact=False)


def _wilson(share: float, draws: float) -> tuple[float, float]:
    weight = _Z**2 / draws
    middle = (share + weight / 2) / (1 + weight)
    radius = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return max(0.0, min(share, middle - radius)), min(1.0, max(share, middle + radius))
