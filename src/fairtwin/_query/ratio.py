"""The question whether twins' odds, or predictions, differ by more than some factor."""

import itertools
import math
from dataclasses import replace
from functools import lru_cache
from typing import Self

import numpy as np

from fairtwin._base import directed, exact
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value
from fairtwin._model.decision import Decision
from fairtwin._model.link import IDENTITY, LOGISTIC, Link
from fairtwin._query.curves import ALWAYS, ANCHORS, NEVER, Line, anchors_under, chord, tangents
from fairtwin._query.levels import Level
from fairtwin._query.property import HUGE
from fairtwin._query.spread import Spread

# Where a concave boundary is cut into chords. For averaged probabilities these are log-odds. Under
# an exponential link that reaches 0, they are raw outputs above that point, where it bends most.
_CUTS_OF_PROBABILITIES = np.arange(-8, 8.1, 0.5)
_CUTS_ABOVE_ZERO = (0, 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6)
# A larger factor than e^200 is taken as that one, which only makes a goal larger.
_LARGEST_LIMIT = Rational(200)


@frozen_value
class Ratio(Spread):
    """The levels, the limit and the strengths are logarithms.

    Equal predictions have the ratio 1. Unequal ones, of which one is zero or less, have no finite
    ratio, and are a witness at every limit.
    """

    name = "ratio"
    #: The ratio as the user gave it. The limit is then a hair under its logarithm.
    stated: Rational | None = None

    @classmethod
    def of(cls, decision: Decision, ratio: Rational) -> Self:
        return cls(decision, directed.log(ratio, up=False), ratio)

    def at(self, limit: Rational) -> Self:
        return self if limit == self.limit else replace(self, limit=limit, stated=None)

    def record(self) -> dict[str, str]:
        if self.stated is None:
            return {"log_ratio": exact.decimal_text(self.limit)}
        return {"ratio": exact.decimal_text(self.stated)}

    def shown(self, strength: float, *, up: bool) -> float:
        if self.stated is not None and strength == float(self.limit):
            return exact.plain(self.stated)
        ratio = directed.exp(exact.decimal(min(strength, HUGE)), up=up)
        return exact.above(ratio) if up else min(exact.below(ratio), HUGE)

    @property
    def _in_logs(self) -> bool:
        """Whether the class outputs are the levels themselves, but for a constant."""
        link = self.decision.link
        if self.decision.regression:
            return link.kind == "exp" and not link.offset
        return link == LOGISTIC

    @property
    def level(self) -> Level:
        back = Link("exp") if self.decision.regression else LOGISTIC
        return Level(IDENTITY) if self._in_logs else Level(self.decision.link, back)

    @property
    def linear(self) -> bool:
        proportional = self.decision.regression and self.decision.link == IDENTITY
        return (self._in_logs and self.outputs.linear) or proportional or not self.limit

    @property
    def difference(self) -> Rational:
        link = self.decision.link
        # The logarithm of these predictions rises more slowly than the raw output.
        slower = link.kind != "identity" and link.offset >= 0
        return self.limit if slower else exact.ZERO

    def _factor(self, up: bool) -> Rational:
        return self.stated or directed.exp(self.limit, up=up)

    def boundary(self, output: Rational, up: bool) -> Rational:
        if not self.limit:
            return output
        if self._in_logs:
            return output + (directed.log(self.stated, up=up) if self.stated else self.limit)
        link = self.decision.link
        if (score := link.score_bound(output, up=up)) <= 0:
            return output
        if (factor := self._factor(up)) == math.inf:
            return math.inf
        if self.decision.regression:
            return link.raw_bound(factor * score, up=up)
        return score if score >= 1 else factor * score / (1 + (factor - 1) * score)

    def pieces(self) -> list[tuple[list[Line], Rational]]:
        return _pieces(
            self if self._in_logs or self.limit < _LARGEST_LIMIT else self.at(_LARGEST_LIMIT)
        )


@lru_cache(maxsize=64)
def _pieces(ratio: Ratio) -> list[tuple[list[Line], Rational]]:
    link, one, difference = ratio.decision.link, exact.ONE, ratio.difference
    apart: Line = one, -one, difference, True
    # Where a softplus or a sigmoid crosses zero, the boundary may bend both ways.
    if ratio._in_logs or (link.kind in ("softplus", "logistic") and link.offset < 0):
        return [([apart], difference)]
    if not ratio.decision.regression:
        inner = LOGISTIC.scores(_CUTS_OF_PROBABILITIES).round(9)
        return _strips(ratio, [exact.ZERO, *exact.rationals(inner), one], ALWAYS)
    if link == IDENTITY:
        # Where b is negative, a > b implies the first line.
        return [([(one, -ratio._factor(False), exact.ZERO, True), apart], difference)]
    if link.kind == "logistic":
        top = ((link.scale + link.offset) / ratio._factor(False) - link.offset) / link.scale
        lines = tangents(ratio.boundary, anchors_under(top))
        return [([apart if top > 0 else NEVER, *lines], difference)]
    if link.offset >= 0:
        centre = (
            float(directed.log(link.offset / link.scale, up=False)) if link.kind == "exp" else 0
        )
        return [([apart, *tangents(ratio.boundary, ANCHORS + centre)], difference)]
    zero = Rational(exact.above(link.raw_bound(exact.ZERO, up=True)))
    cuts = [zero + Rational(step) for step in _CUTS_ABOVE_ZERO]
    # Beyond the last cut the boundary is steeper than a = b.
    beyond = Rational(exact.below(ratio.boundary(cuts[-1], False) - cuts[-1]))
    return _strips(ratio, cuts, (one, -one, beyond, True))


def _strips(ratio: Ratio, cuts: list[Rational], last: Line) -> list[tuple[list[Line], Rational]]:
    """Cover a concave boundary with a chord between each two cuts of b, and ``last`` beyond."""
    one, zero = exact.ONE, exact.ZERO
    apart: Line = one, -one, zero, True
    found = [([(zero, -one, -cuts[0], False), apart, ALWAYS], zero)]
    for start, end in itertools.pairwise(cuts):
        line = chord(ratio.boundary, start, end)
        least = min(line[2] - (1 + line[1]) * b for b in (start, end))
        found.append(
            ([(zero, one, start, False), (zero, -one, -end, False), line], max(least, zero))
        )
    found.append(([(zero, one, cuts[-1], False), apart, last], max(last[2], zero)))
    return found
