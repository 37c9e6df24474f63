"""The question whether twins' scores differ by more than some amount."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fairtwin._base import directed, exact
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value
from fairtwin._model.classifier import ExactClassifier
from fairtwin._model.decision import HALF
from fairtwin._model.link import IDENTITY, LOGISTIC
from fairtwin._query.curves import ANCHORS, NEVER, Line, anchors_under, tangents
from fairtwin._query.levels import Level
from fairtwin._query.spread import Spread

# Under an exponential link, tangents are densest where a prediction is e^2.5, or 12, times the gap.
_USUAL_LOG_RATIO = 2.5
# Sigmoids never differ by more than 1, so any number bounds the difference of such twins.
_NO_WITNESS = Rational(10**100)


@frozen_value
class Gap(Spread):
    """The levels are the scores. Under every link, the witnesses' outputs form a convex region."""

    name = "gap"

    @property
    def level(self) -> Level:
        return Level(self.decision.link)

    @property
    def linear(self) -> bool:
        return self.decision.link == IDENTITY or not self.limit

    @property
    def difference(self) -> Rational:
        link = self.decision.link
        gap = self.limit / link.scale
        if link.kind == "logistic":
            # The sigmoid is steepest around 0.
            return _NO_WITNESS if gap >= 1 else 2 * LOGISTIC.raw_bound((1 + gap) / 2, up=False)
        return exact.ZERO if link.kind == "exp" else gap

    def shown(self, strength: float, *, up: bool) -> float:
        return strength if self.decision.regression or strength == math.inf else min(strength, 1)

    def in_float32(self, classifier: ExactClassifier, proved: float) -> float | None:
        """Rounding is bounded over the whole domain, so the margin of 0 tells how large it is.

        Around one half, a probability moves a quarter as far as its log-odds.
        """
        regression = self.decision.regression
        if regression and self.decision.link != IDENTITY:
            return None
        centred = replace(self.decision, threshold=exact.ZERO if regression else HALF)
        margin = replace(classifier, decision=centred).float32_margin(0.0)
        return None if margin is None else proved + 2 * (margin if regression else margin / 4)

    def boundary(self, output: Rational, up: bool) -> Rational:
        link = self.decision.link
        if not self.limit:
            return output
        return link.raw_bound(link.score_bound(output, up=up) + self.limit, up=up)

    def pieces(self) -> list[tuple[list[Line], Rational]]:
        lines: list[Line] = [(exact.ONE, -exact.ONE, self.difference, True)]
        link = self.decision.link
        if link.kind == "logistic" and self.limit >= link.scale:
            lines = [NEVER]
        if link != IDENTITY and self.outputs.linear:
            lines += _tangents(self)
        return [(lines, self.difference)]


@lru_cache(maxsize=64)
def _tangents(gap: Gap) -> list[Line]:
    link, limit = gap.decision.link, gap.limit
    if not limit:
        return tangents(gap.boundary, np.full_like(ANCHORS, np.nan))
    anchors = ANCHORS
    if link.kind == "logistic":
        anchors = anchors_under(1 - limit / link.scale)
    elif link.kind == "exp":
        anchors = ANCHORS + float(directed.log(limit / link.scale, up=False)) + _USUAL_LOG_RATIO
    return tangents(gap.boundary, anchors)
