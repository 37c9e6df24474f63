"""The dual network: both twins' copies of the model, over the paired variables."""

import copy
from functools import cached_property

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, distinct
from fairtwin._base.clock import Clock
from fairtwin._base.exact import Rational
from fairtwin._model.network import Layer
from fairtwin._query.query import Query
from fairtwin._query.space import Space
from fairtwin._query.variables import paired_space

# Rebuilding this many weights in rationals takes about a quarter of a second.
_WEIGHTS_IN_A_STEP = 1 << 17


class Dual:
    """Past the first layer both twins use the model's own layers, so only that one is rebuilt."""

    def __init__(self, query: Query) -> None:
        self.query = query
        self.space: Space = paired_space(query)
        self.layers: tuple[Layer, ...] = query.network.layers
        self._entry: tuple[Layer, Layer, Layer] | None = None

    def posed(self, query: Query) -> "Dual":
        """Return the same network for a query about the same twins, without building it again."""
        other = copy.copy(self)
        other.query = query
        return other

    def at_limit(self, limit: Rational) -> "Dual":
        return self.posed(self.query.at(limit))

    def prepare(self, clock: Clock) -> bool:
        """Build ``entry``, and tell whether time allowed that. A short job is always finished."""
        first, inputs = self.layers[0], self.space.inputs
        diffs, size = inputs[0] - inputs[1], max(1, _WEIGHTS_IN_A_STEP // first.weights.shape[1])
        moved, parts = distinct(diffs.columns), []
        for start in range(0, first.size, size):
            if start and clock.expired:
                return False
            some = first.part(slice(start, start + size))
            a, diff = inputs[0].after(some.exact_weights), diffs.after(some.exact_weights)
            a[:, -1] += some.exact_bias
            b = a.copy()
            b[:, moved] -= diff[:, moved]
            parts.append([Layer(x[:, :-1], x[:, -1], some.activations) for x in (a, b, diff)])
        of_a, of_b, of_diff = map(Layer.stacked, zip(*parts, strict=True))
        self._entry = of_a, of_b, of_diff
        return True

    @property
    def entry(self) -> tuple[Layer, Layer, Layer]:
        """The first layer over the variables: for twin a, for twin b, and for a minus b."""
        if self._entry is None:
            self.prepare(Clock())
        assert self._entry is not None
        return self._entry

    @cached_property
    def shared(self) -> tuple[Bools, ...]:
        """For each layer, the neurons that no path of nonzero weights lets differ in twins."""
        shared = [np.asarray(~self.entry[2].weights.any(axis=1))]
        for layer in self.layers[1:]:
            shared.append(np.asarray(~layer.weights[:, ~shared[-1]].any(axis=1)))
        return tuple(shared)

    @property
    def blind(self) -> bool:
        """Whether twins always have the same logits."""
        return bool(self.shared[-1].all())

    @property
    def hidden(self) -> int:
        """How many hidden neurons the model has."""
        return sum(layer.size for layer in self.layers[:-1])

    @property
    def rounding(self) -> float:
        """Bounds the error of a linear bound computed in float64, for each unit of its size.

        No sum has more terms than there are neurons, variables and rows, counted twice.
        """
        rows = 2 * self.layers[-1].size + len(self.space.constraints)
        terms = sum(layer.size for layer in self.layers) + self.space.size + rows
        return 8 * (terms + 32) * exact.UNIT
