"""Trying every twin where there are few, and random ones where there are many."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.frozen import frozen
from fairtwin._engines.audit.batch import Batch
from fairtwin._engines.audit.results import State
from fairtwin._engines.audit.twins import Twins


@frozen
class Trials:
    """Points that stand in for rows, with their labels at margin 0.

    One with the row's own protected values is no twin, and is given the row's label.
    """

    row: Ints
    points: Floats
    labels: Ints

    @classmethod
    def of(
        cls, batch: Batch, row: Ints, points: Floats, label: Callable[[Floats], Ints]
    ) -> "Trials":
        """Keep the lawful ones among points from the rows' boxes, and label them."""
        twins, own = batch.twins, batch.points[row]
        lawful, differ = twins.lawful(own, batch.binding[row], points), twins.differ(own, points)
        row, points, differ = row[lawful], points[lawful], differ[lawful]
        labels = batch.found.label[row]
        labels[differ] = label(points[differ])
        return cls(row, points, labels)


def list_twins(batch: Batch, twins: Twins) -> Trials:
    """Return every twin of the rows, and the rows themselves."""
    return Trials.of(batch, *twins.every(batch.points), batch.labels)


def settle(batch: Batch, trials: Trials, *, complete: bool) -> None:
    """Record the trials that are witnesses. If they are all twins, the other rows are clear."""
    found = batch.found
    undecided = batch.try_listed(trials.row, trials.points, trials.labels)
    if complete:
        found.state[np.setdiff1d(found.open_rows(), undecided)] = State.CLEAR


def sample_redraws(batch: Batch, draws: int, rng: np.random.Generator) -> Trials:
    """Redraw each row's protected and alike values uniformly, ``draws`` times."""
    row = np.repeat(np.arange(len(batch.points)), draws)
    query, points = batch.twins.query, batch.points[row]
    for index in query.protected:
        points[:, index] = query.domain.features[index].sample(rng, len(row))
    for index in query.alike:
        points[:, index] = query.sample_alike(rng, index, points[:, index])
    points = query.links.shifted(points, batch.points[row], points)
    return Trials.of(batch, row, points, partial(_estimated_labels, batch))


def _estimated_labels(batch: Batch, points: Floats) -> Ints:
    """Label points exactly, but believe floats that show a tie.

    Dead ReLUs can tie a whole range of values. Replaying every draw there would take minutes,
    and an estimate does not need it.
    """
    classifier = batch.twins.query.classifier
    leads = classifier.leads(points)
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
