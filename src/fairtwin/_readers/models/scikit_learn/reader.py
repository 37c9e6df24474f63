"""The classifiers and the networks, and the whole estimator around one."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fairtwin._base import exact
from fairtwin._base.errors import InputError, quote
from fairtwin._base.muting import muted
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph import activations, arithmetic, heads, predictions
from fairtwin._readers.models.graph.heads import Output
from fairtwin._readers.models.graph.lowering import build_model
from fairtwin._readers.models.graph.neurons import Graph, Tensor
from fairtwin._readers.models.model import Head, Model
from fairtwin._readers.models.refusals import unsupported
from fairtwin._readers.models.scikit_learn.regressors import (
    in_original_units,
    is_linear_regressor,
    linear_prediction,
)
from fairtwin._readers.models.scikit_learn.transformers import (
    dense_array,
    first_input,
    passes,
    transform,
)
from fairtwin._readers.models.scikit_learn.wrappers import Steps, class_of, fitted, take_apart

_LOGISTIC = ("LogisticRegression", "LogisticRegressionCV")
_LINEAR = (
    *_LOGISTIC,
    "LinearDiscriminantAnalysis",
    "LinearSVC",
    "PassiveAggressiveClassifier",
    "Perceptron",
    "RidgeClassifier",
    "RidgeClassifierCV",
    "SGDClassifier",
    "SVC",
)
_SKORCH = ("NeuralNetClassifier", "NeuralNetBinaryClassifier")
_ONE_LABEL = "it does not choose one of several classes. Fit it on one label column."
_HIDDEN: dict[str, Callable[[Tensor], Tensor]] = {
    "identity": lambda x: x,
    "logistic": activations.sigmoid,
    "relu": activations.relu,
    "tanh": activations.tanh,
}


def read_estimator(estimator: Any, source: str, inputs: int | None = None) -> Model:
    """``inputs`` is how many it is expected to take, for a skorch network, which does not say."""
    steps, last, threshold, targets = take_apart(estimator)
    compute = _reading_of(last)
    steps = [(name, step) for name, step in steps if not passes(step)]
    with muted():
        x = transform(steps, _input(steps, last, inputs))
        output = in_original_units(targets, compute(last, x))
        model = build_model([output], source, raw=bool(steps), declared=True)
    if class_of(last) == "MLPRegressor" or is_linear_regressor(last):
        return replace(model, regressor=True)
    if class_of(last, "skorch") == "NeuralNetBinaryClassifier":
        threshold = threshold or exact.decimal(last.threshold)
    if threshold and model.outputs > 1:
        raise unsupported("a threshold on a network with two outputs")
    # The head is what predict and predict_proba return together.
    binary = model.outputs == 1
    head = Head("sigmoid" if binary else "softmax", paired=binary, label=True)
    if not hasattr(last, "predict_proba"):
        head = Head("logits", label=True, distances=True)
    classes = getattr(last, "classes_", None)
    labels = None if classes is None else tuple(map(str, classes))
    return replace(model, labels=labels, head=head, threshold=threshold)


def _input(steps: Steps, last: Any, expected: int | None) -> Tensor:
    first = steps[0][1] if steps else last
    if class_of(first, "skorch"):
        from fairtwin._readers.models.pytorch.skorch import width_of

        return Graph().input([1, width_of(first, expected)])
    return first_input(first)


def _reading_of(last: Any) -> Callable[[Any, Tensor], Output]:
    name = class_of(last)
    if class_of(last, "skorch") in _SKORCH:
        from fairtwin._readers.models.pytorch.skorch import probabilities

        fitted(last, "module_")
        return probabilities
    if name in ("MLPClassifier", "MLPRegressor"):
        fitted(last, "coefs_")
        return _network
    if name in _LINEAR and _is_linear(last):
        fitted(last, "coef_")
        return _linear
    if is_linear_regressor(last):
        fitted(last, "coef_")
        return linear_prediction
    raise unsupported(
        f"the estimator {quote(type(last).__name__)}",
        "Use an MLP or a linear model, alone or as the last step of a Pipeline.",
    )


def _is_linear(classifier: Any) -> bool:
    """Tell whether its label follows the largest linear score, and any probability a sigmoid."""
    if class_of(classifier) == "SVC":
        plain = classifier.kernel == "linear" and not hasattr(classifier, "predict_proba")
        return plain and len(fitted(classifier, "classes_")) == 2
    return getattr(classifier, "loss", None) != "modified_huber"


def _linear(classifier: Any, x: Tensor) -> Output:
    binariser = getattr(classifier, "_label_binarizer", None)
    if binariser is not None and binariser.y_type_.startswith("multilabel"):
        raise InputError(_ONE_LABEL)
    z = arithmetic.dense(x, np.atleast_2d(dense_array(classifier.coef_)).T, classifier.intercept_)
    doubled = z.size == 1 and class_of(classifier) in _LOGISTIC and _is_multinomial(classifier)
    return arithmetic.scale(z, 2) if doubled else z


def _is_multinomial(classifier: Any) -> bool:
    """Tell whether a binary model scores softmax(-z, z), which is sigmoid(2z).

    The options that lead there differ between versions, so the model is asked about z = 1.
    """
    probe = copy.copy(classifier)
    probe.coef_, probe.intercept_ = np.zeros(classifier.coef_.shape), np.ones(1)
    score = probe.predict_proba(np.zeros(classifier.coef_.shape))[0, 1]
    return bool(np.isclose(score, 1 / (1 + np.exp(-2))))


def _network(mlp: Any, x: Tensor) -> Output:
    parameters = sum(kernel.size for kernel in mlp.coefs_)
    limits.require_at_most(parameters, limits.MOST_PARAMETERS, "parameters")
    for depth, layer in enumerate(zip(mlp.coefs_, mlp.intercepts_, strict=True)):
        x = arithmetic.dense(_HIDDEN[mlp.activation](x) if depth else x, *layer)
    if class_of(mlp) == "MLPRegressor":
        return predictions.exponential(x) if mlp.out_activation_ == "exp" else x
    if mlp.out_activation_ == "softmax":
        return heads.softmax(x)
    if x.size != 1 or len(mlp.classes_) != 2:
        raise InputError(_ONE_LABEL)
    yes = activations.sigmoid(x)
    return arithmetic.concatenate([arithmetic.add(arithmetic.scale(yes, -1), 1), yes], axis=1)
