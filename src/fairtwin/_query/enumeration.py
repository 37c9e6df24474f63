"""All twins of a small domain, numbered so that they can be tried batch by batch."""

import math

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._model.feature import BLANK, Feature
from fairtwin._query.query import Query

#: No more pairs than this are ever listed, so that a certificate cannot ask for endless work.
MOST_PAIRS = 1 << 22
# Pairs of one feature's values are found by trying them all, which is quick up to this many values.
_MOST_VALUES = 1 << 11


class Enumeration:
    """The pairs that agree as twins must, whatever their protected values and the rules say."""

    def __init__(self, query: Query) -> None:
        self._query, features = query, query.domain.features
        #: For each feature, [2, pairs]: the values that twins may have.
        self._pairs: list[Floats] = []
        #: How many pairs there are. It is infinite if they cannot be listed.
        self.count = 1.0
        for index, alone in enumerate(_alone(query)):
            values = query.classifier.representatives(index) if alone else None
            if query.domain.derived[index]:
                values = query.domain.low[[index]]
            elif values is None:
                values = _values(features[index])
            if values is None or len(values) > _MOST_VALUES or self.count > MOST_PAIRS:
                self.count = math.inf
                return
            # What follows from other features, with no tolerance, gets its value later.
            reach = query.reach[index] if query.slack[index] else 0
            close = np.abs(values[:, None] - values) <= reach
            if index in query.alike:
                close = query.like(index, values)
            self._pairs.append(values[np.argwhere(close).T])
            self.count *= self._pairs[-1].shape[1]

    def twins(self, start: int, stop: int) -> Floats:
        """Return the twins [2, n, features] among these numbers, in one order if that will do."""
        numbers, columns = np.arange(start, min(stop, int(self.count))), []
        for pairs in reversed(self._pairs):
            numbers, chosen = np.divmod(numbers, pairs.shape[1])
            columns.append(pairs[:, chosen])
        query, twins = self._query, np.stack(columns[::-1], axis=2)
        steps = np.subtract(*twins)[:, query.is_protected]
        first_step = steps[np.arange(len(steps)), (steps != 0).argmax(axis=1)]
        twins = twins[:, first_step > 0]
        query.links.follow(*twins)
        return twins[:, query.domain.valid(twins[0]) & query.domain.valid(twins[1])]


def _alone(query: Query) -> list[bool]:
    """Tell for each feature whether twins share it, and nothing but the model looks at it."""
    domain = query.domain
    tied = {index for constraint in domain.constraints for index in constraint.features}
    tied |= {index for rule in domain.rules for index in rule.features}
    tied |= {index for formula in domain.formulas for index in formula.sources}
    return [
        query.near is None and reach == 0 and index not in tied
        for index, reach in enumerate(query.reach.tolist())
    ]


def _values(feature: Feature) -> Floats | None:
    """Return a feature's values, if they are few and points hold them exactly."""
    if feature.low == feature.high:
        value = exact.nearest(feature.low)
        return (
            np.array([value, BLANK][: 1 + feature.optional])
            if exact.decimal(value) == feature.low
            else None
        )
    if (feature.count or math.inf) > _MOST_VALUES or max(-feature.low, feature.high) > 2**52:
        return None
    return np.array(feature.options, dtype=np.float64)
