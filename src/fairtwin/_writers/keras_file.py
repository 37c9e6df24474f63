"""A copy of a Keras file in which only the Dense layers' weights differ."""

import io
import zipfile

import h5py

from fairtwin._model.network import Network
from fairtwin._readers.models import limits
from fairtwin._readers.models.keras.h5 import KerasFile
from fairtwin._writers.slots import fill_slots


def refill_keras(content: bytes, layout: KerasFile, network: Network) -> bytes:
    if layout.member is None:
        return _refill_hdf5(content, layout, network)
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(result, "w") as copy:
        size = sum(entry.file_size for entry in source.infolist())
        limits.require_at_most(size, limits.LARGEST_FILE, "bytes when unpacked")
        for entry in source.infolist():
            member = source.read(entry)
            if entry.filename == layout.member:
                member = _refill_hdf5(member, layout, network)
            copy.writestr(entry, member)
    return result.getvalue()


def _refill_hdf5(content: bytes, layout: KerasFile, network: Network) -> bytes:
    copy = io.BytesIO(content)
    with h5py.File(copy, "r+") as file:
        slots = [file[path] for x in layout.dense for path in (x.kernel, x.bias) if path]
        arrays = fill_slots(network, [slot.shape for slot in slots])
        for slot, array in zip(slots, arrays, strict=True):
            slot[...] = array
    return copy.getvalue()
