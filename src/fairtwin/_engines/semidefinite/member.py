"""The semidefinite bound in the portfolio: it earns its turns by what it achieves."""

from functools import cached_property
from typing import TYPE_CHECKING

from fairtwin._base.exact import Rational
from fairtwin._engines.bounds.upper_bound import UpperBoundSearch
from fairtwin._engines.protocol import Proved
from fairtwin._engines.setting import Setting

if TYPE_CHECKING:
    from fairtwin._engines.semidefinite.engine import SemidefiniteEngine

# Efforts are in nanoseconds. It waits until branch and bound has had the first, and so costs
# nothing where a question closes at once. It has the second at most to get its first real bound.
_WAIT, _OPENING = 1.5e8, 1e9
# Its time for each unit of the upper-bound search's: while it lowers the best proved limit, once
# it has stalled there, and while branch and bound has proved a lower one.
_GAINING, _STALLED, _BEHIND = 2.2, 0.15, 0.03
# Linear relaxations lose a factor in each layer, so with more than two they seldom catch up.
_GAINING_WHEN_DEEP = 7.0
# While it may settle the question, its share grows to that of branch and bound within this effort.
_LONG_PROOF = 3e9
_REASON = "A semidefinite bound shows that the logits of twins never differ that much."


class SemidefiniteBound:
    def __init__(self, setting: Setting, upper_bound: UpperBoundSearch) -> None:
        self._setting, self._upper_bound = setting, upper_bound
        self._credit = self._elapsed = 0.0
        #: About how many nanoseconds it has worked.
        self.effort = 0.0

    @cached_property
    def _engine(self) -> "SemidefiniteEngine | None":
        from fairtwin._engines.semidefinite.engine import SemidefiniteEngine, suits

        return SemidefiniteEngine(self._setting) if suits(self._setting.dual) else None

    @property
    def due(self) -> bool:
        return self._credit > 0 and self._engine is not None and not self._engine.done

    def earn(self, effort: float, upper_share: float, goal: Rational) -> None:
        """Take a share of the effort that branch and bound just spent on the limit ``goal``."""
        self._elapsed += effort
        if self._elapsed < _WAIT or (engine := self._engine) is None:
            return
        hopeful = min(1.0, (self._elapsed / _LONG_PROOF) ** 2)
        if not engine.past_cases and self.effort < _OPENING * hopeful + _WAIT:
            share = upper_share + hopeful
        elif engine.limit > self._upper_bound.limit:
            share = _BEHIND * upper_share
        elif engine.stalled or (self._setting.dual.query.near and not engine.within_reach(goal)):
            share = _STALLED * upper_share
        else:
            gaining = _GAINING_WHEN_DEEP if len(engine.chain.layers) > 2 else _GAINING
            share = max(gaining * upper_share, hopeful * engine.within_reach(goal))
        self._credit += share * effort

    def step(self, goal: Rational) -> Proved | None:
        """Work towards the limit ``goal``, and offer the upper-bound search what is proved."""
        engine = self._engine
        assert engine is not None
        engine.step(goal)
        self._credit -= engine.effort - self.effort
        self.effort = engine.effort
        self._upper_bound.offer(engine.limit, engine.proof)
        return Proved(_REASON, engine.proof) if engine.proves(goal) else None
