"""The steps that prepare a classifier's inputs."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.errors import quote
from fairtwin._model.feature import canonical, is_missing
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph import activations, arithmetic
from fairtwin._readers.models.graph.affine import Affine, rationals, square_root
from fairtwin._readers.models.graph.neurons import Graph, Tensor
from fairtwin._readers.models.refusals import at, unsupported
from fairtwin._readers.models.scikit_learn.wrappers import Steps, class_of, fitted, steps_of

_SELECTORS = (
    "GenericUnivariateSelect",
    "RFE",
    "RFECV",
    "SelectFdr",
    "SelectFpr",
    "SelectFromModel",
    "SelectFwe",
    "SelectKBest",
    "SelectPercentile",
    "SequentialFeatureSelector",
    "VarianceThreshold",
)


def dense_array(matrix: Any) -> NDArray[Any]:
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)


def passes(step: Any) -> bool:
    return step is None or (isinstance(step, str) and step == "passthrough")


def first_input(first: Any) -> Tensor:
    """Return the raw columns that the first step of a model takes."""
    while not hasattr(first, "n_features_in_"):
        parts: Steps = steps_of(first) or list(getattr(first, "transformer_list", []))
        if (inner := next((x for _, x in parts if hasattr(x, "transform")), None)) is None:
            break
        first = inner
    if not (class_of(first) or steps_of(first)):
        raise unsupported(f"the transformer {quote(type(first).__name__)}")
    names = [str(name) for name in getattr(first, "feature_names_in_", ())]
    return Graph().input([1, int(fitted(first, "n_features_in_"))], names)


def transform(steps: Steps, x: Tensor, depth: int = 0) -> Tensor:
    limits.require_at_most(depth, limits.DEEPEST_NESTING, "levels of nested pipelines")
    for name, step in steps:
        with at(f"step {quote(name)}"):
            if (inner := steps_of(step)) is not None:
                x = transform(inner, x, depth + 1)
            elif class_of(step) in ("ColumnTransformer", "FeatureUnion"):
                x = _side_by_side(step, x, depth + 1)
            elif class_of(step) in _TRANSFORMERS:
                x = _TRANSFORMERS[class_of(step)](step, x)
            elif not passes(step):
                raise unsupported(f"the transformer {quote(type(step).__name__)}")
    return x


def _side_by_side(step: Any, x: Tensor, depth: int) -> Tensor:
    parts, union = [], class_of(step) == "FeatureUnion"
    for name, transformer, *_ in step.transformer_list if union else step.transformers_:
        # No public attribute gives positions for every way of choosing columns.
        columns = np.arange(x.size) if union else step._transformer_to_input_indices[name]
        if len(columns) and not (isinstance(transformer, str) and transformer == "drop"):
            part = transform([(name, transformer)], _take(x, columns), depth)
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


def _principal_components(step: Any, x: Tensor) -> Tensor:
    x = arithmetic.dense(_standardise(x, step.mean_, None), step.components_.T)
    if not step.whiten:
        return x
    least = rationals(np.finfo(step.explained_variance_.dtype).eps)
    return arithmetic.divide(x, np.maximum(square_root(rationals(step.explained_variance_)), least))


def _is_missing(value: Any) -> bool:
    return is_missing(value) or (str(value) in ("<NA>", "NaT") and not isinstance(value, str))


def _imputer(step: Any, x: Tensor) -> Tensor:
    """The values pass unchanged. The graph notes what a missing one would amount to."""
    if isinstance(step.missing_values, str):
        for column in x.graph.raw(x.form):
            column.replaced.add(step.missing_values)
    elif not _is_missing(step.missing_values):
        raise unsupported(f"imputing the number {quote(step.missing_values)}")
    fills = [None if _is_missing(fill) else fill for fill in step.statistics_.tolist()]
    x.graph.impute(x.form, None if isinstance(step.missing_values, str) else fills)
    kept = _take(x, [step.keep_empty_features or fill is not None for fill in fills])
    if not (step.add_indicator and len(told := step.indicator_.features_)):
        return kept
    both = arithmetic.concatenate([kept, np.zeros((1, len(told)))], axis=1)
    return replace(both, form=Affine.joined([kept.form, x.graph.flags(x.form.take(told))]))


def _encoder(step: Any, x: Tensor) -> Tensor:
    """Ask the encoder what each category becomes, so that all its options are covered."""
    known = [list(map(canonical, values.tolist())) for values in step.categories_]
    if is_missing(getattr(step, "encoded_missing_value", 0)):
        # This encoder leaves NaN as it is, for an imputer or a refusal further on.
        known = [[v for v in values if v is None or not is_missing(v)] for values in known]
    if not all(isinstance(v, str | int | float | None) for values in known for v in values):
        raise unsupported("a category whose values are neither texts nor numbers")
    count = sum(map(len, known))
    limits.require_at_most(count * count, limits.MOST_PARAMETERS, "weights in one encoder")
    columns = zip(x.graph.raw(x.form), known, strict=True)
    indicators = Affine.joined([x.graph.one_hot(column, values) for column, values in columns])
    # Each row differs from the first in at most one column, and each output depends on one.
    rows = np.array([[values[0] for values in known]] * count, dtype=object)
    positions = [position for position, values in enumerate(known) for _ in values]
    rows[np.arange(count), positions] = np.array([v for vs in known for v in vs], dtype=object)
    codes = rationals(dense_array(step.transform(rows)).astype(np.float64))
    form = indicators.mapped((codes - codes[0]).T).shifted(codes[0])
    return x.looked_up(form, (1, len(form)))


class _Container:
    """Stands for a table, to see if a function only changes what holds its numbers."""

    def astype(self, dtype: Any, copy: bool = True) -> "_Container":
        if np.dtype(dtype) not in (np.float32, np.float64):
            raise TypeError(dtype)
        return self

    def to_numpy(self, dtype: Any = float) -> "_Container":
        return self.astype(dtype)

    def toarray(self) -> "_Container":
        return self

    values = property(toarray)


def _function(step: Any, x: Tensor) -> Tensor:
    if step.func is None or step.func in (np.float32, np.float64):
        return x
    try:
        unchanged = step.func(table := _Container(), **(step.kw_args or {})) is table
    except Exception:
        unchanged = False
    if not unchanged:
        raise unsupported("a FunctionTransformer with a function")
    return x


_TRANSFORMERS: dict[str, Callable[[Any, Tensor], Tensor]] = {
    "StandardScaler": _standard,
    "RobustScaler": lambda step, x: _standardise(x, step.center_, step.scale_),
    "MinMaxScaler": _min_max,
    "MaxAbsScaler": _max_abs,
    "OneHotEncoder": _encoder,
    "OrdinalEncoder": _encoder,
    "TargetEncoder": _encoder,
    "FunctionTransformer": _function,
    "SimpleImputer": _imputer,
    "PCA": _principal_components,
    "IncrementalPCA": _principal_components,
    "TruncatedSVD": lambda step, x: arithmetic.dense(x, step.components_.T),
    **dict.fromkeys(_SELECTORS, lambda step, x: _take(x, step.get_support())),
}
