"""Checking a model and its spec against the scores that the user's own code predicted."""

import contextlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.errors import InputError, quote
from fairtwin._base.frozen import frozen
from fairtwin._base.wording import plural
from fairtwin._model.classifier import Classifier
from fairtwin._model.decision import Decision
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Feature
from fairtwin._readers.conditions import split_names

# Float32, and scales copied with a few digits, stay within this. A wrong recipe does not.
_TOLERANCE = 1e-3
_FLOAT32_STEP = 1e-7
_FEWEST_DECIMALS, _MOST_DECIMALS = 2, 6
# Predictions that lie close together are compared in units of this many standard deviations.
_SPREADS = 10
_MOST_SHOWN = 5


@frozen
class Scores:
    """The user's own probabilities, or a regressor's predictions."""

    source: str
    names: tuple[str, ...]
    #: [rows, classes], where a single column stands second, beside its complement. For a
    #: regressor, [rows, 1].
    given: Floats
    lines: Ints
    #: Errors and their limits are shares of this, so that they mean the same in any units.
    unit: float = 1

    @classmethod
    def of(
        cls, source: str, names: Sequence[str], cells: Floats, lines: Ints, *, regression: bool
    ) -> "Scores":
        """Take the cells [rows, names], of which none is NaN."""
        if regression:
            size = float(np.abs(cells).mean()) or 1
            return cls(
                source, tuple(names), cells, lines, min(size, _SPREADS * cells.std() or size)
            )
        for row, column in np.argwhere(np.abs(cells - 0.5) > 0.5 + _TOLERANCE)[:1].tolist():
            raise InputError(
                f"{source}, line {lines[row]}: {cells[row, column]:g} in {quote(names[column])} "
                "is no probability. Give scores from 0 to 1, not logits or percentages. For a "
                'model that predicts a number, set the task to "regression".'
            )
        given = np.hstack([1 - cells, cells]) if len(names) == 1 else cells
        return cls(source, tuple(names), given.clip(0, 1), lines)

    @property
    def regression(self) -> bool:
        return bool(self.given.shape[1] == 1)

    @property
    def equations(self) -> int:
        """How many independent numbers each row gives."""
        return max(1, int(self.given.shape[1]) - 1)

    @cached_property
    def rounding(self) -> float:
        """How far the scores may be off because they were saved with few decimals."""
        for decimals in range(0 if self.regression else _FEWEST_DECIMALS, _MOST_DECIMALS + 1):
            if np.abs(self.given - self.given.round(decimals)).max() < _FLOAT32_STEP * self.unit:
                return max(0.5 * 10.0**-decimals / self.unit, _FLOAT32_STEP)
        return _FLOAT32_STEP

    @property
    def tolerance(self) -> float:
        return _TOLERANCE + self.rounding

    @property
    def quoted(self) -> str:
        return ", ".join(map(quote, self.names))

    def at(self, rows: Ints) -> "Scores":
        return replace(self, given=self.given[rows], lines=self.lines[rows])


@frozen
class Agreement:
    """How closely a model, fed through a spec, reproduces the scores."""

    scores: Scores
    #: [rows, classes], in the order of the scores' columns.
    predicted: Floats
    #: The class whose probability each column holds.
    classes: tuple[int, ...]

    @classmethod
    def of(cls, scores: Scores, predicted: Floats) -> "Agreement":
        """Pair each column with the nearest class, among probabilities [rows, classes]."""
        from scipy.optimize import linear_sum_assignment

        distances = [np.abs(predicted - column[:, None]).sum(axis=0) for column in scores.given.T]
        classes = tuple(linear_sum_assignment(np.nan_to_num(distances))[1].tolist())
        return cls(scores, predicted[:, classes], classes)

    @cached_property
    def errors(self) -> Floats:
        errors: Floats = np.abs(self.predicted - self.scores.given).max(axis=1)
        return np.nan_to_num(errors / self.scores.unit, nan=1)

    @property
    def largest(self) -> float:
        """In the scores' own units."""
        return float(self.errors.max()) * self.scores.unit

    @property
    def matches(self) -> bool:
        return bool(self.errors.max() <= self.scores.tolerance)

    def confirmation(self) -> str:
        """Say that the spec matches, and how closely."""
        bound = float(f"{self.largest * 1.05:.1e}")
        within = np.format_float_positional(
            max(bound, float(f"{_FLOAT32_STEP * self.scores.unit:.0e}")), trim="-"
        )
        rounded = ", which is their rounding" * bool(self.errors.max() > _TOLERANCE)
        return (
            f"The spec reproduces {self.scores.quoted} in all {len(self.errors):,} rows compared, "
            f"to within {within}{rounded}."
        )

    def mismatch(self) -> str:
        """Say how many rows are off, and show the worst."""
        scores, wrong = self.scores, self.errors > self.scores.tolerance
        decided = (self.predicted.argmax(axis=1) != scores.given.argmax(axis=1)) & wrong
        classes = f", and {decided.sum():,} of them have another likeliest class"
        lines = [
            f"{wrong.sum():,} of {len(wrong):,} rows are off by more than "
            f"{scores.tolerance * scores.unit:.2g}{classes * (not scores.regression)}. The worst:"
        ]
        for row in np.argsort(-self.errors, kind="stable")[
            : min(_MOST_SHOWN, wrong.sum())
        ].tolist():
            column = -1
            if len(scores.names) > 1:
                column = int(np.abs(self.predicted[row] - scores.given[row]).argmax())
            lines.append(
                f"line {scores.lines[row]}: {quote(scores.names[column % len(scores.names)])} "
                f"is {scores.given[row, column]:.4f}, and the model gives "
                f"{self.predicted[row, column]:.4f}"
            )
        if np.isin(scores.given, (0, 1)).all() and not scores.regression:
            lines.append("These scores are all 0 or 1. Give probabilities, not decisions.")
        return "\n  ".join(lines)


def require_count(names: Sequence[str], decision: Decision) -> None:
    classes = decision.classes
    if decision.regression and len(names) != 1:
        raise InputError(
            f"--scores names {len(names)} columns, and a regressor has one prediction. Name one."
        )
    if len(names) != classes and (len(names), classes) != (1, 2):
        wanted = (
            "one column of probabilities" if classes == 2 else "a column for each, like p0,p1,p2"
        )
        raise InputError(
            f"--scores names {len(names)} {plural('column', len(names))}, and the model has "
            f"{classes} classes. Name {wanted}."
        )


def require_scores(
    classifier: Classifier, data: object | None, scores: str | Iterable[str] | None
) -> None:
    """Raise ``InputError`` unless the classifier reproduces the data's columns ``scores``."""
    if scores is None:
        return
    from fairtwin._readers.tables.load import name_of
    from fairtwin._readers.tables.rows import read_rows

    if data is None:
        raise InputError("--scores names a column of the data. Give the table with --data.")
    with contextlib.suppress(OSError):
        if isinstance(data, str | os.PathLike) and Path(data).is_fifo():
            raise InputError(f"{data}: --scores reads the table twice. Save it to a file first.")
    domain, decision = classifier.domain, classifier.decision
    names = list(filter(None, split_names(scores, (), "scores")))
    require_count(names, decision)
    for name in names:
        if name in domain.names or names.count(name) > 1:
            raise InputError(
                f"{quote(name)} is a feature, or is named twice in --scores. Name the column "
                "that holds the model's predictions."
            )
    # The scores are read as further features, so that they stay with their rows.
    extra = tuple(Feature(name, "real", exact.ZERO, exact.ONE) for name in names)
    rows = read_rows(data, Domain(domain.features + extra, formulas=domain.formulas), as_given=True)
    points, cells = np.hsplit(rows.points, [len(domain.features)])
    classifier, faults = classifier.extended(points)
    if not len(known := np.delete(np.arange(len(points)), list(faults))):
        raise InputError(
            f"{name_of(data)}: no row's score can be compared. On line {rows.lines[0]}, "
            f"{faults[0]}. Give rows that lie within the spec."
        )
    with np.errstate(all="ignore"):
        predicted = decision.scores(classifier.logits(points[known]))
    cells, lines = cells[known], rows.lines[known]
    given = Scores.of(name_of(data), names, cells, lines, regression=decision.regression)
    agreement = Agreement.of(given, predicted)
    if not agreement.matches:
        raise InputError(
            f"{agreement.scores.source}: fed through this spec, the model does not reproduce "
            f"{agreement.scores.quoted}. {agreement.mismatch()}\n  A verdict would be about "
            "another function. Correct the spec, or let 'fairtwin init --scores' find it."
        )
