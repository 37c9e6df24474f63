"""The worst twin of each row, by whatever measure the caller has."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.arrays import Floats, Ints
from fairtwin._engines.audit.twins import Twins

#: Maps the rows' positions [m] and a candidate [m, features] for each to keys, of which the first
#: counts most. Larger is worse.
Rank: TypeAlias = Callable[[Ints, Floats], Sequence[NDArray[Any]]]

_POINTS_IN_A_BATCH = 1 << 15


def worst_twins(
    twins: Twins, points: Floats, rank: Rank, tries: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return each row's highest-ranked candidate [n, features], and its keys [keys, n].

    The candidates are all of a row's twins if there are at most ``tries``, and else so many random
    ones. They may break a constraint. A row with none gets itself, and keys of minus infinity.
    """
    each = int(min(tries, twins.count))
    size = max(1, twins.query.domain.at_once(_POINTS_IN_A_BATCH) // each)
    worst, keys = points.copy(), []
    for start in range(0, max(1, len(points)), size):
        some = points[start : start + size]
        if twins.count <= tries:
            row, others = twins.every(some)
        else:
            row = np.repeat(np.arange(len(some)), each)
            others = twins.sample(rng, some[row])
        differ = twins.differ(some[row], others)
        row, others = row[differ], others[differ]
        ranks = np.array(rank(start + row, others), dtype=np.float64)
        top = highest(row, *ranks)
        keys.append(np.full((len(ranks), len(some)), -np.inf))
        worst[start + row[top]], keys[-1][:, row[top]] = others[top], ranks[:, top]
    return worst, np.concatenate(keys, axis=1)


def highest(row: Ints, *keys: Floats) -> Ints:
    """Return, for each row that occurs, the position of its first entry with the highest keys."""
    order = np.lexsort((*(-key for key in reversed(keys)), row))
    return np.asarray(order[np.diff(row[order], prepend=-1) != 0])
