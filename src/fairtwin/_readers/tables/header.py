"""Finding the header among the first rows, and columns in the header."""

import re
from collections.abc import Collection, Sequence

from fairtwin._base.errors import InputError, quote
from fairtwin._readers.tables.table import Table, folded

#: Titles and export details above the header may fill up to this many rows.
SAMPLE_ROWS = 100

_WORD_BREAKS = re.compile(r"[\s_.:=-]+")


def name_key(name: str) -> str:
    """Make ``Credit Score`` and ``credit_score`` the same."""
    return _WORD_BREAKS.sub("_", folded(name)).strip("_")


def find_header(rows: Sequence[Sequence[str]], names: Collection[str]) -> tuple[int, int]:
    """Return the position of the header among some rows, and how many of ``names`` it holds.

    Where no row holds any, it is the first one that is as full as the rows of a table are.
    """
    keys = set(map(name_key, names))
    matches = [len(keys.intersection(map(name_key, filter(None, row)))) for row in rows]
    if any(matches):
        return matches.index(max(matches)), max(matches)
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    counts = sorted(filter(None, filled)) or [0]
    usual = counts[len(counts) // 2]
    # An index column has no name, so the header may be one short.
    enough = max(usual - 1, min(usual, 2))
    return next((index for index, count in enumerate(filled) if count >= enough), 0), 0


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
        found = self._exact.get(name.strip()) or self._loose.get(name_key(name), [])
        if len(found) > 1:
            raise InputError(
                f"{self._table.source}: columns {found[0] + 1} and {found[1] + 1} are both named "
                f"{quote(name)}. Rename or remove one."
            )
        return found[0] if found else None
