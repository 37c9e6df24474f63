"""What a gap and a ratio have in common: twins' scores that lie far apart, whatever the labels."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints, Rationals
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value
from fairtwin._model.black_box import BlackBox
from fairtwin._model.classifier import Classifier, ExactClassifier
from fairtwin._model.domain import Person, person_at
from fairtwin._model.inequalities import Inequalities
from fairtwin._model.link import IDENTITY, LOGISTIC
from fairtwin._query.curves import Line
from fairtwin._query.goal import Goal
from fairtwin._query.levels import ClassOutputs, Level, Levels, rounding
from fairtwin._query.property import HUGE, Property, raw_range

# A polished witness passes the limit by this share of it, and this much more.
_COMFORT, _LEAST_COMFORT = 0.1, 1e-3


@frozen_value
class Spread(Property):
    """The strength is the largest difference between a level of one twin and the other's."""

    @property
    @abstractmethod
    def level(self) -> Level: ...

    @abstractmethod
    def boundary(self, output: Rational, up: bool) -> Rational:
        """Bound the class output that one twin must exceed, given the other's."""

    @abstractmethod
    def pieces(self) -> list[tuple[list[Line], Rational]]:
        """Cover the class outputs (a, b) of witnesses with a > b, by polygons of equal length.

        Each comes with a number that a - b exceeds in it. Unless the class outputs are linear,
        a polygon may only bound a - b.
        """

    @property
    def comfort(self) -> float:
        return _COMFORT * float(self.limit) + _LEAST_COMFORT

    @property
    def outputs(self) -> ClassOutputs:
        return ClassOutputs(self.decision)

    def goals(self, *, symmetric: bool) -> tuple[Goal, ...]:
        """Twin a has the higher level. Unless they may be swapped, the same with b follows."""
        count, found = self.decision.outputs, []
        none, orders = Inequalities.of(count, []), (1,) if symmetric else (1, -1)
        choices = itertools.product(orders, self.outputs.directions(), self.pieces())
        for order, (classes, weights), (lines, difference) in choices:
            rows = [(np.outer((x, y)[::order], weights).ravel(), c, s) for x, y, c, s in lines]
            of_both = Inequalities.of(2 * count, rows)
            of_difference = Inequalities.of(count, [(order * weights, difference, True)])
            found.append(Goal(classes[::order], none, none, of_both, of_difference))
        return tuple(found)

    def levels(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Enclose the levels [n, k] of all raw outputs in boxes [n, outputs]."""
        with np.errstate(all="ignore"):
            return self.level.enclose(*self.outputs.enclose(low, high))

    def levels_around(self, raw: Floats, error: Floats | float) -> Levels:
        """Enclose the levels of outputs [n, outputs] that are known to within an error."""
        with np.errstate(all="ignore"):
            # The factor covers the rounding of the sums.
            error = np.where(error > 0, error + 2 * exact.UNIT * (abs(raw) + error), 0)
            low, high = self.levels(raw - error, raw + error)
            scores = (
                self.decision.link.scores(raw) if raw.shape[1] == 1 else self.decision.scores(raw)
            )
        return Levels(low, high, scores[:, -low.shape[1] :])

    def levels_at(self, classifier: Classifier, points: Floats) -> Levels:
        asked, raw, error = self.observed(classifier, points)
        return asked.levels_around(raw, error)

    def passes(self, a: Sequence[Floats], b: Sequence[Floats]) -> tuple[Bools, Bools]:
        """Tell from each twin's ``levels`` which pairs surely are witnesses, and which may be."""
        least, most = self.enclose(a, b)
        sure = least > exact.above(self.limit) * (1 + 4 * exact.UNIT)
        return sure, sure | ~(most <= exact.below(self.limit))

    def enclose(self, a: Sequence[Floats], b: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Enclose the strengths [n] of pairs, given each twin's ``levels``."""
        with np.errstate(invalid="ignore", over="ignore"):
            least = np.fmax(a[0] - b[1], b[0] - a[1])
            least = np.where(np.isnan(least), 0, least).max(axis=-1)
            most = np.maximum(a[1] - b[0], b[1] - a[0]).max(axis=-1)
            most = np.where(np.isnan(most), np.inf, most) * (1 + 4 * exact.UNIT)
        return np.maximum(least, 0) * (1 - 4 * exact.UNIT), most

    def leads(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        both = np.concatenate([a, b])
        with np.errstate(all="ignore"):
            first, second = np.split(self.level.of(self.outputs.of(both, both)), 2)
            strengths = np.minimum(np.where(first == second, 0, abs(first - second)), HUGE)
        return strengths.max(axis=1), strengths.max(axis=1)

    def judge(self, classifier: Classifier, a: Person, b: Person) -> tuple[int, int] | None:
        asked, first, second = self._replayed(classifier, a, b)
        if not asked._apart(first, second, surely=True):
            return None
        return max(classifier.label(a), 0), max(classifier.label(b), 0)

    def judge_many(self, classifier: Classifier, a: Floats, b: Floats) -> tuple[Bools, Bools]:
        asked, raw, error = self.observed(classifier, np.concatenate([a, b]))
        levels = asked.levels_around(raw, error)
        sure, possible = self.passes(levels.at(slice(len(a))), levels.at(slice(len(a), None)))
        for k in np.flatnonzero(possible & ~sure).tolist():
            if isinstance(classifier, ExactClassifier):
                pair = asked._replayed(classifier, person_at(a[k]), person_at(b[k]))[1:]
            else:
                pair = (_point(raw[k]), _point(raw[len(a) + k]))
            possible[k] = asked._apart(*pair, surely=False)
            sure[k] = possible[k] and asked._apart(*pair, surely=True)
        return sure, possible

    def robust(self, classifier: Classifier, a: Floats, b: Floats) -> Bools:
        if not isinstance(classifier, ExactClassifier):
            return np.ones(len(a), dtype=np.bool_)
        twins = (classifier.noisy_logits(points) for points in (a, b))
        least, _ = self.enclose(*(self.levels(raw - noise, raw + noise) for raw, noise in twins))
        return np.asarray(least > float(self.limit))

    def strength(
        self, classifier: Classifier, a: Person, b: Person, labels: tuple[int, int]
    ) -> float:
        asked, *twins = self._replayed(classifier, a, b)
        found, level = [exact.ZERO], asked.level
        for higher, lower in itertools.permutations(map(asked.outputs.enclose_exactly, twins)):
            for (low, _), (_, high) in zip(higher, lower, strict=True):
                if low > high:
                    top, bottom = level.bound(low, up=False), level.bound(high, up=True)
                    found.append(math.inf if abs(bottom) == math.inf else top - bottom)
        return min(exact.below(max(found)), HUGE)

    def bound_by_leads(self, a: Floats, b: Floats, classes: Ints) -> Floats:
        shape = np.broadcast_shapes(a.shape, b.shape)[:-1]
        if self.decision.outputs > 1:
            # Leads bound no logit from below, so only the levels' own range is known.
            endless = np.full((1, self.decision.outputs), np.inf)
            low, high = self.levels(-endless, endless)
            bounds = np.full((*shape, classes.shape[1]), high.max() - low.min())
        else:
            first, second = (self.levels(*raw_range(self.decision, x)) for x in (a, b))
            with np.errstate(invalid="ignore", over="ignore"):
                rises = np.stack([second[1] - first[0], first[1] - second[0]], axis=-1)
                bounds = np.where(np.isnan(rises), np.inf, rises + rounding(rises))[..., classes[0]]
        empty = (a == -np.inf).all(axis=-1) | (b == -np.inf).all(axis=-1)
        return np.where(empty[..., None], -np.inf, bounds)

    def observed(self, classifier: Classifier, points: Floats) -> tuple[Self, Floats, Floats]:
        """Return the question in terms of what the model gives, those outputs, and their error."""
        if isinstance(classifier, ExactClassifier):
            return self, *classifier.enclose(points)
        assert isinstance(classifier, BlackBox)
        # Going through logits and back would blur ties between a black box's own scores.
        on_scores = self.decision.regression or self.level.link == LOGISTIC
        own, raw = classifier.outputs(points, as_scores=on_scores)
        asked = replace(self, decision=replace(self.decision, link=IDENTITY)) if own else self
        return asked, raw, np.zeros_like(raw)

    def _replayed(
        self, classifier: Classifier, a: Person, b: Person
    ) -> tuple[Self, Rationals, Rationals]:
        """Return ``observed``'s question, and the ends [2, outputs] of each twin's outputs."""
        if not isinstance(classifier, ExactClassifier):
            asked, raw, _ = self.observed(classifier, exact.floats(np.array([a, b], dtype=object)))
            return asked, _point(raw[0]), _point(raw[1])
        first, second = (
            np.array([x - error, x + error]) for x, error in map(classifier.replay, (a, b))
        )
        return self, first, second

    def _apart(self, a: Rationals, b: Rationals, *, surely: bool) -> bool:
        """Decide whether twins with these ends are a witness: surely, or else possibly."""
        if not self.outputs.linear and not self.limit:
            # Equal probabilities would look doubtful through enclosures of their logarithms.
            least, most = a[0] - b[1], a[1] - b[0]
            return bool(max(least) > min(most) if surely else max(most) > min(least))
        for higher, lower in itertools.permutations(map(self.outputs.enclose_exactly, (a, b))):
            for own, other in zip(higher, lower, strict=True):
                top, bottom = own[not surely], other[surely]
                if top > bottom and top > self.boundary(bottom, surely):
                    return True
        return False


def _point(raw: Floats) -> Rationals:
    return exact.rationals([raw, raw])
