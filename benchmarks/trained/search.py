"""Witnesses that are found without fairtwin, so that its proved bounds can be held against them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from benchmarks.trained.models import Logits
from benchmarks.trained.table import Table
from fairtwin._base.arrays import Floats, Ints

#: Rates people by their lowest and their highest logit over the protected values.
Objective: TypeAlias = Callable[[Floats, Floats], Floats]

# Each round, every climber tries some random changes and keeps the best.
_CLIMBERS, _TRIES, _ROUNDS = 64, 32, 100
# One change mostly moves both twins off the decision boundary. A second may move them back.
_CHANGES = 2
# Steps in a number go down to this share of its range.
_FINEST_STEP = 1e-3
# Every so many rounds, the worse half of the climbers restarts from the better half.
_SELECTION = 20


def margin(low: Floats, high: Floats) -> Floats:
    return np.minimum(high, -low)


@dataclass(frozen=True, eq=False)
class Search:
    """Random hill climbing from the best rows."""

    table: Table
    logits: Logits
    #: The position of a category among the features.
    protected: int

    def extremes(self, points: Ints) -> tuple[Floats, Floats]:
        """Return each person's lowest and highest logit over the protected values."""
        count = len(self.table.values[self.protected])
        twins = np.repeat(points, count, axis=0)
        twins[:, self.protected] = np.tile(np.arange(count), len(points))
        logits = np.asarray(self.logits(twins), np.float64).reshape(-1, count)
        return logits.min(axis=1), logits.max(axis=1)

    def best(self, objective: Objective, radius: float | None = None) -> float:
        """Return the best value found within the radius of a row, or else in the whole domain."""
        rng, rows = np.random.default_rng(0), np.unique(self.table.points, axis=0)
        ratings = objective(*self.extremes(rows))
        chosen = np.argsort(-ratings, kind="stable")[:_CLIMBERS]
        people, ratings = rows[chosen], ratings[chosen]
        low, high = self._boxes(people, radius)
        each = np.arange(len(people))
        for done in range(1, _ROUNDS + 1):
            tries = _changed(people, low, high, rng)
            rated = objective(*self.extremes(np.concatenate(tries))).reshape(-1, _TRIES)
            top = rated.argmax(axis=1)
            better = rated[each, top] >= ratings
            people[better], ratings[better] = tries[each, top][better], rated[each, top][better]
            if done % _SELECTION == 0:
                kept = np.argsort(-ratings, kind="stable")[each // 2]
                people, ratings, low, high = people[kept], ratings[kept], low[kept], high[kept]
        return float(ratings.max())

    def _boxes(self, people: Ints, radius: float | None) -> tuple[Ints, Ints]:
        points = self.table.points
        reach = np.ptp(points, axis=0)
        if radius is not None:
            numeric = [not values for values in self.table.values]
            reach = np.floor(radius * points.std(axis=0)).astype(np.int64) * numeric
        return np.maximum(people - reach, points.min(0)), np.minimum(people + reach, points.max(0))


def _changed(people: Ints, low: Ints, high: Ints, rng: np.random.Generator) -> Ints:
    """Return [people, tries, features]. A change is a jump to anywhere, or a step of any size."""
    people, low, high = people[:, None], low[:, None], high[:, None]
    shape = len(people), _TRIES, people.shape[-1]
    steps = np.ceil((high - low) * _FINEST_STEP ** rng.random(shape)) * rng.choice([-1, 1], shape)
    jumps = rng.integers(low, high + 1, shape)
    moved = np.where(rng.random(shape) < 0.5, jumps, np.clip(people + steps, low, high))
    free = (high > low).sum(axis=-1, keepdims=True)
    return np.where(rng.random(shape) * free < _CHANGES, moved, people).astype(np.int64)
