"""A table as its user's own code holds it: with its spelling, its types and its categories.

The other readers look past those differences. A model does not, so it is given them back.
"""

import os
from collections.abc import Callable, Container, Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.muting import muted
from fairtwin._model.feature import is_missing
from fairtwin._readers.tables.categories import CategoryReader
from fairtwin._readers.tables.header import name_key
from fairtwin._readers.tables.load import open_table
from fairtwin._readers.tables.table import cell_of, means_missing, text_of

# The types and spellings of a file are learnt from this many rows.
_FILE_ROWS = 50_000
# A column with more different texts than this is known by the commonest.
_MOST_SPELLINGS = 5_000
# A sample has this many rows from all over the table, and up to as many to show rare cells.
_SAMPLE = 200
# Texts that pandas reads as numbers or truth values, and would write otherwise.
_CODE = r"\s*(0\d+|TRUE|FALSE|true|false)\s*"


class Spelling:
    """Turns a value into the one among ``known`` that a table's reader would take for it."""

    def __init__(self, known: Iterable[Any]) -> None:
        self._known = list(known)
        self._same = {value: value for value in self._known}
        self._reader = CategoryReader(self._known)
        self._texts = all(isinstance(value, str) for value in self._known)

    def find(self, value: Any) -> Any:
        """Return the known value, or ``None``."""
        if value in self._same:
            return self._same[value]
        position = self._reader.read([cell_of(value)])[0]
        return None if np.isnan(position) else self._known[int(position)]

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        listed = values.tolist()
        spelt = {x: self._spelt(x) for x in set(listed) if not is_missing(x)}
        return np.array([spelt.get(x, x) for x in listed], dtype=object)

    def _spelt(self, value: Any) -> Any:
        if (found := self.find(value)) is not None:
            return found
        return text_of(cell_of(value)) if self._texts and not isinstance(value, str) else value


class UserColumn:
    """Turns values into a series like one of the user's own."""

    def __init__(self, series: Any) -> None:
        self.series, self.numeric = series, series.dtype.kind in "biuf"
        self.categorical = series.dtype.name == "category"

    @cached_property
    def spelling(self) -> Spelling:
        return Spelling(self.series.value_counts().index[:_MOST_SPELLINGS].tolist())

    def blank(self, values: Container[Any]) -> Any:
        """Return how it writes a missing value, such as ``None`` or "?", if not as a value."""
        if self.numeric:
            return np.nan
        for cell in self.series[self.series.isna()].iloc[:1].tolist():
            return cell
        texts = (x for x in self.series.value_counts().index if isinstance(x, str))
        return next((x for x in texts if means_missing(x) and x not in values), np.nan)

    def __call__(self, values: NDArray[Any], blank: Any = np.nan) -> Any:
        """``blank`` takes the place of NaN."""
        import pandas

        kind, name = self.series.dtype, self.series.name
        if not self.numeric or values.dtype == object:
            values = self.spelling(values)
            values[[isinstance(x, float) and x != x for x in values]] = blank
        series = pandas.Series(values, dtype=values.dtype, name=name)
        if self.categorical:
            # Some models take a category by its position in this list, so new ones go last.
            new = [x for x in series.dropna().unique() if x not in kind.categories]
            if new:
                kind = pandas.CategoricalDtype([*kind.categories, *new], kind.ordered)
        try:
            cast = series.astype(kind)
        except (TypeError, ValueError, OverflowError):
            return series
        # A spec may allow fractions, or larger numbers than the table's integers can hold.
        lost = kind.kind in "biu" and (cast.notna() & (cast != series)).any()
        return series if lost else cast


class UserTable:
    """Nothing is read until a model needs it."""

    def __init__(self, data: object) -> None:
        self._data, self._columns = data, dict[str, UserColumn]()
        self.polars = type(data).__module__.startswith("polars")

    @cached_property
    def typed(self) -> bool:
        """Whether the types are the user's own. Those of a text file are only pandas's guess."""
        if not isinstance(self._data, str | os.PathLike):
            return self._data is not None
        return self._head.startswith(b"PAR1")

    @cached_property
    def as_written(self) -> "UserTable | None":
        """A text file in which cells such as 01 and TRUE stay text, if it has any."""
        if self.typed or self._frame is None:
            return None
        written = UserTable(self._read(dtype=str))._frame
        numeric = (written[name].dropna() for name in self._frame.select_dtypes(["number", "bool"]))
        kept = {x.name: written[x.name] for x in numeric if x.str.fullmatch(_CODE).any()}
        return UserTable(self._frame.assign(**kept)) if kept else None

    def column(self, name: str) -> UserColumn | None:
        """Find a column as the table's readers do."""
        if name not in self._columns and self._frame is not None:
            keys: list[Callable[[str], str]] = [str.strip, name_key]
            for key in keys:
                found = [i for i, x in enumerate(self._frame.columns) if key(str(x)) == key(name)]
                if found:
                    self._columns[name] = UserColumn(self._frame.iloc[:, found[0]])
                    break
        return self._columns.get(name)

    def sample(self, columns: Sequence[UserColumn]) -> Any:
        """Return some rows, among which the different texts of these columns occur."""
        texts = (x.series for x in columns if not x.numeric)
        firsts = sorted((np.flatnonzero(~x.duplicated()) for x in texts), key=len)
        rare = np.concatenate([np.zeros(0, np.int64), *firsts])[:_SAMPLE]
        spread = np.linspace(0, len(self._frame) - 1, _SAMPLE).astype(np.int64)
        return self._frame.iloc[np.union1d(rare, spread)]

    @cached_property
    def _head(self) -> bytes:
        # A pipe can be read only once, which the analysis needs for itself.
        if isinstance(self._data, str | os.PathLike) and os.path.isfile(self._data):  # noqa: PTH113
            try:
                with Path(self._data).open("rb") as file:
                    return file.read(4)
            except OSError:
                pass
        return b""

    @cached_property
    def _frame(self) -> Any:
        """The table as a frame of pandas, with rows that count from 0, if it can be had."""
        try:
            frame = self._read()
            return frame.reset_index(drop=True) if len(frame) else None
        except Exception:
            # Whatever is wrong with the table, its own reader says it better.
            return None

    @muted()
    def _read(self, **options: Any) -> Any:
        data: Any = self._data
        if not self._head:
            return data.to_pandas() if self.polars else data
        import pandas

        if self.typed:
            from pyarrow import parquet

            with parquet.ParquetFile(data) as file:
                return next(file.iter_batches(_FILE_ROWS)).to_pandas()
        separator = open_table(data).separator
        return separator and pandas.read_csv(data, sep=separator, nrows=_FILE_ROWS, **options)
