"""From columns and a recipe to features, with the recipe's scaler fitted to the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fairtwin._analyses.drafting.recipe import ENCODINGS, Recipe
from fairtwin._analyses.drafting.survey import Observed
from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Domain, Encoding, Feature
from fairtwin._readers.spec_format import LARGEST_WHOLE

# Well beyond float32, and short enough to read.
_SCALE_DIGITS = 10
_MOST_LEVELS = 10
_ROWS_A_LEVEL = 5
# Codes that were scaled and then saved with a few decimals are this even, as a share of a step.
_EVENNESS = 2e-3


@dataclass(frozen=True, eq=False)
class Input:
    """A column as a recipe feeds it to the model."""

    column: Observed
    #: ``None`` for a column of plain numbers.
    encoding: Encoding | None
    recipe: Recipe

    @property
    def width(self) -> int:
        if self.encoding in (None, "ordinal"):
            return 1
        return len(self.column.as_category.values) - (self.encoding != "one-hot")

    @property
    def numbers(self) -> Floats:
        """Each row's coordinate in a point."""
        is_category = self.encoding is not None or self._stepped
        return (self.column.as_category if is_category else self.column).numbers

    def feature(self) -> Feature:
        recipe = self.recipe
        if self.encoding is not None:
            return self._encoded(self.encoding, recipe.scale if recipe.scale_categories else "none")
        column = self.column
        mean, std = _fitted(column.present, recipe.scale)
        low, high = column.distinct[[0, -1]].tolist()
        if self._stepped:
            # The scale takes each code to the number that the model receives for it.
            step = (high - low) / (len(column.distinct) - 1)
            scale = _scale([((mean - low) / step, std / step)])
            return replace(_category(column, "ordinal"), scale=scale)
        whole = column.whole and max(-low, high) <= LARGEST_WHOLE
        ends = exact.decimal(low), exact.decimal(high)
        return Feature(
            column.name, "integer" if whole else "real", *ends, scale=_scale([(mean, std)])
        )

    def _encoded(self, encoding: Encoding, scale: str) -> Feature:
        feature = _category(self.column, encoding)
        if scale == "none":
            return feature
        codes = self.column.as_category.present
        flags = (
            1.0 * (codes == code) for code in feature.options[len(feature.values) - self.width :]
        )
        inputs = [codes] if encoding == "ordinal" else flags
        return replace(feature, scale=_scale([_fitted(values, scale) for values in inputs]))

    @cached_property
    def _stepped(self) -> bool:
        """Whether it holds scaled codes, such as -1 and 1. As a range, it would allow 0 too."""
        levels = self.column.distinct
        most = min(
            2 if self.column.whole else _MOST_LEVELS, len(self.column.present) // _ROWS_A_LEVEL
        )
        if self.recipe.raw or not 2 <= len(levels) <= most:
            return False
        steps = np.diff(levels)
        return bool(np.ptp(steps) <= _EVENNESS * steps[0]) and not (
            self.column.whole and steps[0] == 1
        )


def arrange(columns: Sequence[Observed], recipe: Recipe) -> list[Input]:
    """Return the model's inputs, in its order."""
    own = dict(recipe.own_encodings)
    inputs = []
    for column in columns:
        word = own.get(column.name, recipe.encoding if column.values else None)
        if column.name not in recipe.drop:
            encoding = column.encoding or (ENCODINGS[word] if word else None)
            inputs.append(Input(column, encoding, recipe))
    return sorted(inputs, key=lambda entry: _rank(entry, recipe.order))


def domain_of(inputs: Sequence[Input]) -> Domain:
    return Domain(tuple(entry.feature() for entry in inputs))


def width_of(columns: Sequence[Observed], recipe: Recipe) -> int:
    return sum(entry.width for entry in arrange(columns, recipe))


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


def _category(column: Observed, encoding: Encoding) -> Feature:
    values = column.as_category.values
    return Feature(column.name, "category", exact.ZERO, Rational(len(values) - 1), values, encoding)


def _fitted(values: Floats, scale: str) -> tuple[float, float]:
    """Return ``(mean, std)`` as scikit-learn's scalers fit them, with 1 for a constant's std."""
    if scale == "none":
        return 0.0, 1.0
    low, spread = float(values.min()), float(np.ptp(values))
    if scale == "min-max" or not spread:
        return low, spread or 1.0
    return float(values.mean()), float(values.std()) or 1.0


def _scale(pairs: Sequence[tuple[float, float]]) -> tuple[tuple[Rational, Rational], ...]:
    def short(number: float) -> Rational:
        return exact.decimal(f"{number:.{_SCALE_DIGITS}g}")

    # A mean that dwarfs its std keeps all its digits.
    scale = tuple(
        (short(mean) if abs(mean) < 1e3 * std else exact.decimal(mean), short(std))
        for mean, std in pairs
    )
    return () if set(scale) <= {(0, 1)} else scale
