"""What an estimator that has no exact reading, or a plain function, takes and returns."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fairtwin._base import exact
from fairtwin._base.errors import InputError
from fairtwin._base.exact import Rational
from fairtwin._model.decision import HALF
from fairtwin._model.feature import Value
from fairtwin._model.runner import Runtime
from fairtwin._readers.models.model import Column, unnamed
from fairtwin._readers.models.runtimes.estimator_runtime import (
    METHODS,
    EstimatorRuntime,
    column_names,
)
from fairtwin._readers.running.opaque import OpaqueModel, outputs_for


def opaque_estimator(estimator: Any, source: str, obstacle: str) -> OpaqueModel:
    _require_fitted(estimator)
    function = not any(hasattr(estimator, method) for method in METHODS)
    if function and not callable(estimator):
        raise InputError("it has no predict_proba or predict method. Pass a classifier.")
    names = column_names(estimator)
    width = len(names) or _width(estimator)
    columns = [Column(name) for name in names or map(unnamed, range(width))]
    categorical = _native_categories(estimator, columns)
    raw = bool(categorical) | (bool(names) and hasattr(estimator, "steps"))
    for position, values in _encoded(estimator, list(range(width))):
        raw = True
        columns[position] = replace(columns[position], values=values or (), ignored=values is None)

    def runtimes(taken: Sequence[Column] | int) -> Iterator[Runtime]:
        given = names if width or isinstance(taken, int) else [column.name for column in taken]
        if not given and function:
            return
        runtime = EstimatorRuntime(estimator, given, categorical)
        if _is_regressor(estimator):
            runtime.form = "sigmoid"
        yield runtime

    labels = tuple(map(str, np.ravel(getattr(estimator, "classes_", ())))) or None
    return OpaqueModel(
        source,
        obstacle,
        runtimes,
        inputs=width,
        outputs=outputs_for(len(labels or ())),
        columns=tuple(columns) if raw else None,
        labels=labels,
        input_names=() if raw else names,
        scales_inputs=function or type(_first_step(estimator)).__name__.endswith("Scaler"),
        threshold=_threshold(estimator),
        texts=None,
        takes_features=not width,
    )


def _require_fitted(estimator: Any) -> None:
    if type(estimator).__module__.partition(".")[0] in ("sklearn", "xgboost", "lightgbm"):
        if hasattr(estimator, "fit") and not (_width(estimator) or hasattr(estimator, "classes_")):
            raise InputError("it has not been fitted. Call its fit method first.")
        if isinstance(getattr(estimator, "classes_", None), list):
            raise InputError(
                "it does not choose one of several classes. Fit it on one label column."
            )


def _threshold(estimator: Any) -> Rational:
    """Return a threshold wrapper's cut-off, from which margins count. Its labels need none."""
    cut: Any = getattr(estimator, "best_threshold_", getattr(estimator, "threshold", None))
    on_scores = getattr(estimator, "response_method", None) in ("auto", "predict_proba")
    plain = on_scores and hasattr(estimator, "predict_proba") and isinstance(cut, float)
    if plain and getattr(estimator, "pos_label", None) is None and 0 < cut < 1:
        return exact.decimal(float(cut))
    return HALF


def _is_regressor(estimator: Any) -> bool:
    """A regressor's output has no cut-off, unless it is a probability."""
    return any(base.__name__ == "RegressorMixin" for base in type(estimator).__mro__)


def _width(estimator: Any) -> int:
    for attribute in ("n_features_in_", "num_features", "num_feature"):
        if (count := getattr(estimator, attribute, None)) is not None:
            return int(count() if callable(count) else count)
    return 0


def _first_step(estimator: Any) -> Any:
    """Return the part that first changes the columns of valid inputs."""
    steps = [step for _, step in getattr(estimator, "steps", ()) if hasattr(step, "fit")]
    inner = [step for step in steps[:-1] if type(step).__name__ != "SimpleImputer"] + steps[-1:]
    inner += [x.estimator for x in getattr(estimator, "calibrated_classifiers_", ())]
    inner += [getattr(estimator, "best_estimator_", None)]
    return estimator if inner[0] is None else _first_step(inner[0])


def _encoded(part: Any, positions: list[int]) -> Iterator[tuple[int, tuple[Value, ...] | None]]:
    """Yield the values that encoders know of some columns, and ``None`` for those dropped."""
    step = _first_step(part)
    if hasattr(step, "_transformer_to_input_indices"):
        unused = set(positions)
        for name, inner, _ in step.transformers_:
            if not (isinstance(inner, str) and inner == "drop"):
                taken = [positions[index] for index in step._transformer_to_input_indices[name]]
                unused -= set(taken)
                yield from (found for found in _encoded(inner, taken) if found[1] is not None)
        yield from ((position, None) for position in unused)
    elif len(getattr(step, "categories_", ())) == len(positions) > 0:
        for position, values in zip(positions, step.categories_, strict=True):
            # An encoder may know the values of a number, which a spec then calls an integer.
            if any(isinstance(value, str) for value in values):
                yield position, tuple(values.tolist())


def _native_categories(estimator: Any, columns: list[Column]) -> list[str]:
    """Name the columns that boosted trees take as pandas's categories, and enter their values."""
    if hasattr(estimator, "get_booster"):
        estimator = estimator.get_booster()
    booster = getattr(estimator, "booster_", estimator)
    if kinds := getattr(booster, "feature_types", None):
        return [column.name for column, kind in zip(columns, kinds, strict=True) if kind == "c"]
    known = getattr(booster, "pandas_categorical", None) or ()
    positions = booster.params.get("categorical_column", ()) if known else ()
    if len(positions) != len(known):
        raise InputError(
            "it does not say which of its columns are pandas's categories. Pass a function that "
            "converts them and runs it."
        )
    for position, values in zip(positions, known, strict=True):
        columns[position] = replace(columns[position], values=tuple(values))
    return [columns[position].name for position in positions]
