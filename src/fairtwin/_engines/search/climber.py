"""A population that climbs towards the pair with the largest margin.

A pair's margin is the smaller of the twins' leads: half their sum, less half their imbalance.
That makes a sharp ridge along the decision boundary, on which single moves stall. So each
climber first pays little for imbalance and seeks a large gap, and pays more as it ages.
"""

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._engines.search.moves import Moves
from fairtwin._query.query import Query

_TRIES = 16
_LIFE = 48
# One round evaluates about this many weights, which takes a few milliseconds.
_WORK = 3e7
_FEWEST, _MOST = 8, 128


class Climber:
    def __init__(self, query: Query, rng: np.random.Generator) -> None:
        self._query = query
        self._rng = rng
        self._moves = Moves(query, rng)
        size = int(np.clip(_WORK / _TRIES / query.classifier.network.parameters, _FEWEST, _MOST))
        self._a, self._b = self._moves.fresh(size, at_ends=1)
        #: [2, climbers]: each twin's lead.
        self._leads = np.full((2, size), -np.inf)
        self._age = np.zeros(size, dtype=np.int64)
        self._leniency = self._draw_leniency(size)
        self._hints: list[tuple[Floats, Floats]] = []
        self._best = self._a[0].copy(), self._b[0].copy()
        #: The largest margin seen, in floats.
        self.record = -np.inf
        self.pairs = 0

    def offer(self, a: Floats, b: Floats) -> None:
        """Take promising pairs as starting points for the next climbers."""
        self._hints = [*self._hints, *zip(a, b, strict=True)][-len(self._age) // 4 :]

    def sample(self) -> tuple[Floats, Floats, Floats]:
        """Try uniform pairs. Return them and their margins."""
        a, b = self._moves.fresh(len(self._age) * _TRIES)
        return a, b, self._evaluate(a, b).min(axis=0)

    def climb(self) -> tuple[Floats, Floats, Floats]:
        """Let every climber try some moves. Return the pairs tried and their margins."""
        size = len(self._age)
        # [try, climber, feature], so that the later tries are a slice that moves again.
        a, b = np.tile(self._a, (_TRIES, 1)), np.tile(self._b, (_TRIES, 1))
        for first in (0, _TRIES * 3 // 8, _TRIES * 13 // 16):
            self._moves.change(a[first * size :], b[first * size :])
        self._renew(a, b)
        leads = self._evaluate(a, b)
        worth = self._worth(leads.reshape(2, _TRIES, size))
        chosen = worth.argmax(axis=0) * size + np.arange(size)
        better = worth.max(axis=0) >= self._worth(self._leads)
        self._a[better], self._b[better] = a[chosen[better]], b[chosen[better]]
        self._leads[:, better] = leads[:, chosen[better]]
        self._age += 1
        return a, b, leads.min(axis=0)

    def _renew(self, a: Floats, b: Floats) -> None:
        """Give the tries of old or invalid climbers to fresh pairs, hints, or the best so far."""
        lasting = np.where(self._leads.min(axis=0) >= self.record, 2 * _LIFE, _LIFE)
        reborn: Ints = np.flatnonzero((self._age >= lasting) | np.isneginf(self._leads[0]))
        if not len(reborn):
            return
        tries = np.arange(_TRIES)[:, None] * len(self._age) + reborn
        a[tries.ravel()], b[tries.ravel()] = self._moves.fresh(tries.size, at_ends=1.5)
        self._leads[:, reborn] = -np.inf
        self._age[reborn] = self._rng.integers(_LIFE // 4, size=len(reborn))
        self._leniency[reborn] = self._draw_leniency(len(reborn))
        for rows, draw in zip(tries.T, self._rng.random(len(reborn)), strict=True):
            if draw < 0.3 and self._hints:
                a[rows], b[rows] = self._hints.pop()
            elif draw > 0.8 and self.record > -np.inf:
                kept = self._rng.random(a.shape[1]) < 0.75
                a[rows] = np.where(kept, self._best[0], a[rows])
                b[rows] = np.where(kept, self._best[1], b[rows])

    def _draw_leniency(self, count: int) -> Floats:
        """How many times less than its true cost a newborn climber pays for imbalance."""
        return np.asarray(10 ** self._rng.uniform(0.5, 3.5, count))

    def _worth(self, leads: Floats) -> Floats:
        price = self._leniency ** np.minimum(self._age / (0.8 * _LIFE) - 1, 0)
        with np.errstate(invalid="ignore", over="ignore"):
            worth = leads[0] + leads[1] - price * np.abs(leads[0] - leads[1])
        return np.where(np.isnan(worth), -np.inf, worth)

    def _evaluate(self, a: Floats, b: Floats) -> Floats:
        leads = np.array(self._query.leads(a, b))
        leads[:, ~self._query.look_like_twins(a, b) | np.isnan(leads).any(axis=0)] = -np.inf
        margins = leads.min(axis=0)
        top = int(margins.argmax())
        if margins[top] > self.record:
            self.record, self._best = float(margins[top]), (a[top].copy(), b[top].copy())
        self.pairs += len(a)
        return leads
