"""From a model's raw outputs to the numbers whose difference is a gap, or a ratio's logarithm.

A *class output* is the only raw output, a class's probability where the model gives those, and
otherwise the log-odds of a class. A *level* is a rising function of one class output.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from fairtwin._base import directed, exact
from fairtwin._base.arrays import Floats, Rationals
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value
from fairtwin._model.decision import Decision
from fairtwin._model.link import FLOAT_ERROR, IDENTITY, LOGISTIC, Link
from fairtwin._query.property import HUGE


@frozen_value
class ClassOutputs:
    decision: Decision

    @property
    def of_logits(self) -> bool:
        """Whether they are log-odds from several logits. Of two classes, only the second counts."""
        return self.decision.outputs > 1 and self.decision.link == LOGISTIC

    @property
    def linear(self) -> bool:
        """Whether they are linear in the raw outputs."""
        return not self.of_logits or self.decision.outputs == 2

    def directions(self) -> list[tuple[tuple[int, int], Rationals]]:
        """List weights of the raw outputs, each with the classes that twins a and b lean towards.

        They give the class outputs if those are ``linear``. Otherwise, no class output rises
        further than one of them does: its logit's lead over some rival's.
        """
        count = self.decision.outputs
        unit = exact.rationals(np.eye(count))
        if not self.of_logits:
            return [((k, k) if count > 1 else (1, 0), unit[k]) for k in range(count)]
        pairs = [(1, 0)] if self.linear else itertools.permutations(range(count), 2)
        return [((k, rival), unit[k] - unit[rival]) for k, rival in pairs]

    def of(self, own: Floats, rivals: Floats) -> Floats:
        """Return them [n, k] in floats, with a class's own logit and its rivals' given apart."""
        if not self.of_logits:
            return own
        classes = range(self.linear, self.decision.outputs)
        rest = [np.logaddexp.reduce(np.delete(rivals, k, axis=1), axis=1) for k in classes]
        return np.asarray(own[:, classes] - np.stack(rest, axis=1))

    def enclose(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Enclose them for all raw outputs in boxes [n, outputs]."""
        if not self.of_logits:
            return low, high
        error = FLOAT_ERROR * (1 + np.maximum(abs(low), abs(high)).max(axis=1)[:, None])
        least, most = self.of(low, high) - error, self.of(high, low) + error
        return np.fmax(least, -np.inf), np.fmin(most, np.inf)

    def enclose_exactly(self, ends: Rationals) -> list[tuple[Rational, Rational]]:
        """Do the same for one box [2, outputs], with no error where they are ``linear``."""
        low, high = ends
        if not self.of_logits:
            return list(zip(low, high, strict=True))
        classes = range(self.linear, self.decision.outputs)
        return [(_log_odds(k, low, high, False), _log_odds(k, high, low, True)) for k in classes]


def _log_odds(k: int, own: Rationals, others: Rationals, up: bool) -> Rational:
    rivals = np.delete(others, k)
    total = sum(directed.exp(rival - max(rivals), up=not up) for rival in rivals)
    return own[k] - max(rivals) - directed.log(total, up=not up)


class Level(NamedTuple):
    """Through one link, and back through another: an exponential one takes the logarithm."""

    link: Link
    back: Link = IDENTITY

    def of(self, outputs: Floats) -> Floats:
        return self.back.raw(self.link.scores(outputs))

    def enclose(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        low, high = self.link.enclose(low, high)
        if self.back != IDENTITY:
            low, high = self.back.raw(low), self.back.raw(high)
            low, high = low - rounding(low), high + rounding(high)
        return np.fmax(low, -np.inf), np.fmin(high, np.inf)

    def bound(self, output: Rational, *, up: bool) -> Rational:
        return self.back.raw_bound(self.link.score_bound(output, up=up), up=up)


class Levels(NamedTuple):
    """Bounds [..., k] on some people's levels, and the scores that go with them."""

    low: Floats
    high: Floats
    scores: Floats

    def at(self, index: Any) -> "Levels":
        return Levels(*(x[index] for x in self))

    def above(self, other: "Levels") -> Floats:
        """Return about how far each level lies above the other's."""
        with np.errstate(invalid="ignore", over="ignore"):
            rises = (self.low - other.low) / 2 + (self.high - other.high) / 2
            if (endless := np.isnan(rises)).any():
                rises[endless] = HUGE * np.sign(np.nan_to_num(self.scores - other.scores))[endless]
        return np.asarray(rises.clip(-HUGE, HUGE))


def rounding(values: Floats) -> Floats:
    """Bound the error of floats that are logarithms, or differences of levels."""
    return np.where(np.isfinite(values), FLOAT_ERROR * (1 + np.abs(values)), 0)
