"""scikit-learn's steps that compute each output from one column, in the library's own floats."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fairtwin._base.errors import quote
from fairtwin._model.feature import Value
from fairtwin._model.forest.composition import TO_FLOAT32, Source, Step, lookup
from fairtwin._readers.models import limits
from fairtwin._readers.models.forests.columns import RawColumns, arithmetic
from fairtwin._readers.models.forests.model import inexact
from fairtwin._readers.models.refusals import at
from fairtwin._readers.models.scikit_learn.transformers import dense_array, passes
from fairtwin._readers.models.scikit_learn.wrappers import Steps, class_of, steps_of


class Table(NamedTuple):
    """What one step hands to the next."""

    columns: RawColumns
    sources: list[Source]
    #: Whether it is a sparse matrix, which leaves out its zeros.
    sparse: bool = False
    #: Whether it is in float32, in which the next step then computes.
    single: bool = False

    def taking(self, positions: Any) -> "Table":
        return self._replace(
            sources=[self.sources[i] for i in np.arange(len(self.sources))[positions]]
        )

    def then(self, operation: np.ufunc, numbers: Any) -> "Table":
        if numbers is None:
            return self
        if self.single:
            raise inexact("scaling in float32")
        pairs = zip(self.sources, np.broadcast_to(numbers, len(self.sources)), strict=True)
        return self._replace(sources=[s.then(arithmetic(operation, n)) for s, n in pairs])

    def through(self, step: Step) -> "Table":
        return self._replace(sources=[source.then(step) for source in self.sources])


def transform(steps: Steps, x: Table, depth: int = 0) -> Table:
    limits.require_at_most(depth, limits.DEEPEST_NESTING, "levels of nested pipelines")
    for name, step in steps:
        with at(f"step {quote(name)}"):
            if (inner := steps_of(step)) is not None:
                x = transform(inner, x, depth + 1)
            elif class_of(step) in ("ColumnTransformer", "FeatureUnion"):
                x = _side_by_side(step, x, depth + 1)
            elif class_of(step) in _TRANSFORMERS:
                x = _TRANSFORMERS[class_of(step)](step, x)
            elif class_of(step) and hasattr(step, "get_support"):
                x = x.taking(step.get_support())
            elif not passes(step):
                raise inexact(f"the transformer {quote(type(step).__name__)} before trees or bins")
    return x


def _side_by_side(step: Any, x: Table, depth: int) -> Table:
    parts, union = [], class_of(step) == "FeatureUnion"
    for name, transformer, *_ in step.transformer_list if union else step.transformers_:
        taken = x if union else x.taking(list(step._transformer_to_input_indices[name]))
        if taken.sources and not (isinstance(transformer, str) and transformer == "drop"):
            part = transform([(name, transformer)], taken, depth)
            parts.append(part.then(np.multiply, (step.transformer_weights or {}).get(name)))
    sparse = any(part.sparse for part in parts) if union else step.sparse_output_
    sources = [source for part in parts for source in part.sources]
    return Table(x.columns, sources, sparse, all(part.single for part in parts))


def _standardised(x: Table, centre: Any, spread: Any) -> Table:
    if x.sparse and spread is not None:
        return x.then(np.multiply, 1 / spread)
    return x.then(np.subtract, centre).then(np.divide, spread)


def _clipped(step: Any, x: Table, low: float, high: float) -> Table:
    return x.through(Step(lambda v: np.clip(v, low, high))) if getattr(step, "clip", False) else x


def _plain(value: Any) -> Value:
    if not isinstance(value, str) and str(value) in ("<NA>", "NaT"):
        return np.nan
    return value.item() if isinstance(value, np.generic) else value  # type: ignore[no-any-return]


def _imputer(step: Any, x: Table) -> Table:
    marker, fills = _plain(step.missing_values), list(map(_plain, step.statistics_))
    if isinstance(marker, int | float) and marker == marker:
        x.columns.refuse_missing(x.sources)
    # A column that was empty in training is dropped.
    pairs = zip(x.sources, fills, strict=True)
    sources = [x.columns.filled(source, marker, fill) for source, fill in pairs if fill == fill]
    if step.add_indicator:
        flag = lookup([x.columns.number(marker)], np.ones(1), 0)
        sources += x.taking(step.indicator_.features_).through(flag).sources
    return x._replace(sources=sources)


def encoder(step: Any, x: Table) -> Table:
    """Ask the encoder what each category becomes, so that all its options are covered."""
    known = [list(map(_plain, values)) for values in step.categories_]
    count = sum(map(len, known))
    width = count if class_of(step) == "OneHotEncoder" else len(known)
    limits.require_at_most(count * width, limits.MOST_FOLDED, "weights in one encoder")
    if getattr(step, "handle_unknown", "") == "error":
        strangers: list[list[Value]] = [[] for _ in known]
        lacking = [all(value == value for value in values) for values in known]
        x.columns.refuse_missing(x.taking(lacking).sources)
    else:
        strangers = [[_stranger(values)] for values in known]
    # Each row differs from the first in at most one column, and each output depends on one.
    tried = [values + stranger for values, stranger in zip(known, strangers, strict=True)]
    owners = np.repeat(np.arange(len(tried)), list(map(len, tried)))
    rows = np.array([[values[0] for values in known]] * len(owners), dtype=object)
    rows[np.arange(len(rows)), owners] = np.array([v for vs in tried for v in vs], dtype=object)
    given = step.transform(rows)
    results = dense_array(given)

    def sources() -> Iterator[Source]:
        for output in results.astype(np.float64).T:
            owner = owners[np.argmin(np.isclose(output, output[0], 0, 0, equal_nan=True))]
            own, size = np.append(output[owners == owner], np.nan), len(known[owner])
            yield x.columns.encoded(x.sources[owner], known[owner], own[:size], own[size])

    return Table(x.columns, list(sources()), hasattr(given, "toarray"), results.dtype == np.float32)


def _stranger(values: list[Any]) -> Value:
    """Return a value of the same type that is none of these."""
    if any(isinstance(value, str) for value in values):
        return max(map(str, values), key=len) + "?"
    return 1 + 2 * max((abs(x) for x in values if x is not None and x == x), default=0)


def _bins(step: Any, x: Table) -> Table:
    x.columns.refuse_missing(x.sources)
    single = x.single if step.dtype is None else step.dtype == np.float32
    x = x.through(TO_FLOAT32) if single else x

    def bins(edges: Any) -> Step:
        inner = edges[1:-1].astype(np.float64)
        return Step(lambda v: np.searchsorted(inner, v, side="right") * 1.0, inner, flat=True)

    sources = [source.then(bins(x)) for source, x in zip(x.sources, step.bin_edges_, strict=True)]
    if step.encode != "ordinal":
        pairs = zip(sources, step.n_bins_, strict=True)
        sources = [s.then(lookup([k], np.ones(1), 0)) for s, count in pairs for k in range(count)]
    return Table(x.columns, sources, step.encode == "onehot", single)


def _binariser(step: Any, x: Table) -> Table:
    x.columns.refuse_missing(x.sources)
    cut = float(np.float32(step.threshold) if x.single else step.threshold)
    return x.through(Step(lambda v: 1.0 * (v > cut), [np.nextafter(cut, np.inf)], flat=True))


class _Container:
    """Stands for a table, to see if a function only changes what holds its numbers."""

    def __init__(self, table: Table) -> None:
        self.table = table

    def astype(self, dtype: Any, copy: bool = True) -> "_Container":
        single = {"float32": True, "float64": False}[np.dtype(dtype).name]
        table = self.table.through(TO_FLOAT32) if single else self.table
        return _Container(table._replace(single=single))

    def to_numpy(self, dtype: Any = None) -> "_Container":
        return self if dtype is None else self.astype(dtype)

    def toarray(self) -> "_Container":
        return _Container(self.table._replace(sparse=False))

    values = property(to_numpy)


def _function(step: Any, x: Table) -> Table:
    if step.func is None:
        return x
    if step.func in (np.float32, np.float64):
        return _Container(x).astype(step.func).table
    try:
        result = step.func(_Container(x), **(step.kw_args or {}))
    except Exception:
        result = None
    if not isinstance(result, _Container):
        raise inexact("a FunctionTransformer with a function")
    return result.table


_TRANSFORMERS: dict[str, Callable[[Any, Table], Table]] = {
    "StandardScaler": lambda s, x: _standardised(x, s.mean_ if s.with_mean else None, s.scale_),
    "RobustScaler": lambda s, x: _standardised(x, s.center_, s.scale_),
    "MaxAbsScaler": lambda s, x: _clipped(s, _standardised(x, None, s.scale_), -1, 1),
    "MinMaxScaler": lambda s, x: _clipped(
        s, x.then(np.multiply, s.scale_).then(np.add, s.min_), *s.feature_range
    ),
    **dict.fromkeys(("OneHotEncoder", "OrdinalEncoder", "TargetEncoder"), encoder),
    "SimpleImputer": _imputer,
    "KBinsDiscretizer": _bins,
    "Binarizer": _binariser,
    "FunctionTransformer": _function,
}
