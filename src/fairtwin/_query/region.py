"""A part of the paired domain."""

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints, Rationals
from fairtwin._base.frozen import frozen
from fairtwin._query.space import Space


@frozen
class Region:
    """The valid pairs within a box whose neurons have certain signs."""

    #: [variables]. Whole variables have whole ends.
    low: Rationals
    high: Rationals
    #: [2, hidden neurons of the model], layer after layer, for each twin: 1 where the input of
    #: a ReLU is taken to be >= 0, -1 where <= 0, and 0 where nothing is assumed.
    signs: Ints | None = None

    @classmethod
    def within(cls, space: Space, box: Floats, signs: Ints | None = None) -> "Region":
        """Return the part of the space within a box of floats [2, variables]."""
        low, high = exact.rationals(box)
        return cls(np.maximum(low, space.low), np.minimum(high, space.high), signs)
