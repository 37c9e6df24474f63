"""The twins of real rows, which may lie outside the domain.

In a twin, each feature keeps the row's value or, if it may differ, takes one that the spec
allows. A twin obeys every constraint that its row obeys. For a row of the domain these are
exactly its twins in the sense of ``Query``.
"""

import math
import sys
from dataclasses import dataclass, replace

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Domain, Feature, Person
from fairtwin._query.query import Query

_LARGEST = {"integer": Rational(2**61), "real": Rational(sys.float_info.max)}


@dataclass(frozen=True, eq=False)
class Boxes:
    """Boxes of points [n, features], each around some twins of one row."""

    row: Ints
    low: Floats
    high: Floats

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, chosen: Bools | Ints | slice) -> "Boxes":
        return Boxes(self.row[chosen], self.low[chosen], self.high[chosen])

    @classmethod
    def joined(cls, parts: list["Boxes"]) -> "Boxes":
        return cls(*map(np.concatenate, zip(*((b.row, b.low, b.high) for b in parts), strict=True)))


class Twins:
    def __init__(self, query: Query) -> None:
        self.query, domain = query, query.domain
        #: The features that may differ.
        self.moving = sorted([*query.protected, *query.tolerances])
        #: The constraints that a twin could break.
        self.constraints = [c for c in domain.constraints if any(c.weights[i] for i in self.moving)]
        anything = without_kinds(unbounded(domain))
        self._lawful = [replace(anything, constraints=(c,)) for c in self.constraints]
        self._runs = {index: _runs(domain.features[index]) for index in self.moving}

    @property
    def pieces(self) -> int:
        """How many boxes a row of the domain has at most."""
        return math.prod(len(runs) for runs in self._runs.values())

    @property
    def count(self) -> float:
        """How many points it takes to list the twins of a row of the domain."""
        features = self.query.domain.features
        values = math.prod(float(features[i].count or math.inf) for i in self.query.protected)
        return values * math.prod(map(self._window, self.query.tolerances))

    def listed(self, points: Floats) -> Floats:
        """Return [n, shifts, protected values, features]: each row and all its twins.

        The first shift is none. Where a row has fewer twins, the spare places hold a NaN.
        """
        order = [*self.query.tolerances, *self.query.protected]
        choices = [self._choices(index, points[:, index]) for index in order]
        sides = [choice.shape[1] for choice in choices]
        listed = np.repeat(points[:, None], math.prod(sides), axis=1)
        for index, choice, taken in zip(order, choices, np.indices(sides), strict=True):
            listed[:, :, index] = choice[:, taken.ravel()]
        shifts = math.prod(sides[: len(self.query.tolerances)])
        return listed.reshape(len(points), shifts, listed.shape[1] // shifts, points.shape[1])

    def _window(self, index: int) -> float:
        domain = self.query.domain
        most = min(domain.high[index] - domain.low[index], 2 * self.query.reach[index]) + 1
        return float(most) if domain.whole[index] else math.inf

    def _choices(self, index: int, own: Floats) -> Floats:
        """[n, k]: the values that one feature may take in each row's twins."""
        feature = self.query.domain.features[index]
        if index in self.query.protected:
            values = np.tile(np.array(feature.options, dtype=np.float64), (len(own), 1))
            if _allows(feature, own).all():
                return values
        else:
            least, most = self._within_reach(index, own[:, None])
            values = least.clip(float(feature.low)) + np.arange(self._window(index))
            values[(values > most) | ~_allows(feature, values)] = np.nan
        return np.column_stack([own, np.where(values == own[:, None], np.nan, values)])

    def boxes(self, points: Floats) -> Boxes:
        """Return disjoint boxes that hold each row and all its twins."""
        boxes = Boxes(np.arange(len(points)), points, points)
        for index in self.moving:
            own, feature = boxes.low[:, index], self.query.domain.features[index]
            parts = [boxes[~_allows(feature, own)]]
            least, most = self._within_reach(index, own)
            for low, high in self._runs[index]:
                part = Boxes(boxes.row, boxes.low.copy(), boxes.high.copy())
                part.low[:, index], part.high[:, index] = least.clip(low), most.clip(max=high)
                parts.append(part[part.low[:, index] <= part.high[:, index]])
            boxes = Boxes.joined(parts)
        return boxes

    def _within_reach(self, index: int, own: Floats) -> tuple[Floats, Floats]:
        reach = self.query.reach[index]
        if self.query.domain.whole[index]:
            return np.ceil(own) - reach, np.floor(own) + reach
        wider = reach + _rounding(own, reach)
        return own - wider, own + wider

    def differ(self, rows: Floats, others: Floats) -> Bools:
        """Tell where a protected feature differs."""
        protected = list(self.query.protected)
        return np.asarray((rows[:, protected] != others[:, protected]).any(axis=1))

    def obeyed(self, points: Floats) -> Bools:
        """Return [n, constraints]: which points obey each of ``constraints``."""
        obeyed = [domain.valid(points) for domain in self._lawful]
        return np.array(obeyed, dtype=np.bool_).reshape(len(obeyed), len(points)).T

    def lawful(self, rows: Floats, binding: Bools, others: Floats) -> Bools:
        """Tell which points of the rows' boxes keep to the tolerances and the binding constraints.

        It errs only in refusing a point within rounding of the end of a real tolerance.
        """
        good = np.asarray((self.obeyed(others) | ~binding).all(axis=1))
        for index in self.query.tolerances:
            if not self.query.domain.whole[index]:
                own, reach = rows[:, index], self.query.reach[index]
                shift = np.abs(others[:, index] - own)
                good &= (shift == 0) | (shift <= reach - _rounding(own, reach))
        return good

    def redrawn(self, rows: Floats, others: Floats) -> Bools:
        """Tell which points of the rows' boxes a redraw of the protected features can give."""
        loose = list(self.query.tolerances)
        good = np.asarray((rows[:, loose] == others[:, loose]).all(axis=1))
        for index in self.query.protected:
            good &= _allows(self.query.domain.features[index], others[:, index])
        return good

    def include(self, row: Person, other: Person) -> bool:
        """Decide exactly whether ``other`` is a twin of the row."""
        query = self.query
        changed = {index for index in range(len(row)) if row[index] != other[index]}
        return (
            not changed.isdisjoint(query.protected)
            and all(query.domain.features[index].contains(other[index]) for index in changed)
            and all(
                abs(row[index] - other[index]) <= query.tolerances.get(index, 0)
                for index in changed.difference(query.protected)
            )
            and all(c.holds(other) or not c.holds(row) for c in self.constraints)
        )


def _rounding(own: Floats, reach: float) -> Floats:
    """Bound how far floats can misplace ``own`` plus or minus ``reach``."""
    return np.asarray(8 * exact.UNIT * (np.abs(own) + reach) + exact.TINY)


def _runs(feature: Feature) -> list[tuple[float, float]]:
    """Return the feature's values as ranges without gaps."""
    if feature.allowed is None:
        return [(float(feature.low), float(feature.high))]
    values = np.array(feature.allowed, dtype=np.float64)
    return [(run[0], run[-1]) for run in np.split(values, np.flatnonzero(np.diff(values) > 1) + 1)]


def _allows(feature: Feature, values: Floats) -> Bools:
    if feature.allowed is not None:
        return np.isin(values, feature.allowed)
    inside = (values >= float(feature.low)) & (values <= float(feature.high))
    return inside if feature.kind == "real" else inside & (values == np.rint(values))


def unbounded(domain: Domain) -> Domain:
    """Return the same features with no constraints, and with every value that a row can hold."""
    return Domain(tuple(map(_widest, domain.features)))


def without_kinds(domain: Domain) -> Domain:
    """Return a domain whose ``valid`` also accepts fractions in integer features."""
    return replace(domain, features=tuple(replace(f, kind="real") for f in domain.features))


def _widest(feature: Feature) -> Feature:
    if feature.kind == "category":
        last = Rational(len(feature.values) - 1)
        return replace(feature, low=Rational(0), high=last, allowed=None)
    return replace(feature, low=-_LARGEST[feature.kind], high=_LARGEST[feature.kind], allowed=None)
