"""Reading an HDF5 file in memory, without following anything that leads out of it."""

import io
import math
import re
import struct
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from fairtwin._base.errors import InputError, quote
from fairtwin._readers.models import limits
from fairtwin._readers.models.refusals import damaged

# Any other filter would make the library look for a plug-in to load.
_FILTERS = (h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32)
# The header of an object in a global heap: its index and its size.
_HEAP_OBJECT = struct.Struct("<H6xQ")


class Hdf5:
    """Paths are from the root, with ``/`` between names."""

    def __init__(self, content: bytes) -> None:
        _require_sound_heaps(content)
        self._file = h5py.File(io.BytesIO(content), "r")
        self._opened: dict[str, Any] = {"": self._file}
        self._parameters = limits.Allowance(limits.MOST_PARAMETERS, "parameters")

    def close(self) -> None:
        self._file.close()

    def children(self, path: str) -> list[str]:
        group = self._open(path)
        if not isinstance(group, h5py.Group):
            raise damaged(f"{quote(path)} is not a group")
        limits.require_at_most(len(group), 2 * limits.MOST_STEPS, "layers")
        return list(group)

    def texts(self, path: str, name: str) -> list[str]:
        """Return an attribute that holds any number of texts. A missing one holds none."""
        attributes = self._open(path).attrs
        if name not in attributes:
            return []
        attribute = attributes.get_id(name)
        if attribute.shape is None or 0 in attribute.shape:
            return []
        if attribute.get_type().get_class() != h5py.h5t.STRING:
            raise damaged(f"the attribute {quote(name)} is not text")
        limits.require_at_most(math.prod(attribute.shape), limits.MOST_STEPS, "weight arrays")
        values = np.asarray(attributes[name], dtype=object).ravel()
        return [value.decode() if isinstance(value, bytes) else str(value) for value in values]

    def array(self, path: str) -> NDArray[Any]:
        dataset = self._open(path)
        if not isinstance(dataset, h5py.Dataset) or not (
            dataset.dtype.kind in "fiu" or self._is_bfloat16(path)
        ):
            raise damaged(f"{quote(path)} is not an array of numbers")
        storage = dataset.id.get_create_plist()
        if storage.get_external_count() or storage.get_layout() == h5py.h5d.VIRTUAL:
            raise _leads_outside(path)
        if any(storage.get_filter(i)[0] not in _FILTERS for i in range(storage.get_nfilters())):
            raise InputError(f"{quote(path)} is compressed unusually. Save the model with Keras.")
        self._parameters.spend(max(math.prod(dataset.shape), math.prod(dataset.chunks or ())))
        if not dataset.id.get_storage_size():
            raise damaged(f"{quote(path)} was never written")
        if dataset.dtype.kind == "V":
            # A bfloat16 is the upper half of a float32.
            return (np.asarray(dataset[()]).view("<u2").astype(np.uint32) << 16).view(np.float32)
        return np.asarray(dataset[()])

    def _is_bfloat16(self, path: str) -> bool:
        return self._open(path).dtype == "V2" and self.texts(path, "dtype") == ["bfloat16"]

    def _open(self, path: str) -> Any:
        if path not in self._opened:
            limits.require_at_most(path.count("/"), 4 * limits.DEEPEST_NESTING, "nested groups")
            folder, _, name = path.rpartition("/")
            parent = self._open(folder)
            if not isinstance(parent, h5py.Group) or not parent.id.links.exists(name.encode()):
                raise damaged(f"{quote(path)} is missing")
            if parent.id.links.get_info(name.encode()).type != h5py.h5l.TYPE_HARD:
                raise _leads_outside(path)
            self._opened[path] = parent[name]
        return self._opened[path]


def _require_sound_heaps(content: bytes) -> None:
    """Walk the heaps that hold texts: the library never returns from one with an empty step."""
    walked = 0
    for heap in re.finditer(rb"GCOL\x01...(.{8})", content, re.DOTALL):
        position, end = heap.end(), heap.start() + int.from_bytes(heap[1], "little")
        if end > len(content):
            continue
        if heap.start() < walked:
            raise damaged("two of its heaps overlap")
        while position + _HEAP_OBJECT.size <= end:
            index, size = _HEAP_OBJECT.unpack_from(content, position)
            # Object 0 is the free space, and its size includes its header.
            step = _HEAP_OBJECT.size + -(-size // 8) * 8 if index else size
            if not _HEAP_OBJECT.size <= step <= end - position:
                raise damaged("one of its heaps is broken")
            position += step
        walked = end


def _leads_outside(path: str) -> InputError:
    return InputError(
        f"{quote(path)} is a link to data kept elsewhere, and links are never followed. "
        "Save the model as one file with Keras."
    )
