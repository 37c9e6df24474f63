"""The questions that a forest's nodes ask: is this feature's cell in that set?"""

from functools import cached_property

import numpy as np

from fairtwin._base.arrays import Bools, Ints
from fairtwin._base.frozen import frozen

#: A split and a cell share one integer, ``split << CELL_BITS | cell``, which sorts by both.
CELL_BITS = 32


@frozen
class Splits:
    """For each split, a feature and the ranges of its cells that go left.

    Split ``s`` owns ``bounds[offsets[s]:offsets[s + 1]]``: an even number of rising cell numbers
    ``start, stop, start, stop, ...``. A cell goes left if ``start <= cell < stop`` for some pair.
    A plain threshold is ``0, k``, and has a second pair if missing values go left.
    """

    feature: Ints
    offsets: Ints
    bounds: Ints

    def __len__(self) -> int:
        return len(self.feature)

    @cached_property
    def owners(self) -> Ints:
        """The split that owns each bound."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    def go_left(self, splits: Ints | int, cells: Ints) -> Bools:
        """Tell whether each split sends each cell left. The arguments broadcast."""
        passed = np.searchsorted(self._keys, (splits << CELL_BITS) | cells, side="right")
        return np.asarray(passed % 2 == 1)

    @cached_property
    def _keys(self) -> Ints:
        return (self.owners << CELL_BITS) | self.bounds

    @classmethod
    def toggled(cls, feature: Ints, owners: Ints, bounds: Ints) -> "Splits":
        """Build splits from the cells at which each changes side. Two changes at one cancel."""
        keys, counts = np.unique((owners << CELL_BITS) | bounds, return_counts=True)
        keys = keys[counts % 2 == 1]
        offsets = np.searchsorted(keys >> CELL_BITS, np.arange(len(feature) + 1))
        return cls(feature, offsets, keys & ((1 << CELL_BITS) - 1))
