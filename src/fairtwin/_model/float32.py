"""From a margin proved over the real numbers to one that holds when the model runs in float32."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._model.activations import Activation
from fairtwin._model.decision import Decision
from fairtwin._model.domain import Domain
from fairtwin._model.network import Layer
from fairtwin._model.tape import (
    LIBRARY_ERROR,
    UNIT,
    Activate,
    OutOfRangeError,
    Span,
    Step,
    gamma,
    spans,
)

# The user may scale an input in float32: three conversions, a difference and a quotient.
_SCALING_ROUNDINGS = 6
# A softmax subtracts the largest logit, or the logarithm of a sum, from each.
_SHIFT_ROUNDINGS = 4
# Dividing two probabilities by their sum, as some exporters do, can add up their errors.
_NORMALISING = 3


class Scores(NamedTuple):
    """One of the model's outputs."""

    place: int
    #: Whether the place holds sigmoids, however they were written, rather than logits.
    sigmoids: bool


class Tape(NamedTuple):
    steps: tuple[Step, ...]
    #: The number of values at place 0, and the position there of each of the model's inputs.
    size: int
    inputs: Ints
    outputs: tuple[Scores, ...]


@dataclass(frozen=True, eq=False)
class SavedGraph:
    """A model's tape, and how a domain feeds it."""

    tape: Tape
    #: Whether the model makes probabilities of outputs that the tape leaves as logits.
    squashed: bool
    #: Makes the map from the domain's inputs to the model's. ``None`` if they are the same.
    adapter: Callable[[], Layer] | None = None
    #: The range to which each input is clipped first, if any is.
    clips: tuple[tuple[Rational, Rational], ...] = ()

    def margin(
        self, domain: Domain, decision: Decision, differing: Collection[int], proved: float
    ) -> float | None:
        """Return a margin that no twins reach in float32, if none reach ``proved`` exactly.

        ``differing`` are the features in which twins may differ. ``None`` if there is no bound.
        """
        try:
            with np.errstate(all="ignore"):
                inputs = self._inputs(domain, differing)
                found = spans(self.tape.steps, inputs, {})
                # Twins who go through the very same arithmetic get the very same scores.
                margins = [
                    self._margin(scores, found, decision, proved)
                    for scores in self.tape.outputs
                    if found[scores.place].differs.any()
                ]
        except OutOfRangeError:
            return None
        return max(margins, default=proved) if all(map(math.isfinite, margins)) else None

    def _margin(
        self, scores: Scores, found: list[Span], decision: Decision, proved: float
    ) -> float:
        span, cut = found[scores.place], float(decision.cut[0])
        error, blur = span.error, 0.0
        if scores.sigmoids:
            error, largest, blur = self._through_sigmoid(scores.place, found)
        elif self.squashed:
            error = error + gamma(_SHIFT_ROUNDINGS) * span.size.max()
            blur = LIBRARY_ERROR + float(gamma(len(error)))
        worst = float(error.max())
        if decision.outputs == 1:
            clear = proved + worst + 2 * UNIT * abs(cut)
            return max(_blurred(side + clear, blur) - side for side in (cut, -cut))
        if scores.sigmoids:
            # Where sigmoids saturate, they tie whatever their logits are.
            return proved + 2 * (worst + _blurred(largest, blur) - largest)
        return _blurred_lead(proved + 2 * worst, 2 * decision.outputs * blur)

    def _through_sigmoid(self, place: int, found: list[Span]) -> tuple[Floats, float, float]:
        """Return the logits' errors, their largest size, and the error of the sigmoid itself."""
        steps = self.tape.steps
        origins, pending = set(), {place}
        while pending:
            pending.remove(latest := max(pending))
            if latest == 0 or isinstance(steps[latest - 1].operation, Activate):
                origins.add(latest)
            else:
                pending.update(steps[latest - 1].operands)
        origin = origins.pop()
        if origins or origin == 0 or steps[origin - 1].operation != Activate(Activation.TANH):
            return np.array([math.inf]), 0.0, 0.0
        # The tape writes sigmoid(z) as (1 + tanh(z / 2)) / 2.
        halves = found[steps[origin - 1].operands[0]]
        own = found[origin]._replace(inherited=np.full(len(halves.low), LIBRARY_ERROR))
        blur = spans(steps[:place], found[0], {origin: own})[place].error.max()
        return 2 * halves.error, 2 * float(halves.size.max()), _NORMALISING * float(blur)

    def _inputs(self, domain: Domain, differing: Collection[int]) -> Span:
        parts = [_feature_inputs(domain, index) for index in range(len(domain.features))]
        differs = np.repeat(
            [index in differing for index in range(len(parts))],
            [feature.width for feature in domain.features],
        )
        if self.adapter is None:
            low, high, error = np.concatenate(parts, axis=1)
        else:
            low, high, error, differs = _adapted(self.adapter(), np.hstack(parts), differs)
        if self.clips:
            least, most = exact.floats(np.array(self.clips, dtype=object)).T
            low, high = np.clip(low, least, most), np.clip(high, least, most)
            error = error + gamma(1) * np.maximum(abs(low), abs(high))
        whole = np.zeros((4, self.tape.size))
        whole[:, self.tape.inputs] = low, high, error, differs
        return Span.settled(whole[0], whole[1], whole[2], whole[3] != 0)


def _feature_inputs(domain: Domain, index: int) -> Floats:
    """[3, width]: the ends of a feature's inputs, and their error once they are in float32."""
    feature = domain.features[index]
    ends = np.array([[float(feature.low)], [float(feature.high)]])
    if feature.encoding != "ordinal":
        ends = np.repeat([[0.0], [1.0]], feature.width, axis=1)
    size = abs(ends).max(axis=0)
    if not feature.scale:
        return np.vstack([ends, gamma(1) * size])
    mean, std = exact.floats(np.array(feature.scale, dtype=object)).T
    error = gamma(_SCALING_ROUNDINGS) * (size + abs(mean)) / abs(std)
    return np.vstack([np.sort((ends - mean) / std, axis=0), error])


def _adapted(adapter: Layer, inputs: Floats, differs: Bools) -> tuple[Floats, ...]:
    """Each of the model's inputs is a copy of a number, or is looked up by a category."""
    ends = adapter.weights * inputs[0], adapter.weights * inputs[1]
    low, high = np.minimum(*ends), np.maximum(*ends)
    looked_up = (adapter.weights != 0).sum(axis=1) > 1
    low = np.where(looked_up, low.min(axis=1), low.sum(axis=1)) + adapter.bias
    high = np.where(looked_up, high.max(axis=1), high.sum(axis=1)) + adapter.bias
    return low, high, gamma(1) * np.maximum(abs(low), abs(high)), (adapter.weights != 0) @ differs


def _blurred(logit: float, blur: float) -> float:
    """Return the largest logit that a probability within ``blur`` of this one's can stand for."""
    if blur == 0:
        return logit
    yes, no = (math.exp(-np.logaddexp(0, z)) for z in (-logit, logit))
    return math.log((yes + blur) / (no - blur)) if no > blur else math.inf


def _blurred_lead(lead: float, blur: float) -> float:
    """The same for the log-ratio of two probabilities, with ``blur`` a share of the larger."""
    if blur == 0:
        return lead
    ratio = math.exp(-lead)
    return math.log((1 + blur) / (ratio - blur)) if ratio > blur else math.inf
