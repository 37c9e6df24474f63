"""How much of the domain an unfinished proof has covered."""

import numpy as np

from fairtwin._engines.bounds.engine import BoundsEngine

_SAMPLES = 4000
# Fewer are drawn if they would have more values of variables than this.
_MOST_VALUES = 1 << 21


def proved_share(engine: BoundsEngine) -> float | None:
    """Estimate the share of all twins that lie, in either order, in no open node's box."""
    query, space, rng = engine.dual.query, engine.dual.space, np.random.default_rng(0)
    a = query.domain.sample(rng, query.domain.at_once(min(_SAMPLES, _MOST_VALUES // space.size)))
    b = query.sample_twins(rng, a)
    twins = query.look_like_twins(a, b)
    if not twins.any():
        return None
    # [variables, samples], both orders end to end.
    points = np.concatenate([space.locate(a, b)[twins], space.locate(b, a)[twins]]).T.copy()
    root, unproved = space.box(), np.zeros(points.shape[1], dtype=np.bool_)
    for low, high in map(engine.problem.box, engine.open_nodes()):
        inside = np.flatnonzero(~unproved)
        for variable in np.flatnonzero((low > root[0]) | (high < root[1])):
            values = points[variable, inside]
            inside = inside[(values >= low[variable]) & (values <= high[variable])]
        unproved[inside] = True
    return 1 - float(unproved.reshape(2, -1).any(axis=0).mean())
