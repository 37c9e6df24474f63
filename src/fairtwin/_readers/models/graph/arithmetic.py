"""Exact arithmetic on tensors, with NumPy's broadcasting. The other side may be a constant."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fairtwin._base.errors import InputError
from fairtwin._model import tape
from fairtwin._model.activations import Activation
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph.affine import Affine, Exact, numbers, rationals, square_root
from fairtwin._readers.models.graph.neurons import Tensor
from fairtwin._readers.models.refusals import damaged, unsupported

# Past these, a layer of identity neurons is cheaper than folding any further.
_MOST_PRODUCTS = 1_000_000
_MOST_FOLDS = 16
# The significant binary digits of floats, by how the frameworks' names for them end.
_DIGITS = {"bfloat16": 8, "float16": 11, "float64": 53, "double": 53}


def digits_of(name: str) -> int:
    """Return the significant binary digits of a type or policy of floats."""
    return next((n for end, n in _DIGITS.items() if name.endswith(end)), tape.FLOAT32)


def cast(x: Tensor, name: str) -> Tensor:
    """Convert to floats. That changes nothing in exact arithmetic, so only the tape notes it."""
    x.graph.computes_in(name)
    return stored(x, digits_of(name))


def stored(x: Tensor, digits: int) -> Tensor:
    return x if x.digits == digits else x.made_by(tape.Take(np.arange(x.size)), x, digits=digits)


def _promoted(x: Tensor, constant: Exact) -> Tensor:
    """Integers become float32 before they meet a float, or are divided."""
    if x.digits or (constant.dtype == object and not np.any(constant % 1)):
        return x
    return stored(x, tape.FLOAT32)


def rearrange(x: Tensor, move: Callable[[NDArray[Any]], Any]) -> Tensor:
    """Apply a NumPy function that only moves, repeats or leaves out elements."""
    rows = np.asarray(move(np.arange(x.size).reshape(x.shape)))
    limits.require_at_most(rows.size, limits.WIDEST, "values in one layer")
    return x.holding(x.form.take(rows.ravel()), rows.shape).made_by(tape.Take(rows.ravel()), x)


def concatenate(parts: Sequence[Tensor | ArrayLike], axis: int) -> Tensor:
    first = next(part for part in parts if isinstance(part, Tensor))
    tensors = [
        part if isinstance(part, Tensor) else _constant(first, one_row(numbers(part), first))
        for part in parts
    ]
    starts = np.cumsum([0, *(tensor.size for tensor in tensors)])
    limits.require_at_most(int(starts[-1]), limits.WIDEST, "values in one layer")
    rows = [np.arange(t.size).reshape(t.shape) + s for t, s in zip(tensors, starts, strict=False)]
    joined = first.holding(Affine.joined([tensor.form for tensor in tensors]), (int(starts[-1]),))
    joined = joined.made_by(tape.Take(np.arange(joined.size)), *tensors)
    return rearrange(joined, lambda _: np.concatenate(rows, axis)).ending_in(_ending(tensors))


def add(x: Tensor, other: Tensor | ArrayLike) -> Tensor:
    if not isinstance(other, Tensor):
        x, offsets = _aligned(x, numbers(other))
        return x.holding(x.form.shifted(offsets)).made_by(tape.Sum(), x, _constant(x, offsets))
    shape = np.broadcast_shapes(x.shape, other.shape)
    x, other = _broadcast(x, shape), _broadcast(other, shape)
    total = x.holding(x.form.plus(other.form)).made_by(tape.Sum(), x, other)
    return total.ending_in(_ending([x, other]))


def subtract(x: Tensor, other: Tensor | ArrayLike) -> Tensor:
    return add(x, scale(other, -1) if isinstance(other, Tensor) else -numbers(other))


def scale(x: Tensor, factors: ArrayLike) -> Tensor:
    x, aligned = _aligned(x, numbers(factors))
    if x.form.folds > _MOST_FOLDS:
        x = as_neurons(x)
    return x.holding(x.form.scaled(aligned)).made_by(tape.Scale(aligned), x)


def divide(x: Tensor, divisors: ArrayLike) -> Tensor:
    x, aligned = _aligned(x, numbers(divisors))
    return scale(x, reciprocal(aligned).reshape(x.shape))


def dense(x: Tensor, kernel: ArrayLike, bias: ArrayLike | None = None) -> Tensor:
    """Return ``x @ kernel + bias``, for a kernel of [inputs, outputs] or [inputs]."""
    matrix = numbers(kernel)
    if matrix.ndim not in (1, 2) or x.shape[-1:] != matrix.shape[:1]:
        raise damaged(f"weights of shape {matrix.shape} meet values of shape {x.shape}")
    if x.size != len(matrix):
        raise unsupported("a dense layer over several rows for one person")
    shape, matrix = x.shape[:-1] + matrix.shape[1:], matrix.reshape(x.size, -1).T
    x = _promoted(x, matrix)
    products = 0 if x.form.diagonal else len(matrix) * np.count_nonzero(x.form.weights)
    if products > _MOST_PRODUCTS or x.form.folds > _MOST_FOLDS:
        x = as_neurons(x)
    result = x.holding(x.form.mapped(matrix), shape).made_by(tape.Dense(matrix), x).ending_in(None)
    return result if bias is None else add(result, bias)


def batch_norm(
    x: Tensor,
    gamma: ArrayLike,
    beta: ArrayLike,
    mean: ArrayLike,
    variance: ArrayLike,
    epsilon: float,
) -> Tensor:
    """Normalise axis 1 by the statistics kept from training."""
    if len(x.shape) < 2 or x.size != x.shape[1] or np.shape(mean) != (x.size,):
        raise unsupported("batch normalisation over anything but the features")
    factors = rationals(gamma) * square_root(reciprocal(rationals(variance) + rationals(epsilon)))
    centred = subtract(x, np.reshape(mean, x.shape))
    offsets = np.broadcast_to(rationals(beta), factors.shape)
    return add(scale(centred, factors.reshape(x.shape)), offsets.reshape(x.shape))


def as_neurons(x: Tensor) -> Tensor:
    """Give each value a neuron of its own, so that later layers need not fold into it."""
    return replace(x.holding(x.graph.apply(Activation.IDENTITY, x.form)), place=x.place)


def one_row(constant: Exact, like: Tensor) -> Exact:
    """Cut a constant that has a row for each person of a fixed batch down to one person's."""
    batch, array = like.graph.batch, np.asarray(constant)
    if batch == 1 or not array.ndim == len(like.shape) > 0:
        return constant
    if (array.shape[0], like.shape[0]) != (batch, 1):
        return constant
    if (array != array[:1]).any():
        raise unsupported("treating the rows of a batch differently")
    return array[:1]


def reciprocal(values: Exact) -> Exact:
    if (values == 0).any():
        raise InputError(
            "this divides by zero, as after scaling a constant column. Use a scale of 1 there."
        )
    return np.asarray(1 / rationals(values))


def _constant(like: Tensor, values: ArrayLike) -> Tensor:
    array = numbers(values)
    return Tensor(like.graph, Affine.constant(array.ravel()), array.shape).made_by(
        tape.Constant(array.ravel())
    )


def _broadcast(x: Tensor, shape: tuple[int, ...]) -> Tensor:
    limits.require_at_most(math.prod(shape), limits.WIDEST, "values in one layer")
    if x.shape[:1] == (1,) and shape[-len(x.shape)] != 1:
        raise unsupported("spreading one person's values along the batch")
    return x if x.shape == shape else rearrange(x, lambda rows: np.broadcast_to(rows, shape))


def _aligned(x: Tensor, constant: Exact) -> tuple[Tensor, Exact]:
    constant = one_row(constant, x)
    shape = np.broadcast_shapes(x.shape, np.shape(constant))
    return _broadcast(_promoted(x, np.asarray(constant)), shape), np.broadcast_to(
        constant, shape
    ).ravel()


def _ending(tensors: Sequence[Tensor]) -> str | None:
    return next((tensor.ending for tensor in tensors if tensor.ending), None)
