"""From what a model returns to the logits that decide its label."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._base.errors import InputError
from fairtwin._base.exact import Rational
from fairtwin._model.activations import Activation
from fairtwin._model.decision import HALF
from fairtwin._model.float32 import Scores
from fairtwin._model.link import Link
from fairtwin._readers.models.graph.activations import before_sigmoid
from fairtwin._readers.models.graph.affine import Affine
from fairtwin._readers.models.graph.arithmetic import subtract
from fairtwin._readers.models.graph.neurons import Tensor
from fairtwin._readers.models.model import Head
from fairtwin._readers.models.refusals import unclear_output, unsupported

_SEVERAL_DECISIONS = (
    "the model has several outputs that decide different things. "
    "Make a model with only the output to check."
)
# Weights such as a third sum to 1 only this closely once they are floats.
_ROUNDING = 1e-6
# A sigmoid is written with a tanh, and its logarithm with a softplus.
_RANGES: dict[int, tuple[float, float]] = {
    Activation.TANH: (-1, 1),
    Activation.SOFTPLUS: (0, math.inf),
}


class Terminal(NamedTuple):
    """What can only end a model: a softmax, its logarithm, the winning class, an exponential."""

    kind: Literal["softmax", "log-softmax", "label", "exponential"]
    logits: Tensor
    shape: tuple[int, ...]
    labels: tuple[str, ...] | None = None
    #: The sigmoids of the logits, if it is they that the model ranks.
    sigmoids: Tensor | None = None
    #: The probability above which the label of one logit is 1, if the model sets that itself.
    threshold: Rational | None = None
    #: For an exponential, the function of ``logits`` that it is.
    link: Link | None = None


Output: TypeAlias = Tensor | Terminal


def is_label(value: object) -> bool:
    return isinstance(value, Terminal) and value.kind == "label"


def hidden(value: object) -> Tensor:
    """Return a value that another layer is about to compute with."""
    if isinstance(value, Terminal):
        raise unsupported(f"computing further with {'an' if value.link else 'a'} {value.kind}")
    if not isinstance(value, Tensor):
        raise unsupported("applying this to anything but one tensor that depends on the input")
    return value


def softmax(x: Tensor, axis: int = -1, *, log: bool = False) -> Terminal:
    _require_classes(x, axis, "softmax")
    return Terminal("log-softmax" if log else "softmax", x, x.shape)


def argmax(scores: Output, axis: int = -1) -> Terminal:
    """Return the first of the largest scores. The caller sets the shape of the label."""
    if isinstance(scores, Tensor):
        _require_classes(scores, axis, "argmax")
        return Terminal("label", _ranked(scores), (), sigmoids=_sigmoids(scores))
    if scores.kind in ("label", "exponential") or scores.shape[axis] != np.prod(scores.shape):
        raise unsupported("an argmax over anything but all the classes")
    return Terminal("label", scores.logits, (), sigmoids=scores.sigmoids)


def above(score: Tensor, cut: Rational, *, inclusive: bool) -> Terminal:
    """Return the label ``score > cut``, or ``score >= cut``, of one logit or probability."""
    if score.ending is None:
        logits, threshold = subtract(score, np.array(cut)) if cut else score, HALF
    elif 0 < cut < 1 and before_sigmoid(score):
        logits, threshold = _ranked(score), cut
    else:
        raise unsupported("a comparison")
    threshold = reached(threshold) if inclusive else threshold
    return Terminal("label", logits, score.shape, sigmoids=_sigmoids(score), threshold=threshold)


def reached(threshold: Rational) -> Rational:
    """Return what a probability is above when, as a float, it reaches ``threshold``.

    Only 1/2 can be met exactly, since every other threshold has an irrational logit.
    """
    return exact.decimal(math.nextafter(0.5, 0)) if threshold == HALF else threshold


_EVEN = (None, HALF, reached(HALF))


def threshold_of(outputs: Sequence[Output]) -> Rational | None:
    """Return the threshold that the model sets itself. An argmax has that of one half."""
    labels = [x for x in outputs if isinstance(x, Terminal) and is_label(x)]
    if len({label.threshold or HALF for label in labels}) > 1:
        raise InputError(_SEVERAL_DECISIONS)
    return next((label.threshold for label in labels if label.threshold), None)


def named(label: Terminal, classes: Sequence[object]) -> Terminal:
    """Give each class of a label its name."""
    names = tuple(map(str, classes))
    if label.labels or not len(set(names)) == len(names) == max(2, label.logits.size):
        raise unsupported("naming the classes other than once each")
    return label._replace(labels=names)


def normalised(scores: Output) -> Output:
    """Divide probabilities by their sum, which keeps their order."""
    if isinstance(scores, Terminal) and scores.kind == "softmax":
        return scores
    if not isinstance(scores, Tensor) or not before_sigmoid(scores):
        raise unsupported("normalising anything but the final probabilities")
    _require_classes(scores, -1, "normalisation")
    logits = _ranked(scores)
    return (
        scores if logits.size == 1 else Terminal("softmax", logits, scores.shape, sigmoids=scores)
    )


def recognised(output: Output) -> Output:
    """Tell a last dense layer that only mixes probabilities, or their logarithms, from logits.

    Such a mixture stays on one side of 0 whatever the inputs are, which no logit does.
    """
    if not isinstance(output, Tensor) or output.ending is not None:
        return output
    low, high = _extent(output)
    if (low > -_ROUNDING).all() and (high < (1 + _ROUNDING if output.size > 1 else np.inf)).all():
        return output.ending_in("sigmoid")
    if output.size == 1 and high < _ROUNDING:
        return output.ending_in("log-probability")
    return output


def _extent(x: Tensor) -> tuple[Floats, Floats]:
    """Bound values that are made of sigmoids and softplus neurons alone, for any input."""
    graph, sources = x.graph, x.form.sources
    ends = np.full((2, len(sources)), np.nan)
    for group in graph.groups:
        if group.activation in _RANGES:
            ends[:, np.isin(sources, group.neurons)] = np.vstack(_RANGES[group.activation])
    weights, bias = exact.floats(x.form.over(sources)), exact.floats(x.form.bias)
    terms = np.sort(np.where(weights != 0, weights * ends[:, None], 0), axis=0).sum(axis=2)
    # A constant is no mixture.
    low, high = np.where(weights.any(axis=1), terms + bias, np.nan)
    return low, high


def logits_of(outputs: Sequence[Output]) -> Tensor:
    """Return the one decision that all the outputs stand for."""
    # Scores come first, because a label alone does not fix the scale of the logits.
    first, *others = sorted(outputs, key=is_label)
    if any(sum(size > 1 for size in output.shape) > 1 for output in outputs):
        raise unsupported("an output with several rows of scores for one person")
    logits = _logits(first)
    for other in others:
        ratio = _two_as_one(_logits(other).form).ratio(_two_as_one(logits.form)) or 0
        # Only at a threshold of one half does a label not depend on the scale of its logit.
        scale_free = isinstance(other, Terminal) and is_label(other) and other.threshold in _EVEN
        if not (ratio > 0 if scale_free else ratio == 1):
            raise InputError(_SEVERAL_DECISIONS)
    if logits.size > 1 and threshold_of(outputs) not in (None, HALF):
        raise unsupported("a threshold beside the scores of several classes")
    return logits


def head_of(outputs: Sequence[Output], logits: Tensor, *, declared: bool) -> Head:
    """Describe what the outputs make of the logits that ``logits_of`` found in them."""
    first, label = min(outputs, key=is_label), any(map(is_label, outputs))
    if isinstance(first, Terminal):
        assert first.kind != "exponential"
        return Head(None if first.kind == "label" else first.kind, label=label)
    if first.ending is not None:
        return Head("sigmoid", first.size > logits.size, label)
    bare = all(isinstance(x, Tensor) and x.ending is None for x in outputs)
    return Head("logits", label=label, assumed=bare and not declared)


def scores_of(outputs: Sequence[Output], logits: Tensor) -> tuple[Scores, ...] | None:
    """Find on the tape what a margin is read from: all scores, or else what a label ranks."""
    found = []
    for output in [x for x in outputs if not is_label(x)] or outputs:
        if isinstance(output, Tensor):
            sigmoids, last = _sigmoids(output), output
        elif output.sigmoids and output.kind != "label":
            # Shares of a sum of sigmoids keep the logits' order, but not their distances.
            return None
        else:
            sigmoids, last = output.sigmoids, output.sigmoids or output.logits
        own = _logits(output)
        if last.place is None or (own is not logits and own.form.ratio(logits.form) != 1):
            return None
        found.append(Scores(last.place, sigmoids is not None))
    return tuple(found)


def _sigmoids(scores: Tensor) -> Tensor | None:
    return scores if before_sigmoid(scores) else None


def _logits(output: Output) -> Tensor:
    if isinstance(output, Terminal) and not output.link:
        return output.logits
    if isinstance(output, Tensor) and (output.ending is None or before_sigmoid(output)):
        return output if output.ending is None else _ranked(output)
    raise objection_to(output)


def objection_to(output: Output) -> InputError:
    """Return the refusal of an output that is neither logits nor probabilities."""
    ending = output.kind if isinstance(output, Terminal) else output.ending
    if isinstance(output, Tensor) and ending == "sigmoid" and _averages_sigmoids(output):
        return unsupported("an average that ends in sigmoid values")
    return unclear_output(
        f"the model ends in {ending} values, which are neither logits nor plain probabilities"
    )


def _averages_sigmoids(output: Tensor) -> bool:
    low, high = _extent(output)
    mixed = (output.form.over(output.form.sources) != 0).sum(axis=1) > 1
    return bool((mixed & (low > -_ROUNDING) & (high < 1 + _ROUNDING)).all())


def _ranked(scores: Tensor) -> Tensor:
    """Strip a sigmoid, which keeps the order. ``[1 - p, p]`` becomes the one logit of ``p``."""
    logits = before_sigmoid(scores)
    if logits is None:
        return scores
    if logits.size == 2:
        no, yes = (logits.form.take(np.array([row])) for row in range(2))
        if no.ratio(yes) == -1:
            return logits.holding(yes, (1, 1))
    return logits


def _two_as_one(logits: Affine) -> Affine:
    return logits.mapped(np.array([[-1.0, 1.0]])) if len(logits) == 2 else logits


def _require_classes(x: Tensor, axis: int, what: str) -> None:
    if x.size == 1:
        raise InputError(
            f"a {what} over one output gives everyone the same result. "
            "Use a sigmoid there, and train the model again."
        )
    if x.shape[axis] != x.size:
        raise unsupported(f"a {what} over anything but all the classes")
