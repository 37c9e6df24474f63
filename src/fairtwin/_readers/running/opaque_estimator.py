"""What an estimator that has no exact reading, or a plain function, takes and returns."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fairtwin._base import exact
from fairtwin._base.errors import InputError
from fairtwin._base.exact import Rational
from fairtwin._model.decision import HALF
from fairtwin._model.runner import Runtime
from fairtwin._readers.models.matching import column_key
from fairtwin._readers.models.model import Column, unnamed
from fairtwin._readers.models.runtimes.estimator_runtime import (
    METHODS,
    EstimatorRuntime,
    column_names,
    intercept_of,
)
from fairtwin._readers.running import estimator_parts as parts
from fairtwin._readers.running.opaque import OpaqueModel, outputs_for


def opaque_estimator(estimator: Any, source: str, obstacle: str) -> OpaqueModel:
    _require_fitted(estimator)
    parts.require_all_trees_count(estimator)
    function = not any(hasattr(estimator, method) for method in METHODS)
    if function and not callable(estimator):
        raise InputError("it has no predict_proba or predict method. Pass a classifier.")
    names = column_names(estimator)
    width = len(names) or _width(estimator)
    columns = [Column(name) for name in names or map(unnamed, range(width))]
    native = _by_position(parts.native_categories(estimator, direct=True), names)
    later = _by_position(parts.native_categories(estimator, direct=False), names)
    raw = bool(native) | (bool(names) and hasattr(estimator, "steps"))
    if intercept := intercept_of(estimator):
        raw, columns[names.index(intercept)] = True, Column(intercept, ignored=True)
    for position, category in native.items():
        columns[position] = replace(columns[position], values=category.values)
    for position, values in parts.encoded(estimator, list(range(width))):
        raw = True
        columns[position] = replace(columns[position], values=values or (), ignored=values is None)

    def runtimes(taken: Sequence[Column] | int) -> Iterator[Runtime]:
        given = names if width or isinstance(taken, int) else [column.name for column in taken]
        if given or not function:
            # Steps before the trees may make the categories, or may only pass them on.
            for found in (native, later) if later.keys() - native.keys() else (native,):
                coded = {position: category.coded for position, category in found.items()}
                yield EstimatorRuntime(estimator, given, coded)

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
        scales_inputs=function or type(parts.first_step(estimator)).__name__.endswith("Scaler"),
        threshold=_threshold(estimator),
        regressor=parts.is_regressor(estimator),
        texts=frozenset(native),
        takes_tables=True,
        takes_features=not width,
        may_use_ignored=parts.has_own_code(estimator),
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


def _by_position(
    categories: Iterable[parts.Category], names: Sequence[str]
) -> dict[int, parts.Category]:
    """Find each among the columns. Trees fitted on different rows know different values."""
    positions = {column_key(name): position for position, name in enumerate(names)}
    found: dict[int, parts.Category] = {}
    for category in categories:
        # A ColumnTransformer puts the name of its step in front.
        keys = (column_key(x) for x in (category.name, category.name.partition("__")[2]))
        if (position := next((positions[x] for x in keys if x in positions), None)) is not None:
            values = (*found.get(position, category).values, *category.values)
            found[position] = category._replace(values=tuple(dict.fromkeys(values)))
    return found


def _width(estimator: Any) -> int:
    for attribute in ("n_features_in_", "num_features", "num_feature"):
        if (count := getattr(estimator, attribute, None)) is not None:
            return int(count() if callable(count) else count)
    return 0
