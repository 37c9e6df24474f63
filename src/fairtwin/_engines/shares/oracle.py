"""Deciding, one individual at a time, whether the label depends on the protected features.

An individual is a point whose protected values do not matter. It is valid if some protected
values make it so, and harmed if at some of them it has a twin with another label.
"""

import enum
import math
from dataclasses import dataclass

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._model.classifier import UNDECIDED
from fairtwin._query import gate
from fairtwin._query.query import Query

# Up to this many variants of an individual are all tried. Of more, a fixed few are.
_MOST_VARIANTS = 4096
_SOME_VALUES, _SOME_SHIFTS = 24, 5
_POINTS_IN_A_BATCH = 1 << 15


class Finding(enum.IntEnum):
    CLEAR = 0
    HARMED = 1
    INVALID = 2
    #: Valid, but not settled.
    UNSURE = 3
    #: No valid protected values were found, though some may exist.
    ELUSIVE = 4


@dataclass(frozen=True, eq=False)
class Findings:
    kinds: Ints
    #: [2, harmed, features] and [2, harmed]: a witness for each harmed individual, and its labels.
    pairs: Floats
    labels: Ints


class Oracle:
    def __init__(self, query: Query) -> None:
        self._query = query
        features = query.domain.features
        options = [features[index] for index in query.protected]
        reaches = {
            index: min(query.reach[index], query.domain.high[index] - query.domain.low[index])
            for index in query.tolerances
        }
        count = math.prod(feature.count or math.inf for feature in options)
        shifts = math.prod(
            2 * x + 1 if query.domain.whole[i] else math.inf for i, x in reaches.items()
        )
        #: Whether every twin of an individual is tried.
        self.complete: bool = count * shifts <= _MOST_VARIANTS
        self._all_values = self.complete or count <= _SOME_VALUES
        rng = np.random.default_rng(0)
        if self._all_values:
            self._values = _grid([np.array(feature.options, np.float64) for feature in options])
        else:
            ends = np.array([query.domain.low, query.domain.high])
            drawn = np.concatenate([ends, query.domain.sample(rng, _SOME_VALUES - 2)])
            self._values = np.unique(drawn[:, query.is_protected], axis=0)
        reach = np.array([reaches.get(index, 0.0) for index in range(len(features))])
        if self.complete:
            steps = _grid([np.arange(-x, x + 1) for x in reach])
        else:
            steps = rng.choice([-1, 1], (_SOME_SHIFTS // 2, len(reach)))
            steps = (
                np.concatenate([steps, -steps]) * reach * np.where(query.domain.whole, 1, 1 - 1e-9)
            )
        self._shifts = np.concatenate(
            [0 * reach[None], np.unique(steps[steps.any(axis=1)], axis=0)]
        )

    @property
    def variants(self) -> int:
        """How many points are evaluated for each individual."""
        return len(self._values) * len(self._shifts)

    def examine(self, individuals: Floats, rng: np.random.Generator | None = None) -> Findings:
        """Judge individuals [n, features]. With ``rng``, witnesses are picked at random."""
        size = max(1, _POINTS_IN_A_BATCH // self.variants)
        starts = range(0, max(1, len(individuals)), size)
        parts = [self._examine(individuals[start : start + size], rng) for start in starts]
        return Findings(
            np.concatenate([part.kinds for part in parts]),
            np.concatenate([part.pairs for part in parts], axis=1),
            np.concatenate([part.labels for part in parts], axis=1),
        )

    def _examine(self, individuals: Floats, rng: np.random.Generator | None) -> Findings:
        query, values = self._query, len(self._values)
        # [individual, shift, protected values, feature]
        points = np.repeat((individuals[:, None] + self._shifts)[:, :, None], values, axis=2)
        points[..., query.is_protected] = self._values
        flat = points.reshape(-1, points.shape[-1])
        valid = np.ones(len(flat), dtype=np.bool_)
        if query.tolerances or query.domain.constraints:
            valid = query.domain.valid(flat)
        labels: Ints = np.full(points.shape[:3], -1)
        labels.reshape(-1)[valid] = query.classifier.labels(flat[valid], query.margin)

        exists = valid.reshape(labels.shape)[:, 0].any(axis=1)
        sure = self.complete & (labels != UNDECIDED).all(axis=(1, 2))
        absent = Finding.INVALID if self._all_values else Finding.ELUSIVE
        kinds = np.where(exists, np.where(sure, Finding.CLEAR, Finding.UNSURE), absent)
        rows, own, twin = self._pick(labels, rng)
        chosen = rows, np.array([0 * own, twin // values]), np.array([own, twin % values])
        pairs, pair_labels = points[chosen], labels[chosen]
        if query.tolerances and not self.complete:
            # A real shift is rounded, so these pairs have yet to be shown to be twins.
            good = gate.confirm_many(query, *pairs)
            rows, pairs, pair_labels = rows[good], pairs[:, good], pair_labels[:, good]
        kinds[rows] = Finding.HARMED
        return Findings(kinds, pairs, pair_labels)

    def _pick(self, labels: Ints, rng: np.random.Generator | None) -> tuple[Ints, Ints, Ints]:
        """Return the harmed individuals, and for each its own variant and its twin's."""
        highest = labels.max(axis=(1, 2), initial=-1)[:, None, None]
        rows = np.flatnonzero(((labels >= 0) & (labels < highest)).any(axis=(1, 2)))
        labels, values = labels[rows], labels.shape[2]
        # For each own variant: how many variants at other protected values have another label.
        own, rivals = labels[:, 0], np.zeros((len(rows), values), dtype=np.int64)
        for label in range(self._query.classifier.decision.classes):
            found = (labels == label).sum(axis=1)
            rivals += (found.sum(axis=1, keepdims=True) - found) * ((own >= 0) & (own != label))
        harmed = rivals.any(axis=1)
        rows, labels, own = rows[harmed], labels[harmed], own[harmed]

        def any_of(allowed: Ints) -> Ints:
            return np.asarray(
                (allowed * (1 + rng.random(allowed.shape) if rng else 1)).argmax(axis=1)
            )

        first = any_of(np.sign(rivals[harmed]))
        differs = (labels >= 0) & (labels != own[np.arange(len(rows)), first, None, None])
        differs &= (np.arange(values) != first[:, None])[:, None]
        return rows, first, any_of(differs.reshape(len(rows), self.variants).astype(np.int64))


def _grid(axes: list[Floats]) -> Floats:
    """Return every combination of the axes' values, one in each row."""
    rows = np.zeros((1, 0))
    for values in axes:
        rows = np.column_stack([np.repeat(rows, len(values), axis=0), np.tile(values, len(rows))])
    return rows
