"""What the storage of each real tensor holds, in terms of the unknown inputs.

Views share a storage, so an operation in place shows in all of them, just as in PyTorch.
"""

from typing import Any, NamedTuple

import numpy as np
import torch

from fairtwin._base.arrays import Ints
from fairtwin._readers.models.graph import operations
from fairtwin._readers.models.graph.operations import Operand, is_constant, rearrange, shape_of
from fairtwin._readers.models.refusals import quantised, unsupported


class _Cell(NamedTuple):
    #: Keeps the storage alive, so that no other tensor gets its address.
    owner: Any
    #: A value for each element of the storage, in row-major order.
    values: Operand


class Memory:
    def __init__(self) -> None:
        self._cells: dict[int, _Cell] = {}

    def depends(self, value: object) -> bool:
        """Tell whether this is a tensor whose storage holds something made from the inputs."""
        return _address(value) in self._cells

    def read(self, tensor: Any) -> Operand:
        if not self.depends(tensor):
            return _array(tensor)
        owner, values = self._cells[_address(tensor)]
        if owner.dtype != tensor.dtype:
            raise unsupported("viewing the bits of a tensor as another type")
        places = _places(tensor)
        if np.array_equal(places, _in_order(shape_of(values))):
            return values
        return rearrange(values, lambda stored: stored.ravel()[places])

    def write(self, tensor: Any, values: Operand) -> None:
        shape, places = tuple(tensor.shape), _places(tensor)
        if shape_of(values) != shape:
            raise unsupported(f"giving values of shape {shape_of(values)} the shape {shape}")
        count = tensor.untyped_storage().nbytes() // tensor.element_size()
        if places.size < count or not np.array_equal(places, _in_order(shape)):
            parts = [rearrange(values, np.ravel)]
            if places.size < count:
                # Memory that was never written may hold anything. No result can depend on it.
                before = self.read(tensor.as_strided((count,), (1,), 0))
                parts.append(np.nan_to_num(before) if is_constant(before) else before)
            chosen = np.arange(count) + places.size
            chosen[places.ravel()] = np.arange(places.size)
            both = operations.concatenate(parts, 0) if len(parts) > 1 else parts[0]
            values = rearrange(both, lambda stored: stored[chosen])
        if is_constant(values):
            self._cells.pop(_address(tensor), None)
        else:
            self._cells[_address(tensor)] = _Cell(tensor.detach(), values)


def _address(value: Any) -> int:
    stored = isinstance(value, torch.Tensor) and value.layout == torch.strided and value.numel()
    return int(value.untyped_storage().data_ptr()) if stored else 0


def _places(tensor: Any) -> Ints:
    """Where in its storage each element of a tensor lies."""
    places = np.full(tuple(tensor.shape), tensor.storage_offset())
    for axis, stride in enumerate(tensor.stride()):
        places += np.indices(places.shape, sparse=True)[axis] * stride
    return places


def _in_order(shape: tuple[int, ...]) -> Ints:
    return np.arange(np.prod(shape, dtype=np.int64)).reshape(shape)


def _array(tensor: Any) -> Any:
    """Copy a tensor into NumPy without changing any value."""
    if tensor.is_quantized:
        raise quantised()
    tensor = tensor.detach().to_dense()
    return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy().copy()
