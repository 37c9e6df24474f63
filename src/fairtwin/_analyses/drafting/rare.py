"""Values that so few rows have that they may be slips, each of which adds an input."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fairtwin._analyses.drafting.alternatives import fitting
from fairtwin._analyses.drafting.recipe import Recipe
from fairtwin._analyses.drafting.survey import Observed
from fairtwin._base.arrays import Ints
from fairtwin._base.errors import quote
from fairtwin._base.wording import plural
from fairtwin._readers.tables.header import name_key

# A value is rare in at most this many rows, if it is this many times rarer than the average one.
_MOST_ROWS = 3
_TIMES_RARER = 10
_MOST_VALUES = 50


@dataclass(frozen=True, eq=False)
class Rare:
    column: Observed
    code: int
    #: A commoner value that is spelt much like it.
    like: str | None

    def describe(self, lines: Ints) -> str:
        found = lines[self.column.numbers == self.code].tolist()
        like = "" if self.like is None else f"; like {quote(self.like)}"
        return (
            f"{quote(self.column.values[self.code])} in {quote(self.column.name)} "
            f"({plural('line', len(found))} {', '.join(map(str, found))}{like})"
        )


def rare_values(columns: Sequence[Observed]) -> list[Rare]:
    """Return the rare values of the columns of text, the likeliest slips first."""
    found = []
    for column in columns:
        if column.values and column.encoding is None:
            few = column.counts <= min(_MOST_ROWS, column.counts.mean() / _TIMES_RARER)
            common = {name_key(str(column.values[i])): i for i in np.flatnonzero(~few)}
            for code in np.flatnonzero(few & (column.counts > 0))[:_MOST_VALUES].tolist():
                near = difflib.get_close_matches(
                    name_key(str(column.values[code]))[:80], common, 1, 0.8
                )
                found.append(
                    Rare(column, code, str(column.values[common[near[0]]]) if near else None)
                )
    found.sort(key=lambda rare: (rare.like is None, rare.column.counts[rare.code]))
    return found[:_MOST_VALUES]


def explaining(
    rare: Sequence[Rare],
    columns: Sequence[Observed],
    recipe: Recipe,
    width: int,
    *,
    any_recipe: bool,
) -> Sequence[Rare]:
    """Return the fewest of the likeliest slips without which the recipe gives ``width``."""
    rest = {column: column for column in columns}
    for count, slip in enumerate(rare, 1):
        column, value = rest[slip.column], slip.column.values[slip.code]
        rest[slip.column] = column.with_values(tuple(v for v in column.values if v != value))
        fits = fitting(list(rest.values()), recipe, width)
        if recipe in fits or (fits and any_recipe):
            return rare[:count]
    return ()
