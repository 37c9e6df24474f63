"""What each column of a table holds, with no spec to go by."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.errors import InputError
from fairtwin._base.frozen import frozen
from fairtwin._model.feature import Encoding, Value, is_missing
from fairtwin._readers.tables.categories import CategoryReader
from fairtwin._readers.tables.header import Header
from fairtwin._readers.tables.numbers import NumberReader, readings
from fairtwin._readers.tables.table import Cell, Table, means_missing, text_of

if TYPE_CHECKING:
    from fairtwin._analyses.drafting.features import Input

#: A column of text with more values than this is not a category.
MOST_VALUES = 2000

# Among this many different numbers, a few words are typos. Among fewer, as in 0, 1, 2 and "3+",
# they are values of a category.
_MANY_NUMBERS = 20
_MOST_TYPOS = 0.1
# A row of units, or the header again where two files were joined.
_STRAY_ROWS = 1


@frozen
class Profile:
    """One column's content."""

    name: str
    #: Each row's number, or the position of its text among ``values``. NaN where it has none.
    numbers: Floats
    #: The values of a category, sorted as scikit-learn and pandas sort them.
    values: tuple[Value, ...] = ()
    #: Set where the table or the model has settled it.
    encoding: Encoding | None = None
    #: Text with too many values to list. ``numbers`` then says nothing.
    free_text: bool = False
    #: The column's type lists its values, so they are in that order instead.
    ordered: bool = False
    #: How many rows have NaN for a value that is none of ``values``, and not for a blank.
    unknown: int = 0
    #: Whether NaN counts as a value, since the model takes a blank here.
    missing: bool = False
    #: The ways of feeding it that have been built, since a search asks for each many times.
    inputs: dict[object, "Input"] = field(default_factory=dict, init=False)

    @cached_property
    def present(self) -> Floats:
        return self.numbers[~np.isnan(self.numbers)]

    @property
    def blanks(self) -> int:
        return len(self.numbers) - len(self.present) - self.unknown

    @cached_property
    def distinct(self) -> Floats:
        """A column that is all blank counts as holding 0, so that it has a range."""
        return np.unique(self._some)

    @property
    def _some(self) -> Floats:
        return self.present if len(self.present) else np.zeros(1)

    @cached_property
    def counts(self) -> Ints:
        """How many rows have each of ``values``, or for numbers each of ``distinct``."""
        if self.values:
            return np.bincount(self.present.astype(np.int64), minlength=len(self.values))
        return np.unique(self._some, return_counts=True)[1]

    @cached_property
    def median(self) -> float:
        """The lower median, which is some row's number."""
        return float(np.quantile(self._some, 0.5, method="lower"))

    @cached_property
    def whole(self) -> bool:
        return bool((self.distinct % 1 == 0).all())

    @cached_property
    def as_category(self) -> "Profile":
        """The same column with its numbers taken as values."""
        if self.values:
            return self
        values = tuple(int(x) if x % 1 == 0 else x for x in self.distinct.tolist())
        codes = np.searchsorted(self.distinct, self.numbers)
        return replace(self, numbers=np.where(np.isnan(self.numbers), np.nan, codes), values=values)

    def with_values(self, values: tuple[Value, ...]) -> "Profile":
        """Return the column as a category with these values. Rows that have none get NaN.

        An empty cell has a value if one of them stands for the missing ones.
        """
        category = self.as_category
        missing = next((code for code, value in enumerate(values) if is_missing(value)), np.nan)
        cells = ["" if value is None else value for value in category.values]
        codes = np.append(CategoryReader(values).read(cells), missing)
        numbers = codes[np.nan_to_num(category.numbers, nan=-1).astype(np.int64)]
        lost = np.isnan(codes[:-1]) & [not means_missing(cell) for cell in cells]
        unknown = self.unknown + int(category.counts[lost].sum())
        return replace(self, numbers=numbers, values=values, unknown=unknown)


def complete_rows(columns: Iterable[Profile], *, blanks: bool = True) -> Ints:
    """Return the rows with a value in each column. With ``blanks``, a missing value is one."""
    gaps = [np.isnan(column.numbers) & (not (blanks and column.missing)) for column in columns]
    return np.flatnonzero(~np.any(gaps, axis=0))


def profile(
    table: Table, names: Sequence[str], categories: Collection[str], *, verbatim: bool
) -> tuple[dict[str, Profile], Ints, list[int]]:
    """Return the named columns, each row's line, and the lines that were skipped.

    In ``categories``, no word is taken for a typo. With ``verbatim``, a column whose type is text
    or categorical is a category and keeps its spelling, as a model that is given its cells expects.
    """
    header = Header(table)
    positions = [header.all_named(name)[0] for name in names]
    counts, spellings = _count(table, positions)
    texts = [
        p for p in positions if verbatim and len(counts[p]) <= MOST_VALUES and table.is_text(p)
    ]
    numeric = [
        p
        for p in positions
        if p not in texts and _is_numeric(counts[p], table.header[p] in categories)
    ]
    reader = NumberReader(table, dict.fromkeys(numeric))
    values = {p: sorted(set(counts[p]) - {""}) for p in positions if p not in numeric}
    values |= {p: sorted(spellings[p][text] for text in values[p]) for p in texts}
    codes = {p: {_text(x): code for code, x in enumerate(own)} for p, own in values.items()}
    parts: dict[int, list[Floats]] = {position: [] for position in positions}
    strays: list[int] = []
    lines = []
    for batch in table.batches(positions):
        cells = dict(zip(positions, batch.columns, strict=True))
        found = {p: reader.read(p, cells[p], batch.lines) for p in numeric}
        stray = np.zeros(len(batch.lines), np.bool_)
        for position, numbers in found.items():
            stray |= _typos(cells[position], numbers)
        found |= {p: _coded(cells[p], codes[p]) for p in codes}
        for position, numbers in found.items():
            parts[position].append(numbers[~stray])
        lines.append(batch.lines[~stray])
        strays += [*batch.lines[stray].tolist(), *(skipped.line for skipped in batch.skipped)]
    if not sum(map(len, parts[positions[0]])):
        found_some = f" Line {min(strays)} does not match it." if strays else ""
        raise InputError(
            f"{table.source}: there are no usable rows below the header.{found_some} "
            "Give each row one cell for each column."
        )
    columns = {}
    for p in positions:
        name = table.header[p]
        column = _profile(name, np.concatenate(parts.pop(p)), values.get(p, []))
        columns[name] = _in_order(column, table.categories(p), name in categories, verbatim)
    return columns, np.concatenate(lines), sorted(strays)


def _in_order(column: Profile, listed: Sequence[Cell], category: bool, verbatim: bool) -> Profile:
    """Keep the values that the column's type lists, used or not: its codes count them all."""
    values: dict[str, Value] = {
        _text(x): x if (verbatim if isinstance(x, str) else not column.values) else _text(x)
        for x in listed
        if _text(x)
    }
    if not 0 < len(values) <= MOST_VALUES or not (column.values or category or verbatim):
        return column
    return replace(column.with_values(tuple(values.values())), ordered=True)


def _text(cell: Cell) -> str:
    return unicodedata.normalize("NFC", text_of(cell))


def _count(
    table: Table, positions: Sequence[int]
) -> tuple[dict[int, Counter[str]], dict[int, dict[str, str]]]:
    """Count each column's texts until it has too many, and note how each is first spelt."""
    counts: dict[int, Counter[str]] = {position: Counter() for position in positions}
    spellings: dict[int, dict[str, str]] = {position: {} for position in positions}
    for batch in table.batches(positions):
        for position, cells in zip(positions, batch.columns, strict=True):
            if len(counts[position]) <= MOST_VALUES + 1:
                for cell, count in Counter(cells).items():
                    counts[position][text := _text(cell)] += count
                    spellings[position].setdefault(text, str(cell))
    return counts, spellings


def _is_numeric(counts: Counter[str], strictly: bool) -> bool:
    numbers = {text for text in counts if readings(text)}
    words = [text for text in counts if text and text not in numbers]
    if strictly or not numbers:
        return not words
    typos = sum(counts[word] for word in words if not means_missing(word))
    if len(numbers) >= _MANY_NUMBERS:
        return typos <= _MOST_TYPOS * counts.total()
    return typos <= min(_STRAY_ROWS, _MOST_TYPOS * counts.total())


def _typos(cells: Sequence[Cell], numbers: Floats) -> Bools:
    typos = np.isnan(numbers)
    typos[typos] = [not means_missing(cells[row]) for row in np.flatnonzero(typos).tolist()]
    return np.asarray(typos)


def _coded(cells: Sequence[Cell], codes: Mapping[str, int]) -> Floats:
    known = {cell: codes.get(_text(cell), np.nan) for cell in set(cells)}
    return np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))


def _profile(name: str, numbers: Floats, values: Sequence[str]) -> Profile:
    if not values or len(values) > MOST_VALUES:
        return Profile(name, numbers, free_text=bool(values))
    # Values that only the stray rows held are dropped.
    used = Profile(name, numbers)
    return replace(used.as_category, values=tuple(values[int(code)] for code in used.distinct))
