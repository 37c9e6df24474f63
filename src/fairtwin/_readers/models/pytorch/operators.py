"""What PyTorch's layers, functions and tensor methods compute in evaluation mode.

Each function takes its arguments under PyTorch's own names, with parameters as NumPy arrays.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import nn

from fairtwin._base.errors import InputError
from fairtwin._readers.models.graph import activations, arithmetic, heads, operations
from fairtwin._readers.models.graph.heads import Ranking, hidden
from fairtwin._readers.models.graph.operations import Operand, constant, rearrange, shape_of
from fairtwin._readers.models.refusals import quantised, unsupported


def array(tensor: Any) -> Any:
    """Copy a parameter, or ``None``, into NumPy without changing any value."""
    if tensor is None:
        return None
    if tensor.is_quantized:
        raise quantised()
    tensor = tensor.detach().cpu()
    return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy()


def _unchanged(input: Operand) -> Operand:
    return input


def _linear(input: Operand, weight: Operand, bias: Operand = None) -> Operand:
    offsets = None if bias is None else constant(bias)
    return arithmetic.dense(hidden(input), constant(weight).T, offsets)


def _batch_norm(module: Any, x: Operand) -> Operand:
    if module.training or module.running_mean is None:
        raise unsupported("batch normalisation by each batch's own statistics")
    gamma = 1 if module.weight is None else array(module.weight)
    beta = 0 if module.bias is None else array(module.bias)
    mean, variance = array(module.running_mean), array(module.running_var)
    return arithmetic.batch_norm(hidden(x), gamma, beta, mean, variance, module.eps)


def _dropout(input: Operand, p: float = 0.5, training: bool = True) -> Operand:
    if training and p:
        raise InputError(
            "dropout stays on in evaluation mode, so the label is random. "
            "Write F.dropout(x, p, training=self.training)."
        )
    return input


def _prelu(input: Operand, weight: Operand) -> Operand:
    if len(shape_of(input)) != 2:
        raise unsupported("PReLU over anything but the features")
    return activations.leaky_relu(hidden(input), constant(weight))


def _softplus(input: Operand, beta: float = 1, threshold: float = 20) -> Operand:
    if threshold < activations.SOFTPLUS_THRESHOLD:
        raise unsupported("softplus with a low threshold")
    return arithmetic.divide(activations.softplus(arithmetic.scale(hidden(input), beta)), beta)


def _softmax(log: bool) -> Callable[..., Ranking]:
    def softmax(
        input: Operand, dim: int | None = None, _stacklevel: int = 0, dtype: None = None
    ) -> Ranking:
        if dim is None:
            dim = 0 if len(shape_of(input)) in (1, 3) else 1
        return heads.softmax(hidden(input), dim, log=log)

    return softmax


def _argmax(input: Operand, dim: int, keepdim: bool = False) -> Ranking:
    label = heads.argmax(input if isinstance(input, Ranking) else hidden(input), dim)
    return label._replace(shape=(1,) * (len(input.shape) - (not keepdim)))


def _sum(input: Operand, dim: int, keepdim: bool = False) -> Operand:
    total = operations.total(input, dim)
    return total if keepdim else _squeeze(total, dim)


def _reshape(input: Operand, *shape: Any) -> Operand:
    return rearrange(input, lambda rows: rows.reshape(*shape))


def _flatten(input: Operand, start_dim: int = 0, end_dim: int = -1) -> Operand:
    shape = shape_of(input)
    start, end = start_dim % len(shape), end_dim % len(shape) + 1
    return _reshape(input, *shape[:start], math.prod(shape[start:end]), *shape[end:])


def _squeeze(input: Operand, dim: int | None = None) -> Operand:
    if dim is not None and shape_of(input)[dim] != 1:
        return input
    return rearrange(input, lambda rows: rows.squeeze(dim))


def _split(tensor: Operand, split_size_or_sections: Any, dim: int = 0) -> tuple[Operand, ...]:
    sizes, size = split_size_or_sections, shape_of(tensor)[dim]
    cuts = range(sizes, size, sizes) if isinstance(sizes, int) else np.cumsum(sizes)[:-1]
    return tuple(_select(tensor, part, dim) for part in np.split(np.arange(size), list(cuts)))


def _select(input: Operand, indices: Any, dim: int) -> Operand:
    return rearrange(input, lambda rows: np.take(rows, indices, dim))


def _getitem(value: Operand, index: Any) -> Operand:
    if type(value) is tuple:
        return value[index]
    for part in index if type(index) is tuple else [index]:
        if not isinstance(part, slice | type(...) | None):
            constant(part)
    return rearrange(value, lambda rows: rows[index])


def _getattr(value: Operand, name: str) -> Operand:
    if name == "shape":
        return shape_of(value)
    if name != "T":
        raise unsupported(f"reading a tensor's {name!r}")
    return rearrange(value, np.transpose)


def _to(input: Operand, dtype: Any) -> Operand:
    if dtype not in (torch.float32, torch.float64, "cpu", torch.device("cpu")):
        raise unsupported(f"converting to {dtype}")
    return input


def _cat(tensors: Any, dim: int = 0) -> Operand:
    return operations.concatenate(tensors, dim)


def _clamp(input: Operand, min: Operand = None, max: Operand = None) -> Operand:
    return operations.clip(input, min, max)


def _plain(function: Callable[..., Operand]) -> Callable[..., Operand]:
    return lambda input: function(hidden(input))


#: By name, which a function shares with the tensor method and Python operator that do the same.
FUNCTIONS: dict[str, Callable[..., Operand]] = {
    "add": operations.add,
    "sub": operations.subtract,
    "mul": operations.multiply,
    "div": operations.divide,
    "truediv": operations.divide,
    "neg": operations.negate,
    "abs": operations.absolute,
    "log": operations.logarithm,
    "sqrt": lambda input: operations.fold(np.sqrt, input),
    "matmul": operations.matmul,
    "mm": operations.matmul,
    "linear": _linear,
    "sum": _sum,
    "dropout": _dropout,
    "getitem": _getitem,
    "getattr": _getattr,
    "size": lambda input, dim=slice(None): shape_of(input)[dim],
    "view": _reshape,
    "reshape": _reshape,
    "flatten": _flatten,
    "squeeze": _squeeze,
    "unsqueeze": lambda input, dim: rearrange(input, lambda rows: np.expand_dims(rows, dim)),
    "t": lambda input: rearrange(input, np.transpose),
    "split": _split,
    "chunk": lambda input, chunks, dim=0: _split(input, -(-shape_of(input)[dim] // chunks), dim),
    "cat": _cat,
    "concat": _cat,
    "to": _to,
    "float": _unchanged,
    "double": _unchanged,
    "contiguous": _unchanged,
    "detach": _unchanged,
    "clone": _unchanged,
    "relu": _plain(activations.relu),
    "relu6": _plain(activations.relu6),
    "leaky_relu": lambda input, negative_slope=0.01: activations.leaky_relu(
        hidden(input), negative_slope
    ),
    "prelu": _prelu,
    "clamp": _clamp,
    "clip": _clamp,
    "hardtanh": lambda input, min_val=-1, max_val=1: _clamp(input, min_val, max_val),
    "hardsigmoid": _plain(activations.hard_sigmoid),
    "sigmoid": _plain(activations.sigmoid),
    "tanh": _plain(activations.tanh),
    "elu": lambda input, alpha=1.0: activations.elu(hidden(input), alpha),
    "selu": _plain(activations.selu),
    "gelu": lambda input, approximate="none": activations.gelu(hidden(input), approximate),
    "silu": _plain(activations.silu),
    "softplus": _softplus,
    "mish": _plain(activations.mish),
    "softmax": _softmax(log=False),
    "log_softmax": _softmax(log=True),
    "argmax": _argmax,
}


def _like(name: str, *settings: str) -> Callable[[Any, Operand], Operand]:
    """Return a layer that calls the function ``name`` with these of its attributes."""

    def layer(module: Any, x: Operand) -> Operand:
        values = (getattr(module, setting) for setting in settings)
        return FUNCTIONS[name](x, *(array(v) if torch.is_tensor(v) else v for v in values))

    return layer


#: By exact class: a subclass may compute anything.
LAYERS: dict[type, Callable[[Any, Operand], Operand]] = {
    nn.Linear: _like("linear", "weight", "bias"),
    nn.BatchNorm1d: _batch_norm,
    nn.Identity: lambda _, x: x,
    nn.Dropout: _like("dropout", "p", "training"),
    nn.AlphaDropout: _like("dropout", "p", "training"),
    nn.Flatten: _like("flatten", "start_dim", "end_dim"),
    nn.ReLU: _like("relu"),
    nn.ReLU6: _like("hardtanh", "min_val", "max_val"),
    nn.LeakyReLU: _like("leaky_relu", "negative_slope"),
    nn.PReLU: _like("prelu", "weight"),
    nn.Hardtanh: _like("hardtanh", "min_val", "max_val"),
    nn.Hardsigmoid: _like("hardsigmoid"),
    nn.Sigmoid: _like("sigmoid"),
    nn.Tanh: _like("tanh"),
    nn.ELU: _like("elu", "alpha"),
    nn.SELU: _like("selu"),
    nn.GELU: _like("gelu", "approximate"),
    nn.SiLU: _like("silu"),
    nn.Softplus: _like("softplus", "beta", "threshold"),
    nn.Mish: _like("mish"),
    nn.Softmax: _like("softmax", "dim"),
    nn.LogSoftmax: _like("log_softmax", "dim"),
}
