"""Keeping pairs within their rows' neighbourhoods."""

import numpy as np

from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._model.feature import BLANK
from fairtwin._query.query import Query

_ANYWHERE = 0.3


def project(query: Query, rows: Ints, pairs: Floats, rng: np.random.Generator) -> Floats:
    """Move twin a into a box of its row, and twin b with it. Return the boxes' ends."""
    domain, near = query.domain, query.near
    ends = np.repeat([[domain.low], [domain.high]], len(rows), axis=1)
    if near is None:
        return ends
    # The features that get to change are those that must, then mostly those that did.
    urge = rng.random(pairs.shape[1:]) + 2 * near.out_of_reach[rows]
    urge += 0.9 * near.beyond(rows, pairs[0]) - 9 * ~near.unprotected
    changed: Bools = urge.argsort(axis=1).argsort(axis=1) >= urge.shape[1] - near.changes
    ends = np.where(changed | ~near.unprotected, ends, near.ends(rows, outer=False))
    # Within a small box, a move mostly overshoots. So some land anywhere in it instead.
    inside = ends[0] + rng.random(urge.shape) * (ends[1] - ends[0])
    a = np.where(rng.random(urge.shape) < _ANYWHERE, inside, pairs[0])
    a = np.where((pairs[0] < ends[0]) | (pairs[0] > ends[1]), a, pairs[0])
    a = np.clip(np.where(domain.whole, np.rint(a), a), *ends)
    a[(pairs[0] == BLANK) & domain.optional & (changed | ~near.unprotected)] = BLANK
    apart = np.where(np.isfinite(query.reach), pairs[1] - pairs[0], 0)
    b = np.where(a == pairs[0], pairs[1], domain.clip(a + apart))
    pairs[:] = a, b
    return ends
