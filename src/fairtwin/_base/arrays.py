"""Names for the array types used everywhere, and small helpers for arrays."""

import itertools
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
#: An array of dtype ``object`` whose every element is a ``Rational``.
Rationals: TypeAlias = NDArray[Any]


def native(array: NDArray[Any]) -> NDArray[Any]:
    """Return the same values in a type that NumPy can compute with."""
    return array.astype(np.float32) if array.dtype.name == "bfloat16" else array


def slices(widths: Iterable[int]) -> list[slice]:
    """Return the place of each part, when parts of these widths stand side by side."""
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(widths, initial=0))]


def distinct(values: Ints) -> Ints:
    """Return them sorted, once each. ``np.unique`` would load ``numpy.ma``, which is slow."""
    return np.array(sorted(set(values.tolist())), dtype=np.int64)
