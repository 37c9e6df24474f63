"""The share of rows that lie in another row's neighbourhood: how well new people are covered."""

import ctypes

import numpy as np

from fairtwin._base import exact
from fairtwin._engines.kernel.library import address, call, fields
from fairtwin._model.feature import BLANK
from fairtwin._query.neighbourhoods import Neighbourhoods

# In nanoseconds. Rows are asked about in random order, so those reached are a fair sample.
_EFFORT = 1e9


class _Coverage(ctypes.Structure):
    _fields_ = fields(
        "int rows features changes", "* points reach", "double budget", "* asked", "int count done"
    )


def coverage(near: Neighbourhoods) -> tuple[float, bool]:
    """Return the share among the rows that have a neighbourhood, and whether all were counted."""
    people = near.people
    points = np.ascontiguousarray(people.points[:, near.unprotected])
    sizes = abs(people.points).max(axis=0, where=people.points != BLANK, initial=0)
    reach = near.reach[1] + np.where(near.reach[1] > 0, 8 * exact.UNIT, 0) * sizes
    reach = np.ascontiguousarray(reach[near.unprotected])
    valid = near.domain.valid(people.points)
    single = np.flatnonzero(valid & (people.counts == 1))
    asked = np.random.default_rng(0).permutation(single).astype(np.int64)
    job = _Coverage(*points.shape, near.changes, address(points), address(reach), _EFFORT)
    job.asked, job.count = address(asked), len(asked)
    call("cover", job)
    repeated = int(people.counts[valid].sum()) - len(single)
    covered = repeated + len(single) * int(asked[: job.done].sum()) / max(job.done, 1)
    return covered / int(people.counts[near.nonempty].sum()), job.done == len(asked)
