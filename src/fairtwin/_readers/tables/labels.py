"""The column of true outcomes, as class indices or as a regressor's amounts."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.errors import InputError, quote
from fairtwin._readers.tables.categories import CategoryReader
from fairtwin._readers.tables.fields import missing_columns
from fairtwin._readers.tables.header import Header
from fairtwin._readers.tables.numbers import NumberReader, readings
from fairtwin._readers.tables.table import Cell, Skipped, Table, means_missing, text_of

#: A class in every row; a class or a blank; or any of a class, a number and a blank.
Outcomes: TypeAlias = Literal["required", "optional", "amounts"]


class LabelColumn:
    """Holds each row's class by its name or, unless the names are numbers, by its index."""

    def __init__(
        self, table: Table, name: str, classes: Sequence[str], taken: set[int], kind: Outcomes
    ) -> None:
        """``taken`` has the positions of the features' columns."""
        if not isinstance(name, str):
            raise InputError(f"The label must be the name of a column, not {quote(name)}.")
        position = Header(table).find(name)
        if position is None:
            raise missing_columns(table, [name], taken)
        if position in taken:
            raise InputError(
                f"{table.source}: {quote(name)} is a feature, so it cannot be the label. "
                "Name the column of outcomes."
            )
        self.position, self.kind = position, kind
        self._numbers = NumberReader(table, {position: None})
        self._source, self._name, self._classes = table.source, name, classes
        self._by_name = CategoryReader(classes)
        self._by_index = CategoryReader(() if any(map(readings, classes)) else range(len(classes)))

    def read(self, cells: Sequence[Cell], lines: Ints, used: Bools) -> tuple[Floats, list[Skipped]]:
        """Return each row's class, or NaN, and the rows among ``used`` whose label is absent.

        An unknown label raises: with classes numbered from 1, say, all others would be misread.
        """
        classes = self._by_name.read(cells)
        if self.kind == "amounts":
            numbers = self._numbers.read(self.position, cells, lines)
            classes = np.where(np.isnan(numbers), classes, numbers)
        else:
            classes = np.where(np.isnan(classes), self._by_index.read(cells), classes)
        skipped = []
        for row in np.flatnonzero(np.isnan(classes) & used).tolist():
            if not means_missing(cells[row]):
                raise self._unknown(cells[row], int(lines[row]))
            if self.kind == "required":
                skipped.append(
                    Skipped(int(lines[row]), f"the label {quote(self._name)} is missing")
                )
        return classes, skipped

    def _unknown(self, cell: Cell, line: int) -> InputError:
        place = (
            f"{self._source}, line {line}: {quote(text_of(cell))} in the column {quote(self._name)}"
        )
        if self.kind == "amounts":
            return InputError(f"{place} is no number. Name the column that the model predicts.")
        return InputError(
            f"{place} is none of the classes {quote(list(self._classes))}. List the column's "
            "values as the spec's 'labels', in the order of the model's classes."
        )
