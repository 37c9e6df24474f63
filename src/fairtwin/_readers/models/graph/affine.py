"""Exact affine functions of neurons.

An array here holds floats, each standing for the rational it is, or else rationals. Floats are
only ever moved, never computed with, so stored weights stay as they are until they are folded.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fairtwin._base import exact
from fairtwin._base.arrays import Ints, Rationals
from fairtwin._base.errors import InputError
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._readers.models import limits

Exact: TypeAlias = NDArray[Any]

_ROOT_BITS = 100


def numbers(values: ArrayLike) -> Exact:
    """Take a model's constants as exact numbers, and refuse any that are not."""
    array = np.asarray(values)
    if array.dtype.kind == "f" and array.dtype.itemsize <= 8:
        if not np.isfinite(array).all():
            raise InputError(
                "some weights are NaN or infinite, as after training that diverged. "
                "Train the model again, or use an earlier checkpoint."
            )
        return array.astype(np.float64, copy=False)
    if array.dtype.kind in "iub":
        return exact.rationals(array)
    if array.dtype.kind != "O" or not all(type(x) is Rational for x in array.flat):
        raise TypeError("numbers were expected")
    return array


def rationals(values: ArrayLike) -> Rationals:
    """Return ``numbers(values)`` in a form that can be computed with."""
    return _rational(numbers(values))


def square_root(values: Rationals) -> Rationals:
    """Return each root: exactly if it is rational, and else within 2^-100 of its size."""

    def root(value: Rational) -> Rational:
        if value < 0:
            raise InputError("a variance is negative. Train the model again.")
        top, bottom = int(value.numerator), int(value.denominator)
        if math.isqrt(top) ** 2 == top and math.isqrt(bottom) ** 2 == bottom:
            return Rational(math.isqrt(top), math.isqrt(bottom))
        # A power of two below keeps the sums of folded weights short.
        shift = max(0, _ROOT_BITS + 2 + (bottom.bit_length() - top.bit_length()) // 2)
        return Rational(math.isqrt((top << 2 * shift) // bottom), 1 << shift)

    return np.asarray(np.frompyfunc(root, 1, 1)(values), dtype=object)


def stack(arrays: Sequence[Exact]) -> Exact:
    """Concatenate along the first axis, keeping floats only if all are floats."""
    if any(array.dtype == object for array in arrays):
        arrays = [_rational(array) for array in arrays]
    return np.concatenate(arrays)


def _rational(array: Exact) -> Rationals:
    return array if array.dtype == object else exact.rationals(array)


def _sum(left: Exact, right: Exact) -> Exact:
    if not left.any() or not right.any():
        return left if left.any() else right
    return np.asarray(_rational(left) + _rational(right))


def _zeros(rows: int, columns: int, like: Exact) -> Exact:
    limits.require_at_most(rows * columns, limits.MOST_PARAMETERS, "weights in one layer")
    return exact.zeros(rows, columns) if like.dtype == object else np.zeros((rows, columns))


@frozen
class Affine:
    """``weights @ neurons[sources] + bias``: one row for each value."""

    #: Distinct neurons.
    sources: Ints
    #: [rows, sources], or [rows] for a diagonal matrix.
    weights: Exact
    bias: Exact
    #: How many products lie behind each weight. Each makes the fractions longer.
    folds: int = 0

    @classmethod
    def of(cls, neurons: Ints) -> "Affine":
        return cls(neurons, np.ones(len(neurons)), np.zeros(len(neurons)))

    @classmethod
    def constant(cls, values: Exact) -> "Affine":
        return cls(np.zeros(0, np.int64), np.zeros((len(values), 0)), values)

    @classmethod
    def joined(cls, parts: Sequence["Affine"]) -> "Affine":
        """Return the rows of all the parts, in order."""
        every = np.concatenate([part.sources for part in parts])
        bias, folds = stack([part.bias for part in parts]), max(part.folds for part in parts)
        sources = _distinct(every)
        if len(sources) == len(every) and all(part.diagonal for part in parts):
            return cls(every, stack([part.weights for part in parts]), bias, folds)
        limits.require_at_most(len(bias) * len(sources), limits.MOST_PARAMETERS, "weights")
        return cls(sources, stack([part.over(sources) for part in parts]), bias, folds)

    def __len__(self) -> int:
        return len(self.bias)

    @property
    def diagonal(self) -> bool:
        return self.weights.ndim == 1

    @property
    def plain(self) -> bool:
        """Whether each row is one neuron, unchanged."""
        return bool(self.diagonal and (self.weights == 1).all() and not self.bias.any())

    def over(self, neurons: Ints) -> Exact:
        """Return the weights as [rows, neurons]. The neurons include the sources."""
        if not self.diagonal and np.array_equal(neurons, self.sources):
            return self.weights
        order = np.argsort(neurons)
        columns = order[np.searchsorted(neurons, self.sources, sorter=order)]
        matrix = _zeros(len(self), len(neurons), like=self.weights)
        matrix[np.arange(len(self)) if self.diagonal else slice(None), columns] = self.weights
        return matrix

    def take(self, rows: Ints) -> "Affine":
        """Return these rows, without the sources that none of them uses."""
        if np.array_equal(rows, np.arange(len(self))):
            return self
        if self.diagonal and len(_distinct(rows)) == len(rows):
            return Affine(self.sources[rows], self.weights[rows], self.bias[rows], self.folds)
        limits.require_at_most(len(rows) * len(self.sources), limits.MOST_PARAMETERS, "weights")
        weights = self.over(self.sources)[rows]
        used = (weights != 0).any(axis=0)
        return Affine(self.sources[used], weights[:, used], self.bias[rows], self.folds)

    def without(self, neurons: Sequence[int]) -> "Affine":
        """Return the values where these neurons are 0."""
        if (kept := ~np.isin(self.sources, neurons)).all():
            return self
        return Affine(self.sources[kept], self.over(self.sources)[:, kept], self.bias, self.folds)

    def shifted(self, offsets: Exact) -> "Affine":
        return Affine(self.sources, self.weights, _sum(self.bias, offsets), self.folds)

    def scaled(self, factors: Exact) -> "Affine":
        """Multiply each row by its factor."""
        if (factors == 1).all():
            return self
        factors = _rational(factors)
        weights = _rational(self.weights) * (factors if self.diagonal else factors[:, None])
        return Affine(self.sources, weights, _rational(self.bias) * factors, self.folds + 1)

    def plus(self, other: "Affine") -> "Affine":
        sources = _distinct(np.concatenate([self.sources, other.sources]))
        weights = _sum(self.over(sources), other.over(sources))
        return Affine(sources, weights, _sum(self.bias, other.bias), max(self.folds, other.folds))

    def mapped(self, matrix: Exact) -> "Affine":
        """Return ``matrix @ self``."""
        if self.plain:
            return Affine(self.sources, matrix, np.zeros(len(matrix)))
        matrix = _rational(matrix)
        if self.diagonal:
            weights = matrix * _rational(self.weights)
        else:
            weights = exact.product(matrix, _rational(self.weights))
        bias = exact.product(matrix, _rational(self.bias)[:, None])[:, 0]
        return Affine(self.sources, weights, bias, self.folds + 1)

    def ratio(self, other: "Affine") -> Rational | None:
        """Return ``k`` if this is exactly ``k * other``."""
        if len(self) != len(other):
            return None
        sources = _distinct(np.concatenate([self.sources, other.sources]))
        mine, theirs = (_rational(stack([a.over(sources).ravel(), a.bias])) for a in (self, other))
        first = int(np.argmax(theirs != 0))
        factor = mine[first] / theirs[first] if theirs[first] else exact.ONE
        return factor if (mine == factor * theirs).all() else None


def _distinct(values: Ints) -> Ints:
    # np.unique would import numpy.ma, which takes longer than reading a model.
    return np.array(sorted(set(values.tolist())), dtype=np.int64)
