"""People from a table: the way in for every analysis that takes data.

    for rows in read_batches("applicants.csv", classifier.domain):
        labels = classifier.labels(rows.points)

``data`` is a path (CSV, TSV, xlsx or Parquet) or a pandas or Polars frame. Columns match by
name, and extra ones are ignored. Blank rows are dropped. Every other row is either a point or
skipped with a reason. Points may lie outside the domain, which ``Domain.valid`` tells: beyond a
range, against a constraint, or with a fraction in an integer feature. They are always finite,
and a category is always one of its ``values``. A blank is a value if the spec allows it.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.errors import InputError
from fairtwin._base.frozen import frozen
from fairtwin._model.domain import Domain
from fairtwin._readers.tables.derived import Derived
from fairtwin._readers.tables.fields import Columns, Field, column_names, feature_fields
from fairtwin._readers.tables.labels import LabelColumn, Outcomes
from fairtwin._readers.tables.load import open_table
from fairtwin._readers.tables.numbers import readings
from fairtwin._readers.tables.table import Cells, Skipped, Table

_BATCH_ROWS = 4096


@frozen
class Rows:
    """Consecutive rows of a table. A batch may hold skipped rows and no points."""

    #: [n, features]
    points: Floats
    #: [n]: the line on which each row starts. Frames and Parquet number their rows from 1.
    lines: Ints
    #: [n]: each row's outcome, if a label column was asked for. Unless they are required, these
    #: are floats, and NaN for none.
    labels: NDArray[Any] | None
    #: In the order of their lines.
    skipped: tuple[Skipped, ...]


def read_batches(
    data: object,
    domain: Domain,
    *,
    label: str | None = None,
    label_names: Sequence[str] = (),
    outcomes: Outcomes = "required",
    as_given: bool = False,
) -> Iterator[Rows]:
    """Read a table a few thousand rows at a time, in constant memory.

    ``label`` names a column of outcomes, each one of ``label_names`` or its position there. A
    row whose outcome is empty is skipped if ``outcomes`` are "required". A feature with a formula
    is computed, unless it has a column and is wanted ``as_given``, with its rounding.

    A file or header that cannot be used raises ``InputError`` at once. Iterating raises it for
    damage further down, and at the end if no row could be used.
    """
    words = [str(value) for feature in domain.features for value in feature.values]
    table = open_table(data, column_names(domain), [*domain.names, *words, *label_names])
    fields = feature_fields(table, domain)
    taken = {position for field in fields for position in field.positions}
    outcome = None if label is None else LabelColumn(table, label, label_names, taken, outcomes)
    positions = sorted(taken if outcome is None else {*taken, outcome.position})
    given = [index for index, field in enumerate(fields) if field.positions]
    derived = Derived(domain, table.source, given, as_given)
    batches = (
        _rows(cells, dict(zip(positions, cells.columns, strict=True)), fields, derived, outcome)
        for cells in table.batches(positions)
    )
    return _requiring_a_point(_gathered(batches), table)


def read_rows(
    data: object,
    domain: Domain,
    *,
    label: str | None = None,
    label_names: Sequence[str] = (),
    outcomes: Outcomes = "required",
    as_given: bool = False,
) -> Rows:
    """Read a whole table at once, as ``read_batches`` does. There is at least one point."""
    batches = read_batches(
        data, domain, label=label, label_names=label_names, outcomes=outcomes, as_given=as_given
    )
    return _joined(list(batches))


def _rows(
    cells: Cells,
    columns: Columns,
    fields: Sequence[Field],
    derived: Derived,
    outcome: LabelColumn | None,
) -> Rows:
    lines, skipped = cells.lines, list(cells.skipped)
    points = np.stack([field.read(columns, lines) for field in fields], axis=1)
    faults = np.isnan(points)
    usable = np.asarray(~faults.any(axis=1))
    for row in np.flatnonzero(~usable).tolist():
        faulty = np.flatnonzero(faults[row]).tolist()
        given = {i: [columns[position][row] for position in fields[i].positions] for i in faulty}
        lacking = frozenset(i for i in faulty if not all(map(readings, given[i])))
        reason = fields[faulty[0]].explain(*given[faulty[0]])
        skipped.append(Skipped(int(lines[row]), reason, lacking))
    skipped += derived.complete(points, lines, usable)
    labels = None
    if outcome is not None:
        classes, unlabelled = outcome.read(columns[outcome.position], lines, usable)
        if required := outcome.kind == "required":
            usable &= ~np.isnan(classes)
        labels = classes[usable].astype(np.int64 if required else np.float64)
        skipped += unlabelled
    return Rows(points[usable], lines[usable], labels, tuple(sorted(skipped)))


def _gathered(parts: Iterator[Rows]) -> Iterator[Rows]:
    """Cells are read fastest in small parts, and points are used fastest in large ones."""
    waiting, count = [], 0
    for rows in parts:
        waiting.append(rows)
        count += len(rows.points) + len(rows.skipped)
        if count >= _BATCH_ROWS:
            yield _joined(waiting)
            waiting, count = [], 0
    if count:
        yield _joined(waiting)


def _joined(parts: Sequence[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    labels = [rows.labels for rows in parts if rows.labels is not None]
    return Rows(
        np.concatenate([rows.points for rows in parts]),
        np.concatenate([rows.lines for rows in parts]),
        np.concatenate(labels) if labels else None,
        tuple(skipped for rows in parts for skipped in rows.skipped),
    )


def _requiring_a_point(batches: Iterator[Rows], table: Table) -> Iterator[Rows]:
    """An analysis of no rows would look like a clean result."""
    found = False
    skipped: tuple[Skipped, ...] = ()
    for rows in batches:
        found |= len(rows.points) > 0
        skipped = skipped or rows.skipped
        yield rows
    if found:
        return
    if not skipped:
        raise InputError(f"{table.source}: there are no rows below the header. Add some.")
    reason = skipped[0].reason + "." * (skipped[0].reason[-1] not in ".?")
    advice = " ".join((*table.assumptions, "Correct the table or the spec."))
    raise InputError(
        f"{table.source}: no row can be used. On line {skipped[0].line}, {reason} {advice}"
    )
