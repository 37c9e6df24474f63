"""Fitted scikit-learn classifiers, alone or at the end of a pipeline.

Steps are looked up by exact class, because a subclass may compute anything.
"""

import copy
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import compose, impute, linear_model, model_selection, preprocessing
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline

from fairtwin._base.errors import InputError, quote
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph import activations, arithmetic, heads
from fairtwin._readers.models.graph.affine import Affine, rationals
from fairtwin._readers.models.graph.heads import Output
from fairtwin._readers.models.graph.lowering import build_model
from fairtwin._readers.models.graph.neurons import Graph, Tensor
from fairtwin._readers.models.model import Head, Model
from fairtwin._readers.models.refusals import at, trees, unsupported

_SEARCHES = (model_selection.GridSearchCV, model_selection.RandomizedSearchCV)
_LINEAR = (linear_model.LogisticRegression, linear_model.LogisticRegressionCV)
_TREE_WORDS = ("Tree", "Forest", "Boost", "XGB", "LGBM")
_HIDDEN: dict[str, Callable[[Tensor], Tensor]] = {
    "identity": lambda x: x,
    "logistic": activations.sigmoid,
    "relu": activations.relu,
    "tanh": activations.tanh,
}


def read_estimator(estimator: Any, source: str) -> Model:
    if type(estimator) in _SEARCHES:
        estimator = getattr(estimator, "best_estimator_", estimator.estimator)
    steps, classifier = _split(estimator)
    _require_classifier(classifier)
    first = next((step for _, step in steps if not _passes(step)), classifier)
    names = [str(name) for name in getattr(first, "feature_names_in_", ())]
    with warnings.catch_warnings(action="ignore"):
        x = _steps(steps, Graph().input([1, int(first.n_features_in_)], names), 0)
        output = (
            _network(classifier, x) if type(classifier) is MLPClassifier else _linear(classifier, x)
        )
        model = build_model([output], source, raw=first is not classifier)
    # The head is what predict and predict_proba return together.
    binary = model.network.outputs == 1
    head = Head("sigmoid" if binary else "softmax", paired=binary, label=True)
    return replace(model, labels=tuple(map(str, classifier.classes_)), head=head)


def _split(estimator: Any) -> tuple[list[tuple[str, Any]], Any]:
    """Return the steps that prepare the inputs, and the classifier."""
    steps: list[tuple[str, Any]] = []
    while type(estimator) is Pipeline:
        limits.require_at_most(len(steps), limits.MOST_STEPS, "steps")
        *before, (_, estimator) = estimator.steps
        steps += before
    return steps, estimator


def _require_classifier(classifier: Any) -> None:
    name = type(classifier).__name__
    if any(word in name for word in _TREE_WORDS):
        raise trees()
    if type(classifier) not in (MLPClassifier, *_LINEAR):
        raise unsupported(
            f"the estimator {quote(name)}",
            "Use an MLPClassifier or a linear classifier, alone or as the last step of a Pipeline.",
        )
    if not hasattr(classifier, "coefs_") and not hasattr(classifier, "coef_"):
        raise InputError("it has not been fitted. Call its fit method first.")


def _linear(classifier: Any, x: Tensor) -> Output:
    z = arithmetic.dense(x, _array(classifier.coef_).T, classifier.intercept_)
    return arithmetic.scale(z, 2) if z.size == 1 and _is_multinomial(classifier) else z


def _is_multinomial(classifier: Any) -> bool:
    """Tell whether a binary model scores softmax(-z, z), which is sigmoid(2z).

    The options that lead there differ between versions, so the model is asked about z = 1.
    """
    probe = copy.copy(classifier)
    probe.coef_, probe.intercept_ = np.zeros(classifier.coef_.shape), np.ones(1)
    score = probe.predict_proba(np.zeros(classifier.coef_.shape))[0, 1]
    return bool(np.isclose(score, 1 / (1 + np.exp(-2))))


def _network(classifier: Any, x: Tensor) -> Output:
    parameters = sum(kernel.size for kernel in classifier.coefs_)
    limits.require_at_most(parameters, limits.MOST_PARAMETERS, "parameters")
    for depth, layer in enumerate(zip(classifier.coefs_, classifier.intercepts_, strict=True)):
        x = arithmetic.dense(_HIDDEN[classifier.activation](x) if depth else x, *layer)
    if classifier.out_activation_ == "softmax":
        return heads.softmax(x)
    if x.size != 1 or len(classifier.classes_) != 2:
        raise InputError("it does not choose one of several classes. Fit it on one label column.")
    yes = activations.sigmoid(x)
    return arithmetic.concatenate([arithmetic.add(arithmetic.scale(yes, -1), 1), yes], axis=1)


def _array(matrix: Any) -> NDArray[Any]:
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)


def _passes(step: Any) -> bool:
    return step is None or (isinstance(step, str) and step == "passthrough")


def _steps(steps: list[tuple[str, Any]], x: Tensor, depth: int) -> Tensor:
    limits.require_at_most(depth, limits.DEEPEST_NESTING, "levels of nested pipelines")
    for name, step in steps:
        with at(f"step {quote(name)}"):
            if type(step) is Pipeline:
                x = _steps(step.steps, x, depth + 1)
            elif type(step) is compose.ColumnTransformer:
                x = _by_column(step, x, depth + 1)
            elif type(step) in _TRANSFORMERS:
                x = _TRANSFORMERS[type(step)](step, x)
            elif not _passes(step):
                raise unsupported(f"the transformer {quote(type(step).__name__)}")
    return x


def _by_column(step: Any, x: Tensor, depth: int) -> Tensor:
    parts = []
    for name, transformer, _ in step.transformers_:
        # No public attribute gives positions for every way of choosing columns.
        columns = step._transformer_to_input_indices[name]
        if len(columns) and not (isinstance(transformer, str) and transformer == "drop"):
            part = _steps([(name, transformer)], _take(x, columns), depth)
            parts.append(arithmetic.scale(part, (step.transformer_weights or {}).get(name, 1)))
    return arithmetic.concatenate(parts, axis=1)


def _take(x: Tensor, columns: Any) -> Tensor:
    return arithmetic.rearrange(x, lambda rows: rows[:, columns])


def _standardise(x: Tensor, centre: Any, spread: Any) -> Tensor:
    x.graph.has_scaler = True
    x = x if centre is None else arithmetic.subtract(x, centre)
    return x if spread is None else arithmetic.divide(x, spread)


def _standard(step: Any, x: Tensor) -> Tensor:
    return _standardise(x, step.mean_ if step.with_mean else None, step.scale_)


def _min_max(step: Any, x: Tensor) -> Tensor:
    x.graph.has_scaler = True
    x = arithmetic.add(arithmetic.scale(x, step.scale_), step.min_)
    return activations.clip(x, *step.feature_range) if step.clip else x


def _max_abs(step: Any, x: Tensor) -> Tensor:
    x = _standardise(x, None, step.scale_)
    return activations.clip(x, -1, 1) if getattr(step, "clip", False) else x


def _is_missing(value: Any) -> bool:
    return value is None or (str(value) in ("nan", "<NA>", "NaT") and not isinstance(value, str))


def _imputer(step: Any, x: Tensor) -> Tensor:
    """A valid input has no missing value, so only the number of columns can change."""
    if isinstance(step.missing_values, str):
        for column in x.graph.raw(x.form):
            column.replaced.add(step.missing_values)
    elif not _is_missing(step.missing_values):
        raise unsupported(f"imputing the number {quote(step.missing_values)}")
    kept = _take(x, [step.keep_empty_features or not _is_missing(s) for s in step.statistics_])
    flags = len(step.indicator_.features_) if step.add_indicator else 0
    return arithmetic.concatenate([kept, np.zeros((1, flags))], axis=1) if flags else kept


def _encoder(step: Any, x: Tensor) -> Tensor:
    """Ask the encoder what each category becomes, so that all its options are covered."""
    known = [[v for v in values.tolist() if not _is_missing(v)] for values in step.categories_]
    if not all(isinstance(value, str | int | float) for values in known for value in values):
        raise unsupported("a category whose values are neither texts nor numbers")
    count = sum(map(len, known))
    limits.require_at_most(count * count, limits.MOST_PARAMETERS, "weights in one encoder")
    columns = zip(x.graph.raw(x.form), known, strict=True)
    indicators = Affine.joined([x.graph.one_hot(column, values) for column, values in columns])
    # Each row differs from the first in at most one column, and each output depends on one.
    rows = np.array([[values[0] for values in known]] * count, dtype=object)
    positions = [position for position, values in enumerate(known) for _ in values]
    rows[np.arange(count), positions] = np.array([v for vs in known for v in vs], dtype=object)
    codes = rationals(_array(step.transform(rows)).astype(np.float64))
    form = indicators.mapped((codes - codes[0]).T).shifted(codes[0])
    return x.looked_up(form, (1, len(form)))


def _function(step: Any, x: Tensor) -> Tensor:
    if step.func is not None:
        raise unsupported("a FunctionTransformer with a function")
    return x


_TRANSFORMERS: dict[type, Callable[[Any, Tensor], Tensor]] = {
    preprocessing.StandardScaler: _standard,
    preprocessing.RobustScaler: lambda step, x: _standardise(x, step.center_, step.scale_),
    preprocessing.MinMaxScaler: _min_max,
    preprocessing.MaxAbsScaler: _max_abs,
    preprocessing.OneHotEncoder: _encoder,
    preprocessing.OrdinalEncoder: _encoder,
    preprocessing.TargetEncoder: _encoder,
    preprocessing.FunctionTransformer: _function,
    impute.SimpleImputer: _imputer,
}
