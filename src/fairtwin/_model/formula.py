"""A feature that is computed from others, such as ``debt / income``.

Its value is what float64 gives, operation by operation, as in the script that made the user's
column. Each operation rises or falls with each operand, and so does its rounding. So the same
operations at the corners of a box enclose the values in it, with no further error.
"""

import enum
import itertools
from collections.abc import Callable
from dataclasses import field
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value
from fairtwin._model.feature import BLANK

#: Libraries differ in the last digits of a logarithm or a power, by far less than this share.
LIBRARY_ERROR = 2.0**-48
#: As in the kernel's formulas.c.
MOST_STEPS = 256


class Operation(enum.IntEnum):
    """As in the kernel's prover.h. From ``ADD`` on they take two operands."""

    FEATURE, NUMBER, SQUARE, SQRT, LOG, LOG1P, ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MIN, MAX = (
        range(13)
    )


_FUNCTIONS = dict(
    zip(
        list(Operation)[Operation.SQUARE :],
        (
            *(np.square, np.sqrt, np.log, np.log1p),
            *(np.add, np.subtract, np.multiply, np.divide, np.power, np.minimum, np.maximum),
        ),
        strict=True,
    )
)


class Step(NamedTuple):
    operation: Operation
    #: The position of a ``FEATURE``, or a ``NUMBER`` itself.
    argument: float = 0


@frozen_value
class Formula:
    """Its value is missing where one of its sources is, and NaN where it is undefined."""

    feature: int
    #: In postfix order.
    steps: tuple[Step, ...]
    #: Whether the feature is an integer.
    whole: bool
    text: str = field(compare=False)

    @cached_property
    def sources(self) -> list[int]:
        return sorted({int(x) for kind, x in self.steps if kind == Operation.FEATURE})

    def values(self, points: Floats) -> Floats:
        """Map points [..., features] to the feature's values."""
        values = self._run(points, lambda kind, *x: _finite(_FUNCTIONS[kind](*x)))
        return np.where((points[..., self.sources] == BLANK).any(axis=-1), BLANK, values)

    def enclose(self, boxes: Floats) -> Floats:
        """Map boxes [2, ..., features] to ranges [2, ...], which are NaN where none is known."""
        always, ever = (boxes[..., self.sources] == BLANK).any(axis=-1)
        return np.where(always, BLANK, np.where(ever, np.nan, self._run(boxes, _enclose)))

    def kept(self, points: Floats) -> Bools:
        """Tell which points have the formula's value, as some library would compute it."""
        low, high = self.enclose(np.array([points, points]))
        return np.asarray((low <= points[..., self.feature]) & (points[..., self.feature] <= high))

    def holds(self, person: tuple[Rational, ...]) -> bool:
        """Decide the same for a person, whose own value must be one that a point can hold."""
        point = exact.floats(np.array(person, dtype=object))
        return bool(self.kept(point) and exact.decimal(point[self.feature]) == person[self.feature])

    def _run(self, points: Floats, apply: Callable[..., Floats]) -> Floats:
        stack: list[Floats] = []
        with np.errstate(all="ignore"):
            for kind, argument in self.steps:
                if kind == Operation.FEATURE:
                    stack.append(points[..., int(argument)])
                elif kind == Operation.NUMBER:
                    stack.append(np.full(points.shape[:-1], argument))
                else:
                    first = -1 - (kind >= Operation.ADD)
                    stack[first:] = [apply(kind, *stack[first:])]
        return np.asarray((np.rint(stack[0]) if self.whole else stack[0]) + 0.0)


def last_digit(values: Floats) -> Floats:
    """Return half a unit in each value's last decimal place: how far rounding may have moved it."""
    room = np.zeros(values.shape)
    for places in reversed(range(16)):
        room[np.round(values, places) == values] = 0.5 * 10.0**-places
    return room


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _enclose(kind: Operation, *operands: Floats) -> Floats:
    corners = [_FUNCTIONS[kind](*corner) for corner in itertools.product(*operands)]
    low, high = reduce(np.minimum, corners), reduce(np.maximum, corners)
    first, last = operands[0], operands[-1]
    if kind in (Operation.SQUARE, Operation.POWER):
        low = np.where((first[0] < 0) & (first[1] > 0), np.minimum(low, 0), low)
    if kind == Operation.DIVIDE:
        low = np.where((last[0] <= 0) & (last[1] >= 0), np.nan, low)
    if kind == Operation.POWER:
        undefined = (first[0] < 0) & ((last[0] < last[1]) | ((first[1] >= 0) & (last[0] < 0)))
        low = np.where(undefined, np.nan, low)
    if kind in (Operation.LOG, Operation.LOG1P, Operation.POWER):
        low, high = low - LIBRARY_ERROR * np.abs(low), high + LIBRARY_ERROR * np.abs(high)
    return np.where(np.isfinite(low) & np.isfinite(high), [low, high], np.nan)
