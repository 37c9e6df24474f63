"""The question whether twins get different labels, each by at least a margin."""

import itertools
from functools import cached_property

import numpy as np

from fairtwin._base import directed, exact
from fairtwin._base.arrays import Bools, Floats, Ints, Rationals
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value
from fairtwin._model.classifier import NOT_CLEAR_CUT, UNDECIDED, Classifier, ExactClassifier
from fairtwin._model.domain import Person
from fairtwin._model.inequalities import Inequalities
from fairtwin._model.link import FLOAT_ERROR, LOGISTIC
from fairtwin._query.goal import Goal
from fairtwin._query.property import HUGE, Property, raw_range


@frozen_value
class Margin(Property):
    """The strength is the smaller of the twins' leads, and negative where the labels agree."""

    name = "margin"
    linear = True
    # In log-odds, this shows in the scores: 47.5% against 52.5%.
    comfort = 0.1

    @property
    def difference(self) -> Rational:
        decision, limit = self.decision, self.limit
        if decision.linear:
            return 2 * limit
        if decision.outputs > 1:
            return exact.ZERO
        apart = decision.boundary(limit, up=False) - decision.boundary(-limit, up=True)
        return Rational(min(max(apart, 0), HUGE))

    def in_float32(self, classifier: ExactClassifier, proved: float) -> float | None:
        return classifier.float32_margin(proved)

    @cached_property
    def ends(self) -> tuple[float, float]:
        """Of one raw output: in a witness, a twin is at most the first and one over the second."""
        boundary, limit = self.decision.boundary, self.limit
        return exact.above(boundary(-limit, up=True)), exact.below(boundary(limit, up=False))

    def goals(self, *, symmetric: bool) -> tuple[Goal, ...]:
        decision, found = self.decision, []
        regions = [decision.region(k, self.limit, outer=True) for k in range(decision.classes)]
        pairs, sides = list(itertools.combinations(range(decision.classes), 2)), decision.sides()
        for a, b in [pair[::-1] for pair in pairs] + ([] if symmetric else pairs):
            # In the sum of both twins' inequalities for these two labels, the threshold cancels.
            higher, rival = max(a, b), min(a, b)
            weights = sides[higher].matrix[rival] * (1 if a > b else -1)
            difference = [(weights, self.difference, bool(regions[higher].strict[rival]))]
            none = Inequalities.of(2 * decision.outputs, [])
            found.append(
                Goal(
                    (a, b), regions[a], regions[b], none, Inequalities.of(len(weights), difference)
                )
            )
        return tuple(found)

    def leads(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """Return by how much each twin holds its label, for the likeliest two different labels."""
        first, second, each = self.decision.leads(a), self.decision.leads(b), np.arange(len(a))
        top_a, top_b = first.argmax(axis=1), second.argmax(axis=1)
        best_a, best_b = first[each, top_a], second[each, top_b]
        first[each, top_b] = second[each, top_a] = -np.inf
        other_a, other_b = first.max(axis=1), second.max(axis=1)
        a_stays = np.minimum(best_a, other_b) >= np.minimum(other_a, best_b)
        return np.where(a_stays, best_a, other_a), np.where(a_stays, other_b, best_b)

    def judge(self, classifier: Classifier, a: Person, b: Person) -> tuple[int, int] | None:
        first, second = (classifier.label(person, self.limit) for person in (a, b))
        return None if min(first, second) < 0 or first == second else (first, second)

    def judge_many(self, classifier: Classifier, a: Floats, b: Floats) -> tuple[Bools, Bools]:
        first, second = labels = np.array([classifier.labels(x, self.limit) for x in (a, b)])
        sure = (labels >= 0).all(axis=0) & (first != second)
        doubtful = (labels == UNDECIDED).any(axis=0) & (labels != NOT_CLEAR_CUT).all(axis=0)
        return sure, sure | doubtful

    def robust(self, classifier: Classifier, a: Floats, b: Floats) -> Bools:
        return np.asarray(classifier.robust(np.concatenate([a, b])).reshape(2, -1).all(axis=0))

    def strength(
        self, classifier: Classifier, a: Person, b: Person, labels: tuple[int, int]
    ) -> float:
        leads = []
        for person, label in zip((a, b), labels, strict=True):
            raw, error = classifier.replay(person)
            leads += self._least_leads(raw - error, raw + error, label)
        return min(exact.below(min(leads)), HUGE)

    def _least_leads(self, low: Rationals, high: Rationals, label: int) -> list[Rational]:
        """Bound from below a label's lead over each rival, for raw outputs in a box."""
        decision = self.decision
        if decision.outputs > 1:
            rivals = np.delete(high, label)
            if decision.linear:
                return [*(low[label] - rivals)]
            return [-directed.log(rival / low[label], up=True) for rival in rivals]
        raw, sign, up = (low[0], 1, False) if label else (high[0], -1, True)
        if decision.regression:
            return [sign * (decision.link.score_bound(raw, up=up) - decision.threshold)]
        logit = raw if decision.linear else LOGISTIC.raw_bound(raw, up=up)
        return [sign * (logit - LOGISTIC.raw_bound(decision.threshold, up=not up))]

    def bound_by_leads(self, a: Floats, b: Floats, classes: Ints) -> Floats:
        if not self.decision.linear:
            a, b = (self._in_units(leads) for leads in (a, b))
        return np.asarray(np.minimum(a[..., classes[0]], b[..., classes[1]]))

    def _in_units(self, leads: Floats) -> Floats:
        """Turn bounds on a regressor's leads in raw outputs into bounds in its own units."""
        if not self.decision.regression:
            return np.where(leads < 0, leads, np.inf)
        least, most = self.decision.link.enclose(*raw_range(self.decision, leads))
        threshold = float(self.decision.threshold or 0)
        found = np.stack([threshold - least, most - threshold], axis=-1)
        found += FLOAT_ERROR * (abs(found) + abs(threshold))
        return np.where(leads == -np.inf, leads, found)
