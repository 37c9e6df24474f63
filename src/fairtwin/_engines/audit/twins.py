"""The twins of real rows, which may lie outside the domain.

In a twin, each feature keeps the row's value or, if it may differ, takes one that the spec
allows. A twin obeys every constraint and rule that its row obeys. For a row of the domain these
are exactly its twins in the sense of ``Query``.
"""

import itertools
import math
import sys
from dataclasses import replace
from functools import cached_property

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._engines.audit.forest_enclosure import ForestEnclosure
from fairtwin._engines.kernel.enclosure import Enclosure
from fairtwin._model.domain import Constraint, Domain, Person
from fairtwin._model.feature import BLANK, MISSING, Feature
from fairtwin._model.forest.classifier import ForestClassifier
from fairtwin._model.rules import Rule
from fairtwin._query.query import Query

_LARGEST = {"integer": Rational(2**61), "real": Rational(sys.float_info.max)}


@frozen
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
        self.moving = sorted([*query.protected, *query.loose])
        #: The constraints and the rules that a twin could break.
        self.constraints = [c for c in domain.constraints if c.features & set(self.moving)]
        self.rules = [rule for rule in domain.rules if rule.features & set(self.moving)]
        self.laws: list[Constraint | Rule] = [*self.constraints, *self.rules]
        self._lawful = Domain(domain.features, tuple(self.constraints))
        self._following = Domain(domain.features, formulas=tuple(query.links.formulas))
        # What shifts a feature comes before it.
        order = sorted(
            (i for i in self.moving if not domain.derived[i]),
            key=lambda index: index in query.links.spreads,
        )
        self._runs = {index: _runs(domain.features[index], self._kinds(index)) for index in order}

    @cached_property
    def enclosure(self) -> Enclosure | ForestEnclosure:
        """Cheap bounds on boxes: all that bisection needs of a model besides its labels."""
        if isinstance(self.query.classifier, ForestClassifier):
            return ForestEnclosure(self.query.classifier)
        return Enclosure(self.query)

    @property
    def pieces(self) -> int:
        """How many boxes a row of the domain has at most."""
        return math.prod(
            min(len(runs), int(self._window(index))) if index in self.query.alike else len(runs)
            for index, runs in self._runs.items()
        )

    @property
    def count(self) -> float:
        """How many points it takes to list the twins of a row of the domain."""
        features = self.query.domain.features
        values = math.prod(float(features[i].count or math.inf) for i in self.query.protected)
        return values * math.prod(map(self._window, self.query.loose))

    def choices(self, points: Floats) -> Floats:
        """Return [n, steps, protected values, features]: each row and its twins, before links.

        A step changes the ``loose`` features; the first is none. Where a row has fewer twins,
        the spare places hold a NaN.
        """
        order = [*self.query.loose, *self.query.protected]
        choices = [self._choices(index, points[:, index]) for index in order]
        sides = [choice.shape[1] for choice in choices]
        listed = np.repeat(points[:, None], math.prod(sides), axis=1)
        for index, choice, taken in zip(order, choices, np.indices(sides), strict=True):
            listed[:, :, index] = choice[:, taken.ravel()]
        steps = math.prod(sides[: len(self.query.loose)])
        return listed.reshape(len(points), steps, listed.shape[1] // steps, points.shape[1])

    def every(self, points: Floats) -> tuple[Ints, Floats]:
        """List the rows and all their twins: each point's row, and the points [m, features]."""
        listed = self.choices(points)
        real = ~np.isnan(listed[..., self.moving]).any(axis=-1)
        row, others = np.nonzero(real)[0], listed[real]
        return row, self.query.links.shifted(others, points[row], others)

    def _kinds(self, index: int) -> list[object]:
        """Return something for each of a feature's values, such that no box may mix two kinds."""
        feature = self.query.domain.features[index]
        if index in self.query.alike:
            return list(self.query.alike[index][list(feature.options)])
        shifts = [shift for shift in self.query.links.shifts if shift.by == index]
        return [[shift.amount(x) for shift in shifts] for x in feature.options] if shifts else []

    def _window(self, index: int) -> float:
        if index in self.query.alike:
            return float(np.bincount(self.query.alike[index]).max())
        domain, slack = self.query.domain, self.query.slack[index]
        span = (
            math.inf
            if index in self.query.links.spreads
            else domain.high[index] - domain.low[index]
        )
        return float(min(span, 2 * slack) + 1) if domain.whole[index] or not slack else math.inf

    def _choices(self, index: int, own: Floats) -> Floats:
        """[n, k]: the values that one feature may take in each row's twins."""
        feature = self.query.domain.features[index]
        if index in self.query.protected:
            values = np.tile(np.array(feature.options, dtype=np.float64), (len(own), 1))
            if _allows(feature, own).all():
                return values
        elif index in self.query.alike:
            options = np.array(feature.options, dtype=np.float64)
            others = self.query.like(index, own) & (options != own[:, None])
            values = np.sort(np.where(others, options, np.nan))[:, : int(self._window(index)) - 1]
        elif not self.query.slack[index]:
            return own[:, None]
        elif index in self.query.links.spreads:
            # Only after the shift does it show which of these are valid.
            values = self._within_reach(index, own[:, None])[0] + np.arange(self._window(index))
            values[np.abs(values - own[:, None]) > self.query.slack[index]] = np.nan
        else:
            least, most = self._within_reach(index, own[:, None])
            values = least.clip(float(feature.low)) + np.arange(self._window(index))
            values[(values > most) | ~_allows(feature, values)] = np.nan
        return np.column_stack([own, np.where(values == own[:, None], np.nan, values)])

    def boxes(self, points: Floats) -> Boxes:
        """Return disjoint boxes that hold each row and all its twins."""
        boxes = Boxes(np.arange(len(points)), points, points)
        for index, runs in self._runs.items():
            own = centre = boxes.low[:, index]
            if index in self.query.links.spreads:
                centre = self._centres(points[boxes.row], boxes.low)[:, index]
            stays = np.abs(own - centre) <= self.query.slack[index]
            parts = [boxes[stays & ~_allows(self.query.domain.features[index], own)]]
            least, most = self._within_reach(index, centre)
            for low, high in runs:
                part = Boxes(boxes.row, boxes.low.copy(), boxes.high.copy())
                part.low[:, index], part.high[:, index] = least.clip(low), most.clip(max=high)
                kept = part.low[:, index] <= part.high[:, index]
                if (firsts := self.query.alike.get(index)) is not None:
                    kept &= firsts[own.astype(np.int64)] == firsts[int(low)]
                parts.append(part[kept])
            boxes = Boxes.joined(parts)
        for index in (formula.feature for formula in self.query.links.formulas):
            runs = _runs(self.query.domain.features[index], [])
            boxes.low[:, index] = boxes.low[:, index].clip(max=runs[0][0])
            boxes.high[:, index] = boxes.high[:, index].clip(runs[-1][1])
        return self.narrowed(boxes)

    def narrowed(self, boxes: Boxes) -> Boxes:
        """Cut the boxes down to what the formulas allow, and drop those that are left empty."""
        if not self.query.links.formulas:
            return boxes
        ends = np.array([boxes.low, boxes.high])
        self._following.narrow(ends)
        return Boxes(boxes.row, *ends)[(ends[0] <= ends[1]).all(axis=1)]

    def derived(self, rows: Floats, others: Floats) -> Floats:
        """Return points of the rows' boxes with their formulas computed, which may leave a box."""
        others = others.copy()
        self._following.derive(others, like=rows)
        return others

    def _centres(self, rows: Floats, others: Floats) -> Floats:
        """Return the rows, shifted for the protected values of the others."""
        return self.query.links.shifted(rows, rows, others)

    def _within_reach(self, index: int, own: Floats) -> tuple[Floats, Floats]:
        reach = self.query.slack[index]
        if self.query.domain.whole[index]:
            return np.ceil(own) - reach, np.floor(own) + reach
        wider = reach + _rounding(own, reach) if reach else 0
        return own - wider, own + wider

    def differ(self, rows: Floats, others: Floats) -> Bools:
        """Tell where a protected feature differs."""
        protected = list(self.query.protected)
        return np.asarray((rows[:, protected] != others[:, protected]).any(axis=1))

    def obeyed(self, points: Floats) -> Bools:
        """Return [n, laws]: which points obey each of ``laws``."""
        met = (rule.met(points) for rule in self.rules)
        return np.column_stack([self._lawful.obeyed(points), *met])

    def lawful(self, rows: Floats, binding: Bools, others: Floats) -> Bools:
        """Tell which points of the rows' boxes keep to the tolerances, ranges and binding laws.

        It errs only in refusing a point within rounding of the end of a real tolerance.
        """
        good = np.asarray((self.obeyed(others) | ~binding).all(axis=1))
        for index in self.query.links.followers:
            values = others[:, index]
            good &= (values == rows[:, index]) | _allows(self.query.domain.features[index], values)
        for index in self.query.tolerances:
            if not self.query.domain.whole[index]:
                own, reach = self._centres(rows, others)[:, index], self.query.slack[index]
                step = np.abs(others[:, index] - own)
                good &= (step == 0) | (step <= reach - _rounding(own, reach))
        return good

    def sample(self, rng: np.random.Generator, rows: Floats) -> Floats:
        """Draw a point from each row's boxes, with a preference for those that keep the rules."""
        drawn = self.query.sample_twins(rng, rows)
        changed = abs(drawn - rows) <= self.query.reach
        for index in self.moving:
            changed[:, index] &= _allows(self.query.domain.features[index], drawn[:, index])
        drawn = np.where(changed & self.query.look_alike(rows, drawn)[:, None], drawn, rows)
        self.query.links.follow(rows, drawn)
        return drawn

    def accept(self, rows: Floats, others: Floats) -> Bools:
        """Tell which points of the rows' boxes are their twins."""
        return self.differ(rows, others) & self.lawful(rows, self.obeyed(rows), others)

    def redrawn(self, rows: Floats, others: Floats) -> Bools:
        """Tell which points of the rows' boxes a redraw of protected and alike values gives."""
        loose = list(self.query.tolerances)
        good = np.asarray((self._centres(rows, others)[:, loose] == others[:, loose]).all(axis=1))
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
            and query.agree(row, other)
            and all(law.holds(other) or not law.holds(row) for law in self.laws)
        )


def _rounding(own: Floats, reach: float) -> Floats:
    """Bound how far floats can misplace ``own`` plus or minus ``reach``."""
    return np.asarray(8 * exact.UNIT * (np.abs(own) + reach) + exact.TINY)


def _runs(feature: Feature, kinds: list[object]) -> list[tuple[float, float]]:
    """Return the feature's values as ranges without gaps, each of one kind if there are any."""
    if feature.allowed is None and not kinds:
        return [(float(feature.low), float(feature.high)), *[(BLANK, BLANK)] * feature.optional]
    values = np.array(feature.options, dtype=np.float64)
    breaks = np.diff(values) > 1
    if kinds:
        breaks |= np.array([x != y for x, y in itertools.pairwise(kinds)], dtype=np.bool_)
    return [(run[0], run[-1]) for run in np.split(values, np.flatnonzero(breaks) + 1)]


def _allows(feature: Feature, values: Floats) -> Bools:
    if feature.allowed is not None:
        return np.isin(values, np.array(feature.options, np.float64))
    inside = (values >= float(feature.low)) & (values <= float(feature.high))
    inside |= feature.optional & (values == BLANK)
    return inside if feature.kind == "real" else inside & (values == np.rint(values))


def unbounded(domain: Domain) -> Domain:
    """Return the same features with no laws, and with every value that a row can hold."""
    return Domain(tuple(map(_widest, domain.features)))


def without_kinds(domain: Domain) -> Domain:
    """Return a domain whose ``valid`` also accepts fractions in integer features."""
    return replace(domain, features=tuple(replace(f, kind="real") for f in domain.features))


def _widest(feature: Feature) -> Feature:
    if feature.kind == "category":
        last = Rational(len(feature.values) - 1)
        return replace(feature, low=Rational(0), high=last, allowed=None)
    largest = min(_LARGEST[feature.kind], MISSING / 2 if feature.missing else math.inf)
    return replace(feature, low=-largest, high=largest, allowed=None, required=False)
