"""Exact matrices that are nearly all zero. Dense, they would grow with the square of a spec."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints, Rationals
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen


@frozen
class Sparse:
    """Entries at the same place add up."""

    shape: tuple[int, int]
    rows: Ints
    columns: Ints
    values: Rationals

    @classmethod
    def of(cls, shape: tuple[int, int], entries: Iterable[tuple[int, int, Rational]]) -> "Sparse":
        """Collect ``(row, column, value)`` entries."""
        table = np.array([entry for entry in entries if entry[2]], dtype=object).reshape(-1, 3)
        return cls(shape, table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2])

    def __sub__(self, other: "Sparse") -> "Sparse":
        """Entries that cancel are dropped."""
        sums: dict[tuple[int, int], Rational] = {}
        for matrix, sign in (self, 1), (other, -1):
            places = zip(matrix.rows.tolist(), matrix.columns.tolist(), strict=True)
            for place, value in zip(places, matrix.values, strict=True):
                sums[place] = sums.get(place, exact.ZERO) + sign * value
        return Sparse.of(self.shape, ((*place, value) for place, value in sums.items()))

    def row(self, index: int) -> Rationals:
        result, used = exact.zeros(self.shape[1]), self.rows == index
        np.add.at(result, self.columns[used], self.values[used])
        return result

    def times(self, vector: Rationals) -> Rationals:
        """Return ``self @ vector``."""
        result = exact.zeros(self.shape[0])
        np.add.at(result, self.rows, self.values * vector[self.columns])
        return result

    def after(self, left: Rationals) -> Rationals:
        """Return ``left @ self``, for a matrix ``left``."""
        result = exact.zeros(len(left), self.shape[1])
        which, entry = np.nonzero(left.astype(np.bool_)[:, self.rows])
        terms = left[which, self.rows[entry]] * self.values[entry]
        np.add.at(result, (which, self.columns[entry]), terms)
        return result

    def of_floats(self, vectors: Floats) -> Floats:
        """Map floats [n, columns] to [n, rows], with rounding."""
        result = np.zeros((self.shape[0], len(vectors)))
        np.add.at(result, self.rows, (vectors[:, self.columns] * self._floats).T)
        return np.ascontiguousarray(result.T)

    @cached_property
    def _floats(self) -> Floats:
        return exact.floats(self.values)
