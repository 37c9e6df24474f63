"""The roots near the rows that one engine has yet to start on."""

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._engines.bounds.root_table import RootTable
from fairtwin._engines.kernel.problem import Problem

# A job is given at most this many roots, and at most this many bytes of them.
_MOST_ROOTS, _MOST_BYTES = 512, 1 << 23
# Multiples of this spread evenly, so the first rows are a fair sample even of a sorted table.
_GOLDEN = (5**0.5 - 1) / 2


class RootQueue:
    """Roots are positions in the table. They go row by row, so that rows get finished."""

    def __init__(self, table: RootTable, roots: Ints, *, backwards: bool = False) -> None:
        self._table, self._size = table, 4
        #: How many roots jobs have started on.
        self.reached = 0
        if table.roots is not None:
            places = table.roots.row_of(table.ids[roots]) * _GOLDEN % 1
            roots = roots[np.argsort(places, kind="stable")]
        self._roots, self._left = (roots if backwards else roots[::-1]).copy(), len(roots)

    def __len__(self) -> int:
        return self._left

    @property
    def waiting(self) -> Ints:
        return self._roots[: self._left]

    def take(self, problem: Problem, jobs: int, proved: Floats) -> Floats:
        """Remove the heads for one of ``jobs`` jobs, but for those ``proved`` in the meantime."""
        assert self._table.roots is not None
        most = min(self._size, _MOST_ROOTS, _MOST_BYTES // (8 * problem.width), self._left // jobs)
        self._left -= (count := max(1, most))
        roots = self._roots[self._left : self._left + count]
        roots = roots[~(proved[roots] <= problem.limit)]
        if not len(roots):
            self._size *= 2
        starts = self._table.roots.starts(self._table.ids[roots])
        return problem.heads(roots, *starts, 1 / len(self._table.ids))

    def put_back(self, roots: Ints, reached: int) -> None:
        """Return the roots that a job did not reach. The next job gets a few more than it did."""
        self._roots[self._left : self._left + len(roots)] = roots
        self._left += len(roots)
        self.reached += reached
        self._size = min(_MOST_ROOTS, max(self._size // 2, 2 * reached, 1))
