"""Each real row with its most promising twin."""

from functools import partial

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.frozen import frozen
from fairtwin._engines.audit import bisection
from fairtwin._engines.audit.results import State
from fairtwin._engines.audit.spreads import new_batch
from fairtwin._engines.audit.twins import Twins
from fairtwin._engines.audit.worst_twins import worst_twins
from fairtwin._model.network_classifier import NetworkClassifier
from fairtwin._query.query import Query

# Every twin is tried if that makes at most this many points in all, or this few for each row.
_LISTED_IN_ALL, _LISTED_A_ROW = 500_000, 8
# Otherwise rows get a few random twins each, within these limits.
_DRAWN_IN_ALL, _DRAWN_A_ROW = 100_000, (2, 64)
_POINTS_IN_A_BATCH = 1 << 14
# Bounds then look for better twins: in this many rounds, with this many boxes for each row.
_ROUNDS, _EFFORT = 12, 2048
_ROWS_BOUNDED_AT_ONCE = 1024
# Rows that are far from the boundary can still be moved to it, so the twins' distance counts more.
_PRICE_OF_IMBALANCE = 0.1


@frozen
class Starts:
    #: [n]: positions among the query's people.
    rows: Ints
    #: [2, n, features]. Twin a is the row, or the nearest point within the features' ranges.
    pairs: Floats
    #: [n]: minus infinity unless twin a is the row itself, and both are twins.
    strengths: Floats
    #: [n]: how promising the pair is as a start for a search.
    promise: Floats


def row_starts(query: Query, rng: np.random.Generator, clock: Clock) -> Starts:
    """The largest strength is that of the best row, unless time is short or twins are endless."""
    assert query.people is not None
    rows = np.arange(len(query.people.points))
    rows = rows if query.near is None else rows[query.near.nonempty]
    twins, domain = Twins(query), query.domain
    listed = twins.count <= max(_LISTED_A_ROW, _LISTED_IN_ALL / len(rows))
    count = int(twins.count if listed else np.clip(_DRAWN_IN_ALL // len(rows), *_DRAWN_A_ROW))
    size = 1 + _POINTS_IN_A_BATCH // count
    parts: list[tuple[Ints, Floats, Floats, Floats, Floats]] = []
    while len(parts) * size < len(rows) and not (parts and clock.expired):
        some = rows[len(parts) * size :][:size]
        own = query.people.points[some]
        a = domain.clip(np.where(domain.whole, np.rint(own), own))
        b, (*_, strengths, promise) = worst_twins(twins, a, partial(_rank, query, a), count, rng)
        parts.append((some, a, b, np.where((a == own).all(axis=1), strengths, -np.inf), promise))
        clock.say(lambda: f"{min(len(parts) * size, len(rows)):,} of {len(rows):,} rows tried")
    some, a, b, strengths, promise = map(np.concatenate, zip(*parts, strict=True))
    starts = Starts(some, np.array([a, b]), strengths, promise)
    if not listed and isinstance(query.classifier, NetworkClassifier):
        real = domain.valid(query.people.points[some])
        _improve(query, starts, np.flatnonzero(real), clock.part(clock.remaining / 3))
    return starts


def _rank(query: Query, a: Floats, row: Ints, others: Floats) -> list[Floats]:
    """Put twins before other pairs, and witnesses first. The last keys are strength and promise."""
    leads = np.nan_to_num(query.leads(a[row], others), nan=-1e300) if len(row) else np.zeros((2, 0))
    strengths = np.where(query.look_like_twins(a[row], others), leads.min(axis=0), -np.inf)
    with np.errstate(over="ignore", invalid="ignore"):
        worth = leads.sum(axis=0) - _PRICE_OF_IMBALANCE * np.abs(leads[0] - leads[1])
    promise = np.nan_to_num(worth, nan=-np.inf)
    kind = np.add(strengths > -np.inf, strengths >= 0, dtype=np.float64)
    return [kind, np.where(strengths >= 0, strengths, promise), strengths, promise]


def _improve(query: Query, starts: Starts, hopeful: Ints, clock: Clock) -> None:
    """Let bounds find rows' twins with a larger strength than any so far, until there are none."""
    for _ in range(_ROUNDS):
        record = min(float(starts.strengths.max()), 1e300)
        if query.limit and record > float(query.limit):
            return
        limit = max(query.limit, exact.decimal(max(record, 0) * (1 + 1e-9)))
        twins, found = Twins(query.at(limit)), []
        for start in range(0, len(hopeful), _ROWS_BOUNDED_AT_ONCE):
            some = hopeful[start : start + _ROWS_BOUNDED_AT_ONCE]
            batch = new_batch(twins, starts.pairs[0, some], clock)
            with np.errstate(all="ignore"):
                batch.label_rows()
                bisection.bisect(batch, batch.found.open_rows(), _EFFORT)
            better = batch.found.having(State.DISCRIMINATED)
            starts.pairs[1, some[better]] = batch.twins_of(better)
            starts.strengths[some[better]] = batch.found.strength[better]
            found += some[better].tolist()
        hopeful = np.array(found, dtype=np.int64)
