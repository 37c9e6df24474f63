"""Between raw columns and the arrays that a framework takes and returns."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.arrays import Ints
from fairtwin._base.errors import quote
from fairtwin._model.runner import Answer, Columns, RunError


def tensors(columns: Columns, shapes: Sequence[Sequence[int]]) -> Iterator[NDArray[Any]]:
    """Cut the columns into one array [n, *shape] for each shape."""
    start = 0
    for shape in shapes:
        end = start + math.prod(shape)
        yield columns.block(start, end).reshape(len(columns), *shape)
        start = end


def texts(values: NDArray[Any]) -> NDArray[Any]:
    """Return values for an input of text, in which a missing one is empty."""
    words = ["" if x is None or x != x else str(x) for x in values.ravel().tolist()]
    return np.array(words, dtype=object).reshape(values.shape)


def answer_of(result: Any, people: int, classes: Sequence[str] | None = None) -> Answer:
    """Sort what a model returned into scores, which are floats, and labels."""
    scores, labels = [], None
    for output in _outputs(result, people):
        values = _array(output)
        if not values.size or values.size % people or (people > 1 and people not in values.shape):
            raise RunError(
                f"it returns the shape {values.shape} for {people:,} inputs. Make it return one "
                "score, or one row of scores, for each."
            )
        if people > 1 and next(size for size in values.shape if size > 1) != people:
            raise RunError(
                f"it returns the shape {values.shape} for {people:,} inputs. Transpose that, so "
                "that each input has one row."
            )
        values = values.reshape(people, -1)
        if values.dtype.kind == "f" or values.shape[1] > 1:
            scores.append(values if values.dtype.kind == "f" else values.astype(np.float64))
        elif labels is None:
            labels = positions(values[:, 0], classes)
    return Answer(tuple(scores), labels)


def positions(labels: NDArray[Any], classes: Sequence[str] | None) -> Ints:
    """Return the position of each label among the classes. Without these, it is the position."""
    distinct, which = np.unique(labels, return_inverse=True)
    names = list(map(str, distinct))
    if classes and set(names) <= set(classes):
        return np.array([classes.index(name) for name in names], dtype=np.int64)[which]
    if labels.dtype.kind not in "iub":
        known = f"none of its classes, {quote(list(classes))}" if classes else "not a number"
        stray = next(x for x in distinct.tolist() if str(x) not in (classes or ()))
        raise RunError(f"it returns {quote(stray)}, which is {known}. Make it return scores.")
    return labels.astype(np.int64)


def _outputs(result: Any, people: int) -> list[Any]:
    if isinstance(result, dict):
        return list(result.values())
    several = isinstance(result, list | tuple) and all(getattr(x, "ndim", 0) for x in result)
    # A list of one array for each person is a single output.
    return list(result) if several and (len(result) != people or people < 4) else [result]


def _array(output: Any) -> NDArray[Any]:
    if hasattr(output, "detach"):
        output = output.detach().cpu()
        # NumPy has no bfloat16.
        return np.asarray(output.float() if "bfloat16" in str(output.dtype) else output)
    values = np.asarray(output)
    if values.dtype.kind == "O" and all(isinstance(x, float) for x in values.flat):
        return values.astype(np.float64)
    return values.astype(np.float32) if values.dtype.name == "bfloat16" else values
