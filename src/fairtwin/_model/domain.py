"""Which inputs are valid, and how they reach the model.

A *point* holds one number for each feature: its value in the user's units, or for a category
the position of its value. Arrays of points are float64 [n, features], and a float there stands
for the shortest decimal that prints it. A *person* is one point in rationals. A missing number is
``BLANK`` in a point, which stands for ``MISSING`` in a person.
"""

import itertools
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints, Rationals
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value
from fairtwin._model.feature import BLANK, MISSING, Feature
from fairtwin._model.formula import Formula
from fairtwin._model.inequalities import Inequalities
from fairtwin._model.rulebook import Rulebook
from fairtwin._model.rules import Interval, Rule, cut
from fairtwin._model.shift import Shift

Person: TypeAlias = tuple[Rational, ...]

# Working on a long table in parts keeps the copies small.
_ROWS_AT_A_TIME, _VALUES_AT_A_TIME = 8192, 1 << 17
# Drawing or testing points with this many values and laws in all takes about a tenth of a second.
_NUMBERS_IN_A_STEP = 1 << 21
# Features that rules tie together are drawn again at most this often.
_MOST_REDRAWS = 200
# In a sample, each number that may be missing is so with a chance that is drawn from these.
_MISSING_CHANCES = 0, 0.1, 0.3, 0.7


def person_at(point: Floats) -> Person:
    """Return the exact person that a point of floats stands for."""
    return tuple(exact.decimal(value) for value in point.tolist())


@frozen_value
class Constraint:
    """``weights . point >= bound``, or ``>`` when strict. A missing value breaks none."""

    weights: tuple[Rational, ...]
    bound: Rational
    strict: bool = False

    @cached_property
    def features(self) -> frozenset[int]:
        return frozenset(itertools.compress(itertools.count(), self.weights))

    def holds(self, person: Person) -> bool:
        if any(person[i] == MISSING for i in self.features):
            return True
        total = sum((self.weights[i] * person[i] for i in self.features), exact.ZERO)
        return bool(total > self.bound if self.strict else total >= self.bound)


class Alike(NamedTuple):
    """Values of a category that count as the same between twins."""

    feature: int
    codes: tuple[int, ...]


@frozen_value
class Domain:
    """The features, in the order of the model's inputs, and what ties them together."""

    features: tuple[Feature, ...]
    constraints: tuple[Constraint, ...] = ()
    rules: tuple[Rule, ...] = ()
    alike: tuple[Alike, ...] = ()
    shifts: tuple[Shift, ...] = ()
    #: Each comes after those of its sources.
    formulas: tuple[Formula, ...] = ()

    @cached_property
    def laws(self) -> tuple[Constraint | Rule, ...]:
        """Everything that a valid input obeys, beyond each feature's values and formula."""
        return *self.constraints, *self.rules

    @cached_property
    def inequalities(self) -> Inequalities:
        """The constraints, over the features."""
        rows = [(np.array(c.weights, dtype=object), c.bound, c.strict) for c in self.constraints]
        return Inequalities.of(len(self.features), rows)

    @cached_property
    def rulebook(self) -> Rulebook:
        sides, cells = [side for rule in self.rules for side in rule.sides], {}
        for index in sorted({side.feature for side in sides}):
            feature, own = self.features[index], (x for x in sides if x.feature == index)
            if feature.kind == "category" or feature.allowed is not None:
                cells[index] = tuple(map(Interval.at, feature.options))
            else:
                cells[index] = cut(feature.low, feature.high, own, whole=feature.kind != "real")
                cells[index] += (Interval(MISSING, MISSING),) * feature.optional
        return Rulebook(self.rules, cells)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(feature.name for feature in self.features)

    @cached_property
    def received(self) -> tuple[Feature, ...]:
        """The features that the model receives."""
        return tuple(feature for feature in self.features if feature.input)

    @cached_property
    def width(self) -> int:
        return sum(feature.width for feature in self.features) + len(self.flagged)

    @cached_property
    def optional(self) -> Bools:
        """Which features are numbers that may be missing."""
        return np.array([feature.optional for feature in self.features])

    @cached_property
    def flagged(self) -> list[int]:
        """The features that have a flag. These inputs come after all others."""
        return [i for i, feature in enumerate(self.features) if feature.stand_in is not None]

    @cached_property
    def filled(self) -> "Domain":
        """The features as a network takes them: no number is missing, and each flag is one."""
        own = (
            replace(f, missing=f.missing and bool(f.values), stand_in=None) for f in self.features
        )
        flags = (Feature(self.names[i], "integer", exact.ZERO, exact.ONE) for i in self.flagged)
        return Domain((*own, *flags))

    def fill(self, points: Floats) -> Floats:
        """Map points [n, features] to those of ``filled``."""
        if not self.flagged:
            return points
        own, filled = points[:, self.flagged], np.hstack([points, points[:, self.flagged] == BLANK])
        stand_ins = [exact.nearest(self.features[index].stand_in) for index in self.flagged]
        filled[:, self.flagged] = np.where(own == BLANK, stand_ins, own)
        return filled

    def fill_exactly(self, person: Person) -> Person:
        own = (
            f.stand_in if x == MISSING else x for f, x in zip(self.features, person, strict=True)
        )
        return *own, *(Rational(int(person[index] == MISSING)) for index in self.flagged)

    def unfill(self, filled: Person) -> Person:
        """Undo ``fill_exactly``."""
        own, flags = filled[: len(self.features)], filled[len(self.features) :]
        lacking = set(itertools.compress(self.flagged, flags))
        return tuple(MISSING if index in lacking else x for index, x in enumerate(own))

    def fill_boxes(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Return boxes of ``filled`` around boxes. One that ends at ``BLANK`` holds that too."""
        if not self.flagged:
            return low, high
        mixed = (high == BLANK) & (low < high)
        top = np.where(mixed, np.maximum(np.nextafter(self.high, np.inf), low), high)
        ends = np.array([self.fill(end) for end in (low, high, top)])
        return ends.min(axis=0), ends.max(axis=0)

    def clip(self, points: Floats) -> Floats:
        """Move each number into its range, unless it is missing and may be so."""
        clipped = np.clip(points, self.low, self.high)
        return np.where(self.optional & (points == BLANK), points, clipped)

    @cached_property
    def low(self) -> Floats:
        return np.array([float(feature.low) for feature in self.features])

    @cached_property
    def high(self) -> Floats:
        return np.array([float(feature.high) for feature in self.features])

    @cached_property
    def whole(self) -> Bools:
        """Which features take whole numbers only."""
        return np.array([feature.kind != "real" for feature in self.features])

    @cached_property
    def derived(self) -> Bools:
        """Which features have a formula."""
        return np.isin(np.arange(len(self.features)), [x.feature for x in self.formulas])

    def derive(self, points: Floats, like: Floats | None = None) -> None:
        """Compute the formulas in place. An undefined value becomes one outside its range.

        Points with the same sources as ``like`` get its values, so that not a digit differs.
        """
        for formula in self.formulas:
            index, values = formula.feature, formula.values(points)
            values = np.where(np.isnan(values), 2 * abs(self.high[index]) + 1, values)
            if like is not None:
                same = (points[..., formula.sources] == like[..., formula.sources]).all(axis=-1)
                values = np.where(same, like[..., index], values)
            points[..., index] = values

    def narrow(self, boxes: Floats) -> None:
        """Cut boxes [2, n, features] down to what their formulas allow, in place."""
        for formula in self.formulas:
            (least, most), (low, high) = formula.enclose(boxes), boxes[..., formula.feature]
            boxes[..., formula.feature] = np.fmax(low, least), np.fmin(high, most)

    def at_once(self, wanted: int) -> int:
        """Return how many points to take in one step: fewer than ``wanted`` if each is large."""
        return min(wanted, max(1, _NUMBERS_IN_A_STEP // (len(self.features) + len(self.laws))))

    def contains(self, person: Person) -> bool:
        """Decide exactly whether the person is a valid input."""
        inside = all(f.contains(x) for f, x in zip(self.features, person, strict=True))
        return inside and all(law.holds(person) for law in (*self.laws, *self.formulas))

    def valid(self, points: Floats) -> Bools:
        """Decide ``contains`` for each point. Floats settle all but the close calls."""
        if len(points) > _ROWS_AT_A_TIME:
            starts = range(0, len(points), _ROWS_AT_A_TIME)
            return np.concatenate([self.valid(points[i : i + _ROWS_AT_A_TIME]) for i in starts])
        within = (points >= self.low) & (points <= self.high)
        if self.optional.any():
            within |= self.optional & (points == BLANK)
        inside = np.asarray(within.all(axis=1))
        inside &= (points[:, self.whole] == np.rint(points[:, self.whole])).all(axis=1)
        for column, feature in enumerate(self.features):
            if feature.allowed is not None:
                inside &= np.isin(points[:, column], np.array(feature.options, np.float64))
        for formula in self.formulas:
            inside &= formula.kept(points)
        if self.rules:
            inside &= self.rulebook.kept(points)
        if self.constraints:
            for some in np.array_split(
                np.flatnonzero(inside), 1 + len(points) * len(self.constraints) // _VALUES_AT_A_TIME
            ):
                inside[some] = self.obeyed(points[some]).all(axis=1)
        return inside

    def obeyed(self, points: Floats) -> Bools:
        """Decide exactly which points obey each constraint, as [n, constraints]."""
        weights, sizes, bound, whole = self._rounded_constraints
        if (blank := points == BLANK).any():
            return np.asarray(self.obeyed(np.where(blank, 0, points)) | (blank @ sizes > 0))
        rounding = 2 * (len(weights) + 8) * exact.UNIT
        with np.errstate(over="ignore", invalid="ignore"):
            room = points @ weights
            room -= bound
            holds = room > 0
            # One bound on the rounding of all the points mostly shows that there is no close call.
            size = np.abs(points).max(axis=0, initial=0) @ sizes + np.abs(bound)
            if (np.abs(room) > rounding * size + exact.TINY).all():
                return holds
            size = np.abs(points) @ sizes + np.abs(bound)
        close = ~(np.abs(room) > rounding * size + exact.TINY)
        if close.any():
            # Sums of small whole numbers are exact already.
            fractions = (points != np.rint(points)) @ np.sign(sizes)
            settled = close & whole & (size < 2**52) & (fractions == 0)
            holds |= settled & (room == 0) & ~self.inequalities.strict
            close &= ~settled
            for row in np.flatnonzero(close.any(axis=1)):
                person = person_at(points[row])
                for index in np.flatnonzero(close[row]):
                    holds[row, index] = self.constraints[index].holds(person)
        return holds

    @cached_property
    def _rounded_constraints(self) -> tuple[Floats, Floats, Floats, Bools]:
        """The weights [features, constraints], their sizes, the bounds, and which are all whole."""
        whole = [
            all(x.denominator == 1 for x in (c.bound, *(c.weights[i] for i in c.features)))
            for c in self.constraints
        ]
        matrix, bound = map(exact.floats, (self.inequalities.matrix, self.inequalities.bound))
        return matrix.T, np.abs(matrix.T), bound, np.array(whole, dtype=np.bool_)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw points, nearly all of which keep the rules, without regard to constraints.

        They are for searching, so missing numbers are much commoner than in a uniform draw.
        """
        points = self.draw(rng, count)
        if self.optional.any():
            chance = rng.choice(_MISSING_CHANCES, (count, 1))
            points[self.optional & (rng.random(points.shape) < chance)] = BLANK
        self.enforce_rules(rng, points)
        return points

    def draw(self, rng: np.random.Generator, count: int, ruled: Collection[int] = ()) -> Floats:
        """Draw points uniformly from the features' ranges.

        Most keep the rules among the ``ruled`` features, and those that do are uniform too.
        """
        points = np.stack([feature.sample(rng, count) for feature in self.features], axis=1)
        for book in self.rulebook.parts([index for index in ruled if not self.derived[index]]):
            rows = np.arange(count)
            for _ in range(_MOST_REDRAWS):
                if not len(rows := rows[~book.kept(points[rows])]):
                    break
                for index in book.cells:
                    points[rows, index] = self.features[index].sample(rng, len(rows))
        self.derive(points)
        return points

    def enforce_rules(
        self, rng: np.random.Generator, points: Floats, firm: Bools | None = None
    ) -> None:
        """Make nearly all points keep rules and formulas, in place. ``firm`` values change last."""
        if self.rules:
            firmness = np.zeros(points.shape, np.int64) + (0 if firm is None else firm)
            self.derive(points)
            self.rulebook.enforce_rules(points, rng, firmness + 2 * self.derived)
        self.derive(points)

    def encode_exactly(self, person: Person) -> Rationals:
        """Return the model's inputs for one person."""
        if self.flagged:
            return self.filled.encode_exactly(self.fill_exactly(person))
        pairs = zip(self.features, person, strict=True)
        return np.array([x for feature, number in pairs for x in feature.encode(number)], object)

    def encode(self, points: Floats) -> Floats:
        """Map points [n, features] to the model's inputs [n, width]. A blank one is NaN."""
        if self.flagged:
            return self.filled.encode(self.fill(points))
        if not np.isnan(self.blanks).all():
            points = np.where(points == self.blanks, np.nan, points)
        source, code, mean, std = self._columns
        plain, first, widths = self._layout
        if not len(first) and len(source) == len(self.features):
            return (points - mean) / std if mean.any() or (std != 1).any() else points
        feature, inputs = source.astype(np.int64), np.empty((len(points), len(source)))
        inputs[:] = (0 - mean) / std
        inputs[:, plain] = (points[:, feature[plain]] - mean[plain]) / std[plain]
        # Of a one-hot category's inputs, at most one holds a 1.
        steps = points[:, feature[first]] - code[first]
        rows, which = np.nonzero((steps >= 0) & (steps < widths) & (steps == np.rint(steps)))
        columns = first[which] + steps[rows, which].astype(np.int64)
        inputs[rows, columns] = ((1 - mean) / std)[columns]
        return inputs

    def encoding_error(self, inputs: Floats) -> Floats:
        """Bound the distance between the result of ``encode`` and the exact inputs."""
        if self.flagged:
            return self.filled.encoding_error(inputs)
        _, _, mean, std = self._columns
        lost = exact.TINY / np.minimum(np.abs(std), 1)
        return np.asarray(8 * exact.UNIT * (np.abs(inputs) + np.abs(mean / std)) + lost)

    @cached_property
    def blanks(self) -> Floats:
        """[features]: what a point holds for a missing value; NaN where there is none."""
        return np.array([np.nan if f.blank is None else float(f.blank) for f in self.features])

    @cached_property
    def _layout(self) -> tuple[Ints, Ints, Ints]:
        """The inputs that hold a number, and each one-hot category's first input and width."""
        source, code, _, _ = self._columns
        hot = np.flatnonzero(~np.isnan(code))
        _, starts, widths = np.unique(source[hot], return_index=True, return_counts=True)
        return np.flatnonzero(np.isnan(code)), hot[starts], widths

    @cached_property
    def _columns(self) -> Floats:
        """[4, width]: each input's feature, one-hot code (NaN for none), mean and std."""
        columns = []
        for index, feature in enumerate(self.features):
            first = np.nan if feature.encoding == "ordinal" else feature.hot.start
            for offset in range(feature.width):
                mean, std = feature.scale[offset] if feature.scale else (0, 1)
                columns.append((index, first + offset, float(mean), float(std)))
        return np.array(columns, dtype=np.float64).reshape(-1, 4).T
