"""What the numbers that a black box returns are, and when that is in doubt."""

import re

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._model.runner import Answer, Form, RunError, Runner, Runtime
from fairtwin._readers.models.runtimes.tensors import MOST_CLASSES
from fairtwin._readers.running.opaque import outputs_for
from fairtwin._readers.tasks import several_predictions

# A sum of probabilities, or one of them, can pass 1 by this much in half precision.
_ROUNDING = 1e-2
# Floats that are whole, and take no more values than this, may number the classes.
_FEW = 12
# No model is this sure of most people. Points and prices are this large.
_LARGEST_USUAL_LOGIT = 50
# Fewer rows than this say little about the range of a model's outputs.
_ENOUGH_ROWS = 30
# Last operations that give neither logits nor probabilities, in any framework's spelling.
_ACTIVATIONS = re.compile(
    "[cgs]?elu|(leaky)?relu6?|exp(onential)?|logsigmoid|mish|silu|softplus|softsign|swish|tanh"
)


def meaning(runner: Runner, answer: Answer) -> tuple[Form, int]:
    """Return what the scores most likely are, and how many logits they stand for."""
    runtime = runner.runtime
    if runner.decision.regression:
        if (count := sum(scores.shape[1] for scores in answer.scores)) > 1:
            raise several_predictions(runner.subject, count)
        return "logits", 1
    if not answer.scores:
        assert answer.labels is not None
        classes = max(len(runtime.classes or ()), int(answer.labels.max()) + 1)
        if classes > MOST_CLASSES and not runtime.classes:
            raise RunError(
                f"{runner.subject}: it returns whole numbers up to {classes - 1:,}, which look "
                'like points and not like classes. Write task = "regression" in the spec. If they '
                "are classes, list them as 'labels' there."
            )
        return "softmax", outputs_for(classes)
    scores, *others = (x.astype(np.float64) for x in answer.scores)
    if not all(_rank_alike(scores, other) for other in others):
        raise RunError(
            f"{runner.subject}: it has several outputs that decide different things. Make a "
            "model with only the output to check."
        )
    width = scores.shape[1]
    if runtime.form == "logits" or (not runtime.form and not _probabilities(scores, runtime)):
        return "logits", width
    return ("softmax", outputs_for(width)) if _sum_to_one(scores) else ("sigmoid", width)


def doubt(runtime: Runtime, probed: Floats, of_rows: Floats) -> str:
    """Say why scores may not be what ``meaning`` takes them for, or return "".

    They are [n, width], for people from all over the domain and for some of the user's rows.
    """
    if runtime.form or _sum_to_one(probed):
        return ""
    if _ACTIVATIONS.fullmatch(runtime.ending):
        return f"it ends in {runtime.ending} values, which are neither logits nor probabilities"
    if _probabilities(probed, runtime):
        return ""
    scores = np.concatenate([probed, of_rows])
    scores = scores[~np.isnan(scores).any(axis=1)]
    low, high, distinct = scores.min(), scores.max(), np.unique(scores)
    seen = f"it returns numbers from {low:.4g} to {high:.4g}"
    if scores.shape[1] > 1:
        # The largest wins, among logits and their like. Only amounts never fall below 0.
        amounts = low >= 0 and runtime.ending != "dense"
        return f"{seen}, which may be amounts" if amounts else ""
    if distinct.tolist() == [-1, 1]:
        return ""
    if len(distinct) <= _FEW and not (distinct % 1).any():
        return f"{seen}, all whole, which may be the numbers of classes"
    if high <= 0:
        return f"{seen}, which may be log-probabilities"
    if low >= 0:
        return f"{seen}, which may be {'probabilities' if high <= 1 else 'points or prices'}"
    usual = of_rows if len(of_rows) >= _ENOUGH_ROWS else probed
    # A dense layer that is fed unscaled inputs gives large logits too, but of both signs.
    if np.nanmedian(usual if runtime.ending == "dense" else np.abs(usual)) > _LARGEST_USUAL_LOGIT:
        return f"{seen}, most of which are too large for logits"
    if runtime.ending != "dense" and np.mean(np.abs(usual - 0.5) <= 0.5) > 0.5:
        return f"{seen}, most of them between 0 and 1, which may estimate probabilities"
    return ""


def _probabilities(scores: Floats, runtime: Runtime) -> bool:
    """A dense layer's values can lie between 0 and 1 by chance."""
    return runtime.ending != "dense" and not (np.abs(scores - 0.5) > 0.5 + _ROUNDING).any()


def _sum_to_one(scores: Floats) -> bool:
    off = (np.abs(scores.sum(axis=1) - 1) > _ROUNDING) | (scores < -_ROUNDING).any(axis=1)
    return scores.shape[1] > 1 and not off.any()


def _rank_alike(first: Floats, other: Floats) -> bool:
    """Tell whether two outputs can be forms of one decision, as a logit and its sigmoid are."""
    if max(2, first.shape[1]) != max(2, other.shape[1]):
        return False
    if first.shape[1] > 2:
        chosen = other[np.arange(len(other)), first.argmax(axis=1)]
        return not (chosen < other.max(axis=1) - _ROUNDING).any()
    a, b = (x[:, 1] - x[:, 0] if x.shape[1] == 2 else x[:, 0] for x in (first, other))
    return not (np.diff(b[np.lexsort((b, a))]) < -_ROUNDING).any()
