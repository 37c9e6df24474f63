"""A forest that is read exactly."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Rationals
from fairtwin._base.frozen import frozen
from fairtwin._model.classifier import ExactClassifier
from fairtwin._model.decision import Decision
from fairtwin._model.domain import Person
from fairtwin._model.feature import BLANK
from fairtwin._model.float32 import rounded_margin
from fairtwin._model.forest.trees import Forest
from fairtwin._model.link import LOGISTIC
from fairtwin._model.tape import LIBRARY_ERROR, gamma

# Besides adding the leaves, a library weights them, adds the base and shifts a softmax.
_FURTHER_ROUNDINGS = 8
# Walking down one tree takes about as long as this many multiplications.
_TREE_COST = 40


@frozen
class ForestClassifier(ExactClassifier):
    forest: Forest
    #: A quicker ``forest.forward``, with the same bound on its error.
    scorer: Callable[[Floats], Floats] | None = None

    @property
    def cost(self) -> int:
        return _TREE_COST * len(self.forest.roots)

    def logits(self, points: Floats) -> Floats:
        return (self.scorer or self.forest.forward)(points)

    def replay(self, person: Person) -> tuple[Rationals, Rationals]:
        return self.forest.replay(person), exact.zeros(self.forest.outputs)

    def robust(self, points: Floats) -> Bools:
        labels, room, _ = self.decision.likely_labels(self.logits(points), exact.ZERO)
        good = np.asarray(room > 2 * self._rounding + LIBRARY_ERROR)
        if self.runner is not None and good.any():
            real = self.runner.labels(self.runner.answer(points[good]))
            good[good] = real == labels[good]
        return good

    def representatives(self, index: int) -> Floats | None:
        feature = self.domain.features[index]
        if feature.kind == "category" or max(-feature.low, feature.high) > 2**52:
            return None
        least, most = self.forest.cells[index].spans(feature)
        values = least[least <= most]
        if not all(feature.contains(exact.decimal(x)) for x in values.tolist()):
            return None
        return np.append(values, [BLANK] * feature.optional)

    def fingerprint(self) -> str:
        return self.forest.fingerprint()

    def enclose(self, points: Floats) -> tuple[Floats, Floats]:
        logits = self.logits(points)
        return logits, np.broadcast_to(self.forest.error, logits.shape)

    def noisy_logits(self, points: Floats) -> tuple[Floats, Floats]:
        logits = self.logits(points)
        return logits, np.full(logits.shape, self._rounding)

    def float32_margin(self, proved: float) -> float | None:
        decision, error = self.decision, self._rounding
        if decision.regression or (decision.outputs == 1 and not decision.linear):
            margin = _through_link(decision, proved, error)
        elif decision.linear:
            blur = LIBRARY_ERROR + float(gamma(decision.outputs))
            margin = rounded_margin(decision, proved, error, blur)
        else:
            margin = rounded_margin(decision, proved, 0, error)
        return margin if math.isfinite(margin) else None

    @cached_property
    def _rounding(self) -> float:
        """Bound what adding the leaves in float32, in any order, does to a raw output.

        The cells already hold the library's casts, so it reaches the same leaves.
        """
        forest = self.forest
        terms = np.logical_or.reduceat(forest.values != 0, forest.roots).sum(axis=0).max()
        return float(gamma(int(terms) + _FURTHER_ROUNDINGS) * (1 + forest.reach.max()))


def _through_link(decision: Decision, proved: float, error: float) -> float:
    """Widen a margin that is not in the units of the one raw output, which has this ``error``."""
    leads = (exact.Rational(sign * proved) for sign in (-1, 1))
    ends = np.array([exact.nearest(decision.boundary(lead, up=lead > 0)) for lead in leads])
    scores = decision.link.scores(ends + np.array([-error, error]))
    size = abs(scores) + abs(float(decision.link.offset)) + float(decision.link.scale)
    scores += np.array([-1, 1]) * LIBRARY_ERROR * size
    threshold = np.array(float(decision.threshold or 0))
    if not decision.regression:
        scores, threshold = LOGISTIC.raw(scores), LOGISTIC.raw(threshold)
    return float(abs(scores - threshold).max())
