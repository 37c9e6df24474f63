"""The search from real rows: first the rows themselves, then pairs ever further from them."""

from typing import TYPE_CHECKING

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.seeds import generator
from fairtwin._engines.protocol import Outcome, Search, Stats
from fairtwin._engines.search.balance import balanced
from fairtwin._engines.search.moves import Moves
from fairtwin._engines.search.projection import project
from fairtwin._query import gate
from fairtwin._query.query import Query

if TYPE_CHECKING:
    from fairtwin._engines.search.starts import Starts

# Steps near the rows before anything else is tried: this many, or fewer for a short table.
_LOCAL_STEPS, _FEWEST_STEPS, _ROWS_A_STEP = 24, 4, 25
# Each step keeps the best pairs, takes in the next rows, and tries some variants of the best.
_KEPT, _FRESH, _VARIANTS = 64, 48, 160
_HANDED_ON = 16
# A hint is followed if it reaches this share of the best strength.
_NEAR = 0.7


class RowSearch:
    """With a radius it stays in the neighbourhoods. Without, the search ``then`` takes over."""

    name = "search"

    def __init__(self, query: Query, clock: Clock, seed: int, then: Search | None) -> None:
        #: May be replaced by the same query with another limit.
        self.query = query
        self._clock, self._rng, self._then = clock, generator(seed, 1), then
        self._moves = Moves(query, self._rng)
        self._starts: Starts | None = None
        self._order = self._rows = np.zeros(0, dtype=np.int64)
        #: The best pair from each of ``_rows``, the largest strength first.
        self._pairs, self._strengths = np.zeros((2, 0, len(query.domain.features))), np.zeros(0)
        self._hint: tuple[float, Floats] | None = None
        self._record, self._steps, self._tried = -np.inf, 0, 0

    @property
    def record(self) -> float:
        return max(self._record, self._then.record if self._then else -np.inf)

    def offer(self, a: Floats, b: Floats) -> None:
        if self._then is not None:
            self._then.offer(a, b)
            return
        strength = float(self.query.strengths(a, b)[0])
        if strength > (self._hint[0] if self._hint else _NEAR * self._record):
            self._hint = strength, np.array([a, b])

    def step(self) -> Outcome | None:
        self._steps += 1
        if self._starts is None:
            # It loads the audit's engine, which a question without rows never needs.
            from fairtwin._engines.search.starts import row_starts

            self._starts = starts = row_starts(self.query, self._rng, self._clock)
            self._order, self._tried = np.argsort(-starts.promise), len(starts.rows)
            return self._keep(starts.rows, starts.pairs, starts.strengths)
        if self._then is None or self._steps <= (last := steps_near_rows(self.query)):
            return self._vary(self._starts)
        if self._steps == last + 1:
            self._then.offer(*self._pairs[:, :_HANDED_ON][:, ::-1])
        self._then.query = self.query
        return self._then.step()

    def stats(self) -> Stats:
        later = self._then.stats() if self._then else {}
        return later | {"pairs": self._tried + later.get("pairs", 0)}

    def progress(self) -> str:
        return f"{self.stats()['pairs']:,} pairs tried"

    def _vary(self, starts: "Starts") -> Outcome | None:
        rng, near = self._rng, self.query.near
        # The most promising rows come up again and again, and the others in their turn.
        ranks = (self._steps - 2) * _FRESH * rng.random(_FRESH) ** 2 + np.arange(_FRESH)
        fresh = self._order[ranks.astype(np.int64) % len(self._order)]
        parents = (len(self._rows) * rng.random(_VARIANTS) ** 2).astype(np.int64)
        rows = np.append(starts.rows[fresh], self._rows[parents])
        pairs = np.hstack([starts.pairs[:, fresh], self._pairs[:, parents]])
        if self._hint is not None and near is not None:
            for row in near.candidates(self._hint[1][0, 0])[:1]:
                rows[-_VARIANTS // 4 :], pairs[:, -_VARIANTS // 4 :] = row, self._hint[1]
            self._hint = None
        for first in (_FRESH // 2, _FRESH + _VARIANTS // 2):
            self._moves.change(*pairs[:, first:-1])
        ends = project(self.query, rows, pairs, rng)
        self.query.make_twins(rng, *pairs)
        moved = balanced(self.query, pairs, np.ones(pairs.shape[1:], np.bool_), ends, rng)
        rows, pairs = np.tile(rows, 2), np.hstack([pairs, moved])
        self._tried += len(rows)
        return self._keep(rows, pairs, self.query.strengths(*pairs))

    def _keep(self, rows: Ints, pairs: Floats, strengths: Floats) -> gate.Confirmed | None:
        witness = gate.confirm_best(self.query, pairs[0], pairs[1], strengths)
        self._record = max(self._record, float(strengths.max()))
        rows, strengths = np.append(rows, self._rows), np.append(strengths, self._strengths)
        order = np.argsort(-strengths, kind="stable")
        best = order[np.sort(np.unique(rows[order], return_index=True)[1])[:_KEPT]]
        self._rows, self._strengths = rows[best], strengths[best]
        self._pairs = np.hstack([pairs, self._pairs])[:, best]
        return witness


def steps_near_rows(query: Query) -> int:
    """Return how many steps the search from the rows deserves at the start of a run."""
    if query.people is None:
        return 0
    return min(_LOCAL_STEPS, _FEWEST_STEPS + len(query.people.points) // _ROWS_A_STEP)


def search_from_rows(query: Query, clock: Clock, seed: int, elsewhere: Search) -> Search:
    """Return the search for a query, given one that knows of no rows."""
    if query.people is None:
        return elsewhere
    return RowSearch(query, clock, seed, elsewhere if query.near is None else None)
