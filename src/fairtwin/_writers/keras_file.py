"""A copy of a Keras file in which only the Dense layers' weights differ."""

import io
import zipfile
from collections.abc import Callable, Sequence
from functools import cached_property

import h5py
import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._base.errors import InputError
from fairtwin._model.network import Layer, Network
from fairtwin._readers.models import limits
from fairtwin._readers.models.keras.h5 import KerasFile
from fairtwin._readers.models.load import read_network
from fairtwin._writers.slots import fill_slots
from fairtwin._writers.ties import Tie, Ties


def refill_keras(content: bytes, layout: KerasFile, network: Network) -> bytes:
    """Write a network whose layers are the file's, one to one."""

    def fill(file: h5py.File) -> None:
        slots = [file[path] for x in layout.dense for path in (x.kernel, x.bias) if path]
        arrays = fill_slots(network, [slot.shape for slot in slots])
        for slot, array in zip(slots, arrays, strict=True):
            slot[...] = array

    return _edited(content, layout, fill)


class Unfolder:
    """Writes a network into a file whose reading folds other layers into the Dense ones.

    It knows no kind of layer. It stores trial weights, reads them back, and so finds the ties.
    Each array of stored numbers here holds all kernels, or all biases, end to end.
    """

    def __init__(self, content: bytes, layout: KerasFile) -> None:
        self._content, self._layout = content, layout
        self._paths = [x.kernel for x in layout.dense], [x.bias for x in layout.dense if x.bias]
        self._stored: list[Floats] = []
        _edited(content, layout, self._load)

    @cached_property
    def ties(self) -> Ties:
        ones = [np.ones_like(values) for values in self._stored]
        kernels = (self._read(x, ones[1]) for x in (2 * ones[0], ones[0].cumsum()))
        biases = (self._read(ones[0], x) for x in (2 * ones[1], ones[1].cumsum()))
        return tuple(
            (
                _tie(one.weights, two.weights, numbered.weights, len(ones[0])),
                _tie(one.bias, second.bias, counted.bias, len(ones[1])),
            )
            for one, two, numbered, second, counted in zip(
                self._at_ones, *kernels, *biases, strict=True
            )
        )

    def __call__(self, network: Network) -> bytes:
        kernels, biases = (values.copy() for values in self._stored)
        for (tie, _), one, layer in zip(self.ties, self._at_ones, network.layers, strict=True):
            # Measured from the constant part, so that a weight of zero is stored as exactly zero.
            solved = tie.stored_change(layer.weights - (one.weights - tie.factor), len(kernels))
            used = tie.index[tie.factor != 0]
            kernels[used] = solved[used]
        # A kernel after a normalisation adds to the bias too, so biases are solved for last.
        found = self._read(kernels, biases)
        for (_, tie), now, layer in zip(self.ties, found, network.layers, strict=True):
            biases += tie.stored_change(layer.bias - now.bias, len(biases))[: len(biases)]
        return self._written(kernels, biases)

    @cached_property
    def _at_ones(self) -> Sequence[Layer]:
        return self._read(*(np.ones_like(values) for values in self._stored))

    def _load(self, file: h5py.File) -> None:
        for paths in self._paths:
            self._stored.append(np.concatenate([[], *(file[path][...].ravel() for path in paths)]))

    def _written(self, *numbers: Floats) -> bytes:
        def fill(file: h5py.File) -> None:
            for paths, values in zip(self._paths, numbers, strict=True):
                rest = values
                for slot in (file[path] for path in paths):
                    slot[...], rest = rest[: slot.size].reshape(slot.shape), rest[slot.size :]

        return _edited(self._content, self._layout, fill)

    def _read(self, kernels: Floats, biases: Floats) -> Sequence[Layer]:
        model = self._layout.model
        found = read_network(self._written(kernels, biases), model.source).network.layers
        if [x.weights.shape for x in found] != [x.weights.shape for x in model.network.layers]:
            raise InputError("its layers change with its weights.")
        return found


def _tie(one: Floats, two: Floats, numbered: Floats, count: int) -> Tie:
    """Take an array as read with every stored number 1, with 2, and with its position from 1."""
    factor = two - one
    index = np.rint((numbered - one) / np.where(factor != 0, factor, 1))
    return Tie(index.clip(0, max(0, count - 1)).astype(np.int64), factor)


def _edited(content: bytes, layout: KerasFile, edit: Callable[[h5py.File], None]) -> bytes:
    if layout.member is None:
        return _edited_hdf5(content, edit)
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(result, "w") as copy:
        size = sum(entry.file_size for entry in source.infolist())
        limits.require_at_most(size, limits.LARGEST_FILE, "bytes when unpacked")
        for entry in source.infolist():
            member = source.read(entry)
            if entry.filename == layout.member:
                member = _edited_hdf5(member, edit)
            copy.writestr(entry, member)
    return result.getvalue()


def _edited_hdf5(content: bytes, edit: Callable[[h5py.File], None]) -> bytes:
    copy = io.BytesIO(content)
    with h5py.File(copy, "r+") as file:
        edit(file)
    return copy.getvalue()
