"""The cells of a feature: the sets of its values that no split of a forest tells apart."""

import math

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._model.feature import MISSING, Feature


@frozen
class Cells:
    """Intervals that cover all float64 values in order, and then one cell for a missing value.

    Cell ``i`` holds the floats with ``edges[i - 1] <= x < edges[i]``. The edges of a category
    are 1, 2, ..., so its cells are its codes. The cells reach beyond the feature's range, because
    rows may lie there.
    """

    edges: Floats

    @property
    def missing(self) -> int:
        """The last cell. It exists even if the feature is never missing."""
        return len(self.edges) + 1

    @property
    def count(self) -> int:
        return len(self.edges) + 2

    def locate(self, values: Floats) -> Ints:
        """Return the cell of each float. NaN is missing."""
        cells = np.searchsorted(self.edges, values, side="right")
        return np.where(np.isnan(values), self.missing, cells)

    def locate_exactly(self, value: Rational | None) -> int:
        """Return the cell of a rational, which reaches a model as the nearest float64."""
        return int(
            self.locate(np.array(math.nan if value in (None, MISSING) else exact.nearest(value)))
        )

    def spans(self, feature: Feature) -> tuple[Floats, Floats]:
        """Return the least and greatest valid point of each cell but the missing one.

        Where a cell holds no valid point, the least is above the greatest. The rationals of a
        real feature's cell reach up to half a float's step beyond its span.
        """
        low = np.maximum(np.append(-np.inf, self.edges), exact.nearest(feature.low))
        tops = np.append(np.nextafter(self.edges, -np.inf), np.inf)
        high = np.minimum(tops, exact.nearest(feature.high))
        if feature.allowed is not None:
            allowed = np.array([-np.inf, *feature.allowed, np.inf])
            first, last = np.searchsorted(allowed, low), np.searchsorted(allowed, high, "right") - 1
            return allowed[first], allowed[last]
        return (low, high) if feature.kind == "real" else (np.ceil(low), np.floor(high))
