"""The roots near the rows that one engine has yet to start on."""

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._engines.bounds.forest import Forest
from fairtwin._engines.kernel.problem import Problem

# A job is given at most this many roots, and at most this many bytes of them.
_MOST_ROOTS, _MOST_BYTES = 512, 1 << 23


class Queue:
    """Roots are positions in the forest. They go row by row, so that rows get finished."""

    def __init__(self, forest: Forest, roots: Ints, *, backwards: bool = False) -> None:
        self._forest, self._size = forest, 4
        #: How many roots jobs have started on.
        self.reached = 0
        if forest.roots is not None:
            roots = roots[np.argsort(forest.roots.row_of(forest.ids[roots]), kind="stable")]
        self._roots, self._left = (roots if backwards else roots[::-1]).copy(), len(roots)

    def __len__(self) -> int:
        return self._left

    @property
    def waiting(self) -> Ints:
        return self._roots[: self._left]

    def take(self, problem: Problem, jobs: int, proved: Floats) -> Floats:
        """Remove the heads for one of ``jobs`` jobs, but for those ``proved`` in the meantime."""
        assert self._forest.roots is not None
        most = min(self._size, _MOST_ROOTS, _MOST_BYTES // (8 * problem.width), self._left // jobs)
        self._left -= (count := max(1, most))
        roots = self._roots[self._left : self._left + count]
        roots = roots[~(proved[roots] <= problem.margin)]
        if not len(roots):
            self._size *= 2
        starts = self._forest.roots.starts(self._forest.ids[roots])
        return problem.heads(roots, *starts, 1 / len(self._forest.ids))

    def put_back(self, roots: Ints, reached: int) -> None:
        """Return the roots that a job did not reach. The next job gets a few more than it did."""
        self._roots[self._left : self._left + len(roots)] = roots
        self._left += len(roots)
        self.reached += reached
        self._size = min(_MOST_ROOTS, max(self._size // 2, 2 * reached, 1))
