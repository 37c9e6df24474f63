"""Where a split tree starts, and that nothing beside its roots can hold a witness."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._checker.boxes import Leads
from fairtwin._checker.goals import goals
from fairtwin._checker.rejection import RejectedError
from fairtwin._query.dual import Dual
from fairtwin._query.roots import Roots

#: Maps positions among a tree's roots to their goals, and their boxes [2, n, variables].
Starts: TypeAlias = Callable[[Ints], tuple[Ints, Floats]]

_ROOTS_IN_A_BATCH = 1 << 15


def roots_of(dual: Dual, listed: Ints | None) -> tuple[int, Starts]:
    """Return how many roots the tree must have. Near the rows, dismiss those not listed."""
    query, classes = dual.query, np.array([goal.classes for goal in goals(dual.query)])
    if listed is None:
        whole = dual.space.box()[:, None]
        return len(classes), lambda chosen: (chosen, np.repeat(whole, len(chosen), axis=1))
    if query.near is None:
        raise RejectedError("Its proof is about some rows, and its question about everyone.")
    roots, leads, met = Roots(dual, query.near, classes.T), Leads(query), 0
    for boxes in roots.batches(1 + _ROOTS_IN_A_BATCH // roots.per_box):
        ids, bounds = roots.bounded(boxes, leads)
        ends = np.searchsorted(listed, roots.per_box * (boxes[[0, -1]] + [0, 1]))
        span = listed[ends[0] : ends[1]]
        met += int(np.isin(span // roots.per_box, boxes).sum())
        in_tree = np.isin(ids, span) | np.isin(roots.joint(ids), span)
        for root in ids[~in_tree & ~(bounds < float(query.limit))][:1]:
            line = query.near.people.lines[roots.row_of(root)]
            raise RejectedError(f"It does not rule out a witness near the row on line {line}.")
    if met != len(listed):
        raise RejectedError("The tree has a root that is no part of the question.")
    return len(listed), lambda chosen: roots.starts(listed[chosen])
