"""Choosing the limit of a proof near the rows, so that it ends within a given effort.

What is proved at one limit holds at all larger ones. So the proof starts at a low limit, which is
raised whenever the rows so far show that the others would take too long.
"""

from fairtwin._base import exact
from fairtwin._engines.bounds.engine import BoundsEngine

# Far above the worst case, a proof's effort falls with about this power of its limit. Nearer to
# it the power is larger, which the second one stands for.
_GENTLE, _STEEP = 3, 8
# The first limit goes at most this share of the way, in logarithms, down to the best witness.
_BOLDEST = 0.75
# The limit is reviewed after each such share of the budget, and rises by at most this factor.
_REVIEW, _LARGEST_RISE = 0.03, 1.05
# All roots should be reached within this share of the budget. The rest is for the hardest ones.
_FOR_ROOTS = 0.85


def first_limit(floor: float, proved: float, growth: float) -> float:
    """Return a limit that takes at least ``growth`` times the effort that ``proved`` took."""
    return float(max(proved / growth ** (1 / _GENTLE), proved * (floor / proved) ** _BOLDEST))


class Pacer:
    def __init__(self, attempt: BoundsEngine) -> None:
        self._attempt = attempt
        #: The effort at the last review, and the effort and the waiting roots at the last rise.
        self._reviewed, self._risen = 0.0, (0.0, attempt.waiting)

    def keep_within(self, budget: float, proved: float) -> bool:
        """Raise the attempt's limit as needed. Return whether it stays under ``proved``."""
        attempt, limit = self._attempt, float(self._attempt.dual.query.limit)
        if (spent := attempt.effort - self._reviewed) < _REVIEW * budget and not attempt.tied:
            return limit < proved
        self._reviewed, left = attempt.effort, _FOR_ROOTS * budget - attempt.effort
        if attempt.tied:
            rise = _LARGEST_RISE
        elif left <= 0:
            # Even steps, which arrive at the proved limit as the budget ends.
            rise = (proved / limit) ** (spent / max(budget - attempt.effort + spent, spent))
        else:
            each = (attempt.effort - self._risen[0]) / max(1, self._risen[1] - attempt.waiting)
            rise = min((each * attempt.waiting / left) ** (1 / _STEEP), _LARGEST_RISE)
        if rise > 1 and (limit := limit * rise) < proved:
            attempt.raise_limit(exact.decimal(exact.round_up(limit, digits=4)))
            self._risen = attempt.effort, attempt.waiting
        return limit < proved
