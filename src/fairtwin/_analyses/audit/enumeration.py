"""Trying every twin, where there are few."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fairtwin._analyses.audit.batch import Batch
from fairtwin._analyses.audit.findings import State
from fairtwin._analyses.audit.twins import Twins
from fairtwin._base.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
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
    boxes, sides = twins.boxes(batch.points), tuple(map(int, twins.sides))
    steps = np.indices(sides).reshape(len(sides), -1).T
    room = (boxes.high - boxes.low)[:, twins.moving]
    box, step = np.nonzero((steps <= room[:, None]).all(axis=2))
    points = boxes.low[box]
    points[:, twins.moving] += steps[step]
    return Trials.of(batch, boxes.row[box], points, batch.labels)


def settle(batch: Batch, trials: Trials) -> None:
    """Give each row that is still open its result, from all its twins."""
    found = batch.found
    suspect = trials.labels != found.label[trials.row]
    suspect &= found.state[trials.row] == State.UNKNOWN
    undecided = batch.try_twins(trials.row[suspect], trials.points[suspect])
    found.state[np.setdiff1d(found.open_rows(), trials.row[suspect][undecided])] = State.CLEAR
