"""An ONNX graph with one tree operator: the steps before it, and the link after it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
from numpy.typing import NDArray

from fairtwin._base import exact
from fairtwin._base.errors import quote
from fairtwin._model.forest.composition import TO_FLOAT32, Source, Step
from fairtwin._readers.models import limits
from fairtwin._readers.models.forests.assembly import require
from fairtwin._readers.models.forests.binding import ForestSignature, signature_of
from fairtwin._readers.models.forests.columns import RawColumns, arithmetic
from fairtwin._readers.models.forests.model import ForestModel, Input, each_through, inexact
from fairtwin._readers.models.forests.onnx_trees import read_ensemble
from fairtwin._readers.models.onnx.constants import Constants
from fairtwin._readers.models.refusals import at

_ARITHMETIC = {"Add": np.add, "Sub": np.subtract, "Mul": np.multiply, "Div": np.divide}
_FLOATS: dict[int, type] = {onnx.TensorProto.FLOAT: np.float32, onnx.TensorProto.DOUBLE: np.float64}
_CASTS: dict[int, tuple[Step, ...]] = {
    onnx.TensorProto.FLOAT: (TO_FLOAT32,),
    onnx.TensorProto.DOUBLE: (),
    onnx.TensorProto.INT64: (Step(np.trunc),),
    onnx.TensorProto.STRING: (),
}


class _Tensor(NamedTuple):
    """One person's values, each computed from one column."""

    sources: NDArray[Any]
    kind: int
    #: If set, the tensor instead tells which of those values equal this one.
    compared: Any = None


def onnx_signature(model: onnx.ModelProto, source: str, folder: Path) -> ForestSignature:
    operators = {node.op_type for node in model.graph.node}
    prepares = "Scaler" in operators or len(model.graph.input) > 1
    return signature_of(read_onnx_forest(model, folder), source, prepares=prepares)


def read_onnx_forest(model: onnx.ModelProto, folder: Path) -> ForestModel:
    graph, constants = model.graph, Constants(folder)
    limits.require_at_most(len(graph.node), limits.MOST_STEPS, "operators")
    if model.functions or any(x.domain not in ("", "ai.onnx", "ai.onnx.ml") for x in graph.node):
        raise inexact("an operator outside the ONNX standard")
    values: dict[str, Any] = {x.name: constants.array(x) for x in graph.initializer}
    columns = _inputs([x for x in graph.input if x.name not in values], values)
    for node in graph.node:
        with at(f"{node.op_type} node {quote(node.name or node.output[0])}"):
            require(all(name in values for name in node.input), "its input is not defined")
            operands = [values[name] for name in node.input]
            attributes = {x.name: _attribute(x, constants) for x in node.attribute}
            if any(isinstance(x, ForestModel) for x in operands):
                result = _after_trees(node.op_type, operands, attributes)
            elif node.op_type.startswith("TreeEnsemble"):
                result = _trees(node.op_type, operands[0], attributes, columns)
            else:
                result = _before_trees(node.op_type, operands, attributes, columns)
            if len(node.output) > 1 and not isinstance(result, ForestModel):
                raise inexact("an operator with several outputs")
            values |= dict.fromkeys(node.output, result)
    read, *others = (values[output.name] for output in graph.output)
    if not isinstance(read, ForestModel) or any(other is not read for other in others):
        raise inexact("an output that is not the trees' own")
    return read


def _inputs(entries: Sequence[onnx.ValueInfoProto], values: dict[str, Any]) -> RawColumns:
    names: list[str] = []
    for entry in entries:
        described = entry.type.tensor_type
        shape = [1, *(size.dim_value for size in described.shape.dim[1:])]
        if min(shape) <= 0 or described.elem_type not in _CASTS:
            raise inexact(f"the shape or type of the input {quote(entry.name)}")
        limits.require_at_most(len(names) + (width := math.prod(shape)), limits.WIDEST, "inputs")
        steps = _CASTS[described.elem_type]
        sources = np.array([Source(len(names) + i, steps) for i in range(width)])
        values[entry.name] = _Tensor(sources.reshape(shape), described.elem_type)
        names += [entry.name] if width == 1 and len(entries) > 1 else [""] * width
    columns = RawColumns(names)
    for entry in entries:
        if entry.type.tensor_type.elem_type not in _FLOATS:
            columns.refuse_missing(values[entry.name].sources.ravel().tolist())
    columns.harmless.update(step for steps in _CASTS.values() for step in steps)
    return columns


def _attribute(attribute: onnx.AttributeProto, constants: Constants) -> Any:
    """Long lists of numbers become arrays at once."""
    if attribute.type in (attribute.INTS, attribute.FLOATS):
        return np.array(attribute.ints or attribute.floats)
    if attribute.name == "nodes_modes" and attribute.type == attribute.TENSOR:
        require(not attribute.t.external_data, "its modes lie in a side file")
        return onnx.numpy_helper.to_array(attribute.t).astype(np.int64)
    if attribute.type == attribute.STRINGS:
        return [text.decode() for text in attribute.strings]
    return constants.attribute(attribute)


def _trees(name: str, x: _Tensor, given: Mapping[str, Any], columns: RawColumns) -> ForestModel:
    if not isinstance(x, _Tensor) or x.kind not in _FLOATS or x.sources.shape[:-1] != (1,):
        raise inexact("giving the trees anything but one row of floats for each person")
    width = x.sources.size
    forest, link, labels, whole = read_ensemble(name, given, width)
    inputs = tuple(Input(whole=index in whole) for index in range(width))
    regression = labels is None and forest.outputs == 1
    inner = ForestModel(inputs, each_through(width), forest, link, regression)
    return columns.before(replace(inner, labels=labels), x.sources.ravel().tolist())


def _after_trees(name: str, operands: list[Any], given: Mapping[str, Any]) -> ForestModel:
    read, *others = operands
    if not isinstance(read, ForestModel):
        raise inexact(f"the operator {quote(name)} after the trees")
    kept = (onnx.TensorProto.INT64, onnx.TensorProto.STRING) if read.labels else _FLOATS
    if name in ("Identity", "ZipMap") or (name == "Cast" and given["to"] in kept):
        return read
    if read.regression:
        if name == "Exp" and read.link == "identity":
            return replace(read, link="exp")
        # XGBoost's exporter multiplies by the base score after the exponential.
        factor = others[0] if name == "Mul" and read.link == "exp" else None
        if isinstance(factor, np.ndarray) and factor.size == 1 and 0 < factor.item() < np.inf:
            base = read.forest.base + exact.rationals([math.log(factor.item())])
            return replace(read, forest=replace(read.forest, base=base))
    raise inexact(f"the operator {quote(name)} after the trees")


def _before_trees(
    name: str, operands: list[Any], given: Mapping[str, Any], columns: RawColumns
) -> Any:
    x, *others = operands or [None]
    if name == "Constant" and "value" in given:
        return given["value"]
    if name == "LabelEncoder":
        return _label_encoder(x, given, columns)
    if isinstance(x, _Tensor) and x.compared is not None:
        if name == "Cast" and given["to"] == onnx.TensorProto.BOOL:
            return x
        if name == "Where" and others[1].sources is x.sources and isinstance(others[0], np.ndarray):
            return _each(others[1], lambda s, fill: columns.filled(s, x.compared, fill), others[0])
    elif name == "Concat" and all(isinstance(y, _Tensor) and y.compared is None for y in operands):
        limits.require_at_most(sum(y.sources.size for y in operands), limits.WIDEST, "inputs")
        if given["axis"] % x.sources.ndim:
            return x._replace(sources=np.concatenate([y.sources for y in operands], given["axis"]))
    elif isinstance(x, _Tensor) and all(isinstance(y, np.ndarray) for y in others):
        if (moved := _moved(name, x.sources, others, given)) is not None:
            return x._replace(sources=moved)
        if (result := _computed(name, x, others, given, columns)) is not None:
            return result
    raise inexact(f"the operator {quote(name)} before the trees")


def _moved(name: str, x: NDArray[Any], others: list[Any], given: Mapping[str, Any]) -> Any:
    """Return the result of an operator that only moves values within a person's row."""
    axis = given.get("axis", 0) if name == "Gather" else -1
    if name in ("Gather", "ArrayFeatureExtractor") and axis % x.ndim:
        limits.require_at_most(x.size // x.shape[axis] * others[0].size, limits.WIDEST, "inputs")
        return np.take(x, others[0] if name == "Gather" else others[0].ravel(), axis)
    if name == "Reshape" and others[0][0] in (0, -1) and (others[0][1:] != 0).all():
        return x.reshape([1, *others[0][1:]])
    if name == "Flatten" and given.get("axis", 1) == 1:
        return x.reshape(1, -1)
    return x if name == "Identity" else None


def _computed(
    name: str, x: _Tensor, others: list[Any], given: Mapping[str, Any], columns: RawColumns
) -> _Tensor | None:
    def step(x: _Tensor, operation: np.ufunc, numbers: Any) -> _Tensor:
        return _each(x, lambda s, n: s.then(arithmetic(operation, n, _FLOATS[x.kind])), numbers)

    if (
        name == "Cast"
        and given["to"] in _CASTS
        and onnx.TensorProto.STRING not in (x.kind, given["to"])
    ):
        if given["to"] not in _FLOATS:
            columns.refuse_missing(x.sources.ravel().tolist())
        return _each(x, lambda s: s.then(*_CASTS[given["to"]]))._replace(kind=given["to"])
    if name == "OneHotEncoder":
        known = _listed(given, "cats")
        limits.require_at_most(x.sources.size * len(known), limits.WIDEST, "inputs")
        if x.kind in _FLOATS:
            x = _each(x, lambda s: s.then(*_CASTS[onnx.TensorProto.INT64]))
        if x.kind != onnx.TensorProto.STRING or not given.get("zeros", 1):
            columns.refuse_missing(x.sources.ravel().tolist())
        hot = _Tensor(x.sources[..., None], onnx.TensorProto.FLOAT)
        places = np.arange(len(known))
        return _each(hot, lambda s, k: columns.encoded(s, known, 1.0 * (places == k), 0), places)
    if x.kind not in _FLOATS:
        return None
    if name in _ARITHMETIC:
        return step(x, _ARITHMETIC[name], others[0])
    if name == "Scaler":
        scaled = step(step(x, np.subtract, given["offset"]), np.multiply, given["scale"])
        return _each(scaled, lambda s: s.then(TO_FLOAT32))._replace(kind=onnx.TensorProto.FLOAT)
    if name == "Imputer":
        marker = given.get("replaced_value_float", 0.0)
        return _each(x, lambda s, v: columns.filled(s, marker, v), given["imputed_value_floats"])
    return None


def _label_encoder(x: Any, given: Mapping[str, Any], columns: RawColumns) -> Any:
    keys, results = _listed(given, "keys"), _listed(given, "values")
    table = dict(zip(keys, results, strict=True))
    if isinstance(x, np.ndarray):
        return np.array([table[key] for key in x.ravel().tolist()], object).reshape(x.shape)
    if "values_strings" in given or x.compared is not None:
        raise inexact("renaming categories")
    whole = "values_int64s" in given
    default = given.get("default_int64", -1) if whole else given.get("default_float", 0.0)
    if results == [1] and default == 0 and isinstance(keys[0], str):
        return x._replace(compared=keys[0])
    coded = _each(x, lambda s: columns.encoded(s, keys, np.array(results, np.float64), default))
    return coded._replace(kind=onnx.TensorProto.INT64 if whole else onnx.TensorProto.FLOAT)


def _listed(given: Mapping[str, Any], prefix: str) -> list[Any]:
    """Return the one attribute that is set, of several that differ in their type."""
    (values,) = (value for name, value in given.items() if name.startswith(f"{prefix}_"))
    return list(np.asarray(values, dtype=object).tolist())


def _each(x: _Tensor, change: Any, *constants: Any) -> _Tensor:
    shape = np.broadcast_shapes(x.sources.shape, *map(np.shape, constants))
    limits.require_at_most(math.prod(shape), limits.WIDEST, "inputs")
    if len(shape) != x.sources.ndim or shape[0] != 1:
        raise inexact("mixing the rows of a batch")
    return x._replace(sources=np.frompyfunc(change, 1 + len(constants), 1)(x.sources, *constants))
