"""Live models of trees or bins, alone or at the end of a pipeline."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fairtwin._base import exact
from fairtwin._base.errors import InputError, quote
from fairtwin._base.exact import Rational
from fairtwin._base.muting import muted
from fairtwin._model.forest.composition import replacing
from fairtwin._readers.models.forests.binding import ForestSignature, signature_of
from fairtwin._readers.models.forests.catboost import read_live_catboost
from fairtwin._readers.models.forests.columns import RawColumns
from fairtwin._readers.models.forests.lightgbm import read_live_lightgbm
from fairtwin._readers.models.forests.model import ForestModel, LinkName, each_through, inexact
from fairtwin._readers.models.forests.pipelines import Table, transform
from fairtwin._readers.models.forests.scikit_learn import READERS, scorecard
from fairtwin._readers.models.forests.xgboost import read_live_xgboost
from fairtwin._readers.models.runtimes.estimator_runtime import EstimatorRuntime, column_names
from fairtwin._readers.models.scikit_learn.regressors import (
    has_log_link,
    is_linear_regressor,
    undoing,
)
from fairtwin._readers.models.scikit_learn.transformers import dense_array, passes
from fairtwin._readers.models.scikit_learn.wrappers import (
    Steps,
    class_of,
    fitted,
    steps_of,
    take_apart,
)

_LIBRARIES = {
    "xgboost": read_live_xgboost,
    "lightgbm": read_live_lightgbm,
    "catboost": read_live_catboost,
}


def is_forest(model: Any) -> bool:
    """Tell whether the model ends in trees, or puts numbers in bins."""
    steps, last, *_ = take_apart(model)
    binned = any(class_of(x) in ("KBinsDiscretizer", "Binarizer") for x in _parts(steps))
    return binned or class_of(last) in READERS or any(class_of(last, x) for x in _LIBRARIES)


def _parts(steps: Any) -> Iterator[Any]:
    for _, step, *_ in steps:
        yield step
        side_by_side = getattr(step, "transformers_", getattr(step, "transformer_list", ()))
        yield from _parts(steps_of(step) or side_by_side)


def live_signature(model: Any, source: str) -> ForestSignature:
    read = read_live_forest(model)
    native = {index: False for index, x in enumerate(read.inputs) if x.native}
    steps = take_apart(model).steps
    signature = signature_of(
        read, source, prepares=_prepares(steps), piped=steps_of(model) is not None
    )
    if any(x.joined for x in read.inputs):
        # XGBoost could only be run on these with the very type that it was trained on.
        return signature
    return replace(signature, runtime=EstimatorRuntime(model, categorical=native))


def signature_after(steps: Steps, trees: ForestSignature, source: str) -> ForestSignature:
    """Return the model in which trees that were read on their own take the steps' output."""
    read = _joined(_prepared(steps), trees.reading)
    return signature_of(read, source, prepares=_prepares(steps), piped=True)


def _prepares(steps: Steps) -> bool:
    return any(not passes(step) and class_of(step) != "SimpleImputer" for step in _parts(steps))


def read_live_forest(model: Any) -> ForestModel:
    steps, last, threshold, targets = take_apart(model, ties=True)
    steps = [(name, step) for name, step in steps if not passes(step)]
    readers = [read for package, read in _LIBRARIES.items() if class_of(last, package)]
    if readers and hasattr(last, "fit") and not _is_fitted(last):
        raise InputError("it has not been fitted. Call its fit method first.")
    if reader := readers[0] if readers else READERS.get(class_of(last)):
        with muted():
            inner = reader(last)
        x = _prepared(steps) if steps else _raw(last, len(inner.inputs))
        if x.sparse and not readers:
            x.columns.refuse_missing(x.sources)
        read = _joined(x, inner)
    else:
        read = _linear(last, _prepared(steps))
    classes = np.ravel(getattr(last, "classes_", ()))
    if len(classes) and (read.regression or len(classes) != max(2, read.forest.outputs)):
        raise inexact("an objective that does not match the classes")
    labels = tuple(map(str, classes)) or read.labels
    for operation, number in undoing(targets):
        read = _followed(read, operation, number)
    return replace(read, labels=labels, threshold=threshold or read.threshold)


def _followed(read: ForestModel, operation: np.ufunc, number: Any) -> ForestModel:
    """Return the regressor whose prediction goes through one more operation."""
    if (read.link != "identity" and operation in (np.exp, np.expm1)) or not read.regression:
        raise inexact("transforming the target on top of a link")
    if operation in (np.exp, np.expm1):
        return replace(read, link="exp", units=(exact.ONE, Rational(-(operation is np.expm1))))
    by, scaling = Rational(np.asarray(number).item()), operation in (np.multiply, np.divide)
    scale, offset = (read.forest.scale, read.forest.base) if read.link == "identity" else read.units
    scale, offset = operation(scale, by) if scaling else scale, operation(offset, by)
    if read.link == "identity":
        return replace(read, forest=replace(read.forest, scale=scale, base=offset))
    return replace(read, units=(scale, offset))


def _raw(first: Any, width: int) -> Table:
    return Table(RawColumns(column_names(first) or [""] * width), list(each_through(width)))


def _prepared(steps: Steps) -> Table:
    # A step of the user's own need not say how many columns it takes.
    first = steps[0][1]
    if not hasattr(first, "n_features_in_") and not class_of(first):
        raise inexact(f"the transformer {quote(type(first).__name__)}")
    with muted():
        return transform(steps, _raw(first, fitted(first, "n_features_in_")))


def _joined(x: Table, trees: ForestModel) -> ForestModel:
    x = x.through(replacing(0, trees.absent)) if x.sparse and trees.absent else x
    return x.columns.before(trees, x.sources)


def _linear(model: Any, x: Table) -> ForestModel:
    name = class_of(model)
    if (link := _linear_link(model)) is None:
        raise inexact(f"the estimator {quote(name or type(model).__name__)} after bins")
    weights = np.atleast_2d(dense_array(fitted(model, "coef_"))).astype(np.float64)
    regression = not hasattr(model, "classes_")
    if len(weights) > 1 and regression:
        raise inexact("predicting several targets")
    intercepts = np.broadcast_to(model.intercept_, len(weights))
    return scorecard(x, weights, intercepts, "softmax" if len(weights) > 1 else link, regression)


def _linear_link(model: Any) -> LinkName | None:
    if is_linear_regressor(model):
        return "exp" if has_log_link(model) else "identity"
    return "logistic" if class_of(model) in ("LogisticRegression", "LogisticRegressionCV") else None


def _is_fitted(model: Any) -> bool:
    return bool((getattr(model, "is_fitted", None) or model.__sklearn_is_fitted__)())
