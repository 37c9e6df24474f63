"""Bias(%): the chance that a random row's label changes when its protected values are redrawn."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from fairtwin._analyses.audit.batch import Batch
from fairtwin._analyses.audit.enumeration import Trials
from fairtwin._analyses.audit.findings import Findings
from fairtwin._base.arrays import Floats, Ints

# The normal quantile of a two-sided 95% interval.
_Z = 1.959964
# The easy rows are measured first, so an average that lacks more than this share would mislead.
_MOST_LACKING = 0.01


@dataclass(frozen=True)
class Bias:
    """In percent. The interval allows for sampling, and for any value in rows not measured."""

    percent: float | None
    interval: tuple[float, float]
    exact: bool


def sample_redraws(batch: Batch, draws: int, rng: np.random.Generator) -> Trials:
    """Redraw each row's protected values uniformly, ``draws`` times."""
    row = np.repeat(np.arange(len(batch.points)), draws)
    query, points = batch.twins.query, batch.points[row]
    for index in query.protected:
        points[:, index] = query.domain.features[index].sample(rng, len(row))
    return Trials.of(batch, row, points, partial(_estimated_labels, batch))


def _estimated_labels(batch: Batch, points: Floats) -> Ints:
    """Label points exactly, but believe floats that show a tie.

    Dead ReLUs can tie a whole range of values. Replaying every draw there would take minutes,
    and an estimate does not need it.
    """
    classifier = batch.twins.query.classifier
    leads = classifier.decision.leads(classifier.logits(points))
    labels: Ints = leads.argmax(axis=1)
    untied = leads.max(axis=1) != 0
    labels[untied] = batch.labels(points[untied])
    return labels


def note_chances(batch: Batch, trials: Trials, *, sampled: bool) -> None:
    """Enter, for each row, the share of its redraws that have another label."""
    found, size = batch.found, len(batch.points)
    redrawn = batch.twins.redrawn(batch.points[trials.row], trials.points)
    row, labels = trials.row[redrawn], trials.labels[redrawn]
    changed = np.where(labels < 0, np.nan, labels != found.label[row])
    flips, total = np.bincount(row, changed, size), np.bincount(row, minlength=size)
    found.chance[:] = flips / np.maximum(total, 1)
    if sampled:
        found.draws[:], found.chance[total == 0] = total, np.nan


def total_bias(found: Findings) -> Bias:
    """Average the rows' chances."""
    rows, missing = len(found.chance), np.isnan(found.chance)
    if missing.all():
        return Bias(None, (0.0, 100.0), exact=False)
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
