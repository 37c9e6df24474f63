"""The arrays and attributes stored in an ONNX file, or in side files within its folder."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import TensorProto

from fairtwin._base.arrays import native
from fairtwin._base.errors import InputError, quote
from fairtwin._readers.models import limits
from fairtwin._readers.models.refusals import UnsupportedError, damaged, unsupported

FLOAT_TYPES = (TensorProto.FLOAT, TensorProto.DOUBLE, TensorProto.FLOAT16, TensorProto.BFLOAT16)
INTEGER_TYPES = (TensorProto.INT32, TensorProto.INT64)

_TYPES = (*FLOAT_TYPES, *INTEGER_TYPES, TensorProto.BOOL, TensorProto.STRING)


def type_name(code: int) -> str:
    return str(TensorProto.DataType.Name(code)).lower()


class Constants:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._parameters = limits.Allowance(limits.MOST_PARAMETERS, "parameters")

    def array(self, tensor: TensorProto) -> NDArray[Any]:
        if tensor.data_type not in _TYPES:
            raise UnsupportedError(
                f"the array {quote(tensor.name)} holds {type_name(tensor.data_type)} values, as in "
                "a quantised model. Export the model in float32.",
                f"its {type_name(tensor.data_type)} values",
            )
        if any(size < 0 for size in tensor.dims):
            raise damaged(f"the array {quote(tensor.name)} has a negative size")
        count = math.prod(tensor.dims)
        self._parameters.spend(count)
        if tensor.data_location != TensorProto.EXTERNAL:
            return native(onnx.numpy_helper.to_array(tensor))
        dtype = onnx.helper.tensor_dtype_to_np_dtype(tensor.data_type).newbyteorder("<")
        content = self._side_file(tensor, count * dtype.itemsize)
        return native(np.frombuffer(content, dtype).reshape(tensor.dims))

    def attribute(self, attribute: onnx.AttributeProto) -> Any:
        value = onnx.helper.get_attribute_value(attribute)
        if isinstance(value, TensorProto):
            return self.array(value)
        if attribute.type in (attribute.INTS, attribute.FLOATS, attribute.STRINGS):
            self._parameters.spend(len(value))
            return [item.decode() if isinstance(item, bytes) else item for item in value]
        if not isinstance(value, int | float | bytes):
            raise unsupported(f"the attribute {quote(attribute.name)}")
        return value.decode() if isinstance(value, bytes) else value

    def _side_file(self, tensor: TensorProto, length: int) -> bytes:
        entries = {entry.key: entry.value for entry in tensor.external_data}
        name = str(entries["location"])
        with side_path(self._folder, name).open("rb") as file:
            file.seek(int(entries.get("offset", 0)))
            content = file.read(length)
        if not len(content) == length == int(entries.get("length", length)):
            raise damaged(f"the side file {quote(name)} does not hold {quote(tensor.name)}")
        return content


def side_path(folder: Path, name: str) -> Path:
    """Return a file of weights, which must lie within the model's folder."""
    path = (folder / name).resolve()
    if not path.is_relative_to(folder.resolve()):
        raise InputError(
            f"its side file {quote(name)} leads outside the model's folder. "
            "Copy it there, or export the model as one file."
        )
    if not path.is_file():
        raise InputError(f"its side file {quote(name)} is missing. Copy it beside the model.")
    return path
