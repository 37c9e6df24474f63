"""Comparing fairtwin's reading of a model with what the model itself computes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.errors import InputError
from fairtwin._model.classifier import Classifier, ExactClassifier
from fairtwin._model.link import Link
from fairtwin._model.noise import LARGEST, REACH
from fairtwin._model.runner import Form

# With more noise than this in a logit, a probability that float64 rounds to 1 may be anything.
_WIDE = 20

NO_SOFTMAX = (
    "this model scores each class by itself, where fairtwin needs a softmax over all of them. "
    "Pass a function that returns the probability of the one class that matters"
)


def require_agreement(classifier: Classifier, points: Floats) -> None:
    """Refuse the model if, on any of the points, it differs by more than rounding explains."""
    if not isinstance(classifier, ExactClassifier) or (runner := classifier.runner) is None:
        return
    logits, noise = classifier.noisy_logits(points)
    # Nothing is known of a run that overflows.
    fits = np.isfinite(noise).all(axis=1)
    if not fits.any():
        return
    points, logits, slack = points[fits], logits[fits], 2 * noise[fits].max(axis=1, keepdims=True)
    answer, reach = runner.answer(points), REACH[classifier.precision]
    decision = classifier.decision
    differences = [
        _compare_predictions(theirs[:, -decision.outputs :], logits, slack, reach, decision.link)
        if decision.regression or not decision.linear
        else _compare_scores(theirs, logits, slack, reach, runner.form if index == 0 else None)
        for index, theirs in enumerate(answer.scores)
    ]
    if answer.labels is not None:
        leads = decision.leads(logits)
        differences.append(_compare_labels(answer.labels, leads, slack[:, 0] + reach))
    for wrong, theirs, ours in differences:
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"{runner.subject}: it does not compute what its layers describe, so no verdict "
                f"would hold for it. For {runner.person(points[row])}, {runner.runtime.name} gives "
                f"{_shown(theirs[row])}, and fairtwin's reading gives {_shown(ours[row])}. Remove "
                "custom code and randomness from it, or pass a function that runs it, which "
                "fairtwin then tests as a black box."
            )


def gives_softmax(classifier: Classifier, points: Floats) -> bool:
    """Tell whether a model with several logits was not seen to make other probabilities of them."""
    if not isinstance(classifier, ExactClassifier) or (runner := classifier.runner) is None:
        return True
    if runner.form == "logits" or classifier.decision.outputs == 1:
        return True
    ours = classifier.decision.scores(classifier.logits(points))
    given = [x for x in runner.answer(points).scores[:1] if x.shape == ours.shape]
    noise = classifier.noisy_logits(points)[1].max(axis=1, keepdims=True)
    return not any(
        (np.abs(x - ours) > 2 * noise + 2 * REACH[classifier.precision]).any() for x in given
    )


def _compare_labels(theirs: Ints, leads: Floats, slack: Floats) -> tuple[Bools, Any, Any]:
    chosen = theirs[:, None] == np.arange(leads.shape[1])
    return ~(chosen & (leads >= -slack[:, None])).any(axis=1), theirs, leads.argmax(axis=1)


def _compare_predictions(
    theirs: NDArray[Any], raw: Floats, slack: Floats, reach: float, link: Link
) -> tuple[Bools, NDArray[Any], Floats]:
    low, ours, high = (link.scores(raw + x) for x in (-slack, 0, slack))
    room = reach * (np.abs(high) + abs(float(link.offset)) + float(link.scale))
    with np.errstate(invalid="ignore"):
        right = ((low - room <= theirs) & (theirs <= high + room)) | (high > LARGEST["float32"])
    return np.asarray(~right.all(axis=1)), theirs, ours


def _compare_scores(
    theirs: NDArray[Any], logits: Floats, slack: Floats, reach: float, form: Form | None
) -> tuple[Bools, NDArray[Any], Floats]:
    """Return which rows differ from the closest form of the logits, and both values."""
    closest: tuple[Bools, NDArray[Any], Floats] = np.ones(len(theirs), dtype=bool), theirs, logits
    fewest = len(theirs) + 1
    with np.errstate(all="ignore"):
        for ours, probabilities in _forms(logits):
            if ours.shape != theirs.shape or (form and probabilities == (form == "logits")):
                continue
            # A probability's slope in a logit is at most p (1 - p).
            moved = ours * (1 - ours) * np.expm1(slack) if probabilities else slack
            unsure = probabilities & (slack > _WIDE)
            wrong = ~((np.abs(theirs - ours) <= moved + reach * (1 + np.abs(ours))) | unsure)
            if (count := int(wrong.any(axis=1).sum())) < fewest:
                closest, fewest = (wrong.any(axis=1), theirs, ours), count
    return closest


def _forms(logits: Floats) -> Iterator[tuple[Floats, bool]]:
    """Yield what a model may return for these logits, and whether that is probabilities."""
    yield logits, False
    yield _sigmoid(logits), True
    if logits.shape[1] == 2:
        yield from _forms(logits[:, 1:] - logits[:, :1])
    if logits.shape[1] == 1:
        logits = np.concatenate([np.zeros_like(logits), logits], axis=1)
    else:
        # One-against-the-rest classifiers divide their sigmoids by the sum.
        yield np.exp(_log_softmax(-np.logaddexp(0, -logits))), True
    yield _log_softmax(logits), False
    yield np.exp(_log_softmax(logits)), True


def _sigmoid(logits: Floats) -> Floats:
    return np.asarray(np.exp(-np.logaddexp(0, -logits)))


def _log_softmax(logits: Floats) -> Floats:
    return np.asarray(logits - np.logaddexp.reduce(logits, axis=1, keepdims=True))


def _shown(value: NDArray[Any]) -> str:
    if not value.ndim:
        return f"class {value}"
    return ", ".join(f"{number:.6g}" for number in value.tolist())
