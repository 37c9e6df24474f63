"""The search and the bounds engines, sharing the time and each other's finds."""

from fairtwin._base.clock import Clock
from fairtwin._engines.bounds.ceiling import Ceiling
from fairtwin._engines.bounds.engine import BoundsEngine
from fairtwin._engines.pool import Pool
from fairtwin._engines.protocol import Outcome, Stats
from fairtwin._engines.search.engine import SearchEngine
from fairtwin._query.dual import Dual

#: Search steps before the first bound. Most witnesses turn up within them.
HEAD_START = 8
# Search steps for each step of the bounds: while a witness seems near, and otherwise.
_EAGER, _IDLE = 2.0, 0.15
_NEAR = 0.6
# After about this many steps, the search has had its chance and its share halves.
_SEARCH_STAMINA = 1500


class Team:
    """An engine whose ``name`` is that of the member that spoke last."""

    def __init__(
        self, dual: Dual, clock: Clock, pool: Pool, *, seed: int, record: bool, head_start: int
    ) -> None:
        self.search = SearchEngine(dual.query, seed=seed)
        self.bounds = BoundsEngine(dual, clock, pool, record=record, on_hint=self.search.offer)
        self.ceiling = Ceiling(dual, clock, pool, self.search.offer)
        self.name = self.bounds.name
        #: One step in this many goes to the ceiling, which makes an ``unknown`` useful.
        self.ceiling_period = 16
        self._credit = float(head_start)
        self._searched = self._bounded = 0

    def step(self) -> Outcome | None:
        if self._credit >= 1:
            self._credit -= 1
            self._searched += 1
            found = self.search.step()
            self.name = self.search.name if found else self.bounds.name
            return found
        self.name = self.bounds.name
        margin = float(self.bounds.dual.query.margin)
        near = self.search.record >= _NEAR * margin or margin == 0
        self._credit += _IDLE + near * _EAGER / (1 + (self._searched / _SEARCH_STAMINA) ** 2)
        self._bounded += 1
        if self._bounded % self.ceiling_period == 0:
            return self.ceiling.step(max(margin, self.search.record))
        return self.bounds.step()

    def stats(self) -> Stats:
        return self.search.stats() | self.bounds.stats()

    def progress(self) -> str:
        return f"{self.bounds.progress()}, {self.search.progress()}"
