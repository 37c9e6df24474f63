"""Deciding, one individual at a time, whether the outcome depends on the protected features.

An individual is a point whose protected values do not matter. It is valid if some protected
values make it so, and harmed if at some of them it makes a witness with a twin.
"""

import enum
import itertools
import math

import numpy as np

from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.frozen import frozen
from fairtwin._engines.audit.twins import Twins
from fairtwin._engines.shares.apart import any_of, pick_apart
from fairtwin._model.classifier import UNDECIDED
from fairtwin._query import gate
from fairtwin._query.query import Query
from fairtwin._query.spread import Spread

# Up to this many variants of an individual are all tried. Of more, a fixed few are.
_MOST_VARIANTS = 4096
_SOME_VALUES, _SOME_STEPS, _SOME_ALIKE = 24, 5, 4
_POINTS_IN_A_BATCH = 1 << 15


class Finding(enum.IntEnum):
    CLEAR = 0
    HARMED = 1
    INVALID = 2
    #: Valid, but not settled.
    UNSURE = 3
    #: No valid protected values were found, though some may exist.
    ELUSIVE = 4


# Of an individual's findings at several protected values, the first of these counts.
_PRECEDENCE = np.array(
    [Finding.HARMED, Finding.UNSURE, Finding.CLEAR, Finding.ELUSIVE, Finding.INVALID]
)


@frozen
class Findings:
    kinds: Ints
    #: [2, harmed, features] and [2, harmed]: a witness for each harmed individual, and for a margin
    #: its labels.
    pairs: Floats
    labels: Ints


class Oracle:
    def __init__(self, query: Query) -> None:
        self._query = query
        self._twins, rng = Twins(query), np.random.default_rng(0)
        #: Whether every twin of an individual is tried.
        self.complete: bool = self._twins.count <= _MOST_VARIANTS
        values = math.prod(query.domain.features[i].count or math.inf for i in query.protected)
        self._all_values = self.complete or values <= _SOME_VALUES
        if self.complete:
            #: How many points are evaluated for each individual.
            self.variants = int(self._twins.count)
            return
        domain = query.domain
        if self._all_values:
            options = itertools.product(*(domain.features[i].options for i in query.protected))
            drawn = np.array(list(options), dtype=np.float64)
        else:
            drawn = np.concatenate([[domain.low, domain.high], domain.draw(rng, _SOME_VALUES - 2)])[
                :, query.is_protected
            ]
        self._values = np.unique(drawn, axis=0)
        reach = np.where(
            np.isinf(query.slack), 0, np.minimum(query.slack, domain.high - domain.low)
        )
        steps = rng.choice([-1, 1], (_SOME_STEPS // 2, len(reach)))
        steps = np.concatenate([steps, -steps]) * reach * np.where(domain.whole, 1, 1 - 1e-9)
        self._steps = np.concatenate([[0 * reach], np.unique(steps[steps.any(axis=1)], axis=0)])
        sizes = [int(np.bincount(firsts).max()) for firsts in query.alike.values()]
        self._turns = min(max(sizes, default=1), _SOME_ALIKE)
        self.variants = len(self._values) * len(self._steps) * self._turns

    def examine(self, individuals: Floats, rng: np.random.Generator | None = None) -> Findings:
        """Judge individuals [n, features]. With ``rng``, witnesses are picked at random."""
        size = max(1, self._query.domain.at_once(_POINTS_IN_A_BATCH) // self.variants)
        starts = range(0, max(1, len(individuals)), size)
        parts = [self._examine(individuals[start : start + size], rng) for start in starts]
        return Findings(
            np.concatenate([part.kinds for part in parts]),
            np.concatenate([part.pairs for part in parts], axis=1),
            np.concatenate([part.labels for part in parts], axis=1),
        )

    def _variants(self, individuals: Floats) -> Floats:
        """[individual, step, protected values, feature]: all twins or a fixed few, before links."""
        if self.complete:
            return self._twins.choices(individuals)
        turns = [individuals]
        for _ in range(1, self._turns):
            turns.append(self._next_alike(turns[-1]))
        moved = np.concatenate([turn[:, None] + self._steps for turn in turns], axis=1)
        points = np.repeat(moved[:, :, None], len(self._values), 2)
        points[..., self._query.is_protected] = self._values
        return points

    def _next_alike(self, individuals: Floats) -> Floats:
        """Replace each value that has alike ones by the next of them, in a circle."""
        others = individuals.copy()
        for index in self._query.alike:
            own, options = others[:, index], np.array(self._query.domain.features[index].options)
            order = self._query.like(index, own) * (1 + (options > own[:, None]))
            others[:, index] = options[order.argmax(axis=1)]
        return others

    def _examine(self, individuals: Floats, rng: np.random.Generator | None) -> Findings:
        points, links = self._variants(individuals), self._query.links
        self._query.domain.derive(points)
        if not links.shifts:
            return self._judge(points, rng)
        # Where the shifts put a twin depends on the individual's own protected values.
        owns = points[:, 0].swapaxes(0, 1)[:, :, None, None]
        parts = [self._judge(links.shifted(points, x, points), rng, k) for k, x in enumerate(owns)]
        kinds = np.array([part.kinds for part in parts])
        harmed, urge = kinds == Finding.HARMED, 1 + (rng.random(kinds.shape) if rng else 0)
        chosen = (harmed * urge).argmax(axis=0)
        places = (harmed.cumsum().reshape(harmed.shape) - 1)[chosen, np.arange(len(chosen))]
        places = places[harmed.any(axis=0)]
        return Findings(
            _PRECEDENCE[np.argsort(_PRECEDENCE)[kinds].min(axis=0)],
            np.concatenate([part.pairs for part in parts], axis=1)[:, places],
            np.concatenate([part.labels for part in parts], axis=1)[:, places],
        )

    def _judge(
        self, points: Floats, rng: np.random.Generator | None, only: int | None = None
    ) -> Findings:
        """The individuals take each of the protected values, or ``only`` those at one position."""
        query, values = self._query, points.shape[2]
        taken = np.full(values, True) if only is None else np.arange(values) == only
        flat = points.reshape(-1, points.shape[-1])
        valid: Bools = np.ones(len(flat), dtype=np.bool_)
        if query.loose or query.domain.laws or query.domain.formulas:
            valid = query.domain.valid(flat)
        labels: Ints = np.full(points.shape[:3], -1)
        valid = valid.reshape(labels.shape)
        if isinstance(asked := query.asked, Spread):
            picks, decided = pick_apart(asked, query.classifier, points, valid, taken, rng)
        else:
            labels[valid] = query.classifier.labels(points[valid], query.limit)
            picks, decided = self._pick(labels, taken, rng), (labels != UNDECIDED).all(axis=(1, 2))

        exists, sure = valid[:, 0, taken].any(axis=1), self.complete & decided
        absent = Finding.INVALID if self._all_values else Finding.ELUSIVE
        kinds = np.where(exists, np.where(sure, Finding.CLEAR, Finding.UNSURE), absent)
        rows, own, twin = picks
        chosen = rows, np.array([0 * own, twin // values]), np.array([own, twin % values])
        pairs, pair_labels = points[chosen], labels[chosen]
        if query.tolerances and not self.complete:
            # A real step is rounded, so these pairs have yet to be shown to be twins.
            good = gate.confirm_many(query, *pairs)
            rows, pairs, pair_labels = rows[good], pairs[:, good], pair_labels[:, good]
        kinds[rows] = Finding.HARMED
        return Findings(kinds, pairs, pair_labels)

    def _pick(
        self, labels: Ints, taken: Bools, rng: np.random.Generator | None
    ) -> tuple[Ints, Ints, Ints]:
        """Return the harmed individuals, and for each its own variant and its twin's."""
        highest = labels.max(axis=(1, 2), initial=-1)[:, None, None]
        rows = np.flatnonzero(((labels >= 0) & (labels < highest)).any(axis=(1, 2)))
        labels, values = labels[rows], labels.shape[2]
        # For each own variant: how many variants at other protected values have another label.
        own = np.where(taken, labels[:, 0], -1)
        rivals = np.zeros((len(rows), values), dtype=np.int64)
        for label in range(self._query.classifier.decision.classes):
            found = (labels == label).sum(axis=1)
            rivals += (found.sum(axis=1, keepdims=True) - found) * ((own >= 0) & (own != label))
        harmed = rivals.any(axis=1)
        rows, labels, own = rows[harmed], labels[harmed], own[harmed]
        first = any_of(rivals[harmed] > 0, rng)
        differs = (labels >= 0) & (labels != own[np.arange(len(rows)), first, None, None])
        differs &= (np.arange(values) != first[:, None])[:, None]
        return rows, first, any_of(differs.reshape(len(rows), labels.shape[1] * values), rng)
