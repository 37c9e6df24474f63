"""Trying one feature at many values."""

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._model.feature import Feature
from fairtwin._query.query import Query


def spread(feature: Feature, most: int, keep: Floats) -> Floats:
    """Return up to ``most`` sorted values, evenly spread, and those in ``keep``."""
    if feature.kind == "real":
        values = np.linspace(float(feature.low), float(feature.high), most)
    else:
        options, last = feature.present, len(feature.present) - 1
        count = min(most, last + 1)
        steps = (last * step // max(1, count - 1) for step in range(count))
        values = np.array([options[step] for step in steps], dtype=np.float64)
    return np.union1d(values, keep)


def vary(query: Query, start: Floats, index: int, values: Floats) -> tuple[Floats, Floats]:
    """Give one feature of a point each value. Return the points, and scores [values, classes]."""
    points = np.tile(start, (len(values), 1))
    points[:, index] = values
    points = query.links.shifted(points, start, points)
    with np.errstate(invalid="ignore"):
        return points, query.classifier.decision.scores(query.classifier.logits(points))
