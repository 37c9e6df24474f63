"""Reading the rows to audit. ``--where`` leaves rows out, and the spec's ranges do not."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.errors import InputError
from fairtwin._engines.boxes.twins import unbounded, without_kinds
from fairtwin._query.query import Query
from fairtwin._readers import conditions
from fairtwin._readers.tables.rows import Rows, read_batches
from fairtwin._readers.tables.table import Skipped

# Reading leaves the rest of the time for settling the first rows.
_READING_SHARE = 0.8
# With no time at all it goes on this long, since only a row that was read can be counted.
_GRACE_SECONDS = 0.5


@dataclass(frozen=True, eq=False)
class Selection:
    #: [n, features]
    points: Floats
    lines: Ints
    #: The lines of the rows that ``--where`` leaves out.
    excluded: Ints
    skipped: tuple[Skipped, ...]
    #: Whether the table was read to its end.
    complete: bool = True


def select_rows(query: Query, data: object, clock: Clock) -> Selection:
    """Read a table, or take ``Rows`` that were read before, and apply the query's conditions."""
    wanted = unbounded(query.domain)
    for condition in query.where:
        wanted = conditions.restrict(wanted, condition)
    wanted = without_kinds(wanted)
    batches: Iterable[Rows] = [data] if isinstance(data, Rows) else read_batches(data, query.domain)
    parts: list[Selection] = []
    deadline = clock.elapsed + (_READING_SHARE * clock.remaining or _GRACE_SECONDS)
    for rows in batches:
        if parts and (clock.interrupted or clock.elapsed > deadline):
            return _joined(parts, complete=False)
        chosen = wanted.valid(rows.points) if query.where else np.full(len(rows.lines), True)
        lines = rows.lines[chosen], rows.lines[~chosen]
        parts.append(Selection(rows.points[chosen], *lines, rows.skipped))
        clock.say(lambda: f"{sum(len(part.lines) for part in parts):,} rows read")
    if not any(len(part.lines) for part in parts):
        raise InputError(
            f"No row of the data has {' and '.join(query.where)}. Widen the --where conditions."
        )
    return _joined(parts, complete=True)


def _joined(parts: list[Selection], *, complete: bool) -> Selection:
    return Selection(
        np.concatenate([part.points for part in parts]),
        np.concatenate([part.lines for part in parts]),
        np.concatenate([part.excluded for part in parts]),
        tuple(row for part in parts for row in part.skipped),
        complete,
    )
