"""Finding the header among the first rows, and columns in the header."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import islice

import numpy as np

from fairtwin._base.errors import InputError, quote
from fairtwin._readers.tables.numbers import readings
from fairtwin._readers.tables.table import Table, folded, text_of

#: Titles and export details above the header may fill up to this many rows.
SAMPLE_ROWS = 100

_MOST_COMPARED, _BATCHES_COMPARED = 200, 8
_MOSTLY = 0.75
_PLACEHOLDER = re.compile(r"([A-Za-z]*[ _:]*)\d+")
_NAME = re.compile(r"[^\W\d]")
_WORD_BREAKS = re.compile(r"[\s_.:=-]+")


def name_key(name: str) -> str:
    """Make ``Credit Score`` and ``credit_score`` the same."""
    return _WORD_BREAKS.sub("_", folded(name)).strip("_")


def find_header(rows: Sequence[Sequence[str]], names: Collection[str]) -> tuple[int, int]:
    """Return the position of the header among some rows, and how many of ``names`` it holds.

    Where no row holds any, it is the first one that is as full as the rows of a table are.
    """
    keys = set(map(name_key, names))
    matches = [len(keys.intersection(map(name_key, set(row) - {""}))) for row in rows if keys]
    if any(matches):
        return matches.index(max(matches)), max(matches)
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    counts = sorted(filter(None, filled)) or [0]
    usual = counts[len(counts) // 2]
    # An index column has no name, so the header may be one short.
    enough = max(usual - 1, min(usual, 2))
    first = next((index for index, count in enumerate(filled) if count >= enough), 0)
    return first + _has_real_names_below(rows[first:]), 0


def _has_real_names_below(rows: Sequence[Sequence[str]]) -> bool:
    """Tell whether the first row only numbers the columns, as X1, X2, and the second names them."""
    if len(rows) < 3 or len(rows[0]) != len(rows[1]):
        return False
    first, second = ([cell.strip() for cell in row] for row in rows[:2])
    stems = Counter(match[1] for cell in first if (match := _PLACEHOLDER.fullmatch(cell)))
    # An identifier and the label may be named otherwise.
    if max(stems.values(), default=0) < max(2, len(first) - 2):
        return False
    body = [row for row in rows[2:] if len(row) == len(second)]
    columns = [{cell.strip() for cell in column} - {""} for column in zip(*body, strict=True)]
    fresh = all(name not in cells for name, cells in zip(second, columns, strict=False))
    names = len(set(second)) == len(second) and all(map(_NAME.match, filter(None, second)))
    return names and fresh and any(cells and all(map(readings, cells)) for cells in columns)


def require_header(table: Table) -> None:
    """Raise if the first row is mostly numbers, and values that recur below it."""
    names = table.header[:_MOST_COMPARED]
    # pandas numbers the columns that have no names, and people do so from 1.
    numbered = max(sum(x == str(i) for i, x in enumerate(names, start)) for start in (0, 1))
    if table.named or not names or numbered > len(names) / 2:
        return
    recurs = np.zeros(len(names), np.int64)
    for batch in islice(table.batches(range(len(names))), _BATCHES_COMPARED):
        recurs += [
            sum(text_of(x) == name for x in cells)
            for name, cells in zip(names, batch.columns, strict=True)
        ]
    numbers = np.array([bool(readings(name)) for name in names])
    # A header recurs once where two files were joined.
    if (numbers | (recurs > (not numbers.any()))).sum() > _MOSTLY * len(names):
        raise InputError(
            f"{table.source}: the first row looks like data. Add a header that names each column."
        )


class Header:
    """Finds columns by name: as written, or else apart from case and punctuation."""

    def __init__(self, table: Table, reserved: Collection[str] = ()) -> None:
        """A column that is named exactly as one of ``reserved`` stands in for no other name."""
        self._table = table
        self._exact: dict[str, list[int]] = {}
        self._loose: dict[str, list[int]] = {}
        for position, name in enumerate(table.header):
            self._exact.setdefault(name, []).append(position)
            if name not in reserved:
                self._loose.setdefault(name_key(name), []).append(position)

    def find(self, name: str) -> int | None:
        """Return the column's position. Equal copies count as one, and others are an error."""
        found = self.all_named(name)
        if not self.is_one(found):
            require_header(self._table)
            raise InputError(
                f"{self._table.source}: columns {found[0] + 1} and {found[1] + 1} are both named "
                f"{quote(name)}, and they differ. Rename or remove one."
            )
        return found[0] if found else None

    def all_named(self, name: str) -> tuple[int, ...]:
        return tuple(self._exact.get(name.strip()) or self._loose.get(name_key(name), ()))

    def is_one(self, positions: tuple[int, ...]) -> bool:
        """Tell whether these columns, if there are several, agree in every row."""
        known = self._table.copies
        if len(positions) > 1 and positions not in known:
            known[positions] = all(
                len({tuple(map(text_of, cells)) for cells in batch.columns}) == 1
                for batch in self._table.batches(positions)
            )
        return known.get(positions, True)
