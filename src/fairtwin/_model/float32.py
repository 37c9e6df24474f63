"""From a margin proved over the real numbers to one that holds when the model runs in float32."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._model.activations import Activation
from fairtwin._model.decision import Decision
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Feature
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


@frozen
class SavedGraph:
    """A model's tape, and how a domain feeds it."""

    tape: Tape
    #: Whether the model makes probabilities of outputs that the tape leaves as logits.
    squashed: bool
    #: Makes the map from the domain's inputs to the model's. ``None`` if they are the same.
    adapter: Callable[[], Layer] | None = None
    #: The range to which each input is clipped first, if any is.
    clips: tuple[tuple[Rational, Rational], ...] = ()

    def margin(self, domain: Domain, decision: Decision, proved: float) -> float | None:
        """Return a margin that no twins reach in float32, if none reach ``proved`` exactly.

        Twins whom the model cannot tell apart are no exception: a runtime may add up two rows of
        one batch in different orders. ``None`` if there is no bound.
        """
        try:
            with np.errstate(all="ignore"):
                found = spans(self.tape.steps, self._inputs(domain), {})
                margins = [self._margin(x, found, decision, proved) for x in self.tape.outputs]
        except OutOfRangeError:
            return None
        return max(margins) if all(map(math.isfinite, margins)) else None

    def _margin(
        self, scores: Scores, found: list[Span], decision: Decision, proved: float
    ) -> float:
        span = found[scores.place]
        error, blur = span.error, 0.0
        if scores.sigmoids:
            error, largest, blur = self._through_sigmoid(scores.place, found)
        elif self.squashed:
            error = error + gamma(_SHIFT_ROUNDINGS) * span.size.max()
            blur = LIBRARY_ERROR + float(gamma(len(error)))
        worst = float(error.max())
        if scores.sigmoids and decision.outputs > 1:
            # Where sigmoids saturate, they tie whatever their logits are.
            return proved + 2 * (worst + _blurred(largest, blur) - largest)
        return rounded_margin(decision, proved, worst, blur)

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

    def _inputs(self, domain: Domain) -> Span:
        low, high = np.hstack(list(map(_ends, domain.received)))
        error = np.concatenate(list(map(scaling_error, domain.features)))
        if self.adapter is not None:
            low, high, error = _adapted(self.adapter(), low, high, error)
        # The bound for a scaled input covers its conversion too.
        error = np.maximum(error, gamma(1) * np.maximum(abs(low), abs(high)))
        if self.clips:
            least, most = exact.floats(np.array(self.clips, dtype=object)).T
            low, high = np.clip(low, least, most), np.clip(high, least, most)
            error = error + gamma(1) * np.maximum(abs(low), abs(high))
        whole = np.zeros((3, self.tape.size))
        whole[:, self.tape.inputs] = low, high, error
        return Span.settled(*whole)


def rounded_margin(decision: Decision, proved: float, error: float, blur: float) -> float:
    """Widen a margin for an ``error`` in each logit, and a ``blur`` in each probability."""
    if decision.outputs > 1:
        return _blurred_lead(proved + 2 * error, 2 * decision.outputs * blur)
    cut = float(decision.cut[0])
    clear = proved + error + 2 * UNIT * abs(cut)
    return max(_blurred(side + clear, blur) - side for side in (cut, -cut))


def scaling_error(feature: Feature) -> Floats:
    """Bound, for each of a feature's inputs, what scaling it in float32 can add to it."""
    if feature.coded is not None:
        return np.full(feature.width, scaling_error(feature.coded).max())
    if not feature.scale:
        return np.zeros(feature.width)
    mean, std = exact.floats(np.array(feature.scale, dtype=object)).T
    size = abs(_unscaled_ends(feature)).max(axis=0)
    return np.asarray(gamma(_SCALING_ROUNDINGS) * (size + abs(mean)) / abs(std))


def _unscaled_ends(feature: Feature) -> Floats:
    if feature.encoding == "ordinal":
        return np.array([[float(feature.low)], [float(feature.high)]])
    return np.repeat([[0.0], [1.0]], feature.width, axis=1)


def _ends(feature: Feature) -> Floats:
    """[2, width]: the least and the greatest value of each of a feature's inputs."""
    mean, std = exact.floats(np.array(feature.scale or [(0, 1)], dtype=object)).T
    return np.sort((_unscaled_ends(feature) - mean) / std, axis=0)


def _adapted(adapter: Layer, low: Floats, high: Floats, error: Floats) -> tuple[Floats, ...]:
    """Each of the model's inputs is a copy of a number, or is looked up by a category."""
    ends, used = (adapter.weights * low, adapter.weights * high), adapter.weights != 0
    low, high, looked_up = np.minimum(*ends), np.maximum(*ends), used.sum(axis=1) > 1
    low = np.where(looked_up, low.min(axis=1), low.sum(axis=1)) + adapter.bias
    high = np.where(looked_up, high.max(axis=1), high.sum(axis=1)) + adapter.bias
    return low, high, (used * error).max(axis=1)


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
