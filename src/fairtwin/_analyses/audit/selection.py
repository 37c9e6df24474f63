"""Reading the rows to audit. ``--where`` leaves rows out, and the spec's ranges do not."""

from dataclasses import replace
from typing import Any

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.errors import InputError
from fairtwin._base.frozen import frozen
from fairtwin._engines.audit.twins import unbounded, without_kinds
from fairtwin._model.domain import Domain
from fairtwin._query.query import Query
from fairtwin._readers import conditions
from fairtwin._readers.tables.rows import Rows, read_batches
from fairtwin._readers.tables.table import Skipped

# Reading leaves the rest of the time for settling the first rows.
_READING_SHARE = 0.8
# With no time at all it goes on this long, since only a row that was read can be counted.
_GRACE_SECONDS = 0.5


@frozen
class Selection:
    #: [n, features]
    points: Floats
    lines: Ints
    #: The lines of the rows that ``--where`` leaves out.
    excluded: Ints
    skipped: tuple[Skipped, ...]
    #: Whether the table was read to its end.
    complete: bool = True
    #: Each row's true class or amount, or NaN. ``None`` without a label column.
    outcomes: Floats | None = None


def label_options(query: Query, label: str | None) -> dict[str, Any]:
    """Rows with no true outcome are audited too: one who was refused a loan never has one."""
    kind = "amounts" if query.classifier.decision.regression else "optional"
    return {"label": label, "label_names": query.classifier.label_names, "outcomes": kind}


def select_rows(query: Query, data: object, clock: Clock, label: str | None = None) -> Selection:
    """Read a table, or take ``Rows`` that were read before, and apply the query's conditions."""
    wanted = [_meeting(condition, unbounded(query.domain)) for condition in query.where]
    options = label_options(query, label)
    batches = [data] if isinstance(data, Rows) else read_batches(data, query.domain, **options)
    parts: list[Selection] = []
    deadline = clock.elapsed + (_READING_SHARE * clock.remaining or _GRACE_SECONDS)
    for rows in batches:
        if parts and (clock.interrupted or clock.elapsed > deadline):
            return _joined(parts, complete=False)
        chosen = np.full(len(rows.lines), True)
        for domain in wanted:
            chosen &= domain.valid(rows.points)
        lines = rows.lines[chosen], rows.lines[~chosen]
        outcomes = None if rows.labels is None else rows.labels[chosen]
        parts.append(Selection(rows.points[chosen], *lines, rows.skipped, outcomes=outcomes))
        clock.say(lambda: f"{sum(len(part.lines) for part in parts):,} rows read")
    if not any(len(part.lines) for part in parts):
        raise InputError(
            f"No row of the data has {' and '.join(query.where)}. Widen the --where conditions."
        )
    return _joined(parts, complete=True)


def for_rows(query: Query, selection: Selection) -> tuple[Query, Selection]:
    """Make the classifier hold at the rows outside the spec, and skip those at which it cannot."""
    classifier, faults = query.classifier.extended(selection.points)
    if not faults:
        return replace(query, classifier=classifier), selection
    unknown = [Skipped(int(selection.lines[i]), why, frozenset()) for i, why in faults.items()]
    if len(unknown) == len(selection.lines):
        raise InputError(
            f"No row can be tested. On line {unknown[0].line}, {unknown[0].reason}. Give the "
            "values as the model takes them."
        )
    kept = np.delete(np.arange(len(selection.lines)), list(faults))
    points, lines = selection.points[kept], selection.lines[kept]
    skipped = tuple(sorted([*selection.skipped, *unknown], key=lambda row: row.line))
    outcomes = None if selection.outcomes is None else selection.outcomes[kept]
    selection = replace(selection, points=points, lines=lines, skipped=skipped, outcomes=outcomes)
    return replace(query, classifier=classifier), selection


def _meeting(condition: str, domain: Domain) -> Domain:
    """A row may have a fraction in an integer column, so ``x<6`` is not taken as ``x<=5``."""
    parsed = conditions.parse_condition(domain, condition, condition)
    feature = domain.features[parsed.feature]
    listing = "," in condition.strip()[len(feature.name.strip()) :]
    if not (listing or feature.values):
        real = (f if f.values else replace(f, kind="real") for f in domain.features)
        return without_kinds(conditions.restrict(Domain(tuple(real)), condition))
    features = list(conditions.restrict(domain, condition).features)
    listed = features[parsed.feature]
    features[parsed.feature] = replace(listed, allowed=tuple(listed.options))
    return without_kinds(Domain(tuple(features)))


def _joined(parts: list[Selection], *, complete: bool) -> Selection:
    outcomes = [part.outcomes for part in parts if part.outcomes is not None]
    return Selection(
        np.concatenate([part.points for part in parts]),
        np.concatenate([part.lines for part in parts]),
        np.concatenate([part.excluded for part in parts]),
        tuple(row for part in parts for row in part.skipped),
        complete,
        np.concatenate(outcomes) if outcomes else None,
    )
