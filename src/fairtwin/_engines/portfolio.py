"""The prover for networks: a portfolio of engines, which share the time and each other's finds."""

from collections.abc import Callable
from functools import partial
from typing import Any

from fairtwin._base import exact
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value
from fairtwin._engines.bounds.coverage import in_open_nodes
from fairtwin._engines.bounds.engine import BoundsEngine
from fairtwin._engines.bounds.upper_bound import UpperBoundSearch
from fairtwin._engines.coverage import proved_share
from fairtwin._engines.enumeration import EnumerationEngine
from fairtwin._engines.protocol import BLIND, Engine, GaveUp, Outcome, Proved, Prover, Search, Stats
from fairtwin._engines.search.engine import network_search
from fairtwin._engines.search.local_search import ROUND_EFFORT
from fairtwin._engines.search.rows import search_from_rows, steps_near_rows
from fairtwin._engines.semidefinite.member import SemidefiniteBound
from fairtwin._engines.setting import Setting
from fairtwin._query.enumeration import MOST_PAIRS
from fairtwin._query.gate import Confirmed
from fairtwin._query.proof import Proof

# Search steps before the first bound. Easy witnesses turn up within them, and the strongest within
# the second number.
_HEAD_START, _HEAD_START_TO_MAXIMISE = 2, 32
# Most turn up within this many. Until then it takes turns with the first bounds, which are short.
_EARLY_STEPS = 8
# The search's time for each unit of branch and bound's: while a witness seems near, and otherwise.
_SEARCH_SHARE, _IDLE_SEARCH_SHARE = 3.0, 0.04
# A witness seems near once the search has reached this share of the limit.
_NEAR = 0.6
# The upper-bound search's time for each unit of branch and bound's: to make an ``unknown`` useful,
# while maximising, and while maximising with far more rows ahead than it has.
_UPPER_SHARE, _UPPER_SHARE_TO_MAXIMISE, _UPPER_SHARE_WHEN_QUICKER = 0.06, 0.7, 10.0
# In that last case the search gets this much of its share, since the workers wait for its steps.
_SEARCH_WHILE_PACED = 0.2
# Most proofs end within this much effort, in nanoseconds, so only then does the search get more.
_SHORT_PROOF = 1e9
# After about this many steps, the search has had its chance and its share halves.
_SEARCH_STEPS = 1500
# Once it has a witness and only betters it, that is this many steps after its last gain of this
# factor. It then keeps this share.
_STEPS_AFTER_GAIN, _GAIN, _LATE_SEARCH_SHARE = 100, 1.005, 0.1
# The search runs in the thread that hands out jobs, so many workers must not wait for long.
_LONGEST_SEARCH = 40
# Once branch and bound is futile, the search gets this many steps for each of the upper-bound
# search's, and the run ends after this many of those with no gain.
_FUTILE_SEARCH_STEPS, _IDLE_STEPS = 0.5, 300
# Twins that can be listed in this many steps are listed before any bound.
_QUICK_ENUMERATION = 2
# With at most this many neurons, it may be quick to explore all paths.
_FEW_NEURONS = 24


@frozen_value
class Members:
    search: Search
    #: Branch and bound, at the limit that is asked.
    bounds: BoundsEngine
    #: Both prove larger limits, and so an upper bound.
    upper_bound: UpperBoundSearch
    semidefinite: SemidefiniteBound
    #: Ties can cut even a tiny question into many exact regions. This gives an engine for the
    #: current limit that goes through all of it once, and is tried beside them.
    exhaustive: Callable[[], Engine] | None = None
    exhaustive_first: bool = False


def network_portfolio(setting: Setting) -> "Portfolio | None":
    """Return ``None`` if the time runs out before the dual network is built."""
    query, dual = setting.query, setting.dual
    if not dual.prepare(setting.clock):
        return None
    search = search_from_rows(query, setting.clock, setting.seed, network_search(setting))
    bounds = BoundsEngine(setting, query.limit, search.offer)
    upper_bound = UpperBoundSearch(setting, bounds.table, search.offer)
    enumeration, paths = EnumerationEngine(query), dict[Rational, Engine]()

    def listing() -> Engine:
        enumeration.query = bounds.dual.query
        return enumeration

    def exploring() -> Engine:
        from fairtwin._engines.concolic.engine import ConcolicEngine

        if (limit := bounds.dual.query.limit) not in paths:
            paths.clear()
            paths[limit] = ConcolicEngine(bounds.dual, setting.clock, record=setting.record)
        return paths[limit]

    small = dual.hidden <= _FEW_NEURONS and query.near is None and query.at(exact.ONE).asked.linear
    exhaustive = listing if enumeration.pairs.count <= MOST_PAIRS else exploring if small else None
    quick = setting.shortcuts and enumeration.steps <= _QUICK_ENUMERATION
    semidefinite = SemidefiniteBound(setting, upper_bound)
    members = Members(search, bounds, upper_bound, semidefinite, exhaustive, quick)
    return Portfolio(setting, members, BLIND if dual.blind else None)


class Portfolio(Prover):
    """Its ``name`` is that of the member that gave the outcome."""

    def __init__(self, setting: Setting, members: Members, known: Proved | None = None) -> None:
        self._setting, self._search, self._bounds = setting, members.search, members.bounds
        self._upper_bound, self._semidefinite = members.upper_bound, members.semidefinite
        self._exhaustive, self._exhaustive_first = members.exhaustive, members.exhaustive_first
        self.name, self.known = self._bounds.name, known
        if known is not None:
            self._upper_bound.offer(0.0, known.proof)
        maximising, query = setting.maximising, setting.query
        self._upper_share = _UPPER_SHARE_TO_MAXIMISE if maximising else _UPPER_SHARE
        head_start = _HEAD_START_TO_MAXIMISE if maximising else _HEAD_START * setting.shortcuts
        #: How many steps the search is owed.
        self._credit = float(head_start * (query.near is None) + steps_near_rows(query))
        self._early = _EARLY_STEPS * (setting.shortcuts and query.near is None)
        self._searched = self._tied = self._idle = 0
        self._search_steps, self._gained = _SEARCH_STEPS, 0.0
        self._exhaustive_stats: Stats = {}

    def step(self) -> Outcome | None:
        limit = self._bounds.dual.query.limit
        self.name = self._bounds.name
        if isinstance(outcome := self._take_turn(limit), Proved):
            self._upper_bound.offer(float(limit), outcome.proof)
        return outcome

    @property
    def upper(self) -> float:
        return self._upper_bound.limit

    def proof(self) -> Proof | None:
        return self._upper_bound.proof() if self._upper_bound.proof else None

    def raise_limit(self, sought: Rational, to_prove: Rational) -> None:
        self._search.query = self._setting.query.at(sought)
        self._bounds.raise_limit(to_prove)

    def work(self) -> dict[str, Any]:
        return self._bounds.work()

    def resume(self, work: object, upper: float | None = None) -> None:
        self._bounds.resume(work)
        if upper is not None:
            self._upper_bound.offer(upper, None)

    def proved_rows(self, limit: float) -> int:
        return self._bounds.table.proved_rows(limit)

    def proved_share(self) -> float | None:
        dual = self._bounds.dual
        return proved_share(dual.query, dual.space.size, partial(in_open_nodes, self._bounds))

    def stats(self) -> Stats:
        return self._exhaustive_stats | self._search.stats() | self._bounds.stats()

    def progress(self) -> str:
        return f"{self._bounds.progress()}, {self._search.progress()}"

    def _take_turn(self, limit: Rational) -> Outcome | None:
        bounds, upper_bound = self._bounds, self._upper_bound
        if self._credit >= 1:
            self._credit -= 1
            self._searched += 1
            return self._step_of(self._search)
        if self._exhaustive and self._exhaustive_first:
            return self._exhaust(self._exhaustive())
        if self._semidefinite.due:
            return self._semidefinite.step(limit)
        if bounds.futile and not self._exhaustive:
            return self._without_bounds(limit)
        if bounds.tied and not bounds.futile:
            self._credit += _IDLE_SEARCH_SHARE
            self._tied += 1
            if self._exhaustive and self._tied % 2 == 0:
                return self._exhaust(self._exhaustive())
            if self._setting.query.domain.formulas and self._tied % 4 == 1:
                # Exact arithmetic leaves formulas free, so it may never get through these ties.
                return upper_bound.step(max(float(limit), self._search.record))
            return self._step_of(bounds)
        quicker = self._setting.maximising and upper_bound.much_quicker_than(bounds.outlook)
        share = _UPPER_SHARE_WHEN_QUICKER if quicker else self._upper_share
        allowed = share * (bounds.effort - _SHORT_PROOF / 10)
        # The semidefinite bound does the same job, so it takes most of that time.
        allowed -= min(self._semidefinite.effort, 0.8 * allowed)
        if upper_bound.effort < allowed and bounds.table.ready:
            before = upper_bound.effort
            witness = upper_bound.step(max(float(limit), self._search.record))
            if quicker:
                self._pay_search(_SEARCH_WHILE_PACED * (upper_bound.effort - before), float(limit))
            return witness
        before = bounds.effort
        outcome = self._step_of(bounds)
        self._semidefinite.earn(bounds.effort - before, self._upper_share, limit)
        self._pay_search(bounds.effort - before, float(limit))
        self._credit += self._searched < self._early
        return outcome

    def _without_bounds(self, limit: Rational) -> Outcome | None:
        """A witness may still be found, and larger limits proved, for as long as those fall."""
        upper_bound = self._upper_bound
        effort, before = upper_bound.effort, upper_bound.limit
        witness = upper_bound.step(max(float(limit), self._search.record))
        self._semidefinite.earn(upper_bound.effort - effort, self._upper_share, limit)
        self._credit += _FUTILE_SEARCH_STEPS
        self._idle = 0 if witness or upper_bound.limit < before / _GAIN else self._idle + 1
        return witness or (self._step_of(self._bounds) if self._idle > _IDLE_STEPS else None)

    def _pay_search(self, effort: float, limit: float) -> None:
        self._credit += min(self._search_share(limit) * effort / ROUND_EFFORT, _LONGEST_SEARCH)

    def _search_share(self, limit: float) -> float:
        # In small boxes, the bounds' own hints lead straight to witnesses.
        if self._setting.query.near or (limit > 0 and self._search.record < _NEAR * limit):
            return _IDLE_SEARCH_SHARE
        share = min(_SEARCH_SHARE, 0.15 + (self._bounds.effort / _SHORT_PROOF) ** 3)
        least = _LATE_SEARCH_SHARE if self._gained else _IDLE_SEARCH_SHARE
        return least + share / (1 + (self._searched / self._search_steps) ** 3)

    def _exhaust(self, engine: Engine) -> Outcome | None:
        outcome, self._exhaustive_stats = self._step_of(engine), engine.stats()
        if isinstance(outcome, GaveUp):
            self._exhaustive, self.name = None, self._bounds.name
            return None
        return outcome

    def _step_of(self, member: Engine) -> Outcome | None:
        outcome = member.step()
        if isinstance(outcome, Confirmed) and self._search.record > _GAIN * self._gained:
            self._gained = self._search.record
            self._search_steps = min(_SEARCH_STEPS, self._searched + _STEPS_AFTER_GAIN)
        if isinstance(outcome, GaveUp) and member is self._bounds and self._exhaustive:
            self._exhaustive_first, outcome = True, None
        self.name = member.name if outcome else self._bounds.name
        return outcome
