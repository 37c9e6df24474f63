"""By how much each class can win in a box of points: the kernel's bound for many boxes at once."""

import ctypes

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._engines.kernel.library import address, call, fields
from fairtwin._engines.kernel.network import GROUP, REAL, PackedNetwork
from fairtwin._model.network import Layer
from fairtwin._query.property import raw_range
from fairtwin._query.query import Query
from fairtwin._query.unscaled import unscaled_entry


class _Enclosures(ctypes.Structure):
    _fields_ = fields("int count", "* low high top")


class Enclosure:
    """Plain arrays, so that it can be sent to a worker."""

    def __init__(self, query: Query) -> None:
        decision, layers = query.classifier.decision, query.network.layers
        entry = unscaled_entry(query)
        # One more layer gives each class's lead over each of its rivals.
        sides = [np.column_stack([side.matrix, -side.bound]) for side in decision.sides()]
        rivals, kinds = np.concatenate(sides), layers[0].activations
        tracks = [[Layer(x[:-1].T, x[-1], kinds) for x in (entry.weights, entry.sizes)]]
        for layer in (*layers[1:], Layer(rivals[:, :-1], rivals[:, -1])):
            sizes = (np.abs(x) + exact.TINY for x in (layer.weights, layer.bias))
            tracks.append([layer, Layer(*sizes)])
        terms = len(entry.weights) + sum(layer.size + 8 for layer, _ in tracks)
        self._network = PackedNetwork(
            [(layer, sizes, layer) for layer, sizes in tracks],
            entry.first,
            np.where(entry.one_hot, GROUP, REAL),
            8 * (terms + 32) * exact.UNIT,
        )
        self._first, self._one_hot = entry.first, entry.one_hot.astype(np.int64)
        self._decision, self._domain = decision, query.domain

    def leads(self, low: Floats, high: Floats) -> Floats:
        """Return [n, classes]: no point of a box [n, features] has a larger lead in raw outputs.

        Numbers may lie outside the domain. After an overflow the bound is infinite.
        """
        return np.asarray(self._over_rivals(low, high).min(axis=2))

    def outputs(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Bound the raw outputs [n, outputs]. Of several, the likeliest is taken from all."""
        leads, classes = self._over_rivals(low, high), self._decision.classes
        if self._decision.outputs == 1:
            least, most = raw_range(self._decision, leads[:, :, 0])
            return least[:, None], most[:, None]
        pairs = np.zeros((len(leads), classes, classes))
        pairs[:, ~np.eye(classes, dtype=np.bool_)] = leads.reshape(-1, classes * (classes - 1))
        each, likeliest = np.arange(len(leads)), leads.min(axis=2).argmax(axis=1)
        return -pairs[each, likeliest], pairs[each, :, likeliest]

    def _over_rivals(self, low: Floats, high: Floats) -> Floats:
        """Bound each class's lead over each of its rivals: [n, classes, classes - 1]."""
        ends = self._domain.fill_boxes(low, high)
        low, high = (np.ascontiguousarray(end, dtype=np.float64) for end in ends)
        hot, values = self._one_hot == 1, np.diff(self._first)
        if not ((low <= high) & (~hot | ((low >= 0) & (high < values)))).all():
            raise ValueError("a box is empty, or holds no category's value")
        top = np.empty((len(low), self._decision.classes, self._decision.classes - 1))
        boxes = _Enclosures(len(low), *map(address, (low, high, top)))
        call("enclose", self._network.structure(), boxes)
        return top
