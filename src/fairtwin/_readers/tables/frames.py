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


def open_frame(frame: Any) -> Table:
    """Open a data frame, without importing its library."""
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(frame).__mro__}
    values: Callable[[int, slice], list[Any]]
    if ("pandas", "DataFrame") in kinds:
        values = lambda position, rows: _pandas_values(frame.iloc[rows, position])  # noqa: E731
    elif ("polars", "DataFrame") in kinds:
        values = lambda position, rows: frame.to_series(position)[rows].to_list()  # noqa: E731
    else:
        raise InputError(
            "The data must be a path, or a pandas or Polars DataFrame with named columns, "
            f"not a {type(frame).__name__}."
        )

    def batches(positions: Sequence[int]) -> Iterator[Cells]:
        size = batch_size(len(positions))
        for start in range(0, len(frame), size):
            rows = slice(start, min(start + size, len(frame)))
            columns = [_cells(values(position, rows)) for position in positions]
            yield Cells(np.arange(rows.start, rows.stop) + 1, columns)

    return Table("the data frame", tuple(str(name).strip() for name in frame.columns), batches)


def open_parquet(source: str, opener: Opener) -> Table:
    """Open a Parquet file."""
    parquet = import_extra("pyarrow.parquet", source)
    with opener() as file, reading(source, "Parquet"):
        names = parquet.ParquetFile(file).schema_arrow.names

    def batches(positions: Sequence[int]) -> Iterator[Cells]:
        wanted, line = [names[position] for position in positions], 1
        with opener() as file, reading(source, "Parquet"):
            size = batch_size(len(wanted))
            for batch in parquet.ParquetFile(file).iter_batches(size, columns=wanted):
                columns = [_cells(batch.column(name).to_pylist()) for name in wanted]
                yield Cells(np.arange(line, line + len(batch)), columns)
                line += len(batch)

    return Table(source, tuple(name.strip() for name in names), batches)


def _pandas_values(series: Any) -> list[Any]:
    values: list[Any] = series.tolist()
    for row in np.flatnonzero(series.isna()):
        values[row] = None
    return values


def _cells(values: list[Any]) -> list[Cell]:
    return values if set(map(type, values)) <= {str, int, float} else list(map(cell_of, values))
