"""Anything with ``predict_proba`` or ``predict``, as scikit-learn's classifiers have."""

import importlib.util
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from fairtwin._base.clock import Clock
from fairtwin._base.muting import muted
from fairtwin._model.runner import Answer, Columns, Form, RunError, Runtime, Wanted
from fairtwin._readers.models.runtimes.tensors import answer_of, labels_of

METHODS = ("predict_proba", "decision_function", "predict")
# Their models raise where another's labels might hide a score of NaN.
_CAREFUL = ("sklearn", "xgboost", "lightgbm")
_FORMS: dict[str, Form] = {"predict_proba": "softmax", "decision_function": "logits"}


class EstimatorRuntime(Runtime):
    def __init__(
        self, estimator: Any, names: Sequence[str] | None = None, categorical: Collection[str] = ()
    ) -> None:
        """It is given a frame with these ``names``, by default its own, or else a matrix.

        ``categorical`` are the columns that it takes as pandas's categories.
        """
        self._estimator, self._categorical = estimator, categorical
        self._names = column_names(estimator) if names is None else names
        classes = getattr(estimator, "classes_", ())
        self.classes = tuple(map(str, np.ravel(classes))) or None
        # XGBoost's bare booster takes a frame only by this method.
        methods = ("inplace_predict", *METHODS, "__call__")
        self._method = next(name for name in methods if hasattr(estimator, name))
        self.name = "Python" if self._method == "__call__" else f"its {self._method} method"
        self.form = _FORMS.get(self._method)
        self._decides = bool(self.classes) and hasattr(estimator, "predict")
        self._floats = _network_floats(estimator)
        self._careful = type(estimator).__module__.partition(".")[0] in _CAREFUL

    def run(self, columns: Columns, clock: Clock, wanted: Wanted) -> Answer:
        if not self._decides or (wanted == "scores" and self._method != "predict"):
            return answer_of(self._call(self._method, columns), len(columns), self.classes)
        labels = labels_of(self._call("predict", columns), len(columns), self.classes)
        if self._method == "predict" or (wanted == "labels" and self._careful):
            return Answer((), labels)
        return answer_of(self._call(self._method, columns), len(columns))._replace(labels=labels)

    def _call(self, method: str, columns: Columns) -> Any:
        # Each call gets its own table, since a step may change it in place.
        table = table_of(columns, self._names, self._categorical)
        if self._floats and not columns.values:
            table = table.astype(self._floats)
        with muted():
            return getattr(self._estimator, method)(table)


def table_of(columns: Columns, names: Sequence[str], categorical: Collection[str] = ()) -> Any:
    """Return a frame with these names, or a matrix if there are none."""
    return _frame(columns, names, categorical) if names else _matrix(columns)


def column_names(estimator: Any) -> tuple[str, ...]:
    """Return the names of the columns that the estimator was fitted on, if it knows them."""
    for attribute in ("feature_names_in_", "feature_names", "feature_names_", "feature_name"):
        if (given := getattr(estimator, attribute, None)) is not None:
            names = tuple(map(str, given() if callable(given) else given))
            # LightGBM and CatBoost make up names for the columns of a matrix.
            made_up = all(x.removeprefix("Column_") == str(i) for i, x in enumerate(names))
            return () if made_up and not type(estimator).__module__.startswith("sklearn") else names
    steps = (step for _, step in getattr(estimator, "steps", ()) if hasattr(step, "fit"))
    inner = next(steps, getattr(estimator, "best_estimator_", None))
    return () if inner is None else column_names(inner)


def _network_floats(estimator: Any) -> str | None:
    """A skorch network fails on other floats than its own, and so do the steps before it."""
    while not hasattr(estimator, "module_"):
        inner = getattr(estimator, "best_estimator_", getattr(estimator, "estimator_", None))
        if (estimator := estimator.steps[-1][1] if hasattr(estimator, "steps") else inner) is None:
            return None
    return "float64" if "float64" in str(next(estimator.module_.parameters()).dtype) else "float32"


def _frame(columns: Columns, names: Sequence[str], categorical: Collection[str]) -> Any:
    """Return a data frame of pandas, or of Polars where only that is installed."""
    arrays = {name: columns.column(index) for index, name in enumerate(names)}
    if importlib.util.find_spec("pandas"):
        pandas = importlib.import_module("pandas")
        for index, name in enumerate(names):
            if name in categorical:
                known = pandas.Index(columns.values.get(index, np.unique(arrays[name]))).dropna()
                arrays[name] = pandas.Categorical(arrays[name], known)
            elif any(value is None for value in columns.values.get(index, ())):
                # In a column of texts, pandas would turn None into NaN, which is another value.
                arrays[name] = pandas.Series(arrays[name], dtype=object)
        return pandas.DataFrame(arrays)
    if not importlib.util.find_spec("polars"):
        raise RunError("it takes a data frame, which needs pandas. Run: pip install pandas")
    return importlib.import_module("polars").DataFrame({k: x.tolist() for k, x in arrays.items()})


def _matrix(columns: Columns) -> Any:
    return np.array(columns.block(0, columns.numbers.shape[1]))
