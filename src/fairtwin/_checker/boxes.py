"""By how much each class can win in small boxes of points. Most roots near the rows need no more.

Each neuron's input is a centre, plus a multiple of each *source*, give or take an error. A source
is a number that varies, a category's value, or the room between an activation and its line.
Exactly one of a category's sources is 1 and the others are 0; the rest run from -1 to 1.
"""

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._base.frozen import frozen
from fairtwin._checker.goals import leads
from fairtwin._checker.lines import twin_lines
from fairtwin._checker.ranges import FLOOR, HUGE, rounding
from fairtwin._model.activations import Activation
from fairtwin._model.network import Layer
from fairtwin._query.query import Query
from fairtwin._query.unscaled import unscaled_entry

# Batches of this many numbers stay in the processor's cache.
_BATCH_VALUES = 1 << 13


@frozen
class _Forms:
    #: [n, neurons]
    centre: Floats
    error: Floats
    #: [sources, n, neurons], the categories' first.
    sources: Floats


class Leads:
    def __init__(self, query: Query) -> None:
        self._classes, self._entry = query.classifier.decision.classes, unscaled_entry(query)
        rows = [row for label in range(self._classes) for row in leads(query, label)]
        last = Layer([row[0] for row in rows], [-row[1] for row in rows])
        self._layers, self._domain = (*query.network.layers, last), query.domain
        self._rounding = rounding(len(self._entry.weights) + sum(x.size for x in self._layers))

    def __call__(self, low: Floats, high: Floats) -> Floats:
        """Return [n, classes]: no point of a box [n, features] has that label by more."""
        low, high = self._domain.fill_boxes(low, high)
        size = max(8, _BATCH_VALUES // max(layer.size for layer in self._layers))
        with np.errstate(all="ignore"):
            parts = (slice(start, start + size) for start in range(0, len(low), size))
            top = np.concatenate([self._top(low[part], high[part]) for part in parts])
        return np.asarray(top.reshape(len(low), self._classes, -1).min(axis=2))

    def _top(self, low: Floats, high: Floats) -> Floats:
        forms, groups = self._enter(low, high)
        trusted = (np.maximum(np.abs(low), np.abs(high)) < HUGE).all(axis=1)
        for layer, following in zip(self._layers, (*self._layers[1:], None), strict=True):
            size = np.abs(forms.sources)
            radius = size[sum(groups) :].sum(axis=0) + forms.error
            size = size[: sum(groups)].sum(axis=0) + radius + np.abs(forms.centre)
            trusted &= (size < HUGE).all(axis=1)
            radius += self._rounding * size
            least, most = forms.centre - radius, forms.centre + radius
            for values in np.split(forms.sources, np.cumsum(groups, dtype=np.int64))[:-1]:
                least, most = least + values.min(axis=0), most + values.max(axis=0)
            if following is not None:
                forms = self._pass(forms, layer, following, least, most, size)
        return np.where(np.expand_dims(trusted, 1), most, np.inf)

    def _enter(self, low: Floats, high: Floats) -> tuple[_Forms, list[int]]:
        """Return the first layer's forms, and how many sources each varying category has."""
        entry, count = self._entry, len(low)
        centre, size = np.zeros((2, count, len(entry.weights)))
        centre[:, -1] = size[:, -1] = 1
        sources, groups = [], []
        for index in np.flatnonzero(entry.one_hot):
            first, last = (
                entry.first[index] + end[:, index].astype(np.int64) for end in (low, high)
            )
            values = int((last - first).max()) + 1
            inputs = np.minimum(first + np.arange(values)[:, None], last)
            size[np.arange(count), inputs] = 1
            if values == 1:
                centre[np.arange(count), first] = 1
            else:
                sources.append(entry.weights[inputs])
                groups.append(values)
        numbers = entry.first[:-1][~entry.one_hot]
        low, high = low[:, ~entry.one_hot], high[:, ~entry.one_hot]
        centre[:, numbers], size[:, numbers] = (low + high) / 2, np.maximum(abs(low), abs(high))
        varying = (low < high).any(axis=0)
        sources.append((high - low).T[varying, :, None] / 2 * entry.weights[numbers[varying], None])
        error = (self._rounding * size + exact.TINY) @ entry.sizes + FLOOR
        return _Forms(centre @ entry.weights, error, np.concatenate(sources)), groups

    def _pass(
        self,
        forms: _Forms,
        layer: Layer,
        following: Layer,
        least: Floats,
        most: Floats,
        size: Floats,
    ) -> _Forms:
        """Put each activation between two parallel lines, and apply the following layer."""
        slope, low, high = np.empty((3, *least.shape))
        for kind in layer.kinds:
            chosen = (..., layer.activations == kind) if len(layer.kinds) > 1 else ...
            slopes, offsets = twin_lines(kind, least[chosen], most[chosen])
            slope[chosen], (low[chosen], high[chosen]) = slopes[1], offsets
        # The last term covers the lines' rounding, and that of the following layer's sums.
        error = np.maximum(1, np.abs(slope)) * forms.error
        error += self._rounding * (8 * size + 2 * (np.abs(low) + np.abs(high)))
        error[(layer.activations == Activation.RELU) & (most <= 0)] = 0
        weights, room = following.weights.T, (high - low) / 2
        loose = np.argsort(room == 0, axis=1, kind="stable")[:, : (room != 0).sum(axis=1).max()]
        fresh = np.take_along_axis(room, loose, axis=1).T[..., None] * weights[loose.T]
        old = (forms.sources * slope).reshape(-1, layer.size) @ weights
        return _Forms(
            (slope * forms.centre + (low + high) / 2) @ weights + following.bias,
            error @ (np.abs(weights) + exact.TINY) + self._rounding * abs(following.bias) + FLOOR,
            np.concatenate([old.reshape(-1, len(least), following.size), fresh]),
        )
