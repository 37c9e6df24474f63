"""The linear regressors, and the transformations of their targets."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fairtwin._base.errors import quote
from fairtwin._readers.models.graph import arithmetic, operations
from fairtwin._readers.models.graph.heads import Output
from fairtwin._readers.models.graph.neurons import Tensor
from fairtwin._readers.models.refusals import unsupported
from fairtwin._readers.models.scikit_learn.transformers import dense_array, passes
from fairtwin._readers.models.scikit_learn.wrappers import class_of, steps_of

_WITH_SEARCH = ("ElasticNet", "Lars", "Lasso", "LassoLars", "OrthogonalMatchingPursuit", "Ridge")
_GENERALISED = ("GammaRegressor", "PoissonRegressor", "TweedieRegressor")
_LINEAR = (
    *_GENERALISED,
    *_WITH_SEARCH,
    *(f"{name}CV" for name in _WITH_SEARCH),
    "ARDRegression",
    "BayesianRidge",
    "HuberRegressor",
    "LassoLarsIC",
    "LinearRegression",
    "LinearSVR",
    "PassiveAggressiveRegressor",
    "QuantileRegressor",
    "SGDRegressor",
    "TheilSenRegressor",
)
_ARITHMETIC: dict[np.ufunc, Callable[[Any, Any], Any]] = {
    np.add: operations.add,
    np.subtract: operations.subtract,
    np.multiply: operations.multiply,
    np.divide: operations.divide,
}


def is_linear_regressor(estimator: Any) -> bool:
    name = class_of(estimator)
    return name in _LINEAR or (name in ("SVR", "NuSVR") and estimator.kernel == "linear")


def has_log_link(regressor: Any) -> bool:
    """A Tweedie model chooses its link as it is fitted, and no public attribute says which."""
    return class_of(regressor) in _GENERALISED and class_of(regressor._base_loss.link) == "LogLink"


def linear_prediction(regressor: Any, x: Tensor) -> Output:
    z = arithmetic.dense(x, np.atleast_2d(dense_array(regressor.coef_)).T, regressor.intercept_)
    return operations.exponential(z) if has_log_link(regressor) else z


def in_original_units(transformers: Sequence[Any], y: Any) -> Any:
    for operation, number in undoing(transformers):
        if number is None:
            y = operations.exponential(y, less_one=operation is np.expm1)
        else:
            y = _ARITHMETIC[operation](y, number)
    return y


def undoing(transformers: Sequence[Any]) -> Iterator[tuple[np.ufunc, Any]]:
    """Yield what undoes the steps that the target went through: arithmetic, or an exponential."""
    for step in reversed(transformers):
        if (inner := steps_of(step)) is not None:
            yield from undoing([each for _, each in inner])
        elif (
            class_of(step) == "FunctionTransformer"
            and step.inverse_func in (np.exp, np.expm1)
            and not step.inv_kw_args
        ):
            yield step.inverse_func, None
        elif not passes(step):
            yield from ((operation, x) for operation, x in _unscaling(step) if x is not None)


def _unscaling(step: Any) -> list[tuple[np.ufunc, Any]]:
    match class_of(step):
        case "StandardScaler":
            return [(np.multiply, step.scale_), (np.add, step.mean_ if step.with_mean else None)]
        case "RobustScaler":
            return [(np.multiply, step.scale_), (np.add, step.center_)]
        case "MaxAbsScaler":
            return [(np.multiply, step.scale_)]
        case "MinMaxScaler":
            return [(np.subtract, step.min_), (np.divide, step.scale_)]
        case "FunctionTransformer" if step.inverse_func is None:
            return []
    raise unsupported(f"transforming the target by this {quote(type(step).__name__)}")
