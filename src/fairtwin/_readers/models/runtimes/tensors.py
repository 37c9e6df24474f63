"""Between raw columns and the arrays that a framework takes and returns."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.arrays import Ints, native
from fairtwin._base.errors import InputError
from fairtwin._model.input_map import Columns
from fairtwin._model.runner import Answer, RunError, no_class

Shape: TypeAlias = Sequence[int | None]

#: More different labels than this, with no list of them, are points, counts or free text.
MOST_CLASSES = 50


def widths_of(shapes: Sequence[Shape]) -> list[int]:
    """Return how many columns each input takes. A lone input may leave one size open: then 0."""
    if sum(not size for shape in shapes for size in shape) > (len(shapes) == 1):
        raise InputError(
            "the sizes of its inputs are not given. Fix them, or pass a function that runs it."
        )
    return [math.prod(size or 0 for size in shape) for shape in shapes]


def tensors(columns: Columns, shapes: Sequence[Shape]) -> Iterator[NDArray[Any]]:
    """Cut the columns into one array [n, *shape] for each shape."""
    start = 0
    for shape, width in zip(shapes, widths_of(shapes), strict=True):
        end = start + (width or columns.numbers.shape[1])
        yield columns.block(start, end).reshape(len(columns), *(size or -1 for size in shape))
        start = end


def cast(values: NDArray[Any], kind: Any) -> NDArray[Any]:
    """Convert numbers, but not NaN to an integer, which would give an arbitrary one."""
    if np.dtype(kind).kind in "biu" and (values != values).any():
        raise ValueError("an input of whole numbers cannot hold NaN")
    return values.astype(kind)


def texts(values: NDArray[Any]) -> NDArray[Any]:
    """Return values for an input of text, in which a missing one is empty."""
    words = ["" if x is None or x != x else str(x) for x in values.ravel().tolist()]
    return np.array(words, dtype=object).reshape(values.shape)


def answer_of(result: Any, people: int, classes: Sequence[str] | None = None) -> Answer:
    """Sort what a model returned into scores, which are floats, and labels."""
    scores, labels = [], None
    for output in _outputs(result, people):
        values = rows_of(output, people)
        if values.dtype.kind == "f" or values.shape[1] > 1:
            scores.append(values if values.dtype.kind == "f" else values.astype(np.float64))
        elif labels is None:
            labels = labels_of(values, people, classes)
    if not scores and labels is None:
        raise RunError("it returns nothing. Make it return a score for each input.")
    return Answer(tuple(scores), labels)


def classes_in(result: Any) -> tuple[str, ...] | None:
    """Return the classes of a model that answers in words, going by its first answers."""
    if isinstance(result, list) or getattr(getattr(result, "dtype", None), "kind", "f") in "OU":
        labels = result if isinstance(result, list) else np.ravel(result).tolist()
        if all(isinstance(x, str) for x in labels) and 1 < len(set(labels)) <= MOST_CLASSES:
            return tuple(sorted(set(labels)))
    return None


def labels_of(output: Any, people: int, classes: Sequence[str] | None) -> Ints:
    """Return the position of each label among the classes. Without these, it is the position."""
    labels = rows_of(output, people)
    if labels.shape[1] > 1:
        raise RunError("it gives each input several labels. Fit it on one label column.")
    distinct, which = np.unique(
        labels.astype(str) if labels.dtype == object else labels, False, True
    )
    strays = [x for x in distinct if str(x) not in (classes or ())]
    if classes and not strays:
        return np.array([classes.index(str(x)) for x in distinct], dtype=np.int64)[which.ravel()]
    if labels.dtype.kind not in "iub":
        raise RunError(no_class(strays[0].item()))
    return labels[:, 0].astype(np.int64)


def rows_of(output: Any, people: int) -> NDArray[Any]:
    """Return an output as [people, width]."""
    values = _array(output)
    leading = next((size for size in values.shape if size != 1), 1)
    if not values.size or (people > 1 and leading != people):
        raise RunError(
            f"it returns {'nothing' if output is None else f'the shape {values.shape}'} for "
            f"{people:,} inputs. Make it return one score, or one row of scores, for each."
        )
    return values.reshape(people, -1)


def _outputs(result: Any, people: int) -> list[Any]:
    if isinstance(result, Mapping):
        return list(result.values())
    several = isinstance(result, list | tuple) and all(getattr(x, "ndim", 0) for x in result)
    # A list may also hold one row of scores for each person.
    if several and (isinstance(result, tuple) or all(len(x) == people for x in result)):
        return list(result)
    return [result]


def _array(output: Any) -> NDArray[Any]:
    if hasattr(output, "detach"):
        output = output.detach().cpu()
        # NumPy has no bfloat16.
        return np.asarray(output.float() if "bfloat16" in str(output.dtype) else output)
    values = np.asarray(output)
    if values.dtype.kind == "O" and any(isinstance(x, float) for x in values.flat):
        return values.astype(np.float64)
    return native(values)
