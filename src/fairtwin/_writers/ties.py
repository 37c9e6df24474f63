"""Which changes to a network a file can store.

A reader folds normalisations into the weights, gives a leaky ReLU two neurons, and carries skip
connections as neurons of their own. So a number of the network follows one stored number, or none:
``number = constant + factor * stored[index]``.
"""

from functools import cached_property

import numpy as np

from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.frozen import frozen
from fairtwin._model.network import Network


@frozen
class Tie:
    """For each number of one array: the stored number that it follows, and by what factor."""

    index: Ints
    #: Zero where the number follows none, and so cannot change.
    factor: Floats

    @cached_property
    def is_free(self) -> bool:
        """Whether every number can change by itself."""
        return bool(self.factor.all() and np.bincount(self.index.ravel()).max() == 1)

    def stored_change(self, change: Floats, count: int = 0) -> Floats:
        """Return the change of the stored numbers that comes closest to ``change``."""
        index, factor = self.index.ravel(), self.factor.ravel()
        size = np.bincount(index, factor * factor, count)
        return np.bincount(index, factor * change.ravel(), count) / np.where(size > 0, size, 1)

    def nearest(self, change: Floats) -> Floats:
        """Project ``change`` onto the changes that can be stored. The map is symmetric."""
        return change if self.is_free else self.factor * self.stored_change(change)[self.index]

    def reached(self, chosen: Bools) -> Bools:
        """Tell which numbers change with the chosen ones that can."""
        free = self.factor != 0
        return np.asarray(free & np.isin(self.index, self.index[chosen & free]))


#: For each layer, the ties of its weights and of its bias.
Ties = tuple[tuple[Tie, Tie], ...]


def untied(network: Network) -> Ties:
    """Return the ties of a file that stores each number by itself."""

    def free(values: Floats) -> Tie:
        return Tie(np.arange(values.size).reshape(values.shape), np.ones(values.shape))

    return tuple((free(layer.weights), free(layer.bias)) for layer in network.layers)
