"""Which inputs are valid, and how they reach the model.

A *point* holds one number for each feature: its value in the user's units, or for a category
the position of its value. Arrays of points are float64 [n, features], and a float there stands
for the shortest decimal that prints it. A *person* is one point in rationals.
"""

import itertools
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints, Rationals
from fairtwin._base.exact import Rational
from fairtwin._model.feature import Feature
from fairtwin._model.inequalities import Inequalities
from fairtwin._model.rulebook import Rulebook
from fairtwin._model.rules import Interval, Rule, cut

Person: TypeAlias = tuple[Rational, ...]

# Working on a long table in parts keeps the copies small.
_ROWS_AT_A_TIME, _VALUES_AT_A_TIME = 8192, 1 << 17
# Drawing or testing points with this many values and laws in all takes about a tenth of a second.
_NUMBERS_IN_A_STEP = 1 << 21
# Features that rules tie together are drawn again at most this often.
_MOST_REDRAWS = 200


def person_at(point: Floats) -> Person:
    """Return the exact person that a point of floats stands for."""
    return tuple(exact.decimal(value) for value in point.tolist())


@dataclass(frozen=True)
class Constraint:
    """``weights . point >= bound``, or ``>`` when strict."""

    weights: tuple[Rational, ...]
    bound: Rational
    strict: bool = False

    @cached_property
    def features(self) -> frozenset[int]:
        return frozenset(itertools.compress(itertools.count(), self.weights))

    def holds(self, person: Person) -> bool:
        total = sum((self.weights[i] * person[i] for i in self.features), exact.ZERO)
        return bool(total > self.bound if self.strict else total >= self.bound)


class Alike(NamedTuple):
    """Values of a category that count as the same between twins."""

    feature: int
    codes: tuple[int, ...]


@dataclass(frozen=True)
class Domain:
    """The features, in the order of the model's inputs, and what ties them together."""

    features: tuple[Feature, ...]
    constraints: tuple[Constraint, ...] = ()
    rules: tuple[Rule, ...] = ()
    alike: tuple[Alike, ...] = ()

    @cached_property
    def laws(self) -> tuple[Constraint | Rule, ...]:
        """Everything that a valid input obeys, beyond each feature's own values."""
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
        return sum(feature.width for feature in self.features)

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

    def at_once(self, wanted: int) -> int:
        """Return how many points to take in one step: fewer than ``wanted`` if each is large."""
        return min(wanted, max(1, _NUMBERS_IN_A_STEP // (len(self.features) + len(self.laws))))

    def contains(self, person: Person) -> bool:
        """Decide exactly whether the person is a valid input."""
        inside = all(f.contains(x) for f, x in zip(self.features, person, strict=True))
        return inside and all(law.holds(person) for law in self.laws)

    def valid(self, points: Floats) -> Bools:
        """Decide ``contains`` for each point. Floats settle all but the close calls."""
        if len(points) > _ROWS_AT_A_TIME:
            starts = range(0, len(points), _ROWS_AT_A_TIME)
            return np.concatenate([self.valid(points[i : i + _ROWS_AT_A_TIME]) for i in starts])
        inside = np.asarray(((points >= self.low) & (points <= self.high)).all(axis=1))
        inside &= (points[:, self.whole] == np.rint(points[:, self.whole])).all(axis=1)
        for column, feature in enumerate(self.features):
            if feature.allowed is not None:
                inside &= np.isin(points[:, column], feature.allowed)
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
        """Draw points, nearly all of which keep the rules, without regard to constraints."""
        points = self.draw(rng, count)
        self.enforce_rules(rng, points)
        return points

    def draw(self, rng: np.random.Generator, count: int, ruled: Collection[int] = ()) -> Floats:
        """Draw points uniformly from the features' ranges.

        Most keep the rules among the ``ruled`` features, and those that do are uniform too.
        """
        points = np.stack([feature.sample(rng, count) for feature in self.features], axis=1)
        for book in self.rulebook.parts(ruled):
            rows = np.arange(count)
            for _ in range(_MOST_REDRAWS):
                if not len(rows := rows[~book.kept(points[rows])]):
                    break
                for index in book.cells:
                    points[rows, index] = self.features[index].sample(rng, len(rows))
        return points

    def enforce_rules(
        self, rng: np.random.Generator, points: Floats, firm: Bools | None = None
    ) -> None:
        """Make nearly all points keep the rules, in place. ``firm`` values change last."""
        if self.rules:
            firmness = np.zeros(points.shape, np.int64) + (0 if firm is None else firm)
            self.rulebook.enforce_rules(points, rng, firmness)

    def encode_exactly(self, person: Person) -> Rationals:
        """Return the model's inputs for one person."""
        pairs = zip(self.features, person, strict=True)
        return np.array([x for feature, number in pairs for x in feature.encode(number)], object)

    def encode(self, points: Floats) -> Floats:
        """Map points [n, features] to the model's inputs [n, width]."""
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
        _, _, mean, std = self._columns
        lost = exact.TINY / np.minimum(np.abs(std), 1)
        return np.asarray(8 * exact.UNIT * (np.abs(inputs) + np.abs(mean / std)) + lost)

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
            first = np.nan if feature.encoding == "ordinal" else len(feature.values) - feature.width
            for offset in range(feature.width):
                mean, std = feature.scale[offset] if feature.scale else (0, 1)
                columns.append((index, first + offset, float(mean), float(std)))
        return np.array(columns, dtype=np.float64).reshape(-1, 4).T
