"""A table as any format gives it: a header, and cells that nothing has interpreted yet."""

import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

from fairtwin._base.arrays import Ints
from fairtwin._base.frozen import frozen

#: Text, or a number from a format that has numbers. An absent value is "" or NaN.
Cell: TypeAlias = str | float

NOT_UTF8 = "The table is not UTF-8, so it was read as Western European text."

_BATCH_CELLS = 1 << 16
# Databases write \N, and fairtwin prints (missing).
_MISSING = frozenset(
    ("", "?", "-", ".", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", "(missing)")
)


@dataclass(frozen=True, order=True)
class Skipped:
    """A row that cannot be used."""

    line: int
    #: A clause such as "'age' is empty".
    reason: str
    #: The features for which the row has neither a number nor a value of the spec's. ``None`` if
    #: its cells could not be told apart.
    lacking: frozenset[int] | None = field(default=None, compare=False)


@frozen
class Coded(Sequence[Cell]):
    """A column as its distinct cells, in the order in which they first appear, and each row's."""

    distinct: Sequence[Cell]
    codes: Ints

    def __len__(self) -> int:
        return len(self.codes)

    def __iter__(self) -> Iterator[Cell]:
        return map(self.distinct.__getitem__, self.codes.tolist())

    def __getitem__(self, row: Any) -> Any:
        return list(self)[row] if isinstance(row, slice) else self.distinct[self.codes[row]]


@frozen
class Cells:
    """Some consecutive rows, column by column."""

    lines: Ints
    columns: Sequence[Sequence[Cell]]
    skipped: tuple[Skipped, ...] = ()


@frozen
class Table:
    #: The file's path or the frame's class, for messages.
    source: str
    header: tuple[str, ...]
    #: Reads the columns at the given positions from the top, each time it is called.
    batches: Callable[[Sequence[int]], Iterator[Cells]]
    #: The separator of a text file.
    separator: str | None = None
    #: What had to be assumed to read it, as sentences.
    assumptions: tuple[str, ...] = ()
    #: Lists the values of the column at a position in order, if its type has such a list.
    categories: Callable[[int], Sequence[Cell]] = lambda _: ()
    #: Tells whether the column at a position has a type that holds text, even such as "01".
    is_text: Callable[[int], bool] = lambda _: False
    #: The names of a frame's index. Parquet stores them as columns, and a frame does not.
    index: tuple[str, ...] = ()
    #: Whether the header is known to hold names, even if they look like data.
    named: bool = False
    #: Whether the columns at these positions are copies, for those that have been compared.
    copies: dict[tuple[int, ...], bool] = field(default_factory=dict)


def batch_size(width: int) -> int:
    """Return how many rows of ``width`` cells to read at a time."""
    return max(16, _BATCH_CELLS // max(1, width))


def cell_of(value: object) -> Cell:
    """Turn a value from a workbook or a frame into a cell."""
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        return "" if value is None else str(value)
    return value if isinstance(value, int) else float(value)


def text_of(cell: Cell) -> str:
    """Return the cell as trimmed text, in which a whole number has no fraction."""
    if isinstance(cell, str):
        return cell.strip()
    return str(cell).removesuffix(".0") if cell == cell else ""


def folded(text: str) -> str:
    """Remove what a reader would not count as a difference: case, spacing, forms of letters."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def means_missing(cell: Cell) -> bool:
    """Tell whether the cell, if it is not a category's value, stands for an absent one."""
    return folded(text_of(cell)) in _MISSING
