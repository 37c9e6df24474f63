"""Matching cells with the values of a category."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._model.feature import Value, is_missing, marks_missing
from fairtwin._readers.tables.numbers import readings
from fairtwin._readers.tables.table import Cell, Coded, folded, means_missing, text_of

_MISSING = ("missing",)


class CategoryReader:
    """Matches a cell as written, or else apart from case and spacing, or else as a number.

    Failing those, an empty cell or one such as "NA" matches the missing value, if there is one.
    A cell that matches two values equally well matches neither.
    """

    def __init__(self, values: Sequence[Value]) -> None:
        self._codes: dict[Hashable, set[int]] = {}
        for code, value in enumerate(values):
            if marks_missing(value):
                self._codes.setdefault(_MISSING, set()).add(code)
            if is_missing(value):
                continue
            text = str(value).strip()
            number = readings(text).get(".")
            for key in (("exact", text), ("folded", folded(text)), ("number", number)):
                self._codes.setdefault(key, set()).add(code)
            if number is not None and number % 1:
                self._codes.setdefault(("float32", _single(number)), set()).add(code)
        self._seen: dict[Cell, float] = {}

    def read(self, cells: Sequence[Cell]) -> Floats:
        """Return the position of each cell's value, and NaN for a cell that has none."""
        if isinstance(cells, Coded):
            return self.read(cells.distinct)[cells.codes]
        try:
            return np.fromiter(map(self._seen.__getitem__, cells), np.float64, len(cells))
        except KeyError:
            codes = {cell: self._code(cell) for cell in set(cells).difference(self._seen)}
        # Only matches are kept, so that a column of something else does not fill the memory.
        self._seen |= {cell: code for cell, code in codes.items() if not math.isnan(code)}
        return np.fromiter(map((codes | self._seen).__getitem__, cells), np.float64, len(cells))

    def _code(self, cell: Cell) -> float:
        text = text_of(cell)
        attempts: list[list[Hashable]] = [
            [("exact", text)],
            [("folded", folded(text))],
            [("number", number) for number in readings(cell).values()],
            [("float32", number) for number in readings(cell).values()],
            [_MISSING] if means_missing(cell) else [],
        ]
        for keys in attempts:
            if codes := {code for key in keys for code in self._codes.get(key, ())}:
                return codes.pop() if len(codes) == 1 else math.nan
        return math.nan


def _single(number: float) -> float:
    """Return the number as a float32 column holds it."""
    return float(np.float32(number))
