"""Choosing the limit of a proof near the rows, so that it ends within a given effort.

What is proved at one limit holds at all larger ones. So the proof starts at a low limit, which is
raised whenever the rows so far show that the others would take too long.
"""

from fairtwin._base import exact
from fairtwin._engines.bounds.engine import BoundsEngine

# A proof's effort falls with about the first power of its limit far above the best witness, and
# with the second close to it.
_GENTLE, _STEEP = 2, 7
# The first limit goes between these shares of the way from the proved one down to the best
# witness, in logarithms.
_LEAST_BOLD, _BOLDEST = 0.05, 0.85
# A limit can rise but never fall, so the first is chosen for this many times the budget.
_OVERREACH = 3
# The limit is reviewed after each such share of the budget.
_REVIEW = 0.01
# One hard row can make all of them look hard. So over the whole budget, rises cut a row's effort
# by at most this factor, or by the second while the rows look this many times too hard.
_CUT, _QUICK_CUT, _FAR_TOO_HARD = 300.0, 1e8, 4
_PAST_A_TIE = 1.01
# The proof aims to end within this share of the budget. In the rest its limit rises quickly.
_AIM = 0.94


def first_limit(floor: float, proved: float, budget: float, last: "Pacer | None") -> float:
    """Return a limit between the two that is rather too low for the budget than too high."""
    low, high = (proved * (floor / proved) ** share for share in (_BOLDEST, _LEAST_BOLD))
    return float(min(max(last.limit_for(_OVERREACH * budget) if last else proved / 2, low), high))


class Pacer:
    def __init__(self, attempt: BoundsEngine, floor: float) -> None:
        """``floor`` is the best witness's strength."""
        self._attempt, self._roots, self._floor = attempt, attempt.waiting, floor
        #: Its effort at the last review, and what that would have been at its present limit.
        self._reviewed = self._needed = 0.0

    def limit_for(self, budget: float) -> float:
        """Return about the limit at which all the roots would take this effort."""
        so_far = self._needed + self._attempt.effort - self._reviewed
        return float(
            self._limit * (so_far * self._roots / self._done / budget) ** (1 / self._power)
        )

    def keep_within(self, budget: float, proved: float) -> bool:
        """Raise the attempt's limit as needed. Return whether it stays under ``proved``."""
        attempt, limit = self._attempt, self._limit
        if (spent := attempt.effort - self._reviewed) <= _REVIEW * budget and not attempt.tied:
            return limit < proved
        self._reviewed, self._needed = attempt.effort, self._needed + spent
        if attempt.tied:
            rise = _PAST_A_TIE
        elif (left := _AIM * budget - attempt.effort) > 0:
            excess = self._needed * attempt.waiting / self._done / left
            cut = _QUICK_CUT if excess > _FAR_TOO_HARD else _CUT
            rise = min(excess, cut ** min(1.0, spent / budget)) ** (1 / self._power)
        else:
            # Ever larger steps, which arrive at the proved limit as the budget ends.
            rise = (proved / limit) ** ((spent / max(budget - attempt.effort + spent, spent)) ** 2)
        if rise > 1 and (limit := limit * rise) < proved:
            attempt.raise_limit(exact.decimal(exact.round_up(limit, digits=4)))
            self._needed /= rise**self._power
        return limit < proved

    @property
    def _limit(self) -> float:
        return float(self._attempt.dual.query.limit)

    @property
    def _power(self) -> float:
        return _GENTLE + (_STEEP - _GENTLE) * min(1.0, self._floor / self._limit) ** 2

    @property
    def _done(self) -> int:
        return max(1, self._roots - self._attempt.waiting)
