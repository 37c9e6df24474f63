"""From columns and a recipe to features, with the recipe's scaler fitted to the rows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np

from fairtwin._analyses.drafting.profiling import Profile
from fairtwin._analyses.drafting.recipe import ENCODINGS, Recipe
from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints, slices
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Encoding, Feature, Value
from fairtwin._readers.classifier import plain_classifier
from fairtwin._readers.running.opaque import AnyModel
from fairtwin._readers.spec_format import LARGEST_WHOLE

#: In ``Input.order``, a code that the model knows and no row has.
UNSEEN = -1

# Well beyond float32, and short enough to read.
_SCALE_DIGITS = 10
_MOST_LEVELS = 10
_ROWS_A_LEVEL = 5
# Codes that were scaled and then saved with a few decimals are this even, as a share of a step.
_EVENNESS = 2e-3

_T = TypeVar("_T")


@frozen
class Input:
    """A column as it is fed to the model."""

    column: Profile
    #: ``None`` for a column of plain numbers.
    encoding: Encoding | None = None
    #: For each of a category's codes, the position of its value among the column's.
    order: tuple[int, ...] = ()
    #: ``(mean, std)`` for each of the model's inputs that it fills; empty for no scaling.
    scale: tuple[tuple[float, float], ...] = ()
    #: The model takes raw values, so the feature may have no scale.
    raw: bool = False

    @classmethod
    def of(
        cls, column: Profile, encoding: Encoding | None, scale: str = "none", *, raw: bool = False
    ) -> "Input":
        """Feed a column with its values in their own order. Equal calls give the same object."""
        if (key := (encoding, scale, raw)) not in column.inputs:
            order = tuple(range(len(column.as_category.values))) if encoding else ()
            column.inputs[key] = cls(column, encoding, order, raw=raw).scaled(scale)
        return column.inputs[key]

    @property
    def dummies(self) -> bool:
        """Whether it fills 0/1 inputs that each stand for a value."""
        return self.encoding not in (None, "ordinal")

    @property
    def width(self) -> int:
        return len(self.order) - (self.encoding != "one-hot") if self.dummies else 1

    @property
    def means_and_stds(self) -> Floats:
        """The scale as [2, width], whether it has one or not."""
        return np.reshape(self.scale or [(0.0, 1.0)] * self.width, (-1, 2)).T

    def numbers(self, rows: Ints) -> Floats:
        """Return each row's coordinate in a point."""
        if self.column.missing and (blank := np.isnan(self.column.numbers[rows])).any():
            numbers = np.full(len(rows), exact.nearest(self.feature().blank))
            numbers[~blank] = self.numbers(rows[~blank])
            return numbers
        if self.encoding is None:
            return (self.column.as_category if self._scaled_codes else self.column).numbers[rows]
        return np.asarray(self._codes[self.column.as_category.numbers[rows].astype(np.int64)])

    def values(self, rows: Ints) -> Floats:
        """Return what the model receives for rows that have a value, as [rows, width]."""
        if self.encoding is None:
            values = self.column.numbers[rows, None]
        else:
            values = self._encoded(self.numbers(rows))
        if not self.scale:
            return values
        mean, std = self.means_and_stds
        return np.asarray((values - mean) / std)

    def scaled(self, kind: str) -> "Input":
        """Fit a scaler to the column as scikit-learn does, with 1 for a constant's std."""
        if kind == "none":
            return replace(self, scale=())
        if self.encoding is None:
            levels, counts = self.column.distinct[:, None], self.column.counts
        else:
            levels, counts = self._encoded(self._codes), self.column.as_category.counts
        pairs = (_fitted(values[counts > 0], counts[counts > 0], kind) for values in levels.T)
        return replace(self, scale=tuple(pairs))

    def feature(self) -> Feature:
        return self._feature().or_missing() if self.column.missing else self._feature()

    def _feature(self) -> Feature:
        column = self.column
        if self.encoding is not None:
            return self._category(self.encoding, self.order, self.scale)
        low, high = column.distinct[[0, -1]].tolist()
        if self._scaled_codes:
            # The scale takes each code to the number that the model receives for it.
            mean, std = self.scale[0] if self.scale else (0, 1)
            step = (high - low) / (len(column.distinct) - 1)
            scale = [((mean - low) / step, std / step)]
            return self._category("ordinal", range(len(column.distinct)), scale)
        whole = column.whole and max(-low, high) <= LARGEST_WHOLE
        return Feature(
            column.name,
            "integer" if whole else "real",
            exact.decimal(low),
            exact.decimal(high),
            scale=_written(self.scale),
            typical=exact.decimal(column.median),
        )

    def _category(
        self, encoding: Encoding, order: Sequence[int], scale: Sequence[tuple[float, float]]
    ) -> Feature:
        column = self.column.as_category
        values: list[Value] = [
            f"(unseen {code})" if position == UNSEEN else column.values[position]
            for code, position in enumerate(order)
        ]
        return Feature(
            column.name,
            "category",
            exact.ZERO,
            Rational(len(values) - 1),
            tuple(values),
            encoding,
            _written(scale),
            typical=Rational(order.index(int(column.counts.argmax()))),
        )

    def _encoded(self, codes: Floats) -> Floats:
        if not self.dummies:
            return codes[:, None]
        hot = np.arange(len(self.order) - self.width, len(self.order))
        return np.asarray(codes[:, None] == hot, np.float64)

    @cached_property
    def _codes(self) -> Floats:
        """The code of each of the column's values."""
        return np.argsort(self.order)[self.order.count(UNSEEN) :].astype(np.float64)

    @cached_property
    def _scaled_codes(self) -> bool:
        """Whether it holds scaled codes, such as -1 and 1. As a range, it would allow 0 too."""
        levels = self.column.distinct
        most = min(
            2 if self.column.whole else _MOST_LEVELS, len(self.column.present) // _ROWS_A_LEVEL
        )
        if self.raw or not 2 <= len(levels) <= most:
            return False
        steps = np.diff(levels)
        return bool(np.ptp(steps) <= _EVENNESS * steps[0]) and not (
            self.column.whole and steps[0] == 1
        )


Layout: TypeAlias = Sequence[Input]


def prepare(columns: Sequence[Profile], recipe: Recipe, *, scaled: bool = True) -> Layout:
    """Return the model's inputs, in its order."""
    own, scales, layout = dict(recipe.own_encodings), dict(recipe.own_scales), []
    for column in (column for column in columns if column.name not in recipe.drop):
        word = own.get(column.name, recipe.encoding if column.values else None)
        encoding = column.encoding or (ENCODINGS[word] if word else None)
        general = recipe.scale if recipe.scale_categories or not encoding else "none"
        scale = scales.get(column.name, general) if scaled else "none"
        layout.append(Input.of(column, encoding, scale, raw=recipe.raw))
    return tuple(sorted(layout, key=lambda entry: _rank(entry, recipe.order)))


def swapped(items: Sequence[_T], index: int, item: _T) -> tuple[_T, ...]:
    return (*items[:index], item, *items[index + 1 :])


def spans(layout: Layout) -> list[slice]:
    """Return the model's inputs that each column fills."""
    return slices(entry.width for entry in layout)


def domain_of(layout: Layout) -> Domain:
    return Domain(tuple(entry.feature() for entry in layout))


def points_of(layout: Layout, rows: Ints) -> Floats:
    """Return rows that have every value as points [rows, features] of ``domain_of(layout)``."""
    return np.stack([entry.numbers(rows) for entry in layout], axis=1)


def predictions_of(model: AnyModel, layout: Layout, rows: Ints) -> Floats:
    """Return a regressor's prediction for each of some complete rows."""
    regressor = plain_classifier(model, domain_of(layout), "the recipe")
    return regressor.decision.scores(regressor.logits(points_of(layout, rows)))[:, 0]


def logits_of(model: AnyModel, layout: Layout, rows: Ints) -> Floats:
    """Run the model on complete rows, as the layout's spec would feed it."""
    classifier = plain_classifier(model, domain_of(layout), "the recipe")
    return classifier.decision.logits(classifier.logits(points_of(layout, rows)))


def width_of(columns: Sequence[Profile], recipe: Recipe) -> int:
    return sum(entry.width for entry in prepare(columns, recipe, scaled=False))


def _rank(entry: Input, order: str) -> int:
    # A group that the table already holds was a set of numeric columns to the recipe.
    category = entry.encoding is not None and entry.column.encoding is None
    one_hot = category and entry.encoding != "ordinal"
    return {
        "table": 0,
        "one-hot-last": one_hot,
        "one-hot-first": -one_hot,
        "numbers-first": category,
        "categories-first": -category,
    }[order]


def _fitted(levels: Floats, counts: Ints, kind: str) -> tuple[float, float]:
    low, spread = float(levels.min()), float(np.ptp(levels))
    if kind == "min-max" or not spread:
        return low, spread or 1.0
    if kind == "robust":
        first, median, third = np.percentile(levels.repeat(counts), [25, 50, 75]).tolist()
        return median, third - first or 1.0
    mean = float(np.average(levels, weights=counts))
    return mean, float(np.sqrt(np.average((levels - mean) ** 2, weights=counts))) or 1.0


def _written(pairs: Sequence[tuple[float, float]]) -> tuple[tuple[Rational, Rational], ...]:
    def short(number: float) -> Rational:
        return exact.decimal(f"{number:.{_SCALE_DIGITS}g}")

    # A mean that dwarfs its std keeps all its digits.
    scale = tuple(
        (short(mean) if abs(mean) < 1e3 * std else exact.decimal(mean), short(std))
        for mean, std in pairs
    )
    return () if set(scale) <= {(0, 1)} else scale
