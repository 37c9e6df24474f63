"""What one exploration is asked."""

from functools import cached_property

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.frozen import frozen
from fairtwin._engines.concolic.box import Box
from fairtwin._model.activations import Activation
from fairtwin._model.inequalities import Inequalities
from fairtwin._query.dual import Dual


class Condition:
    """Inequalities, and the same in floats for guidance."""

    def __init__(self, inequalities: Inequalities) -> None:
        self.exact = inequalities
        self.matrix, self.bound = map(exact.floats, (inequalities.matrix, inequalities.bound))
        #: The size of each row. Room is measured in these units, so that rows can be compared.
        self.units: Floats = np.maximum(np.abs(self.matrix).sum(axis=1), exact.TINY)

    def room(self, values: Floats) -> Floats:
        """Map values [n, columns] to [n]: by how much the tightest row holds."""
        room = (values @ self.matrix.T - self.bound) / self.units
        return np.asarray(room.min(axis=1, initial=np.inf))


@frozen
class Problem:
    """Do any twins in the box meet the constraints, the signs and one of the goals?"""

    dual: Dual
    box: Box
    #: Over the variables.
    constraints: Condition
    #: Over the logits of twin a, then those of twin b.
    goals: tuple[Condition, ...]
    #: As in ``Region``.
    signs: Ints | None = None
    #: Whether a neuron that is identical in both twins is branched on only once.
    share: bool = True

    @property
    def paired(self) -> bool:
        """With nothing protected the twins are one person, and the goals are about that one."""
        return bool(self.dual.query.protected)

    @cached_property
    def entry(self) -> Floats:
        """[2, neurons, variables + 1]: each twin's forms in the first layer."""
        return np.array([np.column_stack([x.weights, x.bias]) for x in self.dual.entry[:2]])

    @cached_property
    def rounding(self) -> float:
        """Bounds the relative error of any one sum of products in floats, twice over."""
        longest = max(self.dual.space.size, *(layer.size for layer in self.dual.layers))
        return 2 * (longest + 8) * exact.UNIT

    @cached_property
    def relus(self) -> tuple[int, ...]:
        """How many ReLUs each layer has, counting both twins."""
        return tuple(2 * int((x.activations == Activation.RELU).sum()) for x in self.dual.layers)

    def assumed(self, depth: int) -> Ints:
        """Return the signs [2, neurons] that are taken for granted in one layer."""
        layers = self.dual.layers
        if self.signs is None or depth == len(layers) - 1:
            return np.zeros((2, layers[depth].size), dtype=np.int64)
        start = sum(layer.size for layer in layers[:depth])
        signs = self.signs[:, start : start + layers[depth].size].astype(np.int64)
        return np.where(layers[depth].activations == Activation.RELU, signs, 0)

    def scores(self, points: Floats) -> Floats:
        """Run points [n, variables] concretely. A score above 0 suggests a witness."""
        values = np.stack([layer.weights @ points.T for layer in self.dual.entry[:2]])
        values = values.transpose(0, 2, 1) + self.entry[:, None, :, -1]
        for layer, following in zip(self.dual.layers, self.dual.layers[1:], strict=False):
            values = layer.activate(values) @ following.weights.T + following.bias
        logits = np.concatenate(values, axis=1)
        scores = np.max([goal.room(logits) for goal in self.goals], axis=0)
        valid = self.constraints.room(points) >= -self.rounding * self.box.reach.max()
        return np.where(valid & ~np.isnan(scores), scores, -np.inf)
