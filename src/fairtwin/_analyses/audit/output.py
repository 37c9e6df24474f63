"""The CSV file with each row's result and twin."""

import heapq
from collections.abc import Iterator
from typing import Any

import numpy as np

from fairtwin._analyses.audit.direction import scores_of
from fairtwin._analyses.audit.gaps import sizes_of
from fairtwin._analyses.audit.selection import Selection
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.files import PathLike
from fairtwin._engines.audit.batch import Batch
from fairtwin._engines.audit.results import State
from fairtwin._model.domain import Domain
from fairtwin._readers.tables.writer import write_csv

_COLUMNS = ("line", "result", "note", "outside_domain", "decision", "decision_of_twin")
_RESULTS = {
    State.UNKNOWN: "unknown",
    State.CLEAR: "not discriminated",
    State.DISCRIMINATED: "discriminated",
}
_ROWS_AT_A_TIME = 4096


def write_results(path: PathLike, batch: Batch, selection: Selection) -> None:
    """Write one line for every row that was read, in the order of the table."""
    names, scores = batch.twins.query.domain.names, _scores(batch, np.arange(0))
    header = [*_COLUMNS, *scores, *(f"{whose}_{x}" for whose in ("row", "twin") for x in names)]
    blanks = [None] * (len(header) - 3)
    skipped = ((row.line, "skipped", row.reason, *blanks) for row in selection.skipped)
    excluded = ((line, "excluded", None, *blanks) for line in selection.excluded.tolist())
    kinds: list[Iterator[tuple[Any, ...]]] = [_audited(batch, selection.lines), skipped, excluded]
    # Each starts with its line, and no two have the same.
    write_csv(path, header, heapq.merge(*kinds))


def _audited(batch: Batch, lines: Ints) -> Iterator[tuple[object, ...]]:
    classifier = batch.twins.query.classifier
    decides = classifier.decision.threshold is not None
    domain, labels = classifier.domain, dict(enumerate(classifier.label_names * decides))
    nobody = (None,) * len(domain.features)
    for start in range(0, len(lines), _ROWS_AT_A_TIME):
        rows = np.arange(start, min(start + _ROWS_AT_A_TIME, len(lines)))
        found, points = batch.found[rows], batch.points[rows]
        paired = ~np.isnan(found.strength)
        twins = _shown(domain, batch.twins_of(rows[paired]))
        columns = lines[rows], found.state, domain.valid(points), found.label, found.twin_label
        facts = zip(
            *(x.tolist() for x in (*columns, paired)), *_scores(batch, rows).values(), strict=True
        )
        for (line, state, valid, own, other, has_twin, *scores), row in zip(
            facts, _shown(domain, points), strict=True
        ):
            twin = next(twins) if has_twin else nobody
            outside, decisions = "false" if valid else "true", map(labels.get, (own, other))
            yield line, _RESULTS[state], None, outside, *decisions, *scores, *row, *twin


def _scores(batch: Batch, rows: Ints) -> dict[str, list[Any]]:
    """Return the further columns of a gap, a ratio or a regressor."""
    query, decision = batch.twins.query, batch.twins.query.classifier.decision
    if (name := query.asked.name) == "margin" and not decision.regression:
        return {}
    numbers = dict(zip(("score", "score_of_twin"), scores_of(batch, rows).T, strict=True))
    numbers |= {} if name == "margin" else {name: sizes_of(batch, rows)}
    columns = {key: np.where(np.isnan(x), np.array(None), x).tolist() for key, x in numbers.items()}
    if decision.classes > 2:
        columns["scored_class"] = [
            query.classifier.label_names[k] for k in batch.found.scored[rows]
        ]
    return columns


def _shown(domain: Domain, points: Floats) -> Iterator[tuple[object, ...]]:
    """Yield each point's values as the user writes them."""
    columns = []
    for feature, values in zip(domain.features, points.T.tolist(), strict=True):
        shown = {value: feature.show(value) for value in set(values)}
        columns.append([shown[value] for value in values])
    return zip(*columns, strict=True)
