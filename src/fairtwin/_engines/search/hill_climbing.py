"""A search that needs only scores: many pairs, each of which keeps its best random change."""

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._engines.protocol import Outcome, Stats
from fairtwin._engines.search.moves import Moves
from fairtwin._model.network_classifier import NetworkClassifier
from fairtwin._query import gate
from fairtwin._query.query import Query

_WALKERS, _TRIES = 64, 16
# How much each walker prizes the difference between its twins beside their strength. A margin
# alone leads to the nearest boundary, also where the protected features do nothing.
_DIFF_WEIGHTS = np.resize([0, 0.5, 2, 8], _WALKERS)
# One round in this many draws fresh pairs, which replace walkers that are worse or stuck.
_FRESH_EVERY = 5
_STUCK = 12


class HillClimbing:
    """An engine for any classifier. It never proves anything."""

    name = "search"

    def __init__(self, query: Query, rng: np.random.Generator) -> None:
        #: May be replaced by the same query with another limit.
        self.query = query
        #: The largest strength seen so far, in floats.
        self.record = -np.inf
        self._rng = rng
        self._moves = Moves(query, self._rng)
        #: [2, n, features]
        self._hints = np.zeros((2, 0, len(query.domain.features)))
        self._pairs = np.array(self._moves.fresh(_WALKERS))
        self._merits, self._stale = np.full(_WALKERS, -np.inf), np.zeros(_WALKERS)
        self._rounds = self._tried = 0

    def offer(self, a: Floats, b: Floats) -> None:
        """Take promising pairs as starting points."""
        self._hints = np.concatenate([self._hints, [a, b]], axis=1)[:, -_WALKERS * _TRIES :]

    def step(self) -> Outcome | None:
        a, b, strengths = self.climb()
        if isinstance(self.query.classifier, NetworkClassifier):
            # Its ties would each be replayed in fractions.
            return gate.confirm_best(self.query, a, b, strengths)
        # Trees give many ties, which look like witnesses until the model is asked for labels.
        hopeful = np.flatnonzero(strengths >= float(self.query.limit))
        good = hopeful[gate.confirm_many(self.query, a[hopeful], b[hopeful])]
        return gate.confirm_best(self.query, a[good], b[good], strengths[good])

    def stats(self) -> Stats:
        return {"pairs": self._tried}

    def progress(self) -> str:
        return f"{self._tried:,} pairs tried"

    def climb(self) -> tuple[Floats, Floats, Floats]:
        """Do one round. Return the pairs that it tried, and their strengths in floats."""
        fresh = self._rounds % _FRESH_EVERY == 0
        tries = self._fresh() if fresh else self._changed()
        strengths, diffs = self._rate(tries)
        merits = strengths.reshape(_WALKERS, -1) + _DIFF_WEIGHTS[:, None] * diffs.reshape(
            _WALKERS, -1
        )
        # Among equals the last wins, which has the most changes: a tree's scores are mostly flat.
        best = np.arange(1, _WALKERS + 1) * _TRIES - 1 - merits[:, ::-1].argmax(axis=1)
        merit = merits.ravel()[best]
        moving = (merit > -np.inf) & ((merit >= self._merits) | (fresh & (self._stale > _STUCK)))
        self._stale = np.where(moving & (merit != self._merits), 0, self._stale + 1)
        self._pairs[:, moving], self._merits[moving] = tries[:, best[moving]], merit[moving]
        self._rounds += 1
        self.record = max(self.record, float(strengths.max()))
        return tries[0], tries[1], strengths

    def _fresh(self) -> Floats:
        # Uniform pairs come first, since they look more like people than the domain's corners.
        at_ends = self._rounds // _FRESH_EVERY % 2
        tries = np.array(self._moves.fresh(_WALKERS * _TRIES, at_ends))
        hints, self._hints = self._hints, self._hints[:, :0]
        tries[:, self._rng.permutation(tries.shape[1])[: hints.shape[1]]] = hints
        return tries

    def _changed(self) -> Floats:
        """Change one feature in each try, and up to two more in a walker's later ones."""
        tries = np.repeat(self._pairs, _TRIES, axis=1)
        position = np.arange(tries.shape[1]) % _TRIES
        for first in (0, _TRIES // 2, 3 * _TRIES // 4):
            some = tries[:, position >= first]
            self._moves.change(*some)
            tries[:, position >= first] = some
        # Single changes rarely move several protected features together.
        redrawn = position == 0
        tries[1, redrawn] = self.query.sample_twins(self._rng, tries[0, redrawn])
        return tries

    def _rate(self, tries: Floats) -> tuple[Floats, Floats]:
        """Return each pair's strength and the difference between its twins. Only twins are run."""
        twins = self.query.look_like_twins(*tries)
        leads = np.nan_to_num(self.query.leads(*tries[:, twins]), nan=-1e300)
        strengths, diffs = np.full(len(twins), -np.inf), np.zeros(len(twins))
        strengths[twins], diffs[twins] = leads.min(axis=0), leads.sum(axis=0)
        self._tried += int(twins.sum())
        return strengths, diffs
