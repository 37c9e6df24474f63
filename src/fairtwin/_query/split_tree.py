"""The form of a proof by branch and bound on a network, and how it is stored."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.documents import DamagedError, entry, pack, unpack
from fairtwin._base.frozen import frozen
from fairtwin._query.dual import Dual
from fairtwin._query.record import numbers_record, recorded_numbers

#: What becomes of a node. ``SPLIT + i`` splits variable i; past the variables come the hidden
#: neurons of twin a, then those of twin b.
LISTED, CLOSED, EXACT, TRIMMED, SPLIT = range(-1, 4)
# More than the bounds engine ever records. A small file could otherwise unpack to gigabytes.
_MOST_NODES = 1 << 24


def child_counts(actions: NDArray[Any]) -> Ints:
    return np.clip(actions.astype(np.int64) - EXACT, 0, 2)


@frozen
class Steps:
    """What was done at each of n nodes."""

    #: [n], int32.
    actions: NDArray[np.int32]
    #: [n]: where a variable is split.
    values: Floats
    #: [n, inequalities], float32: weights for the goal's, then for the constraints.
    row_weights: NDArray[np.float32]
    #: [n, bytes]: a bit for each hidden neuron, set where it has multipliers.
    marks: NDArray[np.uint8]
    #: [set bits, 2], float32: the sum of both twins' multipliers, and twin b's.
    multipliers: NDArray[np.float32]
    #: [n]: the limit at which the node was worked on, which ``worst`` raises as it goes.
    limits: Floats

    def starts(self) -> Ints:
        """[n + 1]: where each node's multipliers begin."""
        counts = np.bitwise_count(self.marks).sum(axis=1, dtype=np.int64)
        return np.concatenate([[0], counts.cumsum()])


@frozen
class SplitTree:
    """Nodes in breadth-first order. The first are the roots."""

    steps: Steps
    #: For each ``EXACT`` node in order: a box [2, variables] around it, and a path proof there.
    regions: tuple[tuple[Floats, object], ...]
    #: Near the rows: the roots' rising numbers. One bound dismisses each root that is left out.
    roots: Ints | None = None

    def record(self) -> dict[str, object]:
        regions = [region_record(*region) for region in self.regions]
        roots = {} if self.roots is None else {"roots": numbers_record(self.roots)}
        return {"method": "splits", **steps_record(self.steps), "regions": regions, **roots}


def recorded_split_tree(dual: Dual, record: dict[str, Any]) -> SplitTree:
    regions = tuple(recorded_region(dual, x) for x in entry(record, "regions", list))
    roots = recorded_numbers(record["roots"], 2**62) if "roots" in record else None
    return SplitTree(recorded_steps(dual, record), regions, roots)


def steps_record(steps: Steps) -> dict[str, object]:
    arrays = {"margins" if key == "limits" else key: x for key, x in vars(steps).items()}
    return {"nodes": len(steps.actions), **{key: pack(x) for key, x in arrays.items()}}


def recorded_steps(dual: Dual, record: object) -> Steps:
    count = entry(record, "nodes", int)
    if isinstance(count, bool) or not 0 <= count <= _MOST_NODES:
        raise DamagedError("the number of nodes is out of range")
    rows = len(dual.query.goals[0].inequalities) + len(dual.space.constraints)
    marks = unpack(record, "marks", np.uint8, count, -(-dual.hidden // 8))
    actions = unpack(record, "actions", np.int32, count)
    format_1 = not (isinstance(record, dict) and "margins" in record)
    if format_1 and (actions == LISTED).any():
        raise DamagedError("it lists a leaf, which format 1 cannot")
    return Steps(
        actions,
        unpack(record, "values", np.float64, count),
        unpack(record, "row_weights", np.float32, count, rows),
        marks,
        unpack(record, "multipliers", np.float32, int(np.bitwise_count(marks).sum()), 2),
        np.full(count, float(dual.query.limit))
        if format_1
        else unpack(record, "margins", np.float64, count),
    )


def region_record(box: Floats, paths: object) -> dict[str, object]:
    return {"box": pack(box), "paths": paths}


def recorded_region(dual: Dual, record: object) -> tuple[Floats, object]:
    box = unpack(record, "box", np.float64, 2, dual.space.size)
    if not np.isfinite(box).all() or (box[:, dual.space.whole] % 1).any():
        raise DamagedError("a region's box has an impossible end")
    return box, entry(record, "paths", list)
