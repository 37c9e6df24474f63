"""Anything with ``predict_proba`` or ``predict``, as scikit-learn's classifiers have."""

import copy
import importlib.util
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fairtwin._base.clock import Clock
from fairtwin._base.errors import quote
from fairtwin._base.muting import muted
from fairtwin._model.input_map import Columns
from fairtwin._model.runner import Answer, Form, RunError, Runtime, Wanted
from fairtwin._readers.models.runtimes.tensors import answer_of, classes_in, labels_of

METHODS = ("predict_proba", "decision_function", "predict")
# Their models raise where another's labels might hide a score of NaN.
_CAREFUL = ("sklearn", "xgboost", "lightgbm")
_FORMS: dict[str, Form] = {"predict_proba": "softmax", "decision_function": "logits"}


class EstimatorRuntime(Runtime):
    takes_tables = True

    def __init__(
        self,
        estimator: Any,
        names: Sequence[str] | None = None,
        categorical: Mapping[int, bool] | None = None,
    ) -> None:
        """It is given a frame with these ``names``, by default its own, or else a matrix.

        ``categorical`` has the positions of the columns that it takes as pandas's categories, and
        for each whether it knows the values only by their codes.
        """
        self._estimator, self._categorical = estimator, categorical or {}
        self._nameless, self._polars = not column_names(estimator), False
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
        return self.run_on(lambda: self._table(columns), len(columns), wanted)

    def run_on(self, table: Callable[[], Any], people: int, wanted: Wanted) -> Answer:
        """Each call gets its own ``table``, since a step may change it in place."""

        def call(method: str) -> Any:
            with muted():
                return getattr(self._estimator, method)(table())

        if not self._decides or (wanted == "scores" and self._method != "predict"):
            result = call(self._method)
            self.classes = self.classes or classes_in(result)
            return answer_of(result, people, self.classes)
        labels = labels_of(call("predict"), people, self.classes)
        if self._method == "predict" or (wanted == "labels" and self._careful):
            return Answer((), labels)
        return answer_of(call(self._method), people)._replace(labels=labels)

    def for_polars(self) -> Runtime | None:
        other = copy.copy(self)
        other._polars = True
        return other if self._names else None

    def _table(self, columns: Columns) -> Any:
        table = table_of(columns, self._names, self._categorical, own_names=self._nameless)
        if name := intercept_of(self._estimator):
            table[name] = 1.0
        if self._floats and not columns.values:
            table = table.astype(self._floats)
        return importlib.import_module("polars").from_pandas(table) if self._polars else table


def table_of(
    columns: Columns,
    names: Sequence[str],
    categorical: Mapping[int, bool] | None = None,
    *,
    own_names: bool = False,
) -> Any:
    """Return a frame with these names, or a matrix if there are none.

    With ``own_names``, a column that is made like one of the user's is also named like it.
    """
    if not names:
        return np.array(columns.block(0, columns.numbers.shape[1]))
    arrays = list(map(columns.column, range(len(names))))
    if not importlib.util.find_spec("pandas"):
        if not importlib.util.find_spec("polars"):
            raise RunError("it takes a data frame, which needs pandas. Run: pip install pandas")
        lists = {name: x.tolist() for name, x in zip(names, arrays, strict=True)}
        return importlib.import_module("polars").DataFrame(lists)
    pandas, frame = importlib.import_module("pandas"), {}
    for index, name in enumerate(names):
        array = arrays[index]
        key = getattr(array, "name", name) if own_names else name
        if categorical and index in categorical and array.dtype.name != "category":
            array = _as_category(array, name, coded=categorical[index])
        elif any(value is None for value in columns.values.get(index, ())):
            # In a column of texts, pandas would turn None into NaN, which is another value.
            array = pandas.Series(array, dtype=object)
        frame[key] = array
    return pandas.DataFrame(frame)


def _as_category(values: Any, name: str, *, coded: bool) -> Any:
    """Codes that are made from a batch, or from a spec's order, need not be those of training."""
    if not coded:
        return importlib.import_module("pandas").Categorical(values)
    if values.dtype.kind not in "biuf":
        raise RunError(
            f"it knows the values of {quote(name)} only by their codes, and does not store which "
            "is which. Pass rows as a data frame in which that column has the categorical type "
            "of training, or pass a function that converts it."
        )
    return values


def column_names(estimator: Any) -> tuple[str, ...]:
    """Return the names of the columns that the estimator was fitted on, if it knows them."""
    for attribute in ("feature_names_in_", "feature_names", "feature_names_", "feature_name"):
        if (given := getattr(estimator, attribute, None)) is not None:
            names = tuple(map(str, given() if callable(given) else given))
            # LightGBM and CatBoost make up names for the columns of a matrix.
            made_up = all(x.removeprefix("Column_") == str(i) for i, x in enumerate(names))
            return () if made_up and not type(estimator).__module__.startswith("sklearn") else names
    # A model of statsmodels takes its columns by position, unless it has a formula.
    if type(estimator).__module__.startswith("statsmodels"):
        named = getattr(estimator.model.data.orig_exog, "columns", ())
        return () if getattr(estimator.model, "formula", None) else tuple(map(str, named))
    steps = (step for _, step in getattr(estimator, "steps", ()) if hasattr(step, "fit"))
    inner = next(steps, getattr(estimator, "best_estimator_", None))
    return () if inner is None else column_names(inner)


def intercept_of(estimator: Any) -> str | None:
    """Name the column of ones that ``statsmodels.api.add_constant`` gave the model, if any."""
    added = type(estimator).__module__.startswith("statsmodels") and "const" in column_names(
        estimator
    )
    return "const" if added else None


def _network_floats(estimator: Any) -> str | None:
    """A skorch network fails on other floats than its own, and so do the steps before it."""
    while not hasattr(estimator, "module_"):
        inner = getattr(estimator, "best_estimator_", getattr(estimator, "estimator_", None))
        if (estimator := estimator.steps[-1][1] if hasattr(estimator, "steps") else inner) is None:
            return None
    return "float64" if "float64" in str(next(estimator.module_.parameters()).dtype) else "float32"
