"""Which twins lie in the open nodes of branch and bound."""

import numpy as np

from fairtwin._base.arrays import Bools, Floats
from fairtwin._engines.bounds.engine import BoundsEngine


def in_open_nodes(engine: BoundsEngine, a: Floats, b: Floats) -> Bools:
    space = engine.dual.space
    points, root = space.locate(a, b).T.copy(), space.box()
    unproved = np.zeros(len(a), dtype=np.bool_)
    for low, high in map(engine.problem.box, engine.open_nodes()):
        inside = np.flatnonzero(~unproved)
        for variable in np.flatnonzero((low > root[0]) | (high < root[1])):
            values = points[variable, inside]
            inside = inside[(values >= low[variable]) & (values <= high[variable])]
        unproved[inside] = True
    return unproved
