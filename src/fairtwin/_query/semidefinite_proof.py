"""The form of a proof by the semidefinite bound on the twins' diff, and how it is stored."""

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.documents import DamagedError, entry, pack, unpack
from fairtwin._base.frozen import frozen
from fairtwin._query.dual import Dual

#: What becomes of a node. ``FORK + i`` splits variable i. Past the variables come the hidden
#: neurons, whose slope is pinned to 0 in one child and to 1 in the other.
LEAF, FORK = range(2)
#: Slopes are whole multiples of this.
SLOPE_STEP = 1 / 64
# More than the engine ever records. A small file could otherwise unpack to gigabytes.
_MOST_VALUES = 1 << 26


def moving_variables(dual: Dual) -> Ints:
    """Return the variables on which the first layer's difference depends."""
    return np.flatnonzero(dual.entry[2].weights.any(axis=0))


@frozen
class Multipliers:
    """What bounds the difference at each of n nodes."""

    #: [n, 2, hidden], in steps: the least and the largest slope of each neuron.
    slopes: NDArray[np.int8]
    #: [n, moving variables + hidden]: the square root of each one's multiplier.
    weights: NDArray[np.float32]
    #: [n, 2, first layer]: multipliers of a ReLU's output diff, and of its input in twin b.
    cuts: NDArray[np.float32]

    def take(self, chosen: Ints | slice) -> "Multipliers":
        return Multipliers(self.slopes[chosen], self.weights[chosen], self.cuts[chosen])


@frozen
class SemidefiniteTree:
    """One tree for each goal, depth first, with the lower half of a split before the upper."""

    actions: NDArray[np.int32]
    #: Where a variable is split.
    values: Floats
    leaves: Multipliers

    def record(self) -> dict[str, object]:
        arrays = {"actions": self.actions, "values": self.values, **vars(self.leaves)}
        packed = {key: pack(x) for key, x in arrays.items()}
        return {"method": "gaps", "nodes": len(self.actions), **packed}


def recorded_semidefinite(dual: Dual, record: object) -> SemidefiniteTree:
    count, width = entry(record, "nodes", int), len(moving_variables(dual)) + dual.hidden
    if isinstance(count, bool) or not 0 <= count * max(width, 16) <= _MOST_VALUES:
        raise DamagedError("the number of nodes is out of range")
    actions = unpack(record, "actions", np.int32, count)
    leaves = int((actions == LEAF).sum())
    return SemidefiniteTree(
        actions,
        unpack(record, "values", np.float64, count),
        Multipliers(
            unpack(record, "slopes", np.int8, leaves, 2, dual.hidden),
            unpack(record, "weights", np.float32, leaves, width),
            unpack(record, "cuts", np.float32, leaves, 2, dual.layers[0].size),
        ),
    )
