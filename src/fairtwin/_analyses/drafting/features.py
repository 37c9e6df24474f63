"""From columns and a recipe to features, with the recipe's scaler fitted to the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fairtwin._analyses.drafting.recipe import ENCODINGS, Recipe
from fairtwin._analyses.drafting.survey import Observed
from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Encoding, Feature, Value
from fairtwin._readers.spec_format import LARGEST_WHOLE

#: In ``Input.order``, a code that the model knows and no row has.
UNSEEN = -1

# Well beyond float32, and short enough to read.
_SCALE_DIGITS = 10
_MOST_LEVELS = 10
_ROWS_A_LEVEL = 5
# Codes that were scaled and then saved with a few decimals are this even, as a share of a step.
_EVENNESS = 2e-3


@dataclass(frozen=True, eq=False)
class Input:
    """A column as it is fed to the model."""

    column: Observed
    #: ``None`` for a column of plain numbers.
    encoding: Encoding | None = None
    #: For each of a category's codes, the position of its value among the column's.
    order: tuple[int, ...] = ()
    #: ``(mean, std)`` for each of the model's inputs that it fills; empty for no scaling.
    scale: tuple[tuple[float, float], ...] = ()
    #: The model takes raw values, so the feature may have no scale.
    raw: bool = False

    @classmethod
    def of(cls, column: Observed, encoding: Encoding | None, *, raw: bool) -> "Input":
        """Feed a column unscaled, with its values in their own order."""
        order = tuple(range(len(column.as_category.values))) if encoding else ()
        return cls(column, encoding, order, raw=raw)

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
        if self.encoding is None:
            return (self.column.as_category if self._stepped else self.column).numbers[rows]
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
        column = self.column
        if self.encoding is not None:
            return self._category(self.encoding, self.order, self.scale)
        low, high = column.distinct[[0, -1]].tolist()
        if self._stepped:
            # The scale takes each code to the number that the model receives for it.
            mean, std = self.scale[0] if self.scale else (0, 1)
            step = (high - low) / (len(column.distinct) - 1)
            scale = [((mean - low) / step, std / step)]
            return self._category("ordinal", range(len(column.distinct)), scale)
        whole = column.whole and max(-low, high) <= LARGEST_WHOLE
        median = float(_quantile(column.distinct, column.counts, 0.5, between=False))
        return Feature(
            column.name,
            "integer" if whole else "real",
            exact.decimal(low),
            exact.decimal(high),
            scale=_written(self.scale),
            typical=exact.decimal(median),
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
    def _stepped(self) -> bool:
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


def arrange(columns: Sequence[Observed], recipe: Recipe) -> list[Input]:
    """Return the model's inputs, in its order, before they are scaled."""
    own = dict(recipe.own_encodings)
    inputs = []
    for column in columns:
        word = own.get(column.name, recipe.encoding if column.values else None)
        if column.name not in recipe.drop:
            encoding = column.encoding or (ENCODINGS[word] if word else None)
            inputs.append(Input.of(column, encoding, raw=recipe.raw))
    return sorted(inputs, key=lambda entry: _rank(entry, recipe.order))


def prepare(columns: Sequence[Observed], recipe: Recipe) -> list[Input]:
    """Return the model's inputs, in its order and scaled."""
    return [
        entry.scaled(recipe.scale_of(entry.column.name, category=entry.encoding is not None))
        for entry in arrange(columns, recipe)
    ]


def domain_of(inputs: Sequence[Input]) -> Domain:
    return Domain(tuple(entry.feature() for entry in inputs))


def points_of(inputs: Sequence[Input], rows: Ints) -> Floats:
    """Return rows that have every value as points [rows, features] of ``domain_of(inputs)``."""
    return np.stack([entry.numbers(rows) for entry in inputs], axis=1)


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


def _fitted(levels: Floats, counts: Ints, kind: str) -> tuple[float, float]:
    low, spread = float(levels.min()), float(np.ptp(levels))
    if kind == "min-max" or not spread:
        return low, spread or 1.0
    if kind == "robust":
        ranks = np.argsort(levels)
        first, median, third = (_quantile(levels[ranks], counts[ranks], q / 4) for q in (1, 2, 3))
        return median, third - first or 1.0
    mean = float(np.average(levels, weights=counts))
    return mean, float(np.sqrt(np.average((levels - mean) ** 2, weights=counts))) or 1.0


def _quantile(levels: Floats, counts: Ints, share: float, *, between: bool = True) -> float:
    """Take sorted levels and how often each occurs. Interpolate as NumPy does, if ``between``."""
    rank, part = divmod(share * (counts.sum() - 1), 1)
    below, above = levels[np.searchsorted(counts.cumsum(), [rank, rank + (part > 0)], "right")]
    return float(below + between * part * (above - below))


def _written(pairs: Sequence[tuple[float, float]]) -> tuple[tuple[Rational, Rational], ...]:
    def short(number: float) -> Rational:
        return exact.decimal(f"{number:.{_SCALE_DIGITS}g}")

    # A mean that dwarfs its std keeps all its digits.
    scale = tuple(
        (short(mean) if abs(mean) < 1e3 * std else exact.decimal(mean), short(std))
        for mean, std in pairs
    )
    return () if set(scale) <= {(0, 1)} else scale
