"""Numbers as any locale writes them.

Most cells can be read in one way only. ``1,234`` and ``1.234`` cannot, so they follow the first
of these that decides: the other cells of their column, those of the other numeric columns, the
feature's type and range, and a comma as the file's separator. If none does, the file is refused.
"""

import contextlib
import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.errors import InputError, quote
from fairtwin._model.feature import Feature
from fairtwin._readers.tables.table import Cell, Coded, Table, folded

#: The same limit as for the numbers of a spec.
LARGEST = 1e100

_CURRENCY = re.compile(r"^([+-]?)[$€£¥₹] ?| ?[$€£¥₹]$")
_TRUTH = {"false": 0.0, "true": 1.0}


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    # Indian grouping has pairs of digits before the last three.
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '’])(?:\d{{2,3}}(?P=gap))*\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(cell: Cell) -> dict[str, float]:
    """Return the cell's value for each decimal mark, "." or ",", under which it is a number."""
    if not isinstance(cell, str):
        return dict.fromkeys(_PATTERNS, float(cell)) if abs(cell) <= LARGEST else {}
    text = _CURRENCY.sub(r"\1", folded(cell).replace("−", "-"))
    if text in _TRUTH:
        return dict.fromkeys(_PATTERNS, _TRUTH[text])
    found = {}
    for mark, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            digits = text.replace(match["gap"], "") if match["gap"] else text
            found[mark] = float(digits.replace(mark, "."))
    return {mark: value for mark, value in found.items() if abs(value) <= LARGEST}


class NumberReader:
    """Reads the numeric columns of one table, and learns their decimal marks as it goes."""

    def __init__(self, table: Table, features: Mapping[int, Feature | None]) -> None:
        """``features`` has the position of each numeric column, and its feature if known."""
        self._table = table
        self._features = features
        #: The decimal marks that each column has shown beyond doubt.
        self._marks: dict[int, set[str]] = {position: set() for position in features}
        self._settled: dict[int, str] = {}

    def read(self, position: int, cells: Sequence[Cell], lines: Ints) -> Floats:
        """Return the value of each cell of a column, and NaN for one that is not a number."""
        if isinstance(cells, Coded):
            rows = np.searchsorted(
                np.maximum.accumulate(cells.codes), np.arange(len(cells.distinct))
            )
            return self.read(position, cells.distinct, lines[rows])[cells.codes]
        if self._is_plain(position, cells):
            with contextlib.suppress(ValueError, OverflowError):
                values = _mapped(float, cells)
                return np.where(np.abs(values) <= LARGEST, values, np.nan)
        found = {cell: readings(cell) for cell in dict.fromkeys(cells)}
        self._marks[position].update(*(ways for ways in found.values() if len(ways) == 1))
        numbers = {cell: next(iter(ways.values()), math.nan) for cell, ways in found.items()}
        doubtful = {cell: ways for cell, ways in found.items() if len(set(ways.values())) > 1}
        if doubtful:
            mark = self._decimal_mark(position, list(doubtful.values()))
            if mark is None:
                first = next(iter(doubtful))
                raise self._ambiguity(position, first, int(lines[cells.index(first)]))
            self._settled[position] = mark
            numbers |= {cell: ways[mark] for cell, ways in doubtful.items()}
        return _mapped(numbers.__getitem__, cells)

    def _is_plain(self, position: int, cells: Sequence[Cell]) -> bool:
        """Tell whether ``float`` reads correctly whichever of the cells it accepts."""
        try:
            text = "".join(cells)  # type: ignore[arg-type]
        except TypeError:
            return str not in set(map(type, cells))
        if "." in text and not self._marks[position]:
            self._marks[position].update(_first_mark(cells))
        return "_" not in text and ("." not in text or self._marks[position] == {"."})

    def _decimal_mark(self, position: int, doubtful: Sequence[Mapping[str, float]]) -> str | None:
        marks = self._marks[position] or self._survey[position]
        if position in self._settled:
            marks = marks | {self._settled[position]}
        marks = marks or set().union(*self._survey.values())
        if not marks and (feature := self._features[position]):
            marks = {m for m in _PATTERNS if _plausible(feature, [ways[m] for ways in doubtful])}
            marks = marks if len(marks) == 1 else set()
        if not marks and self._table.separator == ",":
            return "."
        return next(iter(marks)) if len(marks) == 1 else None

    @cached_property
    def _survey(self) -> dict[int, set[str]]:
        """The first decimal mark that each numeric column shows anywhere in the table."""
        marks: dict[int, set[str]] = {position: set() for position in self._features}
        for batch in self._table.batches(list(marks)):
            for found, cells in zip(marks.values(), batch.columns, strict=True):
                if not found:
                    found.update(_first_mark(cells))
        return marks

    def _ambiguity(self, position: int, cell: Cell, line: int) -> InputError:
        small, large = sorted(readings(cell).values(), key=abs)
        return InputError(
            f"{self._table.source}, line {line}: {quote(cell)} in the column "
            f"{quote(self._table.header[position])} may mean {small:g} or {large:g}. Save the "
            "table with commas between cells, decimal points and no thousands separators."
        )


def _plausible(feature: Feature, values: Sequence[float]) -> bool:
    """Real rows may leave a spec's range, so only a reading that is wholly outside is ruled out."""
    if feature.kind == "integer" and not all(value.is_integer() for value in values):
        return False
    return any(feature.low <= value <= feature.high for value in values)


def _first_mark(cells: Sequence[Cell]) -> set[str]:
    for cell in dict.fromkeys(cells):
        if isinstance(cell, str) and not cell.isdigit() and len(ways := readings(cell)) == 1:
            return set(ways)
    return set()


def _mapped(number: Callable[[Cell], float], cells: Sequence[Cell]) -> Floats:
    return np.fromiter(map(number, cells), np.float64, len(cells))
