"""A network as a differentiable function of changes to its weights.

One step size has to suit an income of 50,000 and a flag of 0 or 1. So a change is measured on
standardised values: for a layer whose inputs x have the mean m and the spread s, and whose
outputs have the spread t, the change ``(D, d)`` adds ``t * (D @ ((x - m) / s) + d)``.
"""

import math
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, TypeAlias

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from fairtwin._base.arrays import Bools, Floats
from fairtwin._base.errors import InputError
from fairtwin._model.activations import FORMULAS, Activation, erf
from fairtwin._model.network import Layer, Network
from fairtwin._writers.ties import Tie, Ties

#: An array, or autograd's stand-in for one.
Traced: TypeAlias = Any
#: ``(D, d)`` for each layer.
Changes: TypeAlias = list[tuple[Traced, Traced]]

# A value that is rarely nonzero has a tiny deviation, by which its weights must not be divided.
_LEAST_SPREAD_OF_RANGE = 0.05

_erf = primitive(erf)
defvjp(_erf, lambda _result, z: lambda slope: slope * 2 / math.sqrt(math.pi) * anp.exp(-z * z))
_AUTOGRAD = SimpleNamespace(**vars(anp), erf=_erf, const_pi=lambda: math.pi)


def _project(change: Traced, tie: Tie) -> Traced:
    return tie.nearest(change)


_storable = primitive(_project)
defvjp(_storable, lambda _result, _change, tie: tie.nearest)


class Tunable:
    def __init__(self, network: Network, inputs: Floats, cut: Bools, ties: Ties) -> None:
        """Scale the changes to typical ``inputs`` [n, inputs], and keep them within the ties.

        The inputs in ``cut`` are replaced by their means, and their weights stay exactly zero.
        """
        self._ties = ties
        self._layers: list[Layer] = []
        #: For each layer: m, t, and t / s.
        self._scales: list[tuple[Floats, Floats, Floats]] = []
        for own, (weight_tie, bias_tie) in zip(network.layers, ties, strict=True):
            mean, gone = inputs.mean(axis=0), weight_tie.reached(cut[None])
            bias = own.bias + bias_tie.nearest((own.weights * gone) @ mean)
            layer = Layer(own.weights * ~gone, bias, own.activations)
            # A skip connection has no weight to cut, so what it leads to is cut instead.
            cut = np.asarray(layer.weights[:, cut].any(axis=1))
            z = inputs @ layer.weights.T + layer.bias
            # Each weight moves by about one step, and a wide layer must not add them all up.
            out = _spread(z) / math.sqrt(inputs.shape[1])
            self._layers.append(layer)
            self._scales.append((mean, out, np.outer(out, 1 / _spread(inputs)) * ~gone))
            inputs = layer.activate(z)
        if cut.any():
            raise InputError(
                "A protected input reaches the model's output through no weight that its own "
                "format could set to zero. Give the output the extension .onnx."
            )

    def shifted(self, network: Network, shift: Floats) -> Network:
        """Add ``shift`` [outputs] to the logits, as far as the ties allow."""
        *hidden, last = network.layers
        bias = last.bias + self._ties[-1][1].nearest(shift)
        return Network((*hidden, Layer(last.weights, bias, last.activations)))

    def unchanged(self) -> Changes:
        return [(np.zeros_like(x.weights), np.zeros_like(x.bias)) for x in self._layers]

    def logits(self, changes: Changes, inputs: Floats) -> Traced:
        """Map inputs [n, inputs] to logits [n, outputs]."""
        values = inputs
        for layer, weights, bias in self._changed(changes):
            values = _activate(layer, anp.dot(values, weights.T) + bias)
        return values

    def network(self, changes: Changes) -> Network:
        return Network(tuple(Layer(w, b, x.activations) for x, w, b in self._changed(changes)))

    def _changed(self, changes: Changes) -> Iterator[tuple[Layer, Traced, Traced]]:
        for layer, (mean, out, ratio), change, (weight_tie, bias_tie) in zip(
            self._layers, self._scales, changes, self._ties, strict=True
        ):
            step = _storable(change[0] * ratio, weight_tie)
            shift = _storable(change[1] * out - anp.dot(step, mean), bias_tie)
            yield layer, layer.weights + step, layer.bias + shift


def _activate(layer: Layer, z: Traced) -> Traced:
    def applied(kind: Activation) -> Traced:
        if kind in FORMULAS:
            return FORMULAS[kind](z, _AUTOGRAD)
        return z * (z > 0) if kind is Activation.RELU else z

    if len(layer.kinds) == 1:
        return applied(layer.kinds[0])
    return sum(applied(kind) * (layer.activations == kind) for kind in layer.kinds)


def _spread(values: Floats) -> Floats:
    """Return each column's typical deviation. A constant one borrows the largest of the others."""
    extent = np.ptp(values, axis=0)
    spread = np.maximum(values.std(axis=0), _LEAST_SPREAD_OF_RANGE * extent)
    varies = extent > 1e-9 * np.abs(values).max(axis=0)
    return np.where(varies, spread, spread[varies].max() if varies.any() else 1.0)
