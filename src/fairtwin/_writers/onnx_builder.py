"""Putting an ONNX graph together, one node at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike, DTypeLike

# The first opset that has every activation, and the file version that came with it.
_OPSETS = {"": 20, "ai.onnx.ml": 2}
_IR_VERSION = 9


class Builder:
    """Each method returns the name of the value that it adds."""

    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []

    def constant(self, values: ArrayLike, dtype: DTypeLike = np.float32) -> str:
        name = f"fairtwin/constant{len(self._constants)}"
        self._constants.append(onnx.numpy_helper.from_array(np.asarray(values, dtype), name))
        return name

    def node(self, operator: str, *inputs: str, output: str = "", **attributes: Any) -> str:
        """``operator`` may start with its domain, as in ``ai.onnx.ml.OneHotEncoder``."""
        domain, _, kind = operator.rpartition(".")
        output = output or f"fairtwin/{kind}{len(self._nodes)}"
        node = onnx.helper.make_node(kind, inputs, [output], domain=domain, **attributes)
        self._nodes.append(node)
        return output

    def joined(self, parts: Sequence[str]) -> str:
        return parts[0] if len(parts) == 1 else self.node("Concat", *parts, axis=1)

    def content(
        self, inputs: Sequence[onnx.ValueInfoProto], outputs: Sequence[onnx.ValueInfoProto]
    ) -> bytes:
        graph = onnx.helper.make_graph(self._nodes, "repaired", inputs, outputs, self._constants)
        opsets = [onnx.helper.make_opsetid(*entry) for entry in _OPSETS.items()]
        model = onnx.helper.make_model(
            graph, opset_imports=opsets, ir_version=_IR_VERSION, producer_name="fairtwin"
        )
        return bytes(model.SerializeToString())
