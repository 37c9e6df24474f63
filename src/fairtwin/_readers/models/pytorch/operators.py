"""What the operations that PyTorch dispatches compute, by their names in ATen.

Each function takes its arguments as the operation's schema has them, with constants as NumPy
arrays. Views are not here: they compute nothing.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from fairtwin._readers.models.graph import activations, arithmetic, categories, heads, operations
from fairtwin._readers.models.graph.heads import Terminal, hidden
from fairtwin._readers.models.graph.operations import (
    Operand,
    constant,
    is_constant,
    rearrange,
    shape_of,
)
from fairtwin._readers.models.refusals import unsupported

_FLOATS = (torch.float64, torch.float32, torch.float16, torch.bfloat16)


def _times(x: Operand, factor: float) -> Operand:
    return x if factor == 1 else operations.multiply(x, factor)


def _addmm(bias: Operand, a: Operand, b: Operand, *, beta: float = 1, alpha: float = 1) -> Operand:
    return operations.add(_times(operations.matmul(a, b), alpha), _times(bias, beta))


def _divide(x: Operand, other: Operand, *, rounding_mode: str | None = None) -> Operand:
    if rounding_mode:
        raise unsupported("rounding to whole numbers")
    return operations.divide(x, other)


def _batch_norm(
    x: Operand,
    gamma: Operand,
    beta: Operand,
    mean: Operand,
    variance: Operand,
    training: bool,
    momentum: float,
    epsilon: float,
) -> Operand:
    if training:
        raise unsupported("batch normalisation by each batch's own statistics")
    gamma, beta = 1 if gamma is None else gamma, 0 if beta is None else beta
    gamma, beta, mean, variance = map(constant, (gamma, beta, mean, variance))
    return arithmetic.batch_norm(hidden(x), gamma, beta, mean, variance, epsilon)


def _elu(x: Operand, alpha: float = 1, scale: float = 1, input_scale: float = 1) -> Operand:
    if input_scale != 1:
        raise unsupported("CELU")
    return _times(activations.elu(hidden(x), alpha), scale)


def _softplus(x: Operand, beta: float = 1, threshold: float = 20) -> Operand:
    if threshold < activations.SOFTPLUS_THRESHOLD:
        raise unsupported("softplus with a low threshold")
    return arithmetic.divide(activations.softplus(arithmetic.scale(hidden(x), beta)), beta)


def _softmax(log: bool) -> Callable[..., Terminal]:
    return lambda x, dim, half_to_float: heads.softmax(hidden(x), dim, log=log)


def _sum(x: Operand, dim: Sequence[int] = (), keepdim: bool = False) -> Operand:
    return operations.reduce(x, dim, keepdim)


def _mean(x: Operand, dim: Sequence[int] = (), keepdim: bool = False) -> Operand:
    return operations.reduce(x, dim, keepdim, mean=True)


def _index(x: Operand, indices: list[Operand]) -> Operand:
    index = tuple(slice(None) if part is None else constant(part) for part in indices)
    return rearrange(x, lambda rows: rows[index])


def _index_put(
    x: Operand, indices: list[Operand], values: Operand, accumulate: bool = False
) -> Operand:
    if accumulate:
        raise unsupported("accumulating by index")
    count = int(np.prod(shape_of(x)))
    chosen = np.arange(count).reshape(shape_of(x))
    index = tuple(slice(None) if part is None else constant(part) for part in indices)
    chosen[index] = count + np.arange(int(np.prod(shape_of(values)))).reshape(shape_of(values))
    both = operations.concatenate([rearrange(part, np.ravel) for part in (x, values)], 0)
    return rearrange(both, lambda rows: rows[chosen])


def _cat(parts: list[Operand], dim: int = 0) -> Operand:
    return operations.concatenate([x for x in parts if not is_constant(x) or np.size(x)], dim)


def _to(x: Operand, *, dtype: Any = None, **placement: Any) -> Operand:
    if dtype is None or dtype in _FLOATS or heads.is_label(x) or is_constant(x):
        return x
    if dtype not in (torch.int32, torch.int64):
        raise unsupported(f"converting to {dtype}")
    return operations.whole(hidden(x))


def _copy(target: Operand, source: Operand, *, dtype: Any) -> Operand:
    if is_constant(source):
        return np.broadcast_to(source.astype(target.dtype), target.shape)
    return rearrange(_to(source, dtype=dtype), lambda rows: np.broadcast_to(rows, target.shape))


def _fill(x: Operand, value: Operand = 0) -> Operand:
    return rearrange(value, lambda rows: np.broadcast_to(rows, shape_of(x)))


def _clamp(x: Operand, low: Operand = None, high: Operand = None) -> Operand:
    return operations.clip(x, low, high)


def _embedding(table: Operand, codes: Operand, *training_options: Any) -> Operand:
    return categories.embed(hidden(codes), constant(table))


def _plain(function: Callable[..., Operand]) -> Callable[..., Operand]:
    return lambda x: function(hidden(x))


OPERATORS: dict[str, Callable[..., Operand]] = {
    "add": lambda x, y, alpha=1: operations.add(x, _times(y, alpha)),
    "sub": lambda x, y, alpha=1: operations.subtract(x, _times(y, alpha)),
    "rsub": lambda x, y, alpha=1: operations.subtract(y, _times(x, alpha)),
    "mul": operations.multiply,
    "div": _divide,
    "neg": operations.negate,
    "abs": operations.absolute,
    "exp": operations.exponential,
    "expm1": functools.partial(operations.exponential, less_one=True),
    "log": operations.logarithm,
    "mm": operations.matmul,
    "mv": operations.matmul,
    "addmm": _addmm,
    "sum": _sum,
    "mean": _mean,
    "native_batch_norm": _batch_norm,
    "index": _index,
    "index_put": _index_put,
    "index_select": lambda x, dim, index: rearrange(x, lambda r: r.take(constant(index), dim)),
    "flip": lambda x, dims: rearrange(x, functools.partial(np.flip, axis=tuple(dims))),
    "cat": _cat,
    "stack": lambda parts, dim=0: operations.stack(parts, dim),
    "clone": lambda x, memory_format=None: x,
    "_to_copy": _to,
    "copy": _copy,
    "fill": _fill,
    "zero": _fill,
    "relu": _plain(activations.relu),
    "leaky_relu": lambda x, slope=0.01: activations.leaky_relu(hidden(x), slope),
    "_prelu_kernel": lambda x, slopes: activations.leaky_relu(hidden(x), constant(slopes)),
    "clamp": _clamp,
    "clamp_min": _clamp,
    "clamp_max": lambda x, high: _clamp(x, None, high),
    "maximum": operations.maximum,
    "minimum": operations.minimum,
    "hardtanh": lambda x, low=-1, high=1: _clamp(x, low, high),
    "hardsigmoid": _plain(activations.hard_sigmoid),
    "sigmoid": _plain(activations.sigmoid),
    "tanh": _plain(activations.tanh),
    "elu": _elu,
    "gelu": lambda x, approximate="none": activations.gelu(hidden(x), approximate),
    "silu": _plain(activations.silu),
    "softplus": _softplus,
    "mish": _plain(activations.mish),
    "_softmax": _softmax(log=False),
    "_log_softmax": _softmax(log=True),
    "argmax": operations.argmax,
    "gt": operations.above,
    "ge": functools.partial(operations.above, inclusive=True),
    "round": operations.rounded,
    "embedding": _embedding,
}
