"""What the functions of ``keras.ops`` compute when they stand between layers."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fairtwin._base.errors import quote
from fairtwin._readers.models.graph import activations, heads, operations
from fairtwin._readers.models.graph.heads import hidden
from fairtwin._readers.models.graph.neurons import Tensor
from fairtwin._readers.models.graph.operations import Operand, constant, rearrange, shape_of
from fairtwin._readers.models.keras.calls import Call, Kind, feature_axis, literal
from fairtwin._readers.models.refusals import unsupported

FLOATS = ("float32", "float64", "float16", "bfloat16")
INTEGERS = ("int32", "int64")


def merge(combine: Callable[[Operand, Operand], Operand]) -> Callable[[Call], Operand]:
    def merged(call: Call) -> Operand:
        # keras.ops.average has the class name of the layer, but averages within one tensor.
        if len(call.inputs) < 2:
            raise unsupported("merging a single tensor")
        # Keras lines up tensors of different ranks in its own way, not as NumPy does.
        if len({len(x.shape) for x in call.inputs if not operations.is_constant(x)}) != 1:
            raise unsupported("merging tensors of different ranks")
        return functools.reduce(combine, call.inputs)

    return merged


def concatenate(call: Call) -> Operand:
    return operations.concatenate(call.inputs, _axis(call))


def softmax(call: Call, log: bool = False) -> Operand:
    (axis,) = np.ravel(literal(call.config.get("axis", -1))).tolist()
    return heads.softmax(call.x, axis, log=log)


def _axis(call: Call, added: int = 0) -> int:
    return feature_axis(call.config["axis"], len(shape_of(call.inputs[0])) + added)


def _get_item(call: Call) -> Operand:
    x, *key = call.inputs
    parts = key[0] if len(key) == 1 and isinstance(key[0], list) else key
    if not any(parts[0] is whole or parts[0] == whole for whole in (..., slice(None))):
        raise unsupported("working along the batch")
    if parts[0] is ... and sum(part is not None for part in parts[1:]) >= len(shape_of(x)):
        raise unsupported("working along the batch")
    index = tuple(p if isinstance(p, slice | type(...) | None) else constant(p) for p in parts)
    return rearrange(x, lambda rows: rows[index])


def _take(call: Call) -> Operand:
    x, indices = call.inputs
    return rearrange(x, lambda rows: rows.take(constant(indices), _axis(call)))


def _split(call: Call) -> list[Operand]:
    axis, cuts = _axis(call), literal(call.config["indices_or_sections"])
    parts = np.split(np.arange(call.x.shape[axis]), cuts)
    return [_take(call._replace(inputs=[call.x, part])) for part in parts]


def _reshape(call: Call) -> Operand:
    first, *rest = literal(call.config["newshape"])
    if first not in (-1, call.x.graph.batch):
        raise unsupported("working along the batch")
    return rearrange(call.x, lambda rows: rows.reshape(1, *rest))


def _reduce(call: Call, mean: bool) -> Operand:
    axes = np.ravel(literal(call.config["axis"])).tolist()
    axes = [feature_axis(axis, len(call.x.shape)) for axis in axes]
    return operations.reduce(call.x, axes, bool(call.config.get("keepdims")), mean=mean)


def _cast(call: Call) -> Operand:
    dtype = call.config["dtype"]
    if dtype not in FLOATS + INTEGERS:
        raise unsupported(f"a cast to {quote(dtype)}")
    return operations.cast(call.operand, dtype) if dtype in FLOATS else operations.whole(call.x)


def _unary(function: Callable[..., Tensor], *settings: str) -> Kind:
    return Kind(
        lambda call: function(call.x, *(literal(call.config[key]) for key in settings)),
        " ".join(settings),
    )


def _moved(move: Callable[..., Any], added: int = 0) -> Kind:
    return Kind(lambda call: rearrange(call.operand, lambda x: move(x, _axis(call, added))), "axis")


#: By class name.
OPS = {
    "Add": Kind(merge(operations.add)),
    "Subtract": Kind(merge(operations.subtract)),
    "Multiply": Kind(merge(operations.multiply)),
    "Divide": Kind(merge(operations.divide)),
    "TrueDivide": Kind(merge(operations.divide)),
    "Maximum": Kind(merge(operations.maximum)),
    "Minimum": Kind(merge(operations.minimum)),
    "Matmul": Kind(lambda call: operations.matmul(hidden(call.inputs[0]), *call.inputs[1:])),
    "Negative": _unary(operations.negate),
    "Absolute": _unary(operations.absolute),
    "Clip": _unary(operations.clip, "x_min", "x_max"),
    "Sum": Kind(functools.partial(_reduce, mean=False), "axis keepdims"),
    "Mean": Kind(functools.partial(_reduce, mean=True), "axis keepdims"),
    "Cast": Kind(_cast),
    "GetItem": Kind(_get_item),
    "Take": Kind(_take, "axis"),
    "Split": Kind(_split, "indices_or_sections axis"),
    "Reshape": Kind(_reshape, "newshape"),
    "ExpandDims": _moved(np.expand_dims, added=1),
    "Squeeze": _moved(np.squeeze),
    "Concatenate": Kind(concatenate, "axis"),
    "Stack": Kind(lambda call: operations.stack(call.inputs, _axis(call, added=1)), "axis"),
    "Exp": _unary(operations.exponential),
    "Expm1": _unary(functools.partial(operations.exponential, less_one=True)),
    "Relu": _unary(activations.relu),
    "Relu6": _unary(activations.relu6),
    "LeakyRelu": _unary(activations.leaky_relu, "negative_slope"),
    "HardSigmoid": _unary(activations.hard_sigmoid),
    "Sigmoid": _unary(activations.sigmoid),
    "Tanh": _unary(activations.tanh),
    "Elu": _unary(activations.elu, "alpha"),
    "Selu": _unary(activations.selu),
    "Gelu": _unary(lambda x, fast: activations.gelu(x, "tanh" if fast else "none"), "approximate"),
    "Silu": _unary(activations.silu),
    "Softplus": _unary(activations.softplus),
    "Softmax": Kind(softmax, "axis"),
    "LogSoftmax": Kind(functools.partial(softmax, log=True), "axis"),
}

#: How Keras 2 records ``a + b`` and the like between layers.
TF_OPERATORS = {
    "__operators__.add": "Add",
    "__operators__.getitem": "GetItem",
    "math.add": "Add",
    "math.subtract": "Subtract",
    "math.multiply": "Multiply",
    "math.truediv": "TrueDivide",
}
