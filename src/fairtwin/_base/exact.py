"""Exact rational numbers, alone and in NumPy arrays."""

import contextlib
import itertools
import math
import re
from typing import Any, TypeAlias

import numpy as np
from gmpy2 import mpq
from numpy.typing import ArrayLike

from fairtwin._base.arrays import Floats, Rationals

Rational: TypeAlias = mpq

ZERO = Rational(0)
ONE = Rational(1)

#: The relative error of one rounding in float64.
UNIT = 2.0**-53
#: Covers whatever one sum of products can lose to underflow.
TINY = 2.0**-900

# The exponent is short so that a number cannot take minutes to expand.
NUMBER = re.compile(r"[+-]?(?:[0-9]{1,400}\.?[0-9]{0,400}|\.[0-9]{1,400})(?:[eE][+-]?[0-9]{1,3})?")

_MANTISSA = 53
# Those that float64 holds exactly.
_POWERS_OF_TEN = np.array([float(10**n) for n in range(23)])
_to_rational, _quotient = np.frompyfunc(mpq, 1, 1), np.frompyfunc(mpq, 2, 1)


def decimal(value: float | str) -> Rational:
    """Read a number as a person wrote it: 0.1 is one tenth, not the float nearest to it.

    Raises ``ValueError`` for anything but a finite number within the range of floats.
    """
    text = value.strip() if isinstance(value, str) else str(value)
    if not NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise ValueError(f"not a finite number: {text[:40]!r}")
    mantissa, _, exponent = text.lower().partition("e")
    whole, _, digits = mantissa.partition(".")
    return Rational(int(whole + digits)) * Rational(10) ** (int(exponent or 0) - len(digits))


def rationals(values: ArrayLike) -> Rationals:
    """Take each stored number as the exact rational it is."""
    array = np.asarray(values)
    if array.dtype.kind == "f":
        array = array.astype(np.float64)
    elif array.dtype.kind == "b":
        array = array.astype(np.int64)
    result, used = zeros(*array.shape), array.astype(np.bool_)
    numbers = array[used]
    if array.dtype.kind == "f" and (np.abs(numbers) < 2**_MANTISSA).all():
        # From two integers a rational is made several times as fast as from a float.
        fraction, exponent = np.frexp(numbers)
        whole = np.ldexp(fraction, _MANTISSA).astype(np.int64).astype(object)
        result[used] = _quotient(whole, 1 << (_MANTISSA - exponent).astype(object))
    else:
        result[used] = _to_rational(numbers.astype(object))
    return result


def zeros(*shape: int) -> Rationals:
    """Return an array of exact zeros."""
    return np.full(shape, ZERO, dtype=object)


def nearest(value: Any) -> float:
    """Round to the nearest float, or to an infinity. Only zero becomes zero."""
    try:
        rounded = float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf
    if rounded == 0 and value != 0:
        return math.ulp(0.0) if value > 0 else -math.ulp(0.0)
    return rounded


def floats(values: ArrayLike) -> Floats:
    """Round each element as ``nearest`` does."""
    array = np.asarray(values)
    if array.dtype != object:
        return array.astype(np.float64)
    used = array.astype(np.bool_)
    result, numbers = np.zeros(array.shape), array[used]
    with contextlib.suppress(OverflowError):
        if (rounded := numbers.astype(np.float64)).all():
            result[used] = rounded
            return result
    result[used] = [nearest(value) for value in numbers]
    return result


def below(value: Rational) -> float:
    """Return the largest float that is at most ``value``."""
    rounded = nearest(value)
    return rounded if rounded <= value else math.nextafter(rounded, -math.inf)


def above(value: Rational) -> float:
    """Return the smallest float that is at least ``value``."""
    return 0.0 - below(-value)


def round_up(value: float, digits: int = 3) -> float:
    """Return the next number above a positive one with this many significant digits."""
    step = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return float(f"{(math.floor(value / step * (1 + 1e-12)) + 1) * step:.{digits}g}")


def add_decimals(x: Floats, y: Floats) -> Floats:
    """Add floats as the decimals that they stand for: 0.1 and 0.2 make 0.3.

    That is exact if both fit into 15 digits together. Other sums are the floats' own.
    """
    with np.errstate(all="ignore"):
        places = np.floor(15 - np.log10(np.abs(x) + np.abs(y))).clip(0, 22)
        scale = _POWERS_OF_TEN[np.nan_to_num(places).astype(np.int64)]
        first, second = np.rint(x * scale), np.rint(y * scale)
        short = (first / scale == x) & (second / scale == y)
        return np.where(short, (first + second) / scale, x + y)


def product(left: Rationals, right: Rationals) -> Rationals:
    """Return ``left @ right`` for two matrices, skipping the zeros of ``right``."""
    result = zeros(left.shape[0], right.shape[1])
    for column, used in enumerate((right != 0).T):
        if used.any():
            result[:, column] = left[:, used] @ right[used, column]
    return result


def plain(value: Rational) -> int | float:
    """Return the Python number that shows ``value`` best: an ``int`` where it is whole."""
    return int(value) if value.denominator == 1 and abs(value) <= 2**53 else nearest(value)


def decimal_text(value: Rational) -> str:
    """Write a number that came from ``decimal`` so that ``decimal`` reads it back unchanged."""
    short = str(plain(value))
    if decimal(short) == value:
        return short
    places = next(n for n in itertools.count() if (value * 10**n).denominator == 1)
    return f"{value * 10**places}e-{places}"
