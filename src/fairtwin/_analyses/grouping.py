"""The groups that a protected feature makes of some rows."""

from typing import NamedTuple

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._model.feature import BLANK, Feature, marks_missing
from fairtwin._results.witness import value_text

# A numeric feature with more values than this is cut into ranges of about equal size.
_MOST_GROUPS = 10
_RANGES = 5


class Grouping(NamedTuple):
    #: Each row's group. No group is empty.
    member: Ints
    names: list[str]
    #: For each group, whether its rows lack the value.
    missing: list[bool]


def grouped(feature: Feature, values: Floats) -> Grouping:
    distinct = starts = np.unique(values)
    if feature.kind != "category" and (distinct != BLANK).sum() > _MOST_GROUPS:
        cuts = np.quantile(values[values != BLANK], np.arange(_RANGES) / _RANGES, method="lower")
        starts = np.union1d(cuts, distinct[distinct == BLANK])
    ends = distinct[np.append(np.searchsorted(distinct, starts[1:]), len(distinct)) - 1]
    names = [
        value_text(feature.show(low)) + f"..{feature.show(high)}" * (low != high)
        for low, high in zip(starts.tolist(), ends.tolist(), strict=True)
    ]
    missing = [marks_missing(feature.show(low)) for low in starts.tolist()]
    return Grouping(np.searchsorted(starts, values, "right") - 1, names, missing)
