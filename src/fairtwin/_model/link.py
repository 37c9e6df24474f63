"""How a model's raw output becomes a score: a probability, or a prediction in the user's units."""

import math
from typing import Literal

import numpy as np

from fairtwin._base import directed, exact
from fairtwin._base.arrays import Floats
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value

#: Far more than the relative error of a few of NumPy's exponentials and logarithms in a row.
FLOAT_ERROR = 2.0**-44


@frozen_value
class Link:
    """``scale * f(raw) + offset``, which rises with ``raw``. The identity has neither number."""

    kind: Literal["identity", "logistic", "exp", "softplus"] = "identity"
    scale: Rational = exact.ONE
    offset: Rational = exact.ZERO

    def scores(self, raw: Floats) -> Floats:
        """Map raw outputs to scores, in floats."""
        if self.kind == "identity":
            return raw
        with np.errstate(over="ignore", invalid="ignore"):
            if self.kind == "softplus":
                inner = np.logaddexp(0, raw)
            else:
                inner = np.exp(raw) if self.kind == "exp" else 1 / (1 + np.exp(-raw))
            return np.asarray(float(self.scale) * inner + float(self.offset))

    def raw(self, scores: Floats) -> Floats:
        """Map scores back, in floats. Those beyond all that it can give become infinite."""
        if self.kind == "identity":
            return scores
        inner = np.maximum((scores - float(self.offset)) / float(self.scale), 0)
        with np.errstate(divide="ignore"):
            if self.kind == "softplus":
                return np.asarray(inner + np.log(-np.expm1(-inner)))
            rest = 0 if self.kind == "exp" else np.log1p(-np.minimum(inner, 1))
            return np.asarray(np.log(inner) - rest)

    def enclose(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Return floats below and above the scores of all raw outputs from ``low`` to ``high``."""
        if self.kind == "identity":
            return low, high
        least, most = self.scores(low), self.scores(high)
        spare = FLOAT_ERROR * abs(float(self.offset)) + exact.TINY * max(1, float(self.scale))
        least = np.minimum(least, np.finfo(float).max)
        return least - FLOAT_ERROR * abs(least) - spare, most + FLOAT_ERROR * abs(most) + spare

    def score_bound(self, raw: Rational, *, up: bool) -> Rational:
        """Bound one score from above or below. It may be an infinite float."""
        if self.kind == "identity":
            return raw
        if self.kind == "exp":
            inner = directed.exp(raw, up=up)
        elif self.kind == "softplus":
            inner = max(raw, 0) + directed.log1p(directed.exp(-abs(raw), up=up), up=up)
        else:
            odds = directed.exp(-raw, up=not up)
            inner = exact.ZERO if odds == math.inf else 1 / (1 + odds)
        return self.scale * inner + self.offset

    def raw_bound(self, score: Rational, *, up: bool) -> Rational:
        """Bound the raw output that gives a score. Beyond the link's range it is infinite."""
        if self.kind == "identity":
            return score
        inner = (score - self.offset) / self.scale
        if self.kind == "exp" or inner <= 0:
            return directed.log(inner, up=up)
        if self.kind == "softplus":
            return inner + directed.log(-directed.expm1(-inner, up=not up), up=up)
        return math.inf if inner >= 1 else directed.log(inner / (1 - inner), up=up)


IDENTITY, LOGISTIC = Link(), Link("logistic")
