"""By how much each class can win in a box of points: the kernel's bound for many boxes at once."""

import ctypes

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._engines.kernel.library import address, call, fields
from fairtwin._engines.kernel.network import padded
from fairtwin._query.query import Query
from fairtwin._query.unscaled import unscaled_entry


class _Chain(ctypes.Structure):
    _fields_ = fields(
        "int features",
        "* first_input one_hot",
        "int depth widest",
        "* sizes weights activation",
        "double rounding",
    )


class _Enclosures(ctypes.Structure):
    _fields_ = fields("int count", "* low high top")


class Enclosure:
    """Plain arrays, so that it can be sent to a worker."""

    def __init__(self, query: Query) -> None:
        decision, layers = query.classifier.decision, query.network.layers
        entry = unscaled_entry(query)
        # One more layer gives each class's lead over each of its rivals.
        rivals = exact.floats(
            np.concatenate([np.column_stack([r.matrix, -r.bound]) for r in decision.sides()])
        )
        later = [*(np.column_stack([x.weights, x.bias]).T for x in layers[1:]), rivals.T]
        blocks = [padded(np.array([entry.weights, entry.sizes]))]
        for table in later:
            filled = np.zeros((blocks[-1].shape[2] + 1, table.shape[1]))
            filled[: len(table) - 1], filled[-1] = table[:-1], table[-1]
            blocks.append(padded(np.array([filled, np.abs(filled) + exact.TINY])))
        self._weights = np.concatenate([block.ravel() for block in blocks])
        self._sizes = np.array([len(entry.weights) - 1, *(x.shape[2] for x in blocks)], np.int64)
        kinds = [padded(layer.activations.astype(np.float64)) for layer in layers]
        self._activation = np.concatenate(kinds).astype(np.int64)
        self._first, self._one_hot = entry.first, entry.one_hot.astype(np.int64)
        self._classes = decision.classes

    def leads(self, low: Floats, high: Floats) -> Floats:
        """Return [n, classes]: no point of a box [n, features] has a larger lead in raw outputs.

        Numbers may lie outside the domain. After an overflow the bound is infinite.
        """
        low, high = (np.ascontiguousarray(end, dtype=np.float64) for end in (low, high))
        hot, values = self._one_hot == 1, np.diff(self._first)
        if not ((low <= high) & (~hot | ((low >= 0) & (high < values)))).all():
            raise ValueError("a box is empty, or holds no category's value")
        top = np.empty((len(low), self._sizes[-1]))
        chain = _Chain(
            *(len(hot), address(self._first), address(self._one_hot)),
            *(len(self._sizes) - 1, self._sizes[1:].max()),
            *map(address, (self._sizes, self._weights, self._activation)),
            8 * (int(self._sizes.sum()) + 32) * exact.UNIT,
        )
        call("enclose", chain, _Enclosures(len(low), *map(address, (low, high, top))))
        shape = len(low), self._classes, self._classes - 1
        return np.asarray(top[:, : shape[1] * shape[2]].reshape(shape).min(axis=2))
