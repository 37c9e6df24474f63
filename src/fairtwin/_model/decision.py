"""How logits become a label, and when a label is clear-cut."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gmpy2
import numpy as np
from numpy.typing import NDArray

from fairtwin._base import exact
from fairtwin._base.exact import Rational
from fairtwin._model.inequalities import Inequalities

HALF = Rational(1, 2)

_CUT_BITS = 128


@dataclass(frozen=True)
class Decision:
    """One output: label 1 iff the logit exceeds logit(threshold). Several: the first argmax."""

    outputs: int
    threshold: Rational = HALF

    @property
    def classes(self) -> int:
        return max(2, self.outputs)

    @cached_property
    def cut(self) -> tuple[Rational, Rational]:
        """Rationals on either side of logit(threshold), which is irrational unless it is 0."""
        if self.threshold == HALF:
            return exact.ZERO, exact.ZERO
        with gmpy2.context(precision=2 * _CUT_BITS):
            odds = gmpy2.mpfr(self.threshold / (1 - self.threshold))
            steps = int(gmpy2.floor(gmpy2.log(odds) * 2**_CUT_BITS))
        return Rational(steps - 1, 2**_CUT_BITS), Rational(steps + 2, 2**_CUT_BITS)

    def region(self, label: int, margin: Rational, *, outer: bool) -> Inequalities:
        """Return the logits that give ``label`` by at least ``margin``.

        With an irrational cut the region cannot be written exactly. The ``outer`` one contains
        it, which is what proofs need; the inner one lies within it, which witnesses need.
        """
        if self.outputs == 1:
            easy, hard = self.cut if label == 1 else (-self.cut[1], -self.cut[0])
            sign = exact.rationals([1 if label == 1 else -1])
            return Inequalities.of(1, [(sign, (easy if outer else hard) + margin, label == 1)])
        unit = exact.rationals(np.eye(self.outputs))
        rows = [
            (unit[label] - unit[rival], margin, margin == 0 and rival < label)
            for rival in range(self.outputs)
            if rival != label
        ]
        return Inequalities.of(self.outputs, rows)

    def leads(self, logits: NDArray[Any]) -> NDArray[Any]:
        """Map float logits [n, outputs] to [n, classes]: by how much each label wins or loses."""
        if self.outputs == 1:
            lead = logits - float(self.cut[0])
            return np.concatenate([-lead, lead], axis=1)
        ranked = np.sort(logits, axis=1)
        best, second = ranked[:, -1:], ranked[:, -2:-1]
        with np.errstate(invalid="ignore"):
            return np.asarray(logits - np.where(logits == best, second, best))

    def scores(self, logits: NDArray[Any]) -> NDArray[Any]:
        """Map logits [n, outputs] to probabilities [n, classes], for display only."""
        if self.outputs == 1:
            logits = np.concatenate([np.zeros_like(logits), logits], axis=1)
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))
