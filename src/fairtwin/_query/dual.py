"""The dual network: both twins' copies of the model, over the paired variables."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.exact import Rational
from fairtwin._model.network import Layer, Network
from fairtwin._query.query import Query
from fairtwin._query.space import Space, paired_space

# Rebuilding this many weights in rationals takes about a quarter of a second.
_WEIGHTS_IN_A_STEP = 1 << 17


@dataclass(frozen=True, eq=False)
class Merged:
    """The dual network as one network from the variables to ``(logits of a, logits of b)``."""

    network: Network
    #: For each layer, [2, neurons of the model]: the position of each twin's copy.
    positions: tuple[Ints, ...]


class Dual:
    """Past the first layer both twins use the model's own layers, so only that one is rebuilt."""

    def __init__(self, query: Query) -> None:
        self.query = query
        self.space: Space = paired_space(query)
        self.layers: tuple[Layer, ...] = query.network.layers
        self._entry: tuple[Layer, Layer, Layer] | None = None

    def at_margin(self, margin: Rational) -> "Dual":
        """Return the same network for the query with another margin, without building it again."""
        other = copy.copy(self)
        other.query = replace(self.query, margin=margin)
        return other

    def prepare(self, clock: Clock) -> bool:
        """Build ``entry``, and tell whether time allowed that. A short job is always finished."""
        first, inputs = self.layers[0], self.space.inputs
        gaps, size = inputs[0] - inputs[1], max(1, _WEIGHTS_IN_A_STEP // first.weights.shape[1])
        moved, parts = np.unique(gaps.columns), []
        for start in range(0, first.size, size):
            if start and clock.expired:
                return False
            some = first.part(slice(start, start + size))
            a, gap = inputs[0].after(some.exact_weights), gaps.after(some.exact_weights)
            a[:, -1] += some.exact_bias
            b = a.copy()
            b[:, moved] -= gap[:, moved]
            parts.append([Layer(x[:, :-1], x[:, -1], some.activations) for x in (a, b, gap)])
        of_a, of_b, of_gap = map(Layer.stacked, zip(*parts, strict=True))
        self._entry = of_a, of_b, of_gap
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

    def merged(self, *, share: bool = True) -> Merged:
        """Build the paper's block matrices. With ``share``, identical neurons appear once."""
        layers: list[Layer] = []
        positions: list[Ints] = []
        for depth, layer in enumerate(self.layers):
            own = np.ones(layer.size, dtype=np.bool_)
            if share and depth < len(self.layers) - 1:
                own = ~self.shared[depth]
            a, b = self.entry[:2] if depth == 0 else (layer, layer)
            weights = np.concatenate([a.exact_weights, b.exact_weights[own]])
            if depth > 0:
                blocks = exact.zeros(len(weights), layers[-1].size)
                blocks[: layer.size, positions[-1][0]] = weights[: layer.size]
                blocks[layer.size :, positions[-1][1]] = weights[layer.size :]
                weights = blocks
            bias = np.concatenate([a.exact_bias, b.exact_bias[own]])
            layers.append(Layer(weights, bias, np.append(a.activations, a.activations[own])))
            first = np.arange(layer.size)
            positions.append(np.stack([first, np.where(own, layer.size + own.cumsum() - 1, first)]))
        return Merged(Network(tuple(layers)), tuple(positions))
