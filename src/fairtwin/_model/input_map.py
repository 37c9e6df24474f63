"""Which feature fills each of a model's columns. A network folds this in; other models apply it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.arrays import Floats
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._model.domain import Domain
from fairtwin._model.feature import BLANK, Value


@frozen
class Columns:
    """Some people's raw inputs, in the order in which the model takes them."""

    #: [n, columns]
    numbers: Floats
    #: For each column of categories, the values in which its numbers are positions.
    values: Mapping[int, NDArray[Any]] = field(default_factory=dict)
    #: The columns that a table would hold as integers.
    whole: frozenset[int] = frozenset()
    #: For some columns, what gives their values the spelling and type that the model knows.
    typed: Mapping[int, Callable[[NDArray[Any]], Any]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.numbers)

    def column(self, index: int) -> Any:
        """Return an array, or a series of pandas."""
        numbers = self.numbers[:, index]
        if index in self.values:
            numbers = self.values[index][numbers.astype(np.int64)]
        elif index in self.whole and not (numbers % 1).any():
            numbers = numbers.astype(np.int64)
        return self.typed[index](numbers) if index in self.typed else numbers

    def block(self, start: int, end: int) -> NDArray[Any]:
        """Return neighbouring columns as a matrix, of objects if any holds categories."""
        if not any(start <= index < end for index in (*self.values, *self.typed)):
            return self.numbers[:, start:end]
        return np.stack([np.asarray(self.column(i), object) for i in range(start, end)], axis=1)


class Source(NamedTuple):
    """What fills one column."""

    feature: int
    #: The column is this one of the feature's encoded inputs, unless there are ``numbers``.
    offset: int = 0
    #: What the column receives for each of a category's values. The feature is then one-hot.
    #: ``MISSING`` stands for NaN.
    numbers: tuple[Rational, ...] = ()


@frozen
class InputMap:
    #: The spec's domain, with each category spelt as the model spells it.
    domain: Domain
    #: One for each column. ``None`` where the model ignores it.
    sources: tuple[Source | None, ...]
    #: For each column of categories, the values in which its numbers are positions.
    values: Mapping[int, tuple[Value, ...]] = field(default_factory=dict)
    #: Whether the columns are just the domain's encoded inputs.
    encoded: bool = False
    #: As in ``Columns``.
    typed: Mapping[int, Callable[[NDArray[Any]], Any]] = field(default_factory=dict)

    def table(self, column: int) -> tuple[Rational, ...]:
        """Return what a column receives for each of a category's values. Empty for a number."""
        source = self.sources[column]
        if source is None or source.numbers:
            return source.numbers if source else ()
        feature = self.domain.features[source.feature]
        return tuple(feature.encode(Rational(x))[source.offset] for x in range(len(feature.values)))

    def columns(self, points: Floats) -> Columns:
        """Map points [n, features] to what the model receives."""
        if self.encoded:
            return Columns(self.domain.encode(points), typed=self.typed)
        numbers, whole = np.empty((len(points), len(self.sources))), set()
        # The reading says that an ignored column does not matter, which only shows if it varies.
        noise = np.floor(np.nan_to_num(points) @ np.arange(1, points.shape[1] + 1)) % 2
        for column, source in enumerate(self.sources):
            if source is None:
                numbers[:, column] = noise
                continue
            feature, own = self.domain.features[source.feature], points[:, source.feature]
            if feature.values:
                numbers[:, column] = self._tables[column].take(own.astype(np.int64), mode="clip")
                continue
            mean, std = map(float, feature.scale[0] if feature.scale else (0, 1))
            numbers[:, column] = np.where(own == BLANK, np.nan, (own - mean) / std)
            # A table holds whole numbers as floats once it has a blank among them.
            whole |= {column} if feature.kind == "integer" and not feature.missing else set()
        return Columns(numbers, self._arrays, frozenset(whole), self.typed)

    @cached_property
    def _tables(self) -> list[Floats]:
        tables = (np.array(list(map(float, self.table(i)))) for i in range(len(self.sources)))
        return [np.where(table == BLANK, np.nan, table) for table in tables]

    @cached_property
    def _arrays(self) -> dict[int, NDArray[Any]]:
        return {column: _array(values) for column, values in self.values.items()}


def _array(values: Sequence[Value]) -> NDArray[Any]:
    """Return a category's values as a column of a table would hold them."""
    kinds = set(map(type, values))
    plain = kinds <= {int, float} or kinds == {bool}
    return np.array(values, dtype=None if plain else object)
