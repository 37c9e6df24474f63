"""Taking an estimator apart into its steps, its last estimator and what follows that."""

import math
from typing import Any, NamedTuple

from fairtwin._base import exact
from fairtwin._base.errors import InputError, quote
from fairtwin._base.exact import Rational
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph.heads import reached
from fairtwin._readers.models.refusals import unsupported

#: Steps with their names.
Steps = list[tuple[str, Any]]

_SEARCHES = ("GridSearchCV", "RandomizedSearchCV", "HalvingGridSearchCV", "HalvingRandomSearchCV")
# Past this, floats cannot tell a probability from 1.
_LARGEST_CUT = 30
# More than the error of a sigmoid in floats, so that a score right on a cut stays on its side.
_NUDGE = 2.0**-50


class Parts(NamedTuple):
    steps: Steps
    last: Any
    threshold: Rational | None
    #: What was applied to a regressor's target before training, in order.
    targets: list[Any]


def class_of(estimator: Any, package: str = "sklearn") -> str:
    """Return the name of the estimator's class if that is the package's own, and else ""."""
    kind = type(estimator)
    return kind.__name__ if kind.__module__.partition(".")[0] == package else ""


def steps_of(estimator: Any) -> Steps | None:
    """Return the steps that a pipeline applies when it predicts, or ``None`` for anything else."""
    if class_of(estimator, "imblearn") == "Pipeline":
        return [(n, step) for n, step in estimator.steps if not hasattr(step, "fit_resample")]
    if class_of(estimator) == "FrozenEstimator":
        return [("frozen", estimator.estimator)]
    return list(estimator.steps) if class_of(estimator) == "Pipeline" else None


def take_apart(estimator: Any, *, ties: bool = False) -> Parts:
    """``ties`` says that a probability can equal a threshold, as a forest's votes do."""
    steps: Steps = []
    targets: list[Any] = []
    threshold, count = None, limits.Allowance(limits.MOST_STEPS, "steps")
    while True:
        count.spend()
        name = class_of(estimator)
        if inner := steps_of(estimator):
            steps, estimator = steps + inner[:-1], inner[-1][1]
        elif name in _SEARCHES:
            estimator = fitted(estimator, "best_estimator_")
        elif name == "TransformedTargetRegressor":
            targets.append(fitted(estimator, "transformer_"))
            estimator = estimator.regressor_
        elif name in ("RFE", "RFECV"):
            steps, estimator = [*steps, (name.lower(), estimator)], fitted(estimator, "estimator_")
        elif name in ("FixedThresholdClassifier", "TunedThresholdClassifierCV"):
            wrapper, estimator = estimator, getattr(estimator, "estimator_", estimator.estimator)
            threshold = threshold or _threshold(wrapper, estimator, ties)
        else:
            return Parts(steps, estimator, threshold, targets)


def fitted(estimator: Any, attribute: str) -> Any:
    if not hasattr(estimator, attribute):
        raise InputError("it has not been fitted. Call its fit method first.")
    return getattr(estimator, attribute)


def _threshold(wrapper: Any, inner: Any, ties: bool) -> Rational:
    """The wrapper gives its positive class to whoever's score for that class reaches a cut."""
    classes = list(fitted(inner, "classes_"))
    of_probability = wrapper.response_method != "decision_function" and hasattr(
        inner, "predict_proba"
    )
    if class_of(wrapper) == "FixedThresholdClassifier":
        cut, positive = wrapper.threshold, wrapper.pos_label
        cut = 0.5 * of_probability if cut == "auto" else cut
    else:
        cut, positive = fitted(wrapper, "best_threshold_"), wrapper._curve_scorer._get_pos_label()
    second = positive is None or classes.index(positive) == 1
    if len(classes) != 2 or not (0 < cut < 1 if of_probability else abs(cut) < _LARGEST_CUT):
        raise unsupported(f"the threshold {quote(float(cut))}")
    if not of_probability and cut:
        chance = 1 / (1 + math.exp(-cut if second else cut))
        return exact.decimal(chance * (1 - _NUDGE if second else 1 + _NUDGE))
    probability = exact.decimal(float(cut) if of_probability else 0.5)
    if ties:
        probability = exact.decimal(float(probability) - _NUDGE)
    return reached(probability) if second else 1 - probability
