"""Array operations as ONNX and PyTorch use them: on constants, tensors and final scores alike.

Constants are combined with each other in their own precision, as the framework itself does.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fairtwin._base import exact
from fairtwin._model.tape import INTEGERS
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph import activations, arithmetic, heads, predictions
from fairtwin._readers.models.graph.affine import numbers
from fairtwin._readers.models.graph.heads import Terminal, hidden
from fairtwin._readers.models.graph.neurons import Tensor
from fairtwin._readers.models.refusals import unsupported

#: A ``Tensor``, a ``Terminal``, or a constant: an array, a number or a list of numbers.
Operand: TypeAlias = Any


def is_constant(value: Operand) -> bool:
    return isinstance(value, np.ndarray | np.generic | int | float | list)


def _rescales(left: Operand, right: Operand) -> bool:
    return isinstance(left, Terminal) and left.link is not None and is_constant(right)


def constant(value: Operand) -> NDArray[Any]:
    """Return an operand that may not depend on the input."""
    if not is_constant(value):
        raise unsupported("applying this to a value that depends on the input")
    return np.asarray(value)


def shape_of(value: Operand) -> tuple[int, ...]:
    return value.shape if isinstance(value, Tensor | Terminal) else constant(value).shape


def require_small(shape: Sequence[int]) -> None:
    """Refuse an array before it is made."""
    limits.require_at_most(math.prod(map(int, shape)), limits.MOST_PARAMETERS, "parameters")


def fold(function: Callable[..., Any], *operands: Operand) -> Any:
    """Apply an element-wise function to constants."""
    require_small(np.broadcast_shapes(*(constant(operand).shape for operand in operands)))
    if any(constant(operand).dtype.kind not in "fiub" for operand in operands):
        raise TypeError("numbers were expected")
    return function(*operands)


def rearrange(value: Operand, move: Callable[[NDArray[Any]], Any]) -> Operand:
    """Apply a NumPy function that only moves, repeats or leaves out elements."""
    if isinstance(value, Tensor):
        return arithmetic.rearrange(value, move)
    if not isinstance(value, Terminal):
        return move(constant(value))
    count = math.prod(value.shape)
    moved = np.asarray(move(np.arange(count).reshape(value.shape)))
    if moved.ravel().tolist() == list(range(count)):
        return value._replace(shape=moved.shape)
    if value.kind != "softmax" or count != 2 or moved.size != 1:
        raise unsupported(f"taking part of a {value.kind}")
    # One of two softmax scores is the sigmoid of its lead over the other.
    logits = arithmetic.rearrange(value.logits, np.ravel)
    lead = arithmetic.dense(logits, [-1, 1] if moved.item() else [1, -1])
    return arithmetic.rearrange(activations.sigmoid(lead), lambda p: p.reshape(moved.shape))


def concatenate(parts: Sequence[Operand], axis: int) -> Operand:
    if all(map(is_constant, parts)):
        require_small([sum(map(np.size, parts))])
        return np.concatenate(parts, axis)
    return arithmetic.concatenate([x if is_constant(x) else hidden(x) for x in parts], axis)


def stack(parts: Sequence[Operand], axis: int) -> Operand:
    return concatenate([rearrange(x, lambda rows: np.expand_dims(rows, axis)) for x in parts], axis)


def add(left: Operand, right: Operand) -> Operand:
    if is_constant(left):
        return fold(np.add, left, right) if is_constant(right) else add(right, left)
    if _rescales(left, right):
        return predictions.rescaled(left, shift=right)
    return arithmetic.add(hidden(left), right if is_constant(right) else hidden(right))


def negate(value: Operand) -> Operand:
    return fold(np.negative, value) if is_constant(value) else multiply(value, -1)


def subtract(left: Operand, right: Operand) -> Operand:
    if is_constant(left):
        return fold(np.subtract, left, right) if is_constant(right) else add(negate(right), left)
    if _rescales(left, right):
        return predictions.rescaled(left, shift=-numbers(right))
    return arithmetic.subtract(hidden(left), right if is_constant(right) else hidden(right))


def multiply(left: Operand, right: Operand) -> Operand:
    if is_constant(left):
        return fold(np.multiply, left, right) if is_constant(right) else multiply(right, left)
    if _rescales(left, right):
        return predictions.rescaled(left, right)
    if is_constant(right):
        return arithmetic.scale(hidden(left), right)
    return activations.product(hidden(left), hidden(right))


def divide(left: Operand, right: Operand) -> Operand:
    if _rescales(left, right):
        return predictions.rescaled(left, arithmetic.reciprocal(numbers(right)))
    if is_constant(right):
        if isinstance(left, Terminal) and np.size(right) == 1 and np.all(right == 1):
            return left
        if is_constant(left):
            return fold(np.true_divide, left, right)
        return arithmetic.divide(hidden(left), right)
    if (
        isinstance(left, Tensor)
        and reduce(left, [-1], keep=True).form.ratio(hidden(right).form) == 1
    ):
        return heads.normalised(left)
    raise unsupported("dividing by a value that depends on the input")


def matmul(left: Operand, right: Operand) -> Tensor:
    if is_constant(right):
        return arithmetic.dense(hidden(left), right)
    flipped = arithmetic.dense(arithmetic.rearrange(hidden(right), np.transpose), constant(left).T)
    if len(flipped.shape) > 2:
        raise unsupported("a product of matrices with more than two axes")
    return arithmetic.rearrange(flipped, np.transpose)


def reduce(value: Operand, axes: Sequence[int], keep: bool, *, mean: bool = False) -> Operand:
    """Sum or average over some axes, of which none may be the batch."""
    shape = shape_of(value)
    summed = {range(len(shape))[axis] for axis in axes or ()}
    if not summed or len(summed) == len(shape) or (0 in summed and shape[0] == 1):
        raise unsupported("a sum over anything but the features")
    kept = [1 if axis in summed else size for axis, size in enumerate(shape)]
    result = kept if keep else [size for axis, size in enumerate(shape) if axis not in summed]
    count = math.prod(shape) // math.prod(kept)
    if isinstance(value, Terminal) and value.kind == "softmax" and math.prod(kept) == 1:
        return np.full(result, 1 / count if mean else 1.0)
    x = hidden(value)
    require_small([x.size, math.prod(kept)])
    targets = np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), shape).ravel()
    matrix = (targets[:, None] == np.arange(math.prod(kept))).astype(np.float64)
    # A sum of probabilities is not a logit.
    sums = arithmetic.dense(arithmetic.rearrange(x, np.ravel), matrix).ending_in(x.ending)
    sums = arithmetic.rearrange(sums, lambda rows: rows.reshape(result))
    return arithmetic.divide(sums, count) if mean else sums


def cast(value: Operand, name: str) -> Operand:
    """Convert to the floats that the framework calls ``name``."""
    if isinstance(value, Terminal):
        value.logits.graph.computes_in(name)
    return arithmetic.cast(value, name) if isinstance(value, Tensor) else value


def whole(x: Tensor) -> Tensor:
    """A cast to integers changes nothing if all that leads to it is whole, so demand that.

    Each step counts, and not only what they fold to: in floats, ``x / 49 * 49`` is less than ``x``.
    """
    graph, form = x.graph, x.form
    if not all(x.expression(row).is_whole for row in range(x.size)):
        raise unsupported("rounding to whole numbers")
    for source in form.sources.tolist():
        if source in graph.inputs:
            graph.inputs[source].whole = True
    return arithmetic.stored(x, INTEGERS)


def above(value: Operand, cut: Operand, *, inclusive: bool = False) -> Terminal:
    """Return the label that says whether a model's one score passes a constant."""
    if not isinstance(value, Tensor) or not is_constant(cut) or value.size * np.size(cut) != 1:
        raise unsupported("a comparison")
    # The cut is taken as it was written: 0.7, and not the float nearest to that.
    return heads.above(value, exact.decimal(str(np.ravel(cut)[0])), inclusive=inclusive)


def rounded(x: Operand) -> Terminal:
    """A probability of exactly one half rounds to the even side, 0."""
    if not activations.before_sigmoid(hidden(x)):
        raise unsupported("rounding to whole numbers")
    return above(x, 0.5)


def clip(value: Operand, low: Operand, high: Operand) -> Tensor:
    """Either bound may be ``None``."""
    bounds = (None if bound is None else constant(bound) for bound in (low, high))
    return activations.clip(hidden(value), *bounds)


def maximum(left: Operand, right: Operand) -> Operand:
    if is_constant(left):
        return fold(np.maximum, left, right) if is_constant(right) else maximum(right, left)
    return clip(left, right, None)


def minimum(left: Operand, right: Operand) -> Operand:
    if is_constant(left):
        return fold(np.minimum, left, right) if is_constant(right) else minimum(right, left)
    return clip(left, None, right)


def absolute(value: Operand) -> Operand:
    if is_constant(value):
        return fold(np.abs, value)
    if isinstance(value, Terminal) and value.kind == "softmax":
        return value
    x = hidden(value)
    return x if activations.before_sigmoid(x) else activations.leaky_relu(x, -1)


def exponential(value: Operand, *, less_one: bool = False) -> Operand:
    if is_constant(value):
        return fold(np.expm1 if less_one else np.exp, value)
    return predictions.rescaled(predictions.exponential(hidden(value)), shift=-int(less_one))


def logarithm(value: Operand) -> Terminal:
    if not isinstance(value, Terminal) or value.kind != "softmax":
        raise unsupported("the logarithm of anything but a softmax")
    return value._replace(kind="log-softmax")


def argmax(x: Operand, dim: int, keepdim: bool = False) -> Terminal:
    label = heads.argmax(x if isinstance(x, Terminal) else hidden(x), dim)
    return label._replace(shape=(1,) * (len(x.shape) - (not keepdim)))
