"""Choosing the limit of a proof near the rows, so that it ends within a given effort.

What is proved at one limit holds at all larger ones. So the proof starts at a low limit, which is
raised whenever the rows so far show that the others would take too long.
"""

from fairtwin._base import exact
from fairtwin._engines.bounds.engine import BoundsEngine

# A proof's effort falls with about the first power of its limit far above the worst case, and
# with the second nearer to it.
_GENTLE, _STEEP = 3, 6
# The first limit goes at most this share of the way, in logarithms, down to the best witness.
_BOLDEST = 0.85
# The limit is reviewed after each such share of the budget.
_REVIEW = 0.01
# It rises no faster than by this factor over the whole budget, since one hard row can make all of
# them look hard.
_LARGEST_RISE = 2.5
_PAST_A_TIE = 1.01
# The proof aims to end within this share of the budget. In the rest its limit rises quickly.
_AIM = 0.94


def first_limit(floor: float, proved: float, growth: float) -> float:
    """Return a limit that takes at least ``growth`` times the effort that ``proved`` took."""
    return float(max(proved / growth ** (1 / _GENTLE), proved * (floor / proved) ** _BOLDEST))


class Pacer:
    def __init__(self, attempt: BoundsEngine) -> None:
        self._attempt, self._roots = attempt, attempt.waiting
        #: Its effort at the last review, and what that would have been at its present limit.
        self._reviewed = self._needed = 0.0

    def keep_within(self, budget: float, proved: float) -> bool:
        """Raise the attempt's limit as needed. Return whether it stays under ``proved``."""
        attempt, limit = self._attempt, float(self._attempt.dual.query.limit)
        if (spent := attempt.effort - self._reviewed) < _REVIEW * budget and not attempt.tied:
            return limit < proved
        self._reviewed, self._needed = attempt.effort, self._needed + spent
        if attempt.tied:
            rise = _PAST_A_TIE
        elif (left := _AIM * budget - attempt.effort) > 0:
            ahead = self._needed * attempt.waiting / max(1, self._roots - attempt.waiting)
            rise = min((ahead / left) ** (1 / _STEEP), _LARGEST_RISE ** (spent / budget))
        else:
            # Ever larger steps, which arrive at the proved limit as the budget ends.
            rise = (proved / limit) ** ((spent / max(budget - attempt.effort + spent, spent)) ** 2)
        if rise > 1 and (limit := limit * rise) < proved:
            attempt.raise_limit(exact.decimal(exact.round_up(limit, digits=4)))
            self._needed /= rise**_STEEP
        return limit < proved
