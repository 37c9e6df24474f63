"""How a model's raw outputs become scores and a label, and when a label is clear-cut."""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairtwin._base import directed, exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value
from fairtwin._model.inequalities import Inequalities
from fairtwin._model.link import IDENTITY, LOGISTIC, Link

HALF = Rational(1, 2)

# A probability of 0 has no logarithm, so floats stop here.
_LEAST_PROBABILITY = 2.0**-53


@frozen_value
class Decision:
    """One output: label 1 iff its score exceeds the threshold. Several: the first argmax.

    A classifier's outputs are logits, or with the identity link probabilities, as a random
    forest's are. Its margins are in log-odds either way. A regressor's are in its own units.
    """

    outputs: int
    #: Within the link's range. A regressor may have none, and then everyone's label counts as 0.
    threshold: Rational | None = HALF
    link: Link = LOGISTIC
    regression: bool = False

    @property
    def classes(self) -> int:
        return max(2, self.outputs)

    @property
    def linear(self) -> bool:
        """Whether a margin is in the units of the raw outputs, so that it adds to ``cut``."""
        return self.link == (IDENTITY if self.regression else LOGISTIC)

    @cached_property
    def cut(self) -> tuple[Rational, Rational]:
        """Raw outputs on either side of the threshold's, which may be irrational. 0 if none."""
        if self.threshold is None or self.outputs > 1:
            return exact.ZERO, exact.ZERO
        return self.boundary(exact.ZERO, up=False), self.boundary(exact.ZERO, up=True)

    def boundary(self, lead: Rational, *, up: bool) -> Rational:
        """Bound the one raw output that lies ``lead`` above the threshold. It may be infinite."""
        if self.threshold is None:
            return math.inf
        if self.regression or not lead:
            return self.link.raw_bound(self.threshold + lead, up=up)
        logit = LOGISTIC.raw_bound(self.threshold, up=up) + lead
        return logit if self.linear else LOGISTIC.score_bound(logit, up=up)

    def region(self, label: int, margin: Rational, *, outer: bool) -> Inequalities:
        """Return the raw outputs that give ``label`` by at least ``margin``.

        With an irrational boundary the region cannot be written exactly. The ``outer`` one
        contains it, which is what proofs need; the inner one lies within it, which witnesses need.
        """
        return _region(self, label, margin, outer)

    def sides(self) -> list[Inequalities]:
        """Return each label's region at margin 0. With no threshold they meet at the ``cut``."""
        cut = self if self.threshold is not None else Decision(1)
        return [cut.region(label, exact.ZERO, outer=True) for label in range(self.classes)]

    def likely_labels(self, raw: Floats, margin: Rational) -> tuple[Ints, Floats, Floats]:
        """Return the labels, how far the raw floats lie inside their ``region``, and its error."""
        size = np.abs(raw).max(axis=1)
        if self.outputs == 1:
            ends = [exact.nearest(self.boundary(lead, up=True)) for lead in (-margin, margin)]
            rooms = np.concatenate([ends[0] - raw, raw - ends[1]], axis=1)
            labels, room = rooms.argmax(axis=1), rooms.max(axis=1)
            size = size + max((abs(end) for end in ends if math.isfinite(end)), default=0)
        else:
            region, ranked = self.region(0, margin, outer=True), np.sort(raw, axis=1)
            share, bound = exact.nearest(region.matrix[0, 0]), float(region.bound[0])
            labels, room = raw.argmax(axis=1), share * ranked[:, -1] - ranked[:, -2] - bound
            size = size + bound
        return labels, room, 8 * exact.UNIT * size + 2.0**-120

    def leads(self, raw: NDArray[Any]) -> NDArray[Any]:
        """Map raw floats [n, outputs] to [n, classes]: by how much each label wins or loses."""
        if self.threshold is None:
            return np.tile([np.inf, -np.inf], (len(raw), 1))
        if self.regression:
            lead = self.link.scores(raw) - float(self.threshold)
            return np.concatenate([-lead, lead], axis=1)
        logits = self.logits(raw)
        if self.outputs == 1:
            lead = logits - self.logits(np.array([[float(self.cut[0])]])).item()
            return np.concatenate([-lead, lead], axis=1)
        ranked = np.sort(logits, axis=1)
        best, second = ranked[:, -1:], ranked[:, -2:-1]
        with np.errstate(invalid="ignore"):
            return np.asarray(logits - np.where(logits == best, second, best))

    def logits(self, raw: NDArray[Any]) -> NDArray[Any]:
        """Return the raw outputs, or the logits of those that are probabilities."""
        if self.regression or self.linear:
            return raw
        p = np.clip(raw, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
        return LOGISTIC.raw(p) if self.outputs == 1 else np.log(p)

    def scores(self, raw: NDArray[Any]) -> NDArray[Any]:
        """Map raw outputs [n, outputs] to probabilities [n, classes], or to predictions [n, 1].

        So the last column is a twin's score, unless there are several outputs. These are floats.
        """
        if self.regression:
            return self.link.scores(raw)
        if not self.linear:
            return raw if self.outputs > 1 else np.concatenate([1 - raw, raw], axis=1)
        if self.outputs == 1:
            raw = np.concatenate([np.zeros_like(raw), raw], axis=1)
        odds = np.exp(raw - raw.max(axis=1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))


@lru_cache(maxsize=256)
def _region(decision: Decision, label: int, margin: Rational, outer: bool) -> Inequalities:
    if decision.outputs == 1:
        sign = 1 if label == 1 else -1
        bound = sign * decision.boundary(sign * margin, up=outer != (label == 1))
        if abs(bound) == math.inf:
            # It holds everywhere or nowhere.
            sign, bound = 0, Rational(1 if bound > 0 else -1)
        return Inequalities.of(1, [(exact.rationals([sign]), bound, label == 1)])
    unit, rivals = exact.rationals(np.eye(decision.outputs)), range(decision.outputs)
    # Of probabilities, a rival's is at most this share of the winner's.
    share = exact.ONE if decision.linear else directed.exp(-margin, up=outer)
    rows = [
        (share * unit[label] - unit[k], margin * decision.linear, margin == 0 and k < label)
        for k in rivals
        if k != label
    ]
    return Inequalities.of(decision.outputs, rows)
