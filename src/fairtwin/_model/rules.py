"""Rules between features, such as ``relationship=Husband -> sex=Male``."""

import math
import sys
from collections.abc import Iterable
from dataclasses import field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value

#: Where a condition such as ``age>=65`` ends. It also holds for rows beyond the spec's range.
ENDLESS = Rational(sys.float_info.max)


class Interval(NamedTuple):
    """Its ends are numbers that a point can hold. Only a real feature's can be left out."""

    low: Rational
    high: Rational
    open_low: bool = False
    open_high: bool = False

    @classmethod
    def at(cls, number: int) -> "Interval":
        return cls(Rational(number), Rational(number))

    @property
    def middle(self) -> Rational:
        return (self.low + self.high) / 2

    def contains(self, x: Rational) -> bool:
        above = x > self.low if self.open_low else x >= self.low
        return bool(above and (x < self.high if self.open_high else x <= self.high))

    def floats(self) -> tuple[float, float]:
        """Return the first and the last float that stand for a number in it."""
        low, high = exact.nearest(self.low), exact.nearest(self.high)
        return (
            math.nextafter(low, math.inf) if self.open_low else low,
            math.nextafter(high, -math.inf) if self.open_high else high,
        )


@frozen_value
class Condition:
    """That one feature's value lies in one of some intervals, which are sorted and disjoint."""

    feature: int
    intervals: tuple[Interval, ...]

    @cached_property
    def ends(self) -> Floats:
        """[2, intervals]: the first and the last float in each."""
        return np.reshape([interval.floats() for interval in self.intervals], (-1, 2)).T

    def holds(self, x: Rational) -> bool:
        return any(interval.contains(x) for interval in self.intervals)

    def met(self, values: Floats) -> Bools:
        """Decide ``holds`` for each of the feature's values."""
        return self.throughout(values, values)

    def throughout(self, low: Floats, high: Floats) -> Bools:
        """Tell which ranges lie within one of the intervals."""
        first, last = self.ends
        return np.searchsorted(first, low, "right") > np.searchsorted(last, high, "left")

    def somewhere(self, low: Floats, high: Floats) -> Bools:
        """Tell which ranges meet one of the intervals."""
        return self.throughout(high, low)


@frozen_value
class Rule:
    """Whoever meets the premise meets the conclusion. A spec's ``<->`` is two of these."""

    premise: Condition
    conclusion: Condition
    #: As the spec has it, for messages.
    text: str = field(default="", compare=False)

    @property
    def sides(self) -> tuple[Condition, Condition]:
        return self.premise, self.conclusion

    @property
    def features(self) -> frozenset[int]:
        return frozenset(side.feature for side in self.sides)

    def holds(self, person: tuple[Rational, ...]) -> bool:
        premise, conclusion = (side.holds(person[side.feature]) for side in self.sides)
        return conclusion or not premise

    def met(self, points: Floats) -> Bools:
        """Decide ``holds`` for each point."""
        premise, conclusion = (side.met(points[:, side.feature]) for side in self.sides)
        return conclusion | ~premise

    def broken(self, low: Floats, high: Floats) -> Bools:
        """Tell of some boxes [n, features] that none of their points meets the rule."""
        first, second = (side.feature for side in self.sides)
        applies = self.premise.throughout(low[:, first], high[:, first])
        return applies & ~self.conclusion.somewhere(low[:, second], high[:, second])


def cut(
    low: Rational, high: Rational, conditions: Iterable[Condition], *, whole: bool
) -> tuple[Interval, ...]:
    """Cut a range into *cells*: intervals on each of which every condition is constant."""
    # A cut lies just before a number (False) or just after it (True).
    first, last = (low, False), (high + 1, False) if whole else (high, True)
    cuts = {first, last}
    for interval in (x for condition in conditions for x in condition.intervals):
        end = (interval.high + 1, False) if whole else (interval.high, not interval.open_high)
        cuts.update(x for x in ((interval.low, interval.open_low), end) if first < x < last)
    return tuple(
        Interval(start, end - 1) if whole else Interval(start, end, after_start, not after_end)
        for (start, after_start), (end, after_end) in pairwise(sorted(cuts))
    )
