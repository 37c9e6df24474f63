"""The rows' neighbourhoods: the part of the domain that real people vouch for.

A valid input lies in a row's neighbourhood if all its unprotected features, but for ``changes`` of
them, are within reach of the row's. A number's reach is ``radius`` standard deviations, rounded
down for an integer. A category has none, and neither has a missing number. A box that ends at
``BLANK`` holds that value too.

A real reach is irrational. Proofs use *outer* ranges, which contain the true ones, and searches
*inner* ranges, which lie within them.
"""

import itertools
import math
from functools import cached_property

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Domain, Person, person_at
from fairtwin._model.feature import BLANK
from fairtwin._query.people import People, differences, distinct

MOST_CHANGES = 3
# A float stands for a decimal within one rounding of it, and an end takes a few more to compute.
_SLACK = 8 * exact.UNIT
# An inner reach stops here, so that sums with it stay finite.
_FARTHEST = 1e300
_EXACT_SUMS = 2.0**53


class Neighbourhoods:
    def __init__(
        self,
        people: People,
        domain: Domain,
        protected: tuple[int, ...],
        radius: Rational,
        changes: int,
    ) -> None:
        self.people, self.domain, self.radius, self.changes = people, domain, radius, changes
        #: The features that must lie near a row's. One with a formula goes where its sources do.
        self.unprotected: Bools = (
            ~np.isin(np.arange(len(domain.features)), protected) & ~domain.derived
        )
        self._squares: dict[int, Rational] = {}
        #: [2, features]: the inner and the outer reach. They are equal for most whole numbers.
        self.reach: Floats = np.array([self._reach(i) for i in range(len(domain.features))]).T

    def ends(self, rows: Ints, *, outer: bool) -> Floats:
        """[2, n, features]: the valid values within reach. Where there are none, low > high."""
        domain, own, reach = self.domain, self.people.points[rows], self.reach[int(outer)]
        with np.errstate(over="ignore"):
            slack = _SLACK * (np.abs(own) + reach) + exact.TINY
            real = reach + slack if outer else np.maximum(reach - slack, 0)
            # A short binary fraction is its own shortest decimal.
            real[(reach == 0) & (np.abs(own) < 1e9) & (own.clip(-1e9, 1e9) * 16 % 1 == 0)] = 0
            # Floats add whole numbers exactly, unless those are huge.
            whole = np.where(np.abs(own) + reach < _EXACT_SUMS, reach, np.ceil(real))
            low = np.where(domain.whole, np.ceil(own) - whole, own - real)
            high = np.where(domain.whole, np.floor(own) + whole, own + real)
        least, most = self._ranges if outer else (domain.low, domain.high)
        low = np.where(self.unprotected, np.maximum(low, least), least)
        high = np.where(self.unprotected, np.minimum(high, most), most)
        for index, feature in enumerate(domain.features):
            if feature.allowed is not None:
                values = np.array([-np.inf, *feature.allowed, np.inf])
                low[:, index] = values[np.searchsorted(values, low[:, index])]
                high[:, index] = values[np.searchsorted(values, high[:, index], "right") - 1]
        if domain.optional.any():
            blank = domain.optional & self.unprotected & (own == BLANK)
            low[blank], high[blank | (domain.optional & ~self.unprotected)] = BLANK, BLANK
        return np.array([low, high])

    @cached_property
    def limits(self) -> Floats:
        """[2, features]: the smallest box of floats around the domain."""
        return np.array([self._ranges[0], np.where(self.domain.optional, BLANK, self._ranges[1])])

    @cached_property
    def _ranges(self) -> Floats:
        ends = ((exact.below(f.low), exact.above(f.high)) for f in self.domain.features)
        return np.array(list(ends)).T

    @cached_property
    def out_of_reach(self) -> Bools:
        """[rows, features]: where a row is so far outside the domain that only a change helps."""
        low, high = self.ends(np.arange(len(self.people.points)), outer=True)
        return np.asarray(low > high)

    @cached_property
    def nonempty(self) -> Bools:
        """Which rows have a neighbourhood, as far as the features' ranges tell."""
        return np.asarray(self.out_of_reach.sum(axis=1) <= self.changes)

    @cached_property
    def changeable(self) -> list[int]:
        """The features in which a change can make a difference."""
        open_ = (self.limits[0] < self.limits[1]) | self.out_of_reach.any(axis=0)
        return [int(index) for index in np.flatnonzero(self.unprotected & open_)]

    @cached_property
    def sets(self) -> Ints:
        """[sets, changes]: each choice of features to change. A neighbourhood is a box for each."""
        chosen = itertools.combinations(self.changeable, min(self.changes, len(self.changeable)))
        return np.array(list(chosen), dtype=np.int64)

    def representatives(self, choice: int) -> Ints:
        """For each row, the first row that has the same box in one of ``sets``; -1 for no box."""
        kept = self.unprotected.copy()
        kept[self.sets[choice]] = False
        first, which = distinct(self.people.points[:, kept])
        return np.where(self.out_of_reach[:, kept].any(axis=1), -1, first[which])

    def boxes(self, choices: Ints, rows: Ints) -> Floats:
        """[2, n, features]: the outer box of each row, for its entry in ``sets``."""
        boxes, changed = self.ends(rows, outer=True), self.sets[choices]
        boxes[:, np.arange(len(rows))[:, None], changed] = self.limits[:, changed]
        return boxes

    def beyond(self, rows: Ints, points: Floats) -> Bools:
        """[n, features]: where each point may be out of reach of its row."""
        low, high = self.ends(rows, outer=False)
        return np.asarray(self.unprotected & ((points < low) | (points > high)))

    def candidates(self, point: Floats) -> Ints:
        """Return the rows whose neighbourhoods may hold a point, the nearest first."""
        own = self.people.points
        with np.errstate(over="ignore"):
            slack = _SLACK * (np.abs(point) + self.reach[1]) + exact.TINY
            far = np.abs(own - point) > np.where(
                self.unprotected, self.reach[1] + 4 * slack, np.inf
            )
        rows = np.flatnonzero(far.sum(axis=1) <= self.changes)
        distances = differences(self.domain, self.people.spread, own[rows], point).sum(axis=1)
        return rows[np.argsort(distances, kind="stable")]

    def holder(self, person: Person) -> int | None:
        """Return the nearest row whose neighbourhood holds a valid person. This is exact."""
        for row in self.candidates(exact.floats(np.array(person))).tolist():
            pairs = zip(person, person_at(self.people.points[row]), strict=True)
            changed = (not self._within(i, abs(x - y)) for i, (x, y) in enumerate(pairs))
            if sum(changed) <= self.changes:
                return int(row)
        return None

    def _within(self, index: int, distance: Rational) -> bool:
        inner, outer = self.reach[:, index].tolist()
        if not self.unprotected[index] or distance <= inner:
            return True
        return bool(distance <= outer and distance**2 <= self._square(index))

    def _reach(self, index: int) -> tuple[float, float]:
        kind, column = self.domain.features[index].kind, self.people.present(index)[0]
        if kind == "category" or not self.unprotected[index] or not self.radius:
            return 0.0, 0.0
        spread = float(self.people.spread[index])
        doubt = 4 * _SLACK * float(np.abs(column).max()) + exact.TINY
        inner = min(exact.below(self.radius) * max(spread - doubt, 0), _FARTHEST)
        outer = exact.above(self.radius) * (spread + doubt) + exact.TINY
        if kind == "real":
            return inner, outer
        reach = math.floor(inner)
        if not outer < reach + 1:
            reach = math.isqrt(int(self._square(index)))
        return min(exact.below(Rational(reach)), _FARTHEST), exact.above(Rational(reach))

    def _square(self, index: int) -> Rational:
        """Return the exact square of a reach, before it is rounded down."""
        if index not in self._squares:
            self._squares[index] = self.radius**2 * self.people.variance(index)
        return self._squares[index]
