"""A model's logits as a function of its ready-made inputs, and their slopes."""

from collections.abc import Callable

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._model.decision import Decision
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Feature
from fairtwin._model.network import Network
from fairtwin._readers.classifier import plain_classifier
from fairtwin._readers.models.model import Model
from fairtwin._readers.running.opaque import AnyModel

# An activation's slope is taken over this step, which float64 resolves well.
_STEP = 1e-6
# That of a model that can only be run is taken over this share of each input's spread, since it
# may compute in float32, or be flat between jumps.
_COARSE_STEP = 0.1


class Response:
    def __init__(self, model: AnyModel) -> None:
        self.inputs, self._network = model.inputs, None
        self._run: Callable[[Floats], Floats]
        self._ranges = np.array([[-np.inf], [np.inf]])
        if isinstance(model, Model):
            self._run, self.outputs = model.logits, model.outputs
            self._network = None if model.splits else model.network
            if model.input_ranges:
                self._ranges = np.array(model.input_ranges, np.float64).T
        else:
            inputs = (
                Feature(f"input {n}", "real", exact.ZERO, exact.ONE)
                for n in range(1, self.inputs + 1)
            )
            box = plain_classifier(model, Domain(tuple(inputs)), "the recipe")
            self._run, self.outputs = box.logits, box.decision.outputs

    def logits(self, inputs: Floats) -> Floats:
        """Map inputs [n, inputs] to logits [n, outputs]."""
        return self._run(inputs.clip(*self._ranges))

    def probabilities(self, inputs: Floats) -> Floats:
        return Decision(self.outputs).scores(self.logits(inputs))

    def slopes(self, inputs: Floats, directions: Floats) -> Floats:
        """Return the gradients [n, k, inputs] of ``directions @ logits``, given [n, k, outputs]."""
        if self._network is not None:
            return _backwards(self._network, inputs.clip(*self._ranges), directions)
        steps = _COARSE_STEP * np.where(inputs.std(axis=0) > _STEP, inputs.std(axis=0), 1)
        here = self.logits(inputs)
        rises = np.stack([self.logits(inputs + step) - here for step in np.diag(steps)], axis=2)
        return np.asarray(directions @ rises / steps)


def _backwards(network: Network, values: Floats, directions: Floats) -> Floats:
    gains = []
    for layer in network.layers:
        z = values @ layer.weights.T + layer.bias
        values = layer.activate(z.copy())
        gains.append((layer.activate(z + _STEP) - values) / _STEP)
    slopes = directions
    for layer, gain in zip(network.layers[::-1], gains[::-1], strict=True):
        flat = (slopes * gain[:, None]).reshape(-1, layer.size) @ layer.weights
        slopes = flat.reshape(*directions.shape[:2], -1)
    return slopes
