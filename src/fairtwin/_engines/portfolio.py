"""The engines together, sharing the time and each other's finds."""

from fairtwin._engines.bounds.engine import BoundsEngine
from fairtwin._engines.bounds.upper_bound import UpperBoundSearch
from fairtwin._engines.concolic.engine import ConcolicEngine
from fairtwin._engines.protocol import Engine, GaveUp, Outcome, Stats
from fairtwin._engines.search.engine import SearchEngine
from fairtwin._engines.search.local_search import ROUND_EFFORT
from fairtwin._engines.search.rows import search_from_rows, steps_near_rows
from fairtwin._engines.semidefinite.member import SemidefiniteBound
from fairtwin._engines.setting import Setting
from fairtwin._query.dual import Dual
from fairtwin._query.gate import Confirmed

#: Search steps before the first bound. Most witnesses turn up within them.
HEAD_START = 8
# The search's time for each unit of the bounds': while a witness seems near, and otherwise.
_EAGER, _IDLE = 3.0, 0.04
_NEAR = 0.6
# The ceiling's time for each unit of the bounds': to make an ``unknown`` useful, in pursuit of the
# worst margin, and in such a pursuit while the bounds have far more rows ahead than it has.
_ASIDE, _PURSUIT, _HASTE = 0.06, 0.7, 10.0
# Most proofs end within this much effort, in nanoseconds, so only then does the search get eager.
_SHORT_PROOF = 1e9
# After about this many steps, the search has had its chance and its share halves.
_SEARCH_STAMINA = 1500
# Once it has a witness and only betters it, that is this many steps after its last gain of this
# factor. It then keeps this share.
_AFTER_GAIN, _GAIN, _WATCHFUL = 100, 1.005, 0.1
# The search runs in the thread that hands out jobs, so many workers must not wait for long.
_LONGEST_SEARCH = 40
# Ties can cut even a tiny network into many exact regions. With at most this many neurons, it
# may be quicker to explore all paths once, so that is tried beside them.
_FEW_NEURONS = 24


class Portfolio:
    """An engine whose ``name`` is that of the member that gave the outcome."""

    def __init__(self, setting: Setting, head_start: int, *, pursuing: bool = False) -> None:
        """A portfolio that is ``pursuing`` wants the worst margin, so its ceiling matters more."""
        self._setting, dual = setting, setting.dual
        self.search = search_from_rows(
            dual.query, setting.clock, setting.seed, SearchEngine(setting)
        )
        self.bounds = BoundsEngine(setting, dual.query.margin, self.search.offer)
        self.ceiling = UpperBoundSearch(setting, self.bounds.table, self.search.offer)
        self._semidefinite = SemidefiniteBound(setting, self.ceiling)
        self.name = self.bounds.name
        self._pursuing = pursuing
        self._ceiling_share = _PURSUIT if pursuing else _ASIDE
        self._credit = float(head_start * (dual.query.near is None) + steps_near_rows(dual.query))
        self._searched = self._tied = 0
        self._stamina, self._gained = _SEARCH_STAMINA, 0.0
        #: The dual network, and so the margin, whose paths are being explored.
        self._paths: tuple[Dual, ConcolicEngine] | None = None
        self._small = dual.hidden <= _FEW_NEURONS and dual.query.near is None

    def step(self) -> Outcome | None:
        if self._credit >= 1:
            self._credit -= 1
            self._searched += 1
            return self._step_of(self.search)
        margin = float(goal := self.bounds.dual.query.margin)
        if self._semidefinite.due:
            self.name = self.bounds.name
            return self._semidefinite.step(goal)
        if self.bounds.tied:
            return self._break_tie()
        share = self._ceiling_share
        if self._pursuing and self.ceiling.much_quicker_than(self.bounds.outlook):
            share = _HASTE
        allowed = share * (self.bounds.effort - _SHORT_PROOF / 10)
        # The semidefinite bound does the ceiling's job, so it takes most of that time.
        allowed -= min(self._semidefinite.effort, 0.8 * allowed)
        if self.ceiling.effort < allowed and self.bounds.table.ready:
            self.name = self.bounds.name
            before = self.ceiling.effort
            witness = self.ceiling.step(max(margin, self.search.record))
            if share == _HASTE:
                self._pay_search(self.ceiling.effort - before, margin)
            return witness
        before = self.bounds.effort
        outcome = self._step_of(self.bounds)
        self._semidefinite.earn(self.bounds.effort - before, self._ceiling_share, goal)
        self._pay_search(self.bounds.effort - before, margin)
        return outcome

    def stats(self) -> Stats:
        paths = self._paths[1].stats() if self._paths else {}
        return paths | self.search.stats() | self.bounds.stats()

    def progress(self) -> str:
        return f"{self.bounds.progress()}, {self.search.progress()}"

    def _pay_search(self, effort: float, margin: float) -> None:
        self._credit += min(self._search_share(margin) * effort / ROUND_EFFORT, _LONGEST_SEARCH)

    def _search_share(self, margin: float) -> float:
        # In small boxes, the bounds' own hints lead straight to witnesses.
        if self._setting.dual.query.near or (margin > 0 and self.search.record < _NEAR * margin):
            return _IDLE
        eagerness = min(_EAGER, 0.15 + (self.bounds.effort / _SHORT_PROOF) ** 3)
        least = _WATCHFUL if self._gained else _IDLE
        return least + eagerness / (1 + (self._searched / self._stamina) ** 3)

    def _break_tie(self) -> Outcome | None:
        self._credit += _IDLE
        self._tied += 1
        if not self._small or self._tied % 2:
            return self._step_of(self.bounds)
        dual = self.bounds.dual
        if self._paths is None or self._paths[0] is not dual:
            self._paths = (
                dual,
                ConcolicEngine(dual, self._setting.clock, record=self._setting.record),
            )
        outcome = self._step_of(self._paths[1])
        self._small = not isinstance(outcome, GaveUp)
        return outcome if self._small else None

    def _step_of(self, member: Engine) -> Outcome | None:
        outcome = member.step()
        if isinstance(outcome, Confirmed) and self.search.record > _GAIN * self._gained:
            self._gained = self.search.record
            self._stamina = min(_SEARCH_STAMINA, self._searched + _AFTER_GAIN)
        self.name = member.name if outcome else self.bounds.name
        return outcome
