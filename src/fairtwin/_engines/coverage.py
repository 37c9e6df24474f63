"""How much of the domain an unfinished proof has covered."""

from collections.abc import Callable

import numpy as np

from fairtwin._base.arrays import Bools, Floats
from fairtwin._query.query import Query

_SAMPLES = 4000
# Fewer are drawn if they would have more values of variables than this.
_MOST_VALUES = 1 << 21


def proved_share(
    query: Query, variables: int, unproved: Callable[[Floats, Floats], Bools]
) -> float | None:
    """Estimate the share of all twins that are ``unproved`` in neither order."""
    rng = np.random.default_rng(0)
    a = query.domain.sample(rng, query.domain.at_once(min(_SAMPLES, _MOST_VALUES // variables)))
    b = query.sample_twins(rng, a)
    twins = query.look_like_twins(a, b)
    if not twins.any():
        return None
    a, b = a[twins], b[twins]
    either = unproved(np.vstack([a, b]), np.vstack([b, a])).reshape(2, -1).any(axis=0)
    return 1 - float(either.mean())
