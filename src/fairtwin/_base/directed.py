"""Logarithms and exponentials of rationals, rounded in a stated direction by MPFR.

Each function returns a rational that is at least the true value if ``up``, and at most otherwise.
Arguments and results may also be infinite floats.
"""

import math
from collections.abc import Callable
from typing import Any

import gmpy2

from fairtwin._base.exact import ZERO, Rational

_BITS = 192
# Larger exponents would make rationals of many thousands of digits. No float gets near.
_LARGEST_EXPONENT = 1 << 12


def _rounded(function: Callable[[Any], Any], x: Rational, up: bool) -> Rational:
    """The function rises, so rounding its argument in the same direction keeps the bound."""
    with gmpy2.context(precision=_BITS, round=gmpy2.RoundUp if up else gmpy2.RoundDown):
        value = function(gmpy2.mpfr(x))
    return Rational(value) if gmpy2.is_finite(value) else float(value)


def _clamped(x: Rational, up: bool) -> Rational:
    if abs(x) <= _LARGEST_EXPONENT:
        return x
    return (1 if x > 0 else -1) * (math.inf if (x > 0) == up else _LARGEST_EXPONENT)


def exp(x: Rational, *, up: bool) -> Rational:
    return _rounded(gmpy2.exp, _clamped(x, up), up)


def expm1(x: Rational, *, up: bool) -> Rational:
    return _rounded(gmpy2.expm1, _clamped(x, up), up)


def log(x: Rational, *, up: bool) -> Rational:
    """It is minus infinity at 0 and below."""
    return _rounded(gmpy2.log, max(x, ZERO), up)


def log1p(x: Rational, *, up: bool) -> Rational:
    return _rounded(gmpy2.log1p, x, up)
