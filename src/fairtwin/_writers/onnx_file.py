"""A copy of an ONNX file in which only the weights of its matrix products differ."""

from collections.abc import Iterator

import onnx

from fairtwin._base.errors import InputError
from fairtwin._model.network import Network
from fairtwin._writers.slots import fill_slots


def refill_onnx(content: bytes, network: Network) -> bytes:
    model = onnx.ModelProto.FromString(content)
    slots = list(_slots(model.graph))
    shapes = [tuple(slot.dims)[:: -1 if transposed else 1] for slot, transposed in slots]
    for (slot, transposed), array in zip(slots, fill_slots(network, shapes), strict=True):
        stored = array.astype(onnx.helper.tensor_dtype_to_np_dtype(slot.data_type))
        slot.CopyFrom(onnx.numpy_helper.from_array(stored.T if transposed else stored, slot.name))
    if any(map(onnx.external_data_helper.uses_external_data, model.graph.initializer)):
        raise InputError("the copy would need the original's side file.")
    return bytes(model.SerializeToString())


def _slots(graph: onnx.GraphProto) -> Iterator[tuple[onnx.TensorProto, bool]]:
    """Yield the kernels and biases in order, and whether each is stored transposed."""
    stored = {tensor.name: tensor for tensor in graph.initializer}
    products = {node.output[0] for node in graph.node if node.op_type == "MatMul"}
    for node in graph.node:
        adds_bias = node.op_type == "Add" and not products.isdisjoint(node.input)
        if adds_bias or node.op_type in ("Gemm", "MatMul"):
            transposed = any(entry.name == "transB" and entry.i for entry in node.attribute)
            for position, name in enumerate(node.input):
                if name in stored:
                    yield stored[name], transposed and position == 1
