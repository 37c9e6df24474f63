"""Ever smaller limits at which the model is proved fair."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._engines.bounds.engine import BoundsEngine
from fairtwin._engines.bounds.pacing import Pacer, first_limit
from fairtwin._engines.bounds.root_table import RootTable
from fairtwin._engines.protocol import Proved
from fairtwin._engines.setting import Setting
from fairtwin._model.network import Network
from fairtwin._query import gate
from fairtwin._query.dual import Dual
from fairtwin._query.proof import Proof

# In nanoseconds: the effort allowed to the first attempts, and what setting one up costs.
_FIRST_PATIENCE, _SET_UP = 3e7, 2e6
# Once the limits that were proved and given up on are this close, it pays to try for longer.
_CLOSE = 1.15
_SMALLEST = 1e-9
_GROWTH = 4
# Near the rows, an attempt gets all the time that is left once that is under so many patiences.
_LAST_ATTEMPT = 8
# Of that time, since the pace may drop.
_SAFE_SHARE = 0.98


class UpperBoundSearch:
    """Bisects between a limit that is proved and one that took too long, with growing patience.

    Near the rows, a sample of them shows what a limit costs, so each attempt's is paced instead.
    """

    def __init__(
        self, setting: Setting, table: RootTable, on_hint: Callable[[Floats, Floats], None]
    ) -> None:
        self._setting, self._table, self._on_hint = setting, table, on_hint
        self._proved, self._too_hard = math.inf, 0.0
        #: Builds the proof of ``limit``, in a run that keeps what a certificate needs.
        self.proof: Callable[[], Proof] | None = None
        self._patience = _FIRST_PATIENCE
        #: About how many nanoseconds it has worked.
        self.effort = 0.0
        self._attempt: BoundsEngine | None = None
        self._pacer: Pacer | None = None
        #: The clock's time at its first step.
        self._began = math.inf

    @property
    def limit(self) -> float:
        """No witness has this limit. It is infinite while nothing is proved."""
        # Intervals leave no certificate.
        return self._proved if self._setting.record else self._lowest

    def offer(self, limit: float, proof: Callable[[], Proof] | None) -> None:
        """Take a limit that is proved. Without its proof, it is of no use to a certificate."""
        if limit < self._proved and (proof or not self._setting.record):
            self._proved, self.proof = limit, proof

    @property
    def _lowest(self) -> float:
        return min(self._proved, self._by_intervals)

    @cached_property
    def _by_intervals(self) -> float:
        return _by_intervals(self._setting.dual)

    def step(self, floor: float) -> gate.Confirmed | None:
        """Work on some limit above ``floor``. A witness met on the way is returned."""
        if self._attempt is None:
            self.effort += _SET_UP
            self._began = min(self._began, self._setting.clock.elapsed)
            limit = self._next_limit(max(floor, _SMALLEST))
            if not limit < self.limit:
                return None
            self._attempt = BoundsEngine(
                self._setting, exact.decimal(limit), self._on_hint, beside=self._table
            )
            self._pacer = None if self._table.roots is None else Pacer(self._attempt, floor)
        before = self._attempt.effort
        outcome, limit = self._attempt.step(), float(self._attempt.dual.query.limit)
        # Waiting and exact arithmetic count for something too.
        self.effort += max(self._attempt.effort - before, _SET_UP / 4)
        if isinstance(outcome, Proved):
            self.offer(limit, outcome.proof)
        elif outcome is None and self._worth_finishing(self._attempt):
            return None
        else:
            self._too_hard = limit
        # Near the rows, only a proof that took far less than it was given earns no more patience.
        quick = _GROWTH * self._attempt.effort < self._patience
        if self._pacer and (not quick or not isinstance(outcome, Proved)):
            self._patience *= _GROWTH
        self._attempt.abandon()
        self._attempt = None
        return outcome if isinstance(outcome, gate.Confirmed) else None

    def much_quicker_than(self, effort: float) -> bool:
        """Tell whether its next limit is likely proved long before this effort is spent."""
        return effort > min(2 * self._patience, self._affordable / 2)

    @property
    def _affordable(self) -> float:
        """The effort that the time left allows, at its pace so far."""
        clock = self._setting.clock
        elapsed = clock.elapsed - self._began
        return _SAFE_SHARE * clock.remaining * self.effort / elapsed if elapsed > 0 else math.inf

    def _budget(self, spent: float) -> float:
        """Return the whole effort for an attempt near the rows, which has had ``spent`` of it."""
        whole = spent + self._affordable
        return whole if whole < _LAST_ATTEMPT * self._patience else self._patience

    def _worth_finishing(self, attempt: BoundsEngine) -> bool:
        if self._pacer is None:
            return not attempt.tied and attempt.effort < self._patience
        return self._pacer.keep_within(self._budget(attempt.effort), self.limit)

    def _next_limit(self, floor: float) -> float:
        lowest = min(self._lowest, float(self._table.proved.max(initial=floor)))
        if self._table.roots is not None and lowest < 1e100:
            budget = max(self._budget(0), _SET_UP)
            limit = first_limit(floor, max(floor, lowest), budget, self._pacer)
            return exact.round_up(limit, digits=4)
        if self._lowest < _CLOSE * self._too_hard:
            self._patience *= _GROWTH
            self._too_hard = self._lowest / _CLOSE**4
        # The first bound is far too high, and proofs are seldom hard at ten times the floor.
        low = max(floor, self._too_hard)
        middle = min(math.sqrt(low * self._lowest), 10 * max(low, 0.1))
        return exact.round_up(middle) if middle < 1e100 else math.inf


def _by_intervals(dual: Dual) -> float:
    """No lead can exceed the range of the logits."""
    low, high = dual.space.box()
    network = Network((dual.entry[0], *dual.layers[1:]))
    centre, radius = (low + high) / 2, np.maximum(np.abs(low), np.abs(high)) * 4 * exact.UNIT
    logits, error = network.enclose(centre[None], (radius + (high - low) / 2)[None])
    decision = dual.query.classifier.decision
    with np.errstate(over="ignore", invalid="ignore"):
        # Each class's lead is that of its output over the cut, or over the lowest other one.
        centre = logits[0] - float(decision.cut[0])
        error = error[0] + _SMALLEST * (1 + abs(logits[0]) + abs(centre) + error[0])
        if decision.outputs == 1:
            leads = np.append(-centre, centre) + error
        else:
            leads = centre + error - (centre - error).min()
        reach = float(dual.query.asked.bound_by_leads(leads, leads, dual.query.classes).max())
    return exact.round_up(max(reach, _SMALLEST)) if reach < 1e300 else math.inf
