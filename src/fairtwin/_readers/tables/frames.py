"""Tables whose columns have types: Parquet files, and pandas and Polars frames.

They have no lines, so their rows are numbered from 1.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fairtwin._base.errors import InputError
from fairtwin._readers.tables.delimited import Opener
from fairtwin._readers.tables.extra import import_extra, reading
from fairtwin._readers.tables.table import Cell, Cells, Table, batch_size, cell_of

FRAME = "the data frame"


def open_frame(frame: Any) -> Table:
    """Open a data frame, without importing its library."""
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(frame).__mro__}
    column: Callable[[int], Any]
    if ("pandas", "DataFrame") in kinds:
        column = lambda position: frame.iloc[:, position]  # noqa: E731
        values, categories = _pandas_values, _pandas_categories
    elif ("polars", "DataFrame") in kinds:
        column, values, categories = frame.to_series, _polars_values, _polars_categories
    else:
        raise InputError(
            "The data must be a path, or a pandas or Polars DataFrame with named columns, "
            f"not a {type(frame).__name__}."
        )

    def batches(positions: Sequence[int]) -> Iterator[Cells]:
        size = batch_size(len(positions))
        for start in range(0, len(frame), size):
            rows = slice(start, min(start + size, len(frame)))
            columns = [_cells(values(column(position), rows)) for position in positions]
            yield Cells(np.arange(rows.start, rows.stop) + 1, columns)

    def is_text(position: int) -> bool:
        return set(map(type, values(column(position), slice(None)))) - {type(None)} == {str}

    header = tuple(str(name).strip() for name in frame.columns)
    index = getattr(getattr(frame, "index", None), "names", ())
    return Table(
        FRAME,
        header,
        batches,
        categories=lambda position: _cells(categories(column(position))),
        is_text=is_text,
        index=tuple(str(name).strip() for name in index if name is not None),
        # Names that were read from a file's first row are texts.
        named=not all(isinstance(name, str) for name in frame.columns),
    )


def open_parquet(source: str, opener: Opener) -> Table:
    """Open a Parquet file."""
    parquet = import_extra("pyarrow.parquet", source)
    with opener() as file, reading(source, "Parquet"):
        schema = parquet.ParquetFile(file).schema_arrow
    names = schema.names

    def batches(positions: Sequence[int]) -> Iterator[Cells]:
        wanted, line = [names[position] for position in positions], 1
        with opener() as file, reading(source, "Parquet"):
            size = batch_size(len(wanted))
            for batch in parquet.ParquetFile(file).iter_batches(size, columns=wanted):
                columns = [_cells(batch.column(name).to_pylist()) for name in wanted]
                yield Cells(np.arange(line, line + len(batch)), columns)
                line += len(batch)

    def categories(position: int) -> list[Cell]:
        if not getattr(schema.field(position).type, "ordered", False):
            return []
        with opener() as file, reading(source, "Parquet"):
            chunks = parquet.ParquetFile(file).read([names[position]]).column(0).chunks
            return _cells([value for chunk in chunks for value in chunk.dictionary.to_pylist()])

    def is_text(position: int) -> bool:
        return "string" in str(schema.field(position).type)

    with reading(source, "Parquet"):
        stored = (schema.pandas_metadata or {}).get("index_columns", ())
        index = tuple(name.strip() for name in stored if isinstance(name, str))
    header = tuple(name.strip() for name in names)
    return Table(source, header, batches, categories=categories, is_text=is_text, index=index)


def _pandas_values(series: Any, rows: slice) -> list[Any]:
    part = series.iloc[rows]
    values: list[Any] = part.tolist()
    for row in np.flatnonzero(part.isna()):
        values[row] = None
    return values


def _pandas_categories(series: Any) -> list[Any]:
    return list(series.cat.categories) if series.dtype.name == "category" else []


def _polars_values(series: Any, rows: slice) -> list[Any]:
    return list(series[rows].to_list())


def _polars_categories(series: Any) -> list[Any]:
    kind = type(series.dtype).__name__
    if kind == "Enum":
        return list(series.dtype.categories)
    return list(series.drop_nulls().unique().sort()) if kind == "Categorical" else []


def _cells(values: list[Any]) -> list[Cell]:
    return values if set(map(type, values)) <= {str, int, float} else list(map(cell_of, values))
