"""The linear regressors, and the transformations of their targets."""

from collections.abc import Sequence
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


def is_linear_regressor(estimator: Any) -> bool:
    name = class_of(estimator)
    return name in _LINEAR or (name in ("SVR", "NuSVR") and estimator.kernel == "linear")


def linear_prediction(regressor: Any, x: Tensor) -> Output:
    z = arithmetic.dense(x, np.atleast_2d(dense_array(regressor.coef_)).T, regressor.intercept_)
    # A Tweedie model chooses its link as it is fitted, and no public attribute says which.
    logged = (
        class_of(regressor) in _GENERALISED and class_of(regressor._base_loss.link) == "LogLink"
    )
    return operations.exponential(z) if logged else z


def in_original_units(transformers: Sequence[Any], y: Output) -> Output:
    """Undo what was done to the target before training, the last transformer first."""
    for step in reversed(transformers):
        if (inner := steps_of(step)) is not None:
            y = in_original_units([each for _, each in inner], y)
        elif not passes(step):
            y = _undone(step, y)
    return y


def _undone(step: Any, y: Output) -> Any:
    def unscaled(centre: Any, spread: Any) -> Any:
        scaled = y if spread is None else operations.multiply(y, spread)
        return scaled if centre is None else operations.add(scaled, centre)

    match class_of(step):
        case "StandardScaler":
            return unscaled(step.mean_ if step.with_mean else None, step.scale_)
        case "RobustScaler":
            return unscaled(step.center_, step.scale_)
        case "MaxAbsScaler":
            return unscaled(None, step.scale_)
        case "MinMaxScaler":
            return operations.divide(operations.subtract(y, step.min_), step.scale_)
        case "FunctionTransformer" if step.inverse_func is None:
            return y
        case "FunctionTransformer" if step.inverse_func in (np.exp, np.expm1):
            if not step.inv_kw_args:
                return operations.exponential(y, less_one=step.inverse_func is np.expm1)
    raise unsupported(f"transforming the target by this {quote(type(step).__name__)}")
