"""The saved model's own operations, before any folding, and how far float32 can take each astray.

Between two activations a runtime may reorder, regroup and fuse as it likes: add a bias in the
middle of a sum, fold a scaler into a dense layer, use fused multiply-adds. Whatever it does, a
result is a sum of products, each of which has been rounded at most ``roundings`` times. So its
error is at most ``gamma(roundings)`` times the sum of the products' sizes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.frozen import frozen, frozen_value
from fairtwin._model import activations
from fairtwin._model.activations import Activation

#: One rounding in float32. The excess covers the float64 arithmetic of these bounds themselves.
UNIT = 2.0**-24 * (1 + 2.0**-10)
#: Assumed of a runtime's smooth activations, for each unit of ``1 + |z|``: 32 roundings. Where
#: the result lies within 1, it is assumed outright.
LIBRARY_ERROR = 2.0**-19
#: No bound is given once a number may pass this. Below it, no product of two overflows.
LARGEST = 2.0**50
#: The error function, which only appears within a GELU that is spelt out.
ERF = -1
#: The significant binary digits of the usual floats. Integers count as having none to lose.
FLOAT32, INTEGERS = 24, 0
#: A factor may be made at run time, as batch normalisation's gamma / sqrt(variance + epsilon) is,
#: from converted constants and with a division and a root that are two roundings off.
FACTOR_ROUNDINGS = 10

# What underflow can cost one step: 2^-126 for each of 2^20 terms, times the largest factor.
_UNDERFLOW = 2.0**-56
# GELU, SiLU and mish dip below zero, but never this far.
_DEEPEST_DIP = -0.32
_DIPPING = (Activation.GELU, Activation.GELU_TANH, Activation.SILU, Activation.MISH)


class Span(NamedTuple):
    """What is known of some values throughout the domain. Each array is [values]."""

    #: The ends of the exact values.
    low: Floats
    high: Floats
    #: The error that the latest activations or the inputs pass on.
    inherited: Floats
    #: The sum of the sizes of the products since then.
    mass: Floats
    roundings: Floats

    @classmethod
    def settled(cls, low: Floats, high: Floats, error: Floats) -> "Span":
        """Describe values that have been computed and stored."""
        mass = np.maximum(abs(low), abs(high)) + error
        return cls(low, high, error, mass, np.zeros(len(low)))

    @property
    def error(self) -> Floats:
        """Bounds the distance between each value in float32 and the exact one."""
        return np.asarray(self.inherited + gamma(self.roundings) * self.mass)

    @property
    def size(self) -> Floats:
        """Bounds each value's magnitude, exact or in float32."""
        return np.asarray(np.maximum(abs(self.low), abs(self.high)) + self.error)

    def take(self, rows: Ints) -> "Span":
        return Span._make(np.asarray(part)[rows] for part in self)


def gamma(roundings: Floats | int) -> Floats:
    """Bound the relative error of so many roundings in a row."""
    return np.asarray(np.expm1(roundings * UNIT))


class OutOfRangeError(ArithmeticError):
    """Some number is too large for the bounds here to hold."""


def _constants(values: NDArray[Any]) -> Floats:
    return _in_range(exact.floats(values))


def _in_range(values: Floats) -> Floats:
    if not (abs(values) <= LARGEST).all():
        raise OutOfRangeError
    return values


@frozen
class Take:
    """Moves, repeats or leaves out values of the operands, laid end to end."""

    rows: Ints

    def bound(self, *parts: Span) -> Span:
        return Span._make(map(np.concatenate, zip(*parts, strict=True))).take(self.rows)


@frozen
class Constant:
    values: NDArray[Any]

    def bound(self) -> Span:
        values = _constants(self.values)
        return Span.settled(values, values, gamma(1) * abs(values))


@frozen
class Lookup:
    """Stored codes of categories: ``bias``, plus the weight of the one indicator that is on."""

    indicators: Ints
    #: [values, indicators], or [values] for a diagonal matrix.
    weights: NDArray[Any]
    bias: NDArray[Any]

    def bound(self) -> Span:
        weights, bias = _constants(self.weights), _constants(self.bias)
        weights = weights.reshape(len(bias), -1)
        low, high = bias + weights.min(axis=1, initial=0), bias + weights.max(axis=1, initial=0)
        return Span.settled(low, high, gamma(1) * np.maximum(abs(low), abs(high)))


@frozen
class Sum:
    def bound(self, x: Span, y: Span) -> Span:
        # The two may be accumulated in one, so the roundings of either can fall on both.
        return Span(
            x.low + y.low,
            x.high + y.high,
            x.inherited + y.inherited,
            x.mass + y.mass,
            x.roundings + y.roundings + 1,
        )


@frozen
class Scale:
    factors: NDArray[Any]

    def bound(self, x: Span) -> Span:
        factors = _constants(self.factors)
        ends, size = (factors * x.low, factors * x.high), abs(factors)
        roundings = x.roundings + np.where(abs(self.factors) == 1, 0, FACTOR_ROUNDINGS)
        return Span(
            np.minimum(*ends), np.maximum(*ends), size * x.inherited, size * x.mass, roundings
        )


@frozen
class Dense:
    #: [outputs, inputs]
    matrix: NDArray[Any]

    def bound(self, x: Span) -> Span:
        matrix = _constants(self.matrix)
        size, used = abs(matrix), matrix != 0
        centre, radius = matrix @ (x.low + x.high) / 2, size @ (x.high - x.low) / 2
        # Adding a zero rounds nothing. The one more is the conversion of the weight.
        roundings = x.roundings.max() + used.sum(axis=1) + 1.0
        return Span(centre - radius, centre + radius, size @ x.inherited, size @ x.mass, roundings)


@frozen
class Product:
    def bound(self, x: Span, y: Span) -> Span:
        ends = np.array([x.low * y.low, x.low * y.high, x.high * y.low, x.high * y.high])
        error = x.size * y.error + y.size * x.error + gamma(2) * x.size * y.size
        return Span.settled(ends.min(0), ends.max(0), error)


@frozen_value
class Activate:
    activation: int

    def bound(self, x: Span) -> Span:
        if self.activation == ERF:
            error = activations.STEEPEST * x.error + LIBRARY_ERROR
            return Span.settled(-np.ones(len(error)), np.ones(len(error)), error)
        kind = Activation(self.activation)
        ends = np.array([activations.evaluate(kind, end) for end in (x.low, x.high)])
        low = np.minimum(ends[0], _DEEPEST_DIP) if kind in _DIPPING else ends[0]
        if kind is Activation.RELU:
            error = np.clip(x.high + x.error, 0, x.error)
        elif kind is Activation.TANH:
            error = x.error + LIBRARY_ERROR
        else:
            error = activations.STEEPEST * x.error + LIBRARY_ERROR * (1 + x.size)
        return Span.settled(low, ends.max(0), error)


Operation: TypeAlias = Take | Constant | Lookup | Sum | Scale | Dense | Product | Activate


class Step(NamedTuple):
    operation: Operation
    #: Earlier places on the tape. Place 0 holds the inputs, and step i fills place i + 1.
    operands: tuple[int, ...]
    #: How many values it gives.
    size: int
    #: The significant binary digits of their type. A ``Take`` that changes these is a cast.
    digits: int


def spans(steps: Sequence[Step], inputs: Span, known: dict[int, Span]) -> list[Span]:
    """Bound the values at every place, taking those in ``known`` as they are.

    Raises ``OutOfRangeError`` if float32 might overflow.
    """
    found = [inputs]
    _in_range(inputs.mass)
    for place, (operation, operands, *_) in enumerate(steps, 1):
        span = known.get(place) or operation.bound(*(found[operand] for operand in operands))
        _in_range(span.mass)
        found.append(span._replace(inherited=span.inherited + _UNDERFLOW))
    return found
