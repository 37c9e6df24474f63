"""Dividing the rows: some to train on, some to choose the best step, some to judge the result."""

import os

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.errors import InputError, quote
from fairtwin._base.frozen import frozen
from fairtwin._model.classifier import Classifier
from fairtwin._readers.tables.rows import read_rows
from fairtwin._results.repair import RowCounts

_HELD_OUT, _VALIDATION = 0.2, 0.15
_FEWEST_ROWS = 50


@frozen
class Part:
    #: [n, features]
    points: Floats
    #: [n]: the true classes, if they were given.
    labels: Ints | None

    def __getitem__(self, chosen: Ints | slice) -> "Part":
        return Part(self.points[chosen], None if self.labels is None else self.labels[chosen])


@frozen
class Parts:
    training: Part
    validation: Part
    held_out: Part
    skipped: int

    def counts(self) -> RowCounts:
        sizes = len(self.training.points), len(self.validation.points), len(self.held_out.points)
        return RowCounts(*sizes, self.skipped)


def split_rows(
    data: object, classifier: Classifier, label: str | None, rng: np.random.Generator
) -> Parts:
    """Read the table, and deal its rows out at random."""
    source = data if isinstance(data, str | os.PathLike) else "The data frame"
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
    dealt = np.split(rng.permutation(len(points)), ends)
    held_out, validation, training = (Part(points, labels)[some] for some in dealt)
    return Parts(training, validation, held_out, len(rows.skipped))
