"""Anything with ``predict_proba`` or ``predict``, as scikit-learn's classifiers have."""

import importlib.util
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from fairtwin._base.clock import Clock
from fairtwin._model.runner import Answer, Columns, Runtime
from fairtwin._readers.running.tensors import answer_of, positions


class EstimatorRuntime(Runtime):
    name = "its own predict method"

    def __init__(self, estimator: Any) -> None:
        self._estimator = estimator
        self.names = column_names(estimator)
        self.classes = tuple(map(str, np.ravel(getattr(estimator, "classes_", ())))) or None
        methods = ("predict_proba", "decision_function", "predict")
        self._method = next(name for name in methods if hasattr(estimator, name))
        self.form = {"predict_proba": "softmax", "decision_function": "logits"}.get(self._method)

    def run(self, columns: Columns, clock: Clock, *, scores: bool) -> Answer:
        def call(method: str) -> Any:
            # Each call gets its own table, since a step may change it in place.
            table = frame(columns, self.names) if self.names else _matrix(columns)
            return getattr(self._estimator, method)(table)

        with warnings.catch_warnings(action="ignore"):
            if not (self.classes and hasattr(self._estimator, "predict")):
                return answer_of(call(self._method), len(columns))
            labels = positions(np.ravel(call("predict")), self.classes)
            if not scores or self._method == "predict":
                return Answer((), labels)
            return answer_of(call(self._method), len(columns))._replace(labels=labels)


def column_names(estimator: Any) -> tuple[str, ...]:
    """Return the names of the columns that the estimator was fitted on, if it knows them."""
    if hasattr(estimator, "feature_names_in_"):
        return tuple(map(str, estimator.feature_names_in_))
    steps = (step for _, step in getattr(estimator, "steps", ()) if hasattr(step, "fit"))
    inner = next(steps, getattr(estimator, "best_estimator_", None))
    return () if inner is None else column_names(inner)


def frame(columns: Columns, names: Sequence[str]) -> Any:
    """Return a data frame of pandas, or of Polars where only that is installed."""
    arrays = {name: columns.column(index) for index, name in enumerate(names)}
    if importlib.util.find_spec("pandas"):
        return importlib.import_module("pandas").DataFrame(arrays)
    return importlib.import_module("polars").DataFrame({k: x.tolist() for k, x in arrays.items()})


def _matrix(columns: Columns) -> Any:
    return np.array(columns.block(0, columns.numbers.shape[1]))
