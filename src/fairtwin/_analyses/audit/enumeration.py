"""Trying every twin, where there are few."""

from dataclasses import dataclass

import numpy as np

from fairtwin._analyses.audit.batch import Batch
from fairtwin._analyses.audit.findings import State
from fairtwin._analyses.audit.twins import Twins
from fairtwin._base.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Trials:
    """Points that stand in for rows, with their exact labels at margin 0.

    One with the row's own protected values is no twin, and is given the row's label.
    """

    row: Ints
    points: Floats
    labels: Ints

    @classmethod
    def of(cls, batch: Batch, twins: Twins, row: Ints, points: Floats) -> "Trials":
        """Keep the lawful ones among points from the rows' boxes, and label them."""
        own = batch.points[row]
        lawful, differ = twins.lawful(own, points), twins.differ(own, points)
        row, points, differ = row[lawful], points[lawful], differ[lawful]
        labels = batch.found.label[row]
        labels[differ] = twins.query.classifier.labels(points[differ])
        return cls(row, points, labels)


def list_twins(batch: Batch, twins: Twins, rows: Ints) -> Trials:
    """Return every twin of the rows, and the rows themselves."""
    boxes, sides = twins.boxes(batch.points[rows]), tuple(map(int, twins.sides))
    steps = np.indices(sides).reshape(len(sides), -1).T
    room = (boxes.high - boxes.low)[:, twins.moving]
    box, step = np.nonzero((steps <= room[:, None]).all(axis=2))
    points = boxes.low[box]
    points[:, twins.moving] += steps[step]
    return Trials.of(batch, twins, rows[boxes.row[box]], points)


def settle(batch: Batch, rows: Ints, trials: Trials) -> None:
    """Give each of the rows that is still open its result, from all its twins."""
    found, rows = batch.found, np.intersect1d(rows, batch.found.open_rows())
    suspect = (trials.labels != found.label[trials.row]) & np.isin(trials.row, rows)
    undecided = batch.try_twins(trials.row[suspect], trials.points[suspect])
    rows = np.setdiff1d(rows, trials.row[suspect][undecided])
    found.state[rows[found.state[rows] == State.UNKNOWN]] = State.CLEAR
