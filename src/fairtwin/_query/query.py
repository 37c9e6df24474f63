"""The question that every engine answers: is there a witness?"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats
from fairtwin._base.exact import Rational
from fairtwin._model.classifier import Classifier, ExactClassifier
from fairtwin._model.domain import Domain, Person
from fairtwin._model.network import Network


@dataclass(frozen=True, eq=False)
class Query:
    classifier: Classifier
    #: The sorted positions of the protected features.
    protected: tuple[int, ...]
    #: By how much each of some other features may differ. Amounts are above 0.
    tolerances: Mapping[int, Rational] = field(default_factory=dict)
    margin: Rational = exact.ZERO
    #: The conditions that narrowed the classifier's domain, for the record.
    where: tuple[str, ...] = ()

    @property
    def domain(self) -> Domain:
        return self.classifier.domain

    @property
    def network(self) -> Network:
        """The exact network, which only provers need."""
        if not isinstance(self.classifier, ExactClassifier):
            raise TypeError("a model that is only run has no network")
        return self.classifier.network

    @property
    def protected_names(self) -> tuple[str, ...]:
        return tuple(self.domain.names[index] for index in self.protected)

    @cached_property
    def is_protected(self) -> Bools:
        return np.isin(np.arange(len(self.domain.features)), self.protected)

    @cached_property
    def reach(self) -> Floats:
        """How far each feature may differ between twins; infinite where it is protected."""
        reach = np.where(self.is_protected, np.inf, 0.0)
        for index, amount in self.tolerances.items():
            reach[index] = exact.below(amount)
        return reach

    def are_twins(self, a: Person, b: Person) -> bool:
        """Decide exactly whether both are valid and differ as twins may and must."""
        others = (index for index in range(len(a)) if index not in self.protected)
        return (
            self.domain.contains(a)
            and self.domain.contains(b)
            and any(a[index] != b[index] for index in self.protected)
            and all(abs(a[index] - b[index]) <= self.tolerances.get(index, 0) for index in others)
        )

    def look_like_twins(self, a: Floats, b: Floats) -> Bools:
        """Tell which rows of two arrays of points are twins, up to rounding in tolerances."""
        differ = (a != b)[:, self.is_protected].any(axis=1)
        close = (np.abs(a - b) <= self.reach).all(axis=1)
        return np.asarray(differ & close & self.domain.valid(a) & self.domain.valid(b))

    def sample_twins(self, rng: np.random.Generator, a: Floats) -> Floats:
        """Draw a would-be twin for each point. Some fail ``look_like_twins``."""
        b = a.copy()
        for index in self.protected:
            feature = self.domain.features[index]
            b[:, index] = feature.sample(rng, len(a))
            if feature.count == 2 and len(self.protected) == 1:
                b[:, index] = float(feature.low + feature.high) - a[:, index]
        for index in self.tolerances:
            # Half of the draws land on the ends, a hair inside so that rounding keeps them valid.
            shift = np.clip(rng.uniform(-2, 2, len(a)), -1, 1) * self.reach[index] * (1 - 1e-9)
            b[:, index] += np.rint(shift) if self.domain.whole[index] else shift
        return np.clip(b, self.domain.low, self.domain.high)

    def leads(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """Return by how much each twin holds its label, for the likeliest two different labels.

        The smaller lead is the pair's margin, in floats. It is negative when the labels agree.
        """
        first, second = np.split(
            self.classifier.decision.leads(self.classifier.logits(np.concatenate([a, b]))), 2
        )
        rows = np.arange(len(a))
        top_a, top_b = first.argmax(axis=1), second.argmax(axis=1)
        best_a, best_b = first[rows, top_a], second[rows, top_b]
        first[rows, top_b] = second[rows, top_a] = -np.inf
        other_a, other_b = first.max(axis=1), second.max(axis=1)
        a_stays = np.minimum(best_a, other_b) >= np.minimum(other_a, best_b)
        return np.where(a_stays, best_a, other_a), np.where(a_stays, other_b, best_b)

    def margins(self, a: Floats, b: Floats) -> Floats:
        """Return each pair's margin in floats, and minus infinity where they are not twins."""
        margins = np.minimum(*self.leads(a, b))
        return np.where(self.look_like_twins(a, b) & ~np.isnan(margins), margins, -np.inf)
