"""Running an ONNX graph, node by node, on one person whose inputs are unknowns."""

import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
from google.protobuf.message import DecodeError  # type: ignore[import-untyped]

from fairtwin._base.errors import InputError, quote
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph.arithmetic import cast
from fairtwin._readers.models.graph.heads import Terminal
from fairtwin._readers.models.graph.lowering import build_model
from fairtwin._readers.models.graph.neurons import Graph, Tensor
from fairtwin._readers.models.graph.operations import Operand
from fairtwin._readers.models.model import Model
from fairtwin._readers.models.onnx.constants import FLOAT_TYPES, INTEGER_TYPES, Constants, type_name
from fairtwin._readers.models.onnx.ml_operators import ML_OPERATORS
from fairtwin._readers.models.onnx.operators import OPERATORS, Comparison, split_into
from fairtwin._readers.models.refusals import (
    UnsupportedError,
    at,
    damaged,
    quantised,
    unsupported,
)

# In earlier versions, these operators follow other rules.
_OLDEST_OPSET = 7
# In later versions, any operator might.
_NEWEST_OPSET = 29
_REVISED = ("Add", "Sub", "Mul", "Div", "Gemm", "PRelu", "BatchNormalization", "Dropout", "Selu")
_DOMAINS = {"": OPERATORS, "ai.onnx": OPERATORS, "ai.onnx.ml": ML_OPERATORS}
_QUANTISED_MARKS = ("Quantize", "Dequantize", "QLinear", "Integer", "QGemm", "NBits")


def read_onnx(model: onnx.ModelProto, source: str, folder: Path) -> Model:
    _require_known(model)
    graph, constants = Graph(), Constants(folder)
    values: dict[str, Operand] = {}
    tables = {node.input[0] for node in model.graph.node if node.op_type == "Gather"}
    for initializer in model.graph.initializer:
        _define(values, initializer.name, constants.array(initializer))
        # Everywhere else, an input or a cast shows which floats are computed with.
        if initializer.name in tables:
            graph.computes_in(type_name(initializer.data_type))
    inputs = [entry for entry in model.graph.input if entry.name not in values]
    for entry in inputs:
        with at(f"input {quote(entry.name)}"):
            _define(values, entry.name, _input(graph, entry))
    sizes = _batch_sizes(model) if graph.batch > 1 else {}
    for node in model.graph.node:
        with at(f"{node.op_type} node {quote(node.name or node.output[0])}"):
            _run(node, values, constants, graph)
            for name in sizes.keys() & node.output:
                _require_own_rows(values[name], sizes[name], graph.batch)
    outputs = [values[entry.name] for entry in model.graph.output]
    outputs = [x.label() if isinstance(x, Comparison) else x for x in outputs]
    if not outputs or not all(isinstance(output, Tensor | Terminal) for output in outputs):
        raise unsupported("an output that is neither scores nor a label")
    read = build_model(outputs, source, raw=len(inputs) > 1)
    return replace(read, regressor=True) if says_regressor(model) and not read.head.label else read


def says_regressor(model: onnx.ModelProto) -> bool:
    """skl2onnx gives a classifier a label, and calls a regressor's one output "variable"."""
    outputs = [entry.name for entry in model.graph.output]
    last = [node.op_type for node in model.graph.node if set(node.output) & set(outputs)]
    exported = model.producer_name == "skl2onnx" and outputs == ["variable"]
    return exported or last == ["LinearRegressor"]


def _batch_sizes(model: onnx.ModelProto) -> dict[str, int]:
    """Return how many numbers each value holds for the whole batch, where that can be told."""
    try:
        inferred = onnx.shape_inference.infer_shapes(model, data_prop=True).graph
    except onnx.shape_inference.InferenceError as error:
        raise damaged(error) from error
    types = {x.name: x.type.tensor_type for x in (*inferred.value_info, *inferred.output)}
    shapes = {name: x.shape.dim for name, x in types.items() if x.HasField("shape")}
    sizes = {name: math.prod(x.dim_value for x in shape) for name, shape in shapes.items()}
    return {name: size for name, size in sizes.items() if size > 0}


def _require_own_rows(value: Operand, size: int, batch: int) -> None:
    """One person can only stand for a fixed batch if every value splits evenly among its rows."""
    if isinstance(value, Tensor | Terminal) and math.prod(value.shape) * batch != size:
        raise unsupported("mixing the rows of a batch")


def parse_onnx(content: bytes) -> onnx.ModelProto:
    model = onnx.ModelProto()
    try:
        model.ParseFromString(content)
    except DecodeError as error:
        raise damaged(error) from error
    if not model.graph.node or not model.opset_import:
        raise damaged("it has no operators, or does not give their version")
    return model


def _require_known(model: onnx.ModelProto) -> None:
    nodes = model.graph.node
    limits.require_at_most(len(nodes), limits.MOST_STEPS, "operators")
    if any(mark in node.op_type for node in nodes for mark in _QUANTISED_MARKS):
        raise quantised()
    for node in nodes:
        if node.op_type not in _DOMAINS.get(node.domain, ()):
            name = f"{node.domain}.{node.op_type}".lstrip(".")
            raise unsupported(f"the operator {quote(name)}")
    if any(function.domain in _DOMAINS for function in model.functions):
        raise unsupported("redefining a standard operator")
    versions = [x.version for x in model.opset_import if _DOMAINS.get(x.domain) is OPERATORS]
    if max(versions, default=0) > _NEWEST_OPSET:
        raise unsupported(
            f"opset {max(versions)}", f"Export it with opset {_NEWEST_OPSET} or less."
        )
    # skl2onnx declares the oldest opset when it only needs operators such as Identity.
    if min(versions, default=0) < _OLDEST_OPSET and any(x.op_type in _REVISED for x in nodes):
        raise InputError(f"its opset is too old. Export it with opset {_OLDEST_OPSET} or later.")


def _input(graph: Graph, entry: onnx.ValueInfoProto) -> Tensor:
    described = entry.type.tensor_type
    kind = described.elem_type
    if kind not in (*FLOAT_TYPES, *INTEGER_TYPES, onnx.TensorProto.STRING):
        raise unsupported(f"the type {type_name(kind)}")
    shape = [size.dim_value for size in described.shape.dim]
    # The first axis is the batch, unless it is the only axis and has a fixed size.
    if len(shape) > 1 or (shape and shape[0] <= 0):
        if graph.batch != max(1, shape[0]) and graph.inputs:
            raise unsupported("a batch size that differs between inputs")
        graph.batch, shape[0] = max(1, shape[0]), 1
    if not shape or min(shape) <= 0:
        raise UnsupportedError(
            "its width is not given. Export the model with a fixed number of features.",
            "an input whose width is not given",
        )
    names = [entry.name] if max(shape) == 1 else ()
    tensor = graph.input(shape, names, text=kind == onnx.TensorProto.STRING)
    for neuron in tensor.form.sources.tolist():
        graph.inputs[neuron].whole = kind in INTEGER_TYPES
    return cast(tensor, type_name(kind)) if kind in FLOAT_TYPES else tensor


def _run(
    node: onnx.NodeProto, values: dict[str, Operand], constants: Constants, graph: Graph
) -> None:
    operator = _DOMAINS[node.domain][node.op_type]
    attributes = {entry.name: constants.attribute(entry) for entry in node.attribute}
    _require_attributes(operator, list(attributes))
    if operator is split_into:
        attributes["num_outputs"] = len(node.output)
    if unknown := [name for name in node.input if name and name not in values]:
        raise damaged(f"its input {quote(unknown[0])} is not defined")
    operands = [values[name] if name else None for name in node.input]
    if node.op_type != "Where":
        operands = [x.label() if isinstance(x, Comparison) else x for x in operands]
    result = operator(*operands, **attributes)
    results = result if isinstance(result, list) else [result]
    if any(node.output[len(results) :]):
        raise unsupported("asking it for further outputs, as in training,")
    for name, value in zip(node.output, results, strict=False):
        if isinstance(value, np.ndarray) and value.base is None:
            graph.work.spend(value.size)
        if name:
            _define(values, name, value)


def _require_attributes(operator: Callable[..., Operand], names: list[str]) -> None:
    known = inspect.getfullargspec(operator).kwonlyargs
    for name in names:
        if name not in known:
            raise unsupported(f"the attribute {quote(name)}")


def _define(values: dict[str, Operand], name: str, value: Operand) -> None:
    if name in values:
        raise damaged(f"{quote(name)} is defined twice")
    values[name] = value
