"""The person whom a witness should resemble: its nearest row, or else someone typical."""

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats
from fairtwin._base.frozen import frozen
from fairtwin._query.gate import Confirmed
from fairtwin._query.people import differences
from fairtwin._query.query import Query

# Twins differ in protected features anyway, so those only break ties between rows.
_PROTECTED_WEIGHT = 0.01
# Without a table, a range is taken to span this many standard deviations.
_SPREADS_IN_A_RANGE = 5


@frozen
class Anchor:
    query: Query
    #: [features], or [rows, features] to measure against many at once.
    point: Floats
    #: [features]: what counts as a large step.
    spread: Floats
    #: Its position among the query's people, if it is a row.
    row: int | None = None

    def distances(self, pairs: Floats) -> Floats:
        """[n]: how unlike it the nearer twin of each of the pairs [2, n, features] is."""
        weights = np.where(self.query.is_protected, _PROTECTED_WEIGHT, 1)
        unlike = differences(self.query.domain, self.spread, pairs, self.point)
        return np.asarray((unlike @ weights).min(axis=0))

    def holds(self, pairs: Floats) -> Bools:
        """[n]: which pairs surely have a twin in its neighbourhood, where the query needs one."""
        near = self.query.near
        if near is None or self.row is None:
            return np.ones(pairs.shape[1], dtype=np.bool_)
        changes = near.beyond(np.array([self.row]), pairs).sum(axis=2)
        return np.asarray(changes.min(axis=0) <= near.changes)


def anchor_of(query: Query, witness: Confirmed) -> Anchor | None:
    """Near the rows, it is a row whose neighbourhood holds a twin."""
    people, domain = query.people, query.domain
    if people is None:
        typical = [feature.typical for feature in domain.features]
        if all(value is None for value in typical):
            return None
        pairs = zip(typical, witness.a, strict=True)
        point = exact.floats(np.array([own if x is None else x for x, own in pairs]))
        point = domain.clip(np.where(domain.whole, np.rint(point), point))
        return Anchor(query, point, (domain.high - domain.low) / _SPREADS_IN_A_RANGE)
    rows = np.arange(len(people.points))
    if query.near is not None:
        holders = map(query.near.holder, (witness.a, witness.b))
        rows = np.array([row for row in holders if row is not None])
    distances = Anchor(query, people.points[rows], people.spread).distances(
        witness.points()[:, None]
    )
    row = int(rows[np.lexsort((people.lines[rows], distances))[0]])
    return Anchor(query, people.points[row], people.spread, row)
