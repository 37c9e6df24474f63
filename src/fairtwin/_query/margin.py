"""The question whether twins get different labels, each by at least a margin."""

import itertools
from dataclasses import dataclass

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._model.classifier import NOT_CLEAR_CUT, UNDECIDED, Classifier
from fairtwin._model.domain import Person
from fairtwin._model.inequalities import Inequalities
from fairtwin._query.goal import Goal
from fairtwin._query.property import Property


@dataclass(frozen=True)
class Margin(Property):
    """The strength is the smaller of the twins' leads, and negative where the labels agree."""

    name = "margin"

    @property
    def difference(self) -> Rational:
        return 2 * self.limit

    def goals(self, *, symmetric: bool) -> tuple[Goal, ...]:
        decision, found = self.decision, []
        regions = [decision.region(k, self.limit, outer=True) for k in range(decision.classes)]
        pairs = list(itertools.combinations(range(decision.classes), 2))
        for a, b in [pair[::-1] for pair in pairs] + ([] if symmetric else pairs):
            # In the sum of both twins' inequalities for these two labels, the threshold cancels.
            higher, rival = regions[max(a, b)], min(a, b)
            weights = higher.matrix[rival] * (1 if a > b else -1)
            difference = [(weights, self.difference, bool(higher.strict[rival]))]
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

    def strength(
        self, classifier: Classifier, a: Person, b: Person, labels: tuple[int, int]
    ) -> float:
        leads = []
        for person, label in zip((a, b), labels, strict=True):
            logits, error = classifier.replay(person)
            region = self.decision.region(label, exact.ZERO, outer=False)
            leads += [*(region.matrix @ logits - np.abs(region.matrix) @ error - region.bound)]
        return min(exact.below(min(leads)), 1e300)

    def bound_by_leads(self, a: Floats, b: Floats, classes: Ints) -> Floats:
        return np.asarray(np.minimum(a[..., classes[0]], b[..., classes[1]]))
