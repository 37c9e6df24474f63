"""The inputs of a new ONNX graph, which are those of the model that it replaces."""

import math

import numpy as np
import onnx
from onnx import TensorProto, ValueInfoProto
from onnx.helper import make_tensor_value_info

from fairtwin._base import exact
from fairtwin._base.errors import InputError, quote
from fairtwin._readers.models.lookups import Split
from fairtwin._readers.models.model import Column, Model, unnamed
from fairtwin._writers.onnx_builder import Builder


def declare_inputs(model: Model, original: bytes | None) -> list[ValueInfoProto]:
    """Return the inputs of ``original``, an ONNX file, or else ones that fit the model."""
    columns = model.columns or ()
    if original is not None:
        graph = onnx.ModelProto.FromString(original).graph
        constants = {tensor.name for tensor in graph.initializer}
        inputs = [entry for entry in graph.input if entry.name not in constants]
    elif columns:
        inputs = [make_tensor_value_info(c.name, _column_type(c), ["N", 1]) for c in columns]
    else:
        inputs = _plain_inputs(model)
    by_position = columns and columns[0].name == unnamed(0) and original is None
    if by_position or (columns and len(inputs) != len(columns)):
        raise InputError(
            f"{model.source} encodes columns that have no names, which a repaired file cannot do. "
            "Give each column its name, as by fitting on a data frame, or repair the network "
            "without its encoder."
        )
    return inputs


def _plain_inputs(model: Model) -> list[ValueInfoProto]:
    shapes = model.input_shapes
    # In ONNX, one input for each number would mean raw columns, to which no scale applies.
    if len(shapes) == 1 or all(math.prod(shape) == 1 for shape in shapes):
        shape = shapes[0] if len(shapes) == 1 else (len(shapes),)
        return [make_tensor_value_info("input", TensorProto.FLOAT, ["N", *shape])]
    return [
        make_tensor_value_info(f"input_{number}", TensorProto.FLOAT, ["N", *shape])
        for number, shape in enumerate(shapes)
    ]


def _column_type(column: Column) -> int:
    if not column.values:
        return TensorProto.FLOAT
    if all(isinstance(value, str) for value in column.values):
        return TensorProto.STRING
    if all(isinstance(value, int | float) and value % 1 == 0 for value in column.values):
        return TensorProto.INT64
    raise InputError(
        f"ONNX cannot encode the values {quote(list(column.values))} of the column "
        f"{quote(column.name)}. Fit the model with texts or whole numbers there."
    )


def feed(builder: Builder, model: Model, inputs: list[ValueInfoProto]) -> tuple[str, list[int]]:
    """Return the network's inputs [N, k] as one value, and which of them it holds."""
    codes = (list(x.ranges) == [(n, n + 1) for n in range(len(x.ranges))] for x in model.splits)
    if model.splits and (model.columns or not all(codes)):
        raise InputError(
            f"{model.source} looks numbers up in a way that a repaired ONNX file cannot. Repair "
            "the network without its lookup or its bins."
        )
    if model.columns:
        pairs = zip(model.columns, inputs, strict=True)
        parts = [_column(builder, column, entry) for column, entry in pairs if not column.ignored]
        used = [not column.ignored for column in model.columns for _ in range(column.width)]
        return builder.joined(parts), np.flatnonzero(used).tolist()
    pairs_of_shapes = zip(inputs, _widths(model, len(inputs)), strict=True)
    x = builder.joined([_numbers(builder, entry, width) for entry, width in pairs_of_shapes])
    if model.input_ranges:
        low, high = map(builder.constant, exact.floats(np.array(model.input_ranges)).T)
        x = builder.node("Min", builder.node("Max", x, low), high)
    x = builder.joined([x, *(_looked_up(builder, x, split) for split in model.splits)])
    return x, list(range(model.network.inputs))


def _looked_up(builder: Builder, x: str, split: Split) -> str:
    """Return the indicators [N, rows] of one input's row in a table, such as an embedding."""
    column = builder.node("Gather", x, builder.constant(split.position, np.int64), axis=1)
    codes = builder.node("Cast", column, to=TensorProto.INT64)
    return builder.node("Gather", builder.constant(np.eye(len(split.ranges))), codes, axis=0)


def _widths(model: Model, count: int) -> list[int]:
    return [model.inputs] if count == 1 else list(map(math.prod, model.input_shapes))


def _numbers(builder: Builder, entry: ValueInfoProto, width: int) -> str:
    x, described = entry.name, entry.type.tensor_type
    if described.elem_type != TensorProto.FLOAT:
        x = builder.node("Cast", x, to=TensorProto.FLOAT)
    return x if len(described.shape.dim) == 2 else _rows(builder, x, width)


def _column(builder: Builder, column: Column, entry: ValueInfoProto) -> str:
    if not column.values:
        return _numbers(builder, entry, 1)
    encoder = "ai.onnx.ml.OneHotEncoder"
    if entry.type.tensor_type.elem_type == TensorProto.STRING:
        flags = builder.node(encoder, entry.name, cats_strings=list(map(str, column.values)))
    else:
        flags = builder.node(
            encoder, entry.name, cats_int64s=np.array(column.values, np.int64).tolist()
        )
    return _rows(builder, flags, column.width)


def _rows(builder: Builder, x: str, width: int) -> str:
    return builder.node("Reshape", x, builder.constant([-1, width], np.int64))
