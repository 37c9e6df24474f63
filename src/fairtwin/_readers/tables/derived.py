"""The features of a table's rows that have a formula: computed, and checked against any column."""

from collections.abc import Collection

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.errors import InputError, quote
from fairtwin._base.frozen import frozen
from fairtwin._model.domain import Domain
from fairtwin._model.feature import BLANK
from fairtwin._model.formula import Formula, last_digit
from fairtwin._readers.tables.table import Skipped

# A column may have been computed or stored in float32, whatever digits it shows.
_FLOAT32_ERROR = 1e-6


@frozen
class Derived:
    domain: Domain
    #: The table's name.
    source: str
    #: The features that have a column.
    given: Collection[int]
    #: Whether a column's own values are kept, with their rounding.
    as_given: bool

    def complete(self, points: Floats, lines: Ints, usable: Bools) -> list[Skipped]:
        """Fill in the points. Those for which a formula is undefined cease to be ``usable``."""
        cells, skipped = points.copy() if self.domain.formulas else points, []
        for formula in self.domain.formulas:
            index, values = formula.feature, formula.values(points)
            reason = f"{quote(self.domain.names[index])} is undefined, being {formula.text}"
            undefined = usable & np.isnan(values)
            skipped += [Skipped(line, reason, frozenset()) for line in lines[undefined].tolist()]
            usable &= ~undefined
            if index in self.given:
                rows = np.flatnonzero(usable & (values != cells[:, index]))
                self._require_near(formula, cells[rows], values[rows], lines[rows])
            else:
                cells[:, index] = values
            points[:, index] = cells[:, index] if self.as_given else values
        return skipped

    def _require_near(self, formula: Formula, cells: Floats, values: Floats, lines: Ints) -> None:
        """The column may have been rounded, and so may the sources since it was computed."""
        used, boxes = [formula.feature, *formula.sources], np.array([cells, cells])
        numbers = cells[:, used]
        room = last_digit(numbers) * ~self.domain.whole[used] + _FLOAT32_ERROR * np.abs(numbers)
        boxes[..., used] += np.where(numbers == BLANK, 0, np.array([-room, room]))
        # Beside a value for which it is undefined, a formula can give anything.
        low, high = formula.enclose(boxes)
        own = boxes[..., formula.feature]
        wrong = (own[1] < low) | (own[0] > high) | ((own[0] == BLANK) != (values == BLANK))
        for row in np.flatnonzero(wrong)[:1]:
            given, computed = (
                "empty" if x == BLANK else exact.plain(exact.decimal(x))
                for x in (cells[row, formula.feature], values[row])
            )
            raise InputError(
                f"{self.source}: on line {lines[row]}, {quote(self.domain.names[formula.feature])} "
                f"is {given}, but by its formula, {formula.text}, it is {computed}. Correct the "
                "formula, or remove the column to have it computed."
            )
