"""A network in the kernel's layout."""

import ctypes
from collections.abc import Sequence
from typing import Self

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._engines.kernel.library import address, call, check_layout, fields
from fairtwin._model.network import Layer
from fairtwin._query.dual import Dual

REAL, WHOLE, GROUP = range(3)
_WIDEST_VECTOR = 8


class _Layer(ctypes.Structure):
    _fields_ = fields(
        "int start size padded from inputs stride", "*[3] weights transposed bias", "* absolute"
    )


class _Network(ctypes.Structure):
    _fields_ = fields(
        "int depth",
        "* layers",
        "int neurons variables",
        "* activation",
        "int axes",
        "* axis_start axis_kind",
        "double rounding",
    )


class _Survey(ctypes.Structure):
    _fields_ = fields("int count depth", "* boxes ranges")


def _rounded_up(size: int) -> int:
    return -(-size // _WIDEST_VECTOR) * _WIDEST_VECTOR


def padded(values: Floats) -> Floats:
    """Return a contiguous copy whose last axis is filled up with zeros to whole vectors."""
    result = np.zeros((*values.shape[:-1], _rounded_up(values.shape[-1])))
    result[..., : values.shape[-1]] = values
    return result


def _arrays(a: Layer, b: Layer, diff: Layer) -> list[Floats]:
    """Return the arrays of the kernel's ``Layer``. Layers past the first share theirs."""
    weights = {track: padded(track.weights) for track in {a, b, diff}}
    transposed = {track: padded(track.weights.T) for track in weights}
    return [
        *(table[track] for table in (weights, transposed) for track in (a, b, diff)),
        *(padded(bias) for bias in (a.bias, b.bias, np.zeros(a.size))),
        np.maximum(np.abs(transposed[a]), np.abs(transposed[b])),
    ]


class PackedNetwork:
    """Plain arrays, so that it can be sent to a worker."""

    def __init__(
        self, tracks: Sequence[Sequence[Layer]], axis_start: Ints, axis_kind: Ints, rounding: float
    ) -> None:
        """``tracks`` gives each layer three times: for twin a, for twin b and for their diff."""
        layers = [a for a, _, _ in tracks]
        self._arrays, self._rounding = [_arrays(*three) for three in tracks], rounding
        self._sizes = [layers[0].weights.shape[1], *(layer.size for layer in layers)]
        self._starts = np.cumsum([0, *map(_rounded_up, self._sizes[1:])]).tolist()
        self.neurons: int = self._starts[-1]
        self.variables = _rounded_up(self._sizes[0])
        self._activation = np.zeros(self.neurons, dtype=np.int64)
        spans = [np.arange(x.size) + start for x, start in zip(layers, self._starts, strict=False)]
        self._activation[np.concatenate(spans)] = np.concatenate([x.activations for x in layers])
        #: The kernel's number for each hidden neuron of the model.
        self.hidden: Ints = np.concatenate(spans)[: -layers[-1].size]
        #: Where each axis starts among the variables, then the number of variables.
        self.axis_start, self.axis_kind = axis_start.astype(np.int64), axis_kind.astype(np.int64)

    @classmethod
    def of(cls, dual: Dual, entry: Sequence[Layer]) -> Self:
        """``entry`` is the first layer of each of the three tracks."""
        space, tracks = dual.space, [entry, *([layer] * 3 for layer in dual.layers[1:])]
        kinds, inner = np.where(space.whole, WHOLE, REAL), np.zeros(space.size, dtype=np.bool_)
        for group in space.groups:
            kinds[group.start], inner[group.start + 1 : group.stop] = GROUP, True
        return cls(
            tracks, np.append(np.flatnonzero(~inner), space.size), kinds[~inner], dual.rounding
        )

    def ranges(self, boxes: Floats, depth: int) -> Floats:
        """Enclose the inputs of the first ``depth`` layers' neurons in boxes [n, 2, variables].

        The result is [n, (least, most), (a, b, diff), neurons], and infinite after an overflow.
        """
        ends, ranges = padded(boxes), np.empty((len(boxes), 2, 3, self.neurons))
        ranges[:, 0], ranges[:, 1] = -np.inf, np.inf
        call("survey", self.structure(), _Survey(len(boxes), depth, address(ends), address(ranges)))
        return np.take(ranges, self.hidden[: sum(self._sizes[1 : depth + 1])], axis=-1)

    def structure(self) -> ctypes.Structure:
        """Return the kernel's ``Network``, which is valid while this object lives."""
        check_layout(_Layer)
        layers = (_Layer * len(self._arrays))()
        for depth, arrays in enumerate(self._arrays):
            inputs, size = self._sizes[depth : depth + 2]
            layers[depth] = _Layer(
                *(self._starts[depth], size, _rounded_up(size)),
                *(self._starts[max(depth - 1, 0)], inputs, _rounded_up(inputs)),
                *(tuple(map(address, arrays[k : k + 3])) for k in (0, 3, 6)),
                address(arrays[-1]),
            )
        network = _Network(
            *(len(layers) - 1, ctypes.addressof(layers), self.neurons, self.variables),
            *(address(self._activation), len(self.axis_kind)),
            *(address(self.axis_start), address(self.axis_kind), self._rounding),
        )
        network.kept_alive = layers
        return network
