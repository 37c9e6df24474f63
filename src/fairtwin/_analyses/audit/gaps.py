"""Summing up the rows' gaps or ratios."""

import numpy as np

from fairtwin._analyses.audit.direction import sides_of
from fairtwin._base.arrays import Floats, Ints
from fairtwin._engines.audit.batch import Batch
from fairtwin._model.feature import BLANK
from fairtwin._query.property import HUGE
from fairtwin._results.describing import no_finite_ratio
from fairtwin._results.gaps import Gaps, Histogram

_BINS = 30
# A larger gap or ratio counts as infinite.
_LARGEST = 1e150
# More colours than this are hard to tell apart.
_MOST_STACKS = 4


def require_finite(batch: Batch) -> None:
    """Refuse a ratio if a regressor predicts zero or less for a row or its twin."""
    query, scores = batch.twins.query, batch.found.scores
    if query.asked.name == "ratio" and query.classifier.decision.regression:
        for row, twin in np.argwhere(scores <= 0)[:1].tolist():
            point = batch.twins_of(np.array([row]))[0] if twin else batch.points[row]
            raise no_finite_ratio(query.domain, point.tolist(), scores[row, twin])


def sizes_of(batch: Batch, rows: Ints) -> Floats:
    """Return the gap or the ratio of each row and its twin, and NaN where it has none."""
    query, scores = batch.twins.query, batch.found.scores[rows]
    with np.errstate(all="ignore"):
        if query.asked.name == "gap":
            sizes = np.ptp(scores, axis=1)
        elif query.classifier.decision.regression:
            sizes = scores.max(axis=1) / scores.min(axis=1)
        else:
            # Probabilities near 1 have lost the digits of their odds.
            sizes = np.exp(batch.found.strength[rows])
    return np.asarray(sizes)


def gaps_of(batch: Batch, *, exact: bool) -> Gaps | None:
    sizes = sizes_of(batch, np.arange(len(batch.points)))
    if not len(rows := np.flatnonzero(~np.isnan(sizes))):
        return None
    sizes = sizes[rows]
    figures = np.quantile(sizes.clip(max=HUGE), [0.5, 0.95, 1])
    # A figure that is interpolated towards an infinite ratio is infinite too.
    median, high, largest = np.where(figures > _LARGEST, np.inf, figures).tolist()
    return Gaps(len(rows), median, high, largest, exact, _histogram(batch, rows, sizes))


def _histogram(batch: Batch, rows: Ints, sizes: Floats) -> Histogram:
    """The limit is the edge of a bin, so that no bar holds rows from both sides of it."""
    query = batch.twins.query
    in_logs, limit = query.asked.name == "ratio", float(query.limit)
    finite, sizes = sizes < _LARGEST, np.log(sizes) if in_logs else sizes
    top = sizes[finite].max(initial=limit)
    step = (top or 1) / _BINS
    step = limit / round(limit / step) if limit >= step else step
    # Infinite ratios get a last bin of their own.
    sizes = np.where(finite, sizes, top + step)
    bins = np.maximum(np.ceil(sizes / step - 1e-9) - 1, 0).astype(np.int64)
    count, (kinds, names) = int(bins.max()) + 1, _who_is_higher(batch, rows)
    kinds[sizes == 0], names = len(names), [*names, "neither"]
    order = np.argsort(-np.bincount(kinds), kind="stable")[: len(np.unique(kinds))]
    named = order[: _MOST_STACKS - (len(order) > _MOST_STACKS)]
    stacks = [(names[kind], kinds == kind) for kind in named]
    stacks += [("others", ~np.isin(kinds, named))] * (len(named) < len(order))
    edges = step * np.arange(count + 1)
    return Histogram(
        tuple((np.exp(edges) if in_logs else edges).tolist()),
        tuple((name, tuple(np.bincount(bins[x], None, count).tolist())) for name, x in stacks),
    )


def _who_is_higher(batch: Batch, rows: Ints) -> tuple[Ints, list[str]]:
    """Describe each pair's higher twin by the first protected feature in which they differ."""
    query, found = batch.twins.query, batch.found
    row_is_higher = found.leans[rows, 0] == found.scored[rows]
    kinds, names = np.full(len(rows), -1), list[str]()
    for index in query.protected:
        own, other = batch.points[rows, index], found.twin[rows, batch.twins.moving.index(index)]
        lacking, differ = np.maximum(own, other) == BLANK, (own != other) & (kinds < 0)
        for some in filter(np.any, (differ & lacking, differ & ~lacking)):
            sides, name = sides_of(batch, index, own[some], other[some]), query.domain.names[index]
            kinds[some] = len(names) + np.where(row_is_higher[some], sides.own, sides.other)
            names += [f"the {x} {name}" if sides.ordered else f"{name} {x}" for x in sides.names]
    return kinds.clip(0), names
