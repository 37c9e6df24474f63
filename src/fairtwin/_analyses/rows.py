"""Giving a question the rows of a table, and saying how much of their neighbourhoods is proved."""

import math
from dataclasses import replace

import numpy as np

from fairtwin._base.errors import InputError, quote
from fairtwin._query.neighbourhoods import MOST_CHANGES, Neighbourhoods
from fairtwin._query.people import People
from fairtwin._query.query import Query
from fairtwin._readers import conditions
from fairtwin._results import neighbourhoods as results
from fairtwin._results.scope import Scope

# Ways of choosing the features to change. Each takes a pass over the table, so more cannot finish.
_MOST_CHOICES = 200_000


def with_rows(query: Query, data: object, radius: float | str | None, changes: int | None) -> Query:
    """Return the query with a table's people and, given a radius or changes, near them only."""
    if data is not None:
        from fairtwin._readers.tables.rows import Rows, read_rows

        rows = data if isinstance(data, Rows) else read_rows(data, query.domain)
        skipped = tuple((row.line, row.reason) for row in rows.skipped)
        query = replace(query, people=People.of(rows.points, rows.lines, skipped))
    if radius is None and changes is None:
        return query
    return near_rows(query, 0 if radius is None else radius, 0 if changes is None else changes)


def near_rows(query: Query, radius: float | str, changes: int) -> Query:
    """Limit the query to the neighbourhoods of its people."""
    if query.people is None:
        raise InputError("--radius and --changes are about real rows. Name them with --data.")
    whole = isinstance(changes, int | np.integer) and not isinstance(changes, bool)
    if not (whole and 0 <= changes <= MOST_CHANGES):
        raise InputError(
            f"--changes must be a whole number from 0 to {MOST_CHANGES}, not {quote(changes)}. "
            "To let every feature change, leave out --changes and --radius."
        )
    amount = conditions.parse_amount(radius, "The radius")
    near = Neighbourhoods(query.people, query.domain, query.protected, amount, int(changes))
    if not near.nonempty.any():
        raise InputError(
            "No row lies within the radius of the spec's ranges and the --where conditions. "
            "Widen them, or the --radius."
        )
    if (choices := math.comb(len(near.changeable), near.changes)) > _MOST_CHOICES:
        raise InputError(
            f"{near.changes} changes among {len(near.changeable):,} features make {choices:,} "
            f"boxes for each row, and the limit is {_MOST_CHOICES:,}. Ask for fewer --changes."
        )
    return replace(query, near=near)


def covered(query: Query, proved: int | None) -> results.Neighbourhoods | None:
    """Sum up the neighbourhoods, if the query has any. ``None`` proved stands for all."""
    if query.near is None or (scope := Scope.of(query)) is None:
        return None
    from fairtwin._engines.kernel.coverage import coverage

    (share, counted), proved = coverage(query.near), scope.rows if proved is None else proved
    return results.Neighbourhoods(scope.rows, proved, share, scope.left_out, counted)
