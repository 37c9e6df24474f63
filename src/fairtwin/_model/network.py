"""The one form that every model takes, whatever file it came from."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints, Rationals
from fairtwin._base.frozen import frozen
from fairtwin._model import activations
from fairtwin._model.activations import Activation


class Layer:
    """``activation(weights @ x + bias)``, with an activation for each neuron.

    ``weights`` is [outputs, inputs] and ``bias`` [outputs]. They may be given as floats or as
    rationals. ``exact_weights`` and ``exact_bias`` are the truth; ``weights`` and ``bias`` are
    the nearest float64 values, and are zero only where the truth is.
    """

    def __init__(
        self, weights: ArrayLike, bias: ArrayLike, activation: ArrayLike = Activation.IDENTITY
    ) -> None:
        self._given = np.asarray(weights), np.asarray(bias)
        self.weights: Floats = np.ascontiguousarray(exact.floats(self._given[0]))
        self.bias: Floats = exact.floats(self._given[1])
        self.activations: Ints = np.broadcast_to(activation, self.bias.shape).astype(np.int64)

    @classmethod
    def stacked(cls, parts: Sequence["Layer"]) -> "Layer":
        """Join the neurons of several layers over the same inputs, without rounding again."""
        rounded = zip(*((part.weights, part.bias, part.activations) for part in parts), strict=True)
        layer = cls(*map(np.concatenate, rounded))
        weights, bias = zip(*(part._given for part in parts), strict=True)
        layer._given = np.concatenate(weights), np.concatenate(bias)
        return layer

    def part(self, neurons: slice) -> "Layer":
        weights, bias = self._given
        return Layer(weights[neurons], bias[neurons], self.activations[neurons])

    @property
    def size(self) -> int:
        return len(self.bias)

    @cached_property
    def exact_weights(self) -> Rationals:
        return exact.rationals(self._given[0])

    @cached_property
    def exact_bias(self) -> Rationals:
        return exact.rationals(self._given[1])

    @cached_property
    def kinds(self) -> tuple[Activation, ...]:
        """The distinct activations of this layer."""
        return tuple(map(Activation, sorted(set(self.activations.tolist()))))

    def activate(self, z: NDArray[Any]) -> NDArray[Any]:
        """Apply each neuron's activation to floats of shape [..., outputs]."""
        if len(self.kinds) == 1:
            return activations.evaluate(self.kinds[0], z)
        result = np.empty_like(z)
        for kind in self.kinds:
            chosen = self.activations == kind
            result[..., chosen] = activations.evaluate(kind, z[..., chosen])
        return result


@frozen
class Network:
    """A chain of layers. The last has no activation: it gives the logits."""

    layers: tuple[Layer, ...]

    @property
    def inputs(self) -> int:
        return int(self.layers[0].weights.shape[1])

    @property
    def outputs(self) -> int:
        return self.layers[-1].size

    @property
    def parameters(self) -> int:
        return sum(layer.weights.size + layer.size for layer in self.layers)

    @property
    def smooth_activations(self) -> tuple[Activation, ...]:
        """The activations that are not piecewise linear; empty for a ReLU network."""
        return tuple(sorted({k for layer in self.layers for k in layer.kinds if k.smooth}))

    def forward(self, inputs: NDArray[Any]) -> NDArray[Any]:
        """Map inputs [n, inputs] to logits [n, outputs], in the precision of the inputs."""
        values = inputs
        with np.errstate(over="ignore", invalid="ignore"):
            for layer in self.layers:
                values = values @ layer.weights.T.astype(inputs.dtype, copy=False)
                values += layer.bias.astype(inputs.dtype, copy=False)
                values = layer.activate(values)
        return values

    def enclose(self, inputs: Floats, error: Floats) -> tuple[Floats, Floats]:
        """Return ``(logits, error)``, each [n, outputs], with ``|truth - logits| <= error``.

        It holds for all true inputs within ``error`` of ``inputs``. After an overflow the
        results are infinite or NaN, so only a comparison that comes out true means anything.
        """
        values = inputs
        with np.errstate(over="ignore", invalid="ignore"):
            for layer in self.layers:
                rounding = 2 * (layer.weights.shape[1] + 8) * exact.UNIT
                reach = error + rounding * (np.abs(values) + error)
                error = reach @ (np.abs(layer.weights.T) + exact.TINY)
                error += rounding * np.abs(layer.bias) + exact.TINY
                z = values @ layer.weights.T + layer.bias
                if layer.kinds[-1].smooth:
                    error = activations.STEEPEST * error + activations.LIBRARY_ERROR * (1 + abs(z))
                # An overflow to minus infinity must not hide behind a ReLU.
                error += 0 * z
                values = layer.activate(z)
        return values, error

    def error_within(self, sizes: Floats, error: Floats) -> tuple[float, float]:
        """Bound every logit, and its error in float64, for all inputs up to ``sizes`` [inputs].

        It is ``enclose`` at its worst, so it holds for sums in any order. Where a value could
        overflow, the results are infinite or NaN.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            for layer in self.layers:
                rounding = 2 * (layer.weights.shape[1] + 8) * exact.UNIT
                weights, bias = np.abs(layer.weights.T) + exact.TINY, np.abs(layer.bias)
                error = (
                    (error + rounding * (sizes + error)) @ weights + rounding * bias + exact.TINY
                )
                sizes = (sizes @ weights + bias) * (1 + rounding) + exact.TINY
                if layer.kinds[-1].smooth:
                    stray = activations.LIBRARY_ERROR * (1 + sizes)
                    # No activation exceeds its input by more than 1 in size.
                    sizes, error = sizes + 1 + stray, activations.STEEPEST * error + stray
                error += 0 * sizes
        return float(sizes.max()), float(error.max())

    def replay(self, inputs: Rationals) -> tuple[Rationals, Rationals]:
        """Return ``(logits, error)`` for one input, in rationals.

        The error is zero for a ReLU network. Smooth activations make it about 2^-200.
        """
        values, error = inputs, exact.zeros(len(inputs))
        for layer in self.layers:
            used, unsure = values != 0, error != 0
            z = layer.exact_weights[:, used] @ values[used] + layer.exact_bias
            radius = np.abs(layer.exact_weights[:, unsure]) @ error[unsure] + exact.ZERO
            kinds = map(Activation, layer.activations.tolist())
            pairs = list(map(activations.enclose, kinds, z, radius))
            values, error = np.array(pairs, dtype=object).T
        return values, error

    def fingerprint(self) -> str:
        """Return the SHA-256 of the exact weights and activations, whatever their file format."""
        digest = hashlib.sha256()
        for line in self._lines():
            digest.update(line.encode() + b"\n")
        return digest.hexdigest()

    def _lines(self) -> Iterator[str]:
        for layer in self.layers:
            yield "layer"
            for kind, bias, row in zip(
                layer.activations, layer.exact_bias, layer.exact_weights, strict=True
            ):
                yield " ".join(map(str, (kind, bias, *row)))
