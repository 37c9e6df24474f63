"""The question that every engine answers: is there a witness?"""

from collections.abc import Mapping
from dataclasses import field, replace
from functools import cached_property

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._model.classifier import Classifier
from fairtwin._model.domain import Domain, Person
from fairtwin._model.feature import BLANK
from fairtwin._model.network import Network
from fairtwin._model.network_classifier import NetworkClassifier
from fairtwin._query.goal import Goal
from fairtwin._query.links import Links
from fairtwin._query.margin import Margin
from fairtwin._query.neighbourhoods import Neighbourhoods
from fairtwin._query.people import People
from fairtwin._query.property import Property

# A protected number that may be missing is so in this share of the twins that are drawn.
_MISSING_TWINS = 0.2


@frozen
class Query:
    classifier: Classifier
    #: The sorted positions of the protected features.
    protected: tuple[int, ...]
    #: By how much each of some other features may differ. Amounts are above 0.
    tolerances: Mapping[int, Rational] = field(default_factory=dict)
    #: What makes twins a witness. Without one, it is any change of label.
    question: Property | None = None
    #: The conditions that narrowed the classifier's domain, for the record.
    where: tuple[str, ...] = ()
    #: Real rows. Searches start from them, and witnesses are made to resemble them.
    people: People | None = None
    #: If given, at least one twin of a witness lies in one of these.
    near: Neighbourhoods | None = None

    @cached_property
    def asked(self) -> Property:
        return self.question or Margin(self.classifier.decision)

    @property
    def limit(self) -> Rational:
        return self.asked.limit

    @property
    def any_change(self) -> bool:
        """Whether twins are a witness just if their labels differ."""
        return isinstance(self.asked, Margin) and not self.limit

    def at(self, limit: Rational) -> "Query":
        """Return the same question at another limit."""
        return replace(self, question=self.asked.at(limit))

    @cached_property
    def goals(self) -> tuple[Goal, ...]:
        return self.asked.goals(symmetric=self.symmetric)

    @cached_property
    def classes(self) -> Ints:
        """[2, goals]: the class that each twin leans towards in each goal."""
        return np.array([goal.classes for goal in self.goals]).T

    @property
    def domain(self) -> Domain:
        return self.classifier.domain

    @property
    def network(self) -> Network:
        """The exact network, which only provers need."""
        if not isinstance(self.classifier, NetworkClassifier):
            raise TypeError("this model is no network")
        return self.classifier.network

    @property
    def protected_names(self) -> tuple[str, ...]:
        return tuple(self.domain.names[index] for index in self.protected)

    @cached_property
    def is_protected(self) -> Bools:
        return np.isin(np.arange(len(self.domain.features)), self.protected)

    @cached_property
    def alike(self) -> Mapping[int, Ints]:
        """For each unprotected category with alike values, the first that each value is like."""
        firsts: dict[int, Ints] = {}
        for index, listed in self.domain.alike:
            feature = self.domain.features[index]
            codes = [code for code in listed if code in feature.options]
            if len(codes) > 1 and index not in self.protected:
                firsts.setdefault(index, np.arange(len(feature.values)))[codes] = codes[0]
        return firsts

    @cached_property
    def links(self) -> Links:
        return Links(self.domain, self.protected, self.tolerances)

    @property
    def loose(self) -> list[int]:
        """The unprotected features in which twins may differ."""
        return list(dict.fromkeys([*self.tolerances, *self.alike, *self.links.followers]))

    @property
    def symmetric(self) -> bool:
        """Whether twins may be swapped. Near the rows, twin a is the one in a neighbourhood."""
        return self.near is None or not self.loose

    @cached_property
    def reach(self) -> Floats:
        """How far each feature may differ between twins; infinite where nothing says.

        It is rounded up, so it covers all twins, and a tolerance never becomes zero.
        """
        reach = self.slack.copy()
        for index, spread in self.links.spreads.items():
            reach[index] = exact.above(spread + self.tolerances.get(index, 0))
        reach[[formula.feature for formula in self.links.formulas]] = np.inf
        return reach

    @cached_property
    def slack(self) -> Floats:
        """The same, measured from where the ``links`` put twin b."""
        slack = np.where(self.is_protected, np.inf, 0.0)
        slack[list(self.alike)] = np.inf
        for index, amount in self.tolerances.items():
            slack[index] = exact.above(amount)
        return slack

    def are_twins(self, a: Person, b: Person) -> bool:
        """Decide exactly whether both are valid and differ as twins may and must."""
        return (
            self.domain.contains(a)
            and self.domain.contains(b)
            and any(a[index] != b[index] for index in self.protected)
            and self.agree(a, b)
        )

    def agree(self, a: Person, b: Person) -> bool:
        """Decide exactly whether the unprotected features count as the same."""
        free = {*self.protected, *(formula.feature for formula in self.links.formulas)}
        return all(
            self.alike[index][int(x)] == self.alike[index][int(y)]
            if index in self.alike
            else abs(x + self.links.offset(index, a, b) - y) <= self.tolerances.get(index, 0)
            for index, (x, y) in enumerate(zip(a, b, strict=True))
            if index not in free
        )

    def like(self, index: int, values: Floats) -> Bools:
        """[n, options]: the values of an ``alike`` feature that each of ``values`` is like."""
        firsts, options = self.alike[index], list(self.domain.features[index].options)
        return np.asarray(firsts[values.astype(np.int64), None] == firsts[options])

    def look_alike(self, a: Floats, b: Floats) -> Bools:
        """Tell which rows of two arrays of points agree in the ``alike`` features."""
        same = np.ones(len(a), dtype=np.bool_)
        for index, firsts in self.alike.items():
            same &= np.equal(*(firsts[x[:, index].astype(np.int64)] for x in (a, b)))
        return same

    def look_like_twins(self, a: Floats, b: Floats) -> Bools:
        """Tell which rows of two arrays of points are twins, up to rounding in tolerances."""
        differ = (a != b)[:, self.is_protected].any(axis=1)
        within = np.abs(a - b) <= self.reach
        if self.links:
            within[:, self.links.followers] = self.links.kept(a, b)[:, None]
        close = within.all(axis=1) & self.look_alike(a, b)
        return np.asarray(differ & close & self.domain.valid(a) & self.domain.valid(b))

    def sample_twins(self, rng: np.random.Generator, a: Floats) -> Floats:
        """Draw a would-be twin for each point. Some fail ``look_like_twins``."""
        b = a.copy()
        for index in self.protected:
            feature = self.domain.features[index]
            b[:, index] = feature.sample(rng, len(a))
            if feature.optional:
                b[rng.random(len(a)) < _MISSING_TWINS, index] = BLANK
            elif feature.count == 2 and len(self.protected) == 1:
                b[:, index] = float(feature.low + feature.high) - a[:, index]
        b = self.links.shifted(b, a, b)
        for index in self.tolerances:
            # Half of the draws land on the ends, a hair inside so that rounding keeps them valid.
            step = np.clip(rng.uniform(-2, 2, len(a)), -1, 1) * self.slack[index] * (1 - 1e-9)
            b[:, index] += np.rint(step) if self.domain.whole[index] else step
        for index in self.alike:
            b[:, index] = self.sample_alike(rng, index, a[:, index])
        b = self.domain.clip(b)
        self.make_twins(rng, a, b)
        return b

    def sample_alike(self, rng: np.random.Generator, index: int, values: Floats) -> Floats:
        """Draw, for each value of an ``alike`` feature, one that it is like."""
        like, options = self.like(index, values), np.array(self.domain.features[index].options)
        drawn = options[(like * (1 + rng.random(like.shape))).argmax(axis=1)]
        return np.where(like.any(axis=1), drawn, values)

    def make_twins(self, rng: np.random.Generator, a: Floats, b: Floats) -> None:
        """Change ``b`` in place, as little as it takes to agree with ``a`` and keep the rules."""
        cells = self.domain.rulebook.cells
        for index, firsts in self.alike.items():
            apart = np.not_equal(*(firsts[x[:, index].astype(np.int64)] for x in (a, b)))
            b[apart, index] = a[apart, index]
        self.links.follow(a, b)
        if not cells:
            return
        for index in cells.keys() - {*self.protected, *self.alike, *self.links.followers}:
            # A hair inside, so that rounding keeps it valid.
            slack = self.reach[index] * (1 if self.domain.whole[index] else 1 - 1e-9)
            b[:, index] = b[:, index].clip(a[:, index] - slack, a[:, index] + slack)
        firmness = np.broadcast_to(np.where(self.slack == 0, 2, self.is_protected), b.shape)
        choices = {i: self.like(i, a[:, i]) for i in self.alike if i in cells}
        self.domain.rulebook.enforce_rules(b, rng, firmness, choices)
        self.links.follow(a, b)

    def leads(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """Return two numbers for each pair of points, whose smaller is its strength in floats."""
        points = np.concatenate([a, b])
        if self.links or self.domain.formulas:
            # They can lead far outside the ranges, where a model may fail.
            points = self.domain.clip(points)
        return self.asked.leads(*np.split(self.classifier.logits(points), 2))

    def strengths(self, a: Floats, b: Floats) -> Floats:
        """Return each pair's strength in floats, and minus infinity where they are not twins."""
        strengths = np.minimum(*self.leads(a, b))
        return np.where(self.look_like_twins(a, b) & ~np.isnan(strengths), strengths, -np.inf)
