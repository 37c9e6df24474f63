"""Which row of a table a model looks up, given how its own arithmetic rounds.

Elsewhere, rounding moves a score a little. Before a lookup it can pick another row: float32 holds
the date 20240115 as 20240116. So the steps that lead to a lookup are repeated here, in intervals
that hold whatever a runtime may compute. Where an interval meets two rows, the row is in doubt.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.frozen import frozen
from fairtwin._model import tape

#: The numbers from the first up to, but without, the second. Either end may be infinite.
Range: TypeAlias = tuple[float, float]

#: In place of a row: the table has none, or rounding decides between two.
NO_ROW, IN_DOUBT = -1, -2

# Halving keeps one piece open for each end of a range. Far more means that it does not converge.
_PIECES_FOR_EACH_ROW, _SPARE_PIECES = 8, 4096


class Cases(NamedTuple):
    """In each of n cases, one neuron lies in an interval and the other cases' neurons are 0."""

    neurons: Ints
    #: [2, n]
    bounds: Floats

    @classmethod
    def of_input(cls, neuron: int, low: ArrayLike, high: ArrayLike) -> "Cases":
        return cls(np.full(np.shape(low), neuron), np.array([low, high], np.float64))

    @classmethod
    def of_choice(cls, indicators: Ints) -> "Cases":
        return cls(indicators, np.ones((2, len(indicators))))


@frozen
class Expression:
    """One value as the model computes it: a sum of multiples of other values.

    One without terms is stored: it is ``constant`` plus multiples of inputs or indicators.
    """

    terms: tuple[tuple[Any, "Expression"], ...] = ()
    #: The type of the sum, as for a step of the tape.
    digits: int | None = None
    constant: Any = 0
    weights: Mapping[int, Any] = field(default_factory=dict)

    def bounds(self, cases: Cases) -> Floats:
        """Return the least and the greatest result [2, n]. NaN where other neurons matter."""
        with np.errstate(all="ignore"):
            return _rounded(self._unstored(cases, {}), self.digits)

    @cached_property
    def is_whole(self) -> bool:
        """Whether every step gives a whole number if the inputs are whole."""
        numbers = (self.constant, *self.weights.values(), *(factor for factor, _ in self.terms))
        return all(x % 1 == 0 for x in numbers) and all(x.is_whole for _, x in self.terms)

    def _unstored(self, cases: Cases, known: dict["Expression", Floats]) -> Floats:
        """A runtime may fuse steps, so the next one may see this result rounded or not."""
        if not self.terms:
            neurons = cases.neurons.tolist()
            weights = np.array([float(self.weights.get(neuron, 0)) for neuron in neurons])
            constant = float(self.constant) if self.weights.keys() <= set(neurons) else math.nan
            return np.asarray(constant + weights * cases.bounds)
        if self not in known:
            parts = np.array([self._term(*term, cases, known) for term in self.terms])
            total = parts.sum(axis=0) + self._spread(parts)
            known[self] = _hull(total, _rounded(total, self.digits))
        return known[self]

    def _term(
        self, factor: Any, x: "Expression", cases: Cases, known: dict["Expression", Floats]
    ) -> Floats:
        value, digits = x._unstored(cases, known), self.digits
        if x.digits != digits:
            value = _rounded(_rounded(value, x.digits), digits)
            value = np.trunc(value) if digits == tape.INTEGERS else value
        products = [value * _rounded(float(factor), digits)]
        if digits and not isinstance(factor, float) and factor % 1:
            if float(_rounded(float(1 / factor), digits)) == 1 / factor:
                # Runtimes divide, or multiply by the reciprocal.
                products.append(value / float(1 / factor))
            else:
                # The factor is made at run time, as from a variance.
                error = tape.FACTOR_ROUNDINGS * 2.0**-digits
                products += [products[0] * (1 - error), products[0] * (1 + error)]
        return _hull(*products)

    def _spread(self, parts: Floats) -> Floats | int:
        """Bound what the order of a sum and the rounding of its products add to it, as [2, n]."""
        plain = len(parts) == 2 and all(abs(factor) == 1 for factor, _ in self.terms)
        if not self.digits or len(parts) == 1 or plain:
            return 0
        mass = abs(parts).max(axis=1).sum(axis=0)
        fits = (parts % 1 == 0).all(axis=(0, 1)) & (mass <= 2.0**self.digits)
        return np.outer([-1, 1], np.where(fits, 0, (len(parts) + 1) * 2.0**-self.digits * mass))


class Tracer:
    """Finds the expressions behind the values on a tape."""

    def __init__(self, steps: Sequence[tape.Step]) -> None:
        self._steps, self._known = steps, dict[tuple[int, int], Expression]()

    def expression(self, place: int | None, row: int) -> Expression:
        if place is None:
            return Expression(constant=math.nan)
        # Most steps only move values, and there may be too many of those to recurse through.
        while isinstance((step := self._steps[place - 1]).operation, tape.Take):
            source, position = self._source(step, int(step.operation.rows[row]))
            if source == 0:
                return Expression(weights={position: 1})
            if self._steps[source - 1].digits != step.digits:
                return Expression(((1, self.expression(source, position)),), digits=step.digits)
            place, row = source, position
        if (place, row) not in self._known:
            self._known[place, row] = self._computed(step, row)
        return self._known[place, row]

    def _source(self, step: tape.Step, position: int) -> tuple[int, int]:
        for place in step.operands[:-1]:
            if position < self._steps[place - 1].size:
                return place, position
            position -= self._steps[place - 1].size
        return step.operands[-1], position

    def _computed(self, step: tape.Step, row: int) -> Expression:
        match step.operation:
            case tape.Constant(values):
                return Expression(constant=values[row])
            case tape.Lookup(neurons, weights, bias):
                own = slice(None) if weights.ndim > 1 else [row]
                pairs = zip(neurons[own].tolist(), np.ravel(weights[row]), strict=True)
                return Expression(constant=bias[row], weights={n: w for n, w in pairs if w})
            case tape.Scale(factors):
                return self._sum([(factors[row], step.operands[0], row)], step.digits)
            case tape.Dense(matrix):
                used = np.flatnonzero(matrix[row]).tolist()
                return self._sum([(matrix[row, i], step.operands[0], i) for i in used], step.digits)
            case tape.Sum():
                first, second = step.operands
                if isinstance(self._steps[first - 1].operation, tape.Dense):
                    # A bias may be added anywhere among the products.
                    terms = *self.expression(first, row).terms, (1, self.expression(second, row))
                    return Expression(terms, digits=step.digits)
                return self._sum([(1, first, row), (1, second, row)], step.digits)
        return Expression(constant=math.nan)

    def _sum(self, terms: Sequence[tuple[Any, int, int]], digits: int) -> Expression:
        found = ((factor, self.expression(place, row)) for factor, place, row in terms if factor)
        return Expression(tuple(found), digits=digits)


def _rounded(values: Any, digits: int | None) -> Floats:
    if digits == tape.FLOAT32:
        return np.asarray(values).astype(np.float32).astype(np.float64)
    if not digits:
        return np.asarray(values)
    fraction, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.rint(np.ldexp(fraction, digits)), exponent - digits))


def _hull(*intervals: Floats) -> Floats:
    ends = np.concatenate(intervals)
    return np.array([ends.min(axis=0), ends.max(axis=0)])


class Comparison(NamedTuple):
    """A value, and for each row of a table the range of that value which selects it, in order."""

    value: Expression
    ranges: tuple[Range, ...]

    def rows(self, cases: Cases) -> Ints:
        """Return each case's row, or ``NO_ROW`` or ``IN_DOUBT``."""
        bounds = self.value.bounds(cases)
        # An odd count of ends lies within a range, and an even one between two.
        least, most = np.searchsorted(np.ravel(self.ranges), bounds, side="right")
        rows = np.where(least % 2, least // 2, NO_ROW)
        return np.where((least == most) & np.isfinite(bounds).all(axis=0), rows, IN_DOUBT)


def agreed_rows(comparisons: Sequence[Comparison], cases: Cases) -> Ints:
    """Return the rows that all the comparisons select."""
    rows = np.array([comparison.rows(cases) for comparison in comparisons])
    return np.where((rows == rows[0]).all(axis=0), rows[0], IN_DOUBT)


@frozen
class Split:
    """A numeric input that the model looks up in a table, such as an embedding or its bins."""

    position: int
    #: In order, and before any rounding. The table has a row for each, and none for other numbers.
    ranges: tuple[Range, ...]
    #: The number by which the comparisons know the input.
    neuron: int
    comparisons: tuple[Comparison, ...]

    def rows(self, low: ArrayLike, high: ArrayLike) -> Ints:
        """Return the row for all inputs from each ``low`` to ``high``, as ``Comparison.rows``."""
        return agreed_rows(self.comparisons, Cases.of_input(self.neuron, low, high))

    def stretches(self, low: int, high: int) -> list[tuple[int, int]]:
        """Return the first whole number of each stretch that shares a row, and that row."""
        found: list[tuple[int, int]] = []
        first, last = np.array([low]), np.array([high])
        while len(first):
            rows = self.rows(first, last)
            wide = (rows == IN_DOUBT) & (first < last)
            wide &= len(first) <= _PIECES_FOR_EACH_ROW * len(self.ranges) + _SPARE_PIECES
            found += zip(first[~wide].tolist(), rows[~wide].tolist(), strict=True)
            middle = (first[wide] + last[wide]) // 2
            first, last = np.append(first[wide], middle + 1), np.append(middle, last[wide])
        found.sort()
        return [x for i, x in enumerate(found) if i == 0 or x[1] != found[i - 1][1]]
