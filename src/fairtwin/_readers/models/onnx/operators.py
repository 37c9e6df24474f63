"""The operators of ONNX's default domain.

Each function takes the operator's inputs by position, ``None`` for one left out, and its
attributes by keyword. An attribute that a function does not name is refused by the reader.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import onnx

from fairtwin._base.arrays import native
from fairtwin._base.errors import quote
from fairtwin._model.activations import Activation
from fairtwin._model.feature import Value
from fairtwin._readers.models.graph import activations, arithmetic, categories, heads, operations
from fairtwin._readers.models.graph.affine import rationals
from fairtwin._readers.models.graph.heads import Terminal, hidden
from fairtwin._readers.models.graph.neurons import Graph, Tensor
from fairtwin._readers.models.graph.operations import (
    Operand,
    constant,
    fold,
    is_constant,
    rearrange,
    require_small,
    shape_of,
)
from fairtwin._readers.models.onnx.constants import FLOAT_TYPES, INTEGER_TYPES, type_name
from fairtwin._readers.models.refusals import damaged, unsupported


class IsMissing(NamedTuple):
    """Whether a text column holds its marker for a missing value. Only an imputer may use it."""

    column: Tensor
    marker: Value


class Comparison(NamedTuple):
    """Whether values pass a constant. Only a final label and PyTorch's softplus may use it."""

    x: Operand
    bound: Operand
    inclusive: bool = False

    def label(self) -> Terminal:
        return operations.above(self.x, self.bound, inclusive=self.inclusive)


def graph_of(x: Operand) -> Graph:
    return (x.logits if isinstance(x, Terminal) else hidden(x)).graph


def _integers(value: Operand) -> list[int]:
    array = constant(value)
    if array.size and array.dtype.kind not in "iu":
        raise damaged("whole numbers were expected")
    return list(array.ravel().tolist())


def _constant(
    *,
    value: Any = None,
    value_float: Any = None,
    value_floats: Any = None,
    value_int: Any = None,
    value_ints: Any = None,
) -> Operand:
    forms = [(value, None), (value_float, "f4"), (value_floats, "f4")]
    forms += [(value_int, "i8"), (value_ints, "i8")]
    (array,) = (np.asarray(given, dtype) for given, dtype in forms if given is not None)
    return array


def _constant_of_shape(shape: Operand, /, *, value: Any = None) -> Operand:
    require_small(_integers(shape))
    return np.full(_integers(shape), np.float32(0) if value is None else value.ravel()[0])


def _cast(x: Operand, /, *, to: int, saturate: int = 1, round_mode: str = "up") -> Operand:
    if isinstance(x, IsMissing) and to == onnx.TensorProto.BOOL:
        return x
    if is_constant(x) and to in (*FLOAT_TYPES, *INTEGER_TYPES, onnx.TensorProto.BOOL):
        return native(fold(lambda a: a.astype(onnx.helper.tensor_dtype_to_np_dtype(to)), x))
    if heads.is_label(x) and to in (*FLOAT_TYPES, *INTEGER_TYPES, onnx.TensorProto.STRING):
        return x
    if to in FLOAT_TYPES:
        return operations.cast(x if isinstance(x, Terminal) else hidden(x), type_name(to))
    if to not in INTEGER_TYPES:
        raise unsupported(f"a cast to {type_name(to)}")
    return operations.whole(hidden(x))


def _dropout(
    x: Operand,
    rate: Operand = None,
    training: Operand = None,
    /,
    *,
    ratio: float = 0,
    seed: int = 0,
) -> list[Operand]:
    if training is not None and constant(training).any():
        raise unsupported("dropout in training mode")
    return [x, np.ones(shape_of(x), np.bool_)]


def _shape(x: Operand, /, *, start: int = 0, end: int | None = None) -> Operand:
    return np.array(shape_of(x)[start:end], np.int64)


def _reshape(x: Operand, shape: Operand, /, *, allowzero: int = 0) -> Operand:
    sizes = [n if n or allowzero else shape_of(x)[i] for i, n in enumerate(_integers(shape))]
    if isinstance(x, Tensor | Terminal) and x.shape[:1] == (1,):
        sizes = [1, *sizes[1:]] if sizes[:1] == [graph_of(x).batch] else sizes
    return rearrange(x, lambda array: array.reshape(sizes))


def _flatten(x: Operand, /, *, axis: int = 1) -> Operand:
    return rearrange(x, lambda array: array.reshape(math.prod(array.shape[:axis]), -1))


def _squeeze(x: Operand, given: Operand = None, /, *, axes: Any = None) -> Operand:
    axes = axes if given is None else _integers(given)
    return rearrange(x, lambda array: array.squeeze(tuple(axes) if axes else None))


def _unsqueeze(x: Operand, given: Operand = None, /, *, axes: Any = None) -> Operand:
    axes = axes if given is None else _integers(given)
    return rearrange(x, lambda array: np.expand_dims(array, tuple(axes)))


def _transpose(x: Operand, /, *, perm: Any = None) -> Operand:
    return rearrange(x, lambda array: array.transpose(perm))


def _expand(x: Operand, shape: Operand, /) -> Operand:
    sizes = _integers(shape)
    if not is_constant(x) and len(sizes) == len(x.shape) and sizes[0] == graph_of(x).batch:
        sizes[0] = 1
    target = np.broadcast_shapes(shape_of(x), sizes)
    require_small(target)
    return rearrange(x, lambda array: np.broadcast_to(array, target))


def gather(x: Operand, indices: Operand, /, *, axis: int = 0) -> Operand:
    if heads.is_label(indices) and constant(x).ndim == 1:
        return heads.named(indices, x.tolist())
    if isinstance(indices, Tensor) and is_constant(x) and axis == 0:
        return categories.embed(indices, x)
    chosen = np.array(_integers(indices), np.int64).reshape(shape_of(indices))
    require_small([math.prod(shape_of(x)) // shape_of(x)[axis], chosen.size])
    return rearrange(x, lambda array: np.take(array, chosen, axis))


def _slice(
    x: Operand, /, *given: Operand, starts: Any = None, ends: Any = None, axes: Any = None
) -> Operand:
    starts, ends, axes, steps = (*(given or (starts, ends, axes)), None, None)[:4]
    count = len(_integers(starts))
    axes = range(count) if axes is None else _integers(axes)
    steps = [1] * count if steps is None else _integers(steps)
    index = [slice(None)] * len(shape_of(x))
    for axis, start, end, step in zip(axes, _integers(starts), _integers(ends), steps, strict=True):
        index[axis] = slice(max(start, -shape_of(x)[axis]), end, step)
    return rearrange(x, lambda array: array[tuple(index)])


def split_into(
    x: Operand, given: Operand = None, /, *, axis: int = 0, split: Any = None, num_outputs: int
) -> list[Operand]:
    size = shape_of(x)[axis]
    split = split if given is None else _integers(given)
    ends = np.cumsum(split or [-(-size // num_outputs)] * num_outputs).tolist()
    bounds = zip([0, *ends], ends, strict=False)
    return [_slice(x, [start], [end], [axis]) for start, end in bounds]


def _divide(left: Operand, right: Operand, /) -> Operand:
    if is_constant(right) and constant(right).dtype.kind != "f":
        raise unsupported("division of whole numbers")
    return operations.divide(left, right)


def _gemm(
    a: Operand,
    b: Operand,
    c: Operand = None,
    /,
    *,
    alpha: float = 1,
    beta: float = 1,
    transA: int = 0,  # noqa: N803
    transB: int = 0,  # noqa: N803
) -> Operand:
    product = operations.matmul(_transpose(a) if transA else a, _transpose(b) if transB else b)
    product = arithmetic.scale(product, alpha)
    if c is None:
        return product
    if beta != 1:
        c = rationals(c) * rationals(beta) if is_constant(c) else operations.multiply(c, beta)
    return operations.add(product, c)


def _batch_normalization(
    x: Operand,
    /,
    *statistics: Operand,
    epsilon: float = float(np.float32(1e-5)),
    momentum: float = 0,
    spatial: int = 1,
    training_mode: int = 0,
) -> Operand:
    if training_mode:
        raise unsupported("batch normalisation in training mode")
    gamma, beta, mean, variance = map(constant, statistics)
    return arithmetic.batch_norm(hidden(x), gamma, beta, mean, variance, epsilon)


def _clip(
    x: Operand, low: Operand = None, high: Operand = None, /, *, min: Any = None, max: Any = None
) -> Operand:
    return operations.clip(x, min if low is None else low, max if high is None else high)


def _argmax(
    x: Operand, /, *, axis: int = 0, keepdims: int = 1, select_last_index: int = 0
) -> Terminal:
    if select_last_index:
        raise unsupported("giving ties to the last class")
    return operations.argmax(x, axis, bool(keepdims))


def _reduce(mean: bool) -> Callable[..., Operand]:
    def reduce(
        x: Operand,
        given: Operand = None,
        /,
        *,
        axes: Any = None,
        keepdims: int = 1,
        noop_with_empty_axes: int = 0,
    ) -> Operand:
        axes = axes if given is None else _integers(given)
        return operations.reduce(x, axes, bool(keepdims), mean=mean)

    return reduce


def _one_hot(codes: Operand, depth: Operand, values: Operand, /, *, axis: int = -1) -> Operand:
    if axis not in (-1, len(shape_of(codes))) or constant(values).tolist() != [0, 1]:
        raise unsupported("a one-hot encoding other than of 0 and 1 along the last axis")
    return categories.one_hot(hidden(codes), int(constant(depth).item()))


def _is_nan(x: Operand, /) -> Operand:
    """The reading is for inputs that are no NaN. A model that asks can take missing values."""
    if is_constant(x):
        return np.isnan(x)
    hidden(x).graph.impute(x.form)
    return np.zeros(x.shape, np.bool_)


def _is_softplus(value: Operand, x: Tensor) -> bool:
    if not isinstance(value, Tensor) or value.shape != x.shape or not value.form.plain:
        return False
    argument = x.graph.argument(value.form.sources, Activation.SOFTPLUS)
    return argument is not None and argument.ratio(x.form) == 1


def _where(condition: Operand, chosen: Operand, other: Operand, /) -> Operand:
    """Only as softplus and imputers use it."""
    if isinstance(condition, Comparison):
        large = np.all(constant(condition.bound) >= activations.SOFTPLUS_THRESHOLD)
        if not large or chosen is not condition.x or not _is_softplus(other, chosen):
            raise unsupported("choosing between values by a comparison")
        return other
    if isinstance(condition, IsMissing) and condition.column is other:
        for column in other.graph.raw(other.form):
            column.replaced.add(condition.marker)
        # A blank reaches a column of text as an empty text.
        fills = np.broadcast_to(constant(chosen), other.shape).ravel().tolist()
        other.graph.impute(other.form, fills if condition.marker == "" else None)
        return other
    if isinstance(other, Tensor) and is_constant(chosen):
        condition, chosen = (arithmetic.one_row(constant(x), other) for x in (condition, chosen))
    shape = np.broadcast_shapes(*map(shape_of, (constant(condition), chosen, other)))
    if condition.any() or shape != shape_of(other):
        return fold(np.where, condition, chosen, other)
    return other


def _gelu(x: Operand, /, *, approximate: str = "none") -> Operand:
    if approximate not in ("none", "tanh"):
        raise unsupported(f"the approximation {quote(approximate)}")
    return activations.gelu(hidden(x), approximate)


def _unary(function: Callable[[Tensor], Tensor]) -> Callable[..., Operand]:
    return lambda x, /: function(hidden(x))


def _variadic(function: Callable[[Operand, Operand], Operand]) -> Callable[..., Operand]:
    return lambda *operands: functools.reduce(function, operands)


def _of_constants(function: Callable[..., Any]) -> Callable[..., Operand]:
    return lambda first, /, *rest: fold(function, first, *rest).astype(first.dtype)


# The defaults of attributes are float32 numbers.
_LEAK, _FIFTH = float(np.float32(0.01)), float(np.float32(0.2))
_SELU_ALPHA, _SELU_GAMMA = np.array([activations.SELU_ALPHA, activations.SELU_SCALE], np.float32)

OPERATORS: dict[str, Callable[..., Operand]] = {
    "Constant": _constant,
    "ConstantOfShape": _constant_of_shape,
    "Identity": lambda x, /: x,
    "Cast": _cast,
    "Dropout": _dropout,
    "Shape": _shape,
    "Reshape": _reshape,
    "Flatten": _flatten,
    "Squeeze": _squeeze,
    "Unsqueeze": _unsqueeze,
    "Transpose": _transpose,
    "Expand": _expand,
    "Gather": gather,
    "Slice": _slice,
    "Split": split_into,
    "Concat": lambda *parts, axis: operations.concatenate(parts, axis),
    "Add": _variadic(operations.add),
    "Sum": _variadic(operations.add),
    "Sub": _variadic(operations.subtract),
    "Mul": _variadic(operations.multiply),
    "Div": _divide,
    "Neg": lambda x, /: operations.negate(x),
    "Abs": lambda x, /: operations.absolute(x),
    "Sqrt": _of_constants(np.sqrt),
    "Reciprocal": _of_constants(np.reciprocal),
    "Pow": _of_constants(np.power),
    "MatMul": lambda a, b, /: operations.matmul(a, b),
    "Gemm": _gemm,
    "BatchNormalization": _batch_normalization,
    "ReduceSum": _reduce(mean=False),
    "ReduceMean": _reduce(mean=True),
    "OneHot": _one_hot,
    "IsNaN": _is_nan,
    "Greater": lambda x, bound, /: Comparison(x, bound),
    "GreaterOrEqual": lambda x, bound, /: Comparison(x, bound, inclusive=True),
    "Where": _where,
    "Relu": _unary(activations.relu),
    "LeakyRelu": lambda x, /, *, alpha=_LEAK: activations.leaky_relu(hidden(x), alpha),
    "PRelu": lambda x, slope, /: activations.leaky_relu(hidden(x), constant(slope)),
    "Clip": _clip,
    "Max": _variadic(operations.maximum),
    "Min": _variadic(operations.minimum),
    "HardSigmoid": lambda x, /, *, alpha=_FIFTH, beta=0.5: activations.hard_sigmoid(
        hidden(x), alpha, beta
    ),
    "Sigmoid": _unary(activations.sigmoid),
    "Tanh": _unary(activations.tanh),
    "Elu": lambda x, /, *, alpha=1: activations.elu(hidden(x), alpha),
    "Selu": lambda x, /, *, alpha=_SELU_ALPHA, gamma=_SELU_GAMMA: activations.selu(
        hidden(x), alpha, gamma
    ),
    "Gelu": _gelu,
    "Erf": _unary(activations.erf),
    "Softplus": _unary(activations.softplus),
    "Mish": _unary(activations.mish),
    # Opset 13 changed the meaning of the axis, but not when it holds all the values.
    "Softmax": lambda x, /, *, axis=-1: heads.softmax(hidden(x), axis),
    "LogSoftmax": lambda x, /, *, axis=-1: heads.softmax(hidden(x), axis, log=True),
    "Exp": lambda x, /: operations.exponential(x),
    "Log": lambda x, /: operations.logarithm(x),
    "ArgMax": _argmax,
    "Round": lambda x, /: operations.rounded(x),
}
