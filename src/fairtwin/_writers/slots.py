"""Pairing the arrays that a file stores with those of a network."""

from collections.abc import Sequence

from fairtwin._base.arrays import Floats
from fairtwin._base.errors import InputError
from fairtwin._model.network import Network


def fill_slots(network: Network, shapes: Sequence[tuple[int, ...]]) -> list[Floats]:
    """Return each layer's kernel [inputs, outputs] and then its bias, in the given shapes."""
    arrays = [array for layer in network.layers for array in (layer.weights.T, layer.bias)]
    if [array.squeeze().shape for array in arrays] != [
        tuple(size for size in shape if size != 1) for shape in shapes
    ]:
        raise InputError("the file does not store one kernel and one bias for each layer.")
    return [array.reshape(shape) for array, shape in zip(arrays, shapes, strict=True)]
