"""How a number moves with a protected feature, by the user's own assumption."""

from collections.abc import Mapping

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value


@frozen_value
class Shift:
    """Twins agree in ``feature`` once each has subtracted the amount for its value of ``by``."""

    feature: int
    by: int
    #: For some values of ``by``, as a point holds them, in rising order. The others have 0.
    amounts: Mapping[int, Rational]

    def amount(self, value: Rational | int) -> Rational:
        return self.amounts.get(int(value), exact.ZERO) if value == int(value) else exact.ZERO

    def amounts_at(self, points: Floats) -> Floats:
        """Return the amount for each of the points [..., features]."""
        values, own = np.array(list(self.amounts), dtype=np.float64), points[..., self.by]
        places = np.searchsorted(values, own).clip(max=len(values) - 1)
        amounts = np.array(list(map(float, self.amounts.values())))
        return np.where(values[places] == own, amounts[places], 0)
