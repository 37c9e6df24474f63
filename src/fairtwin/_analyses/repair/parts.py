"""Dividing the rows: some to train on, some to choose the best step, some to judge the result."""

import os
from dataclasses import dataclass

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.errors import InputError, quote
from fairtwin._model.classifier import Classifier
from fairtwin._readers.tables.rows import read_rows
from fairtwin._results.repair import RowCounts

_HELD_OUT, _VALIDATION = 0.2, 0.15
_FEWEST_ROWS = 50


@dataclass(frozen=True, eq=False)
class Part:
    #: [n, features]
    points: Floats
    #: [n]: the true classes, if they were given.
    labels: Ints | None


@dataclass(frozen=True, eq=False)
class Parts:
    training: Part
    validation: Part
    held_out: Part
    skipped: int

    @property
    def points(self) -> Floats:
        return np.concatenate([x.points for x in (self.training, self.validation, self.held_out)])

    def counts(self) -> RowCounts:
        return RowCounts(
            training=len(self.training.points),
            validation=len(self.validation.points),
            held_out=len(self.held_out.points),
            skipped=self.skipped,
        )


def split_rows(
    data: object, classifier: Classifier, label: str | None, rng: np.random.Generator
) -> Parts:
    """Read the table, and deal its rows out at random."""
    source = data if isinstance(data, str | os.PathLike) else "The data frame"
    if not isinstance(label, str | None):
        raise InputError(f"The label must be the name of a column, not {quote(label)}.")
    rows = read_rows(data, classifier.domain, label=label, label_names=classifier.label_names)
    points, labels = rows.points, rows.labels
    if len(points) < _FEWEST_ROWS:
        raise InputError(
            f"{source}: only {len(points)} rows can be used, and a repair needs {_FEWEST_ROWS}. "
            "Give it the rows that the model was trained on."
        )
    if labels is not None and labels.min() == labels.max():
        raise InputError(
            f"{source}: every row has the same {quote(label)}, so there is nothing to learn. "
            "Name the column of true outcomes, in a table that has several."
        )
    ends = (len(points) * np.cumsum([_HELD_OUT, _VALIDATION])).astype(np.int64)
    held_out, validation, training = (
        Part(points[some], None if labels is None else labels[some])
        for some in np.split(rng.permutation(len(points)), ends)
    )
    return Parts(training, validation, held_out, len(rows.skipped))
