"""The activations that a network may hold.

Readers rewrite all others exactly in terms of these: LeakyReLU and Clip as pairs of ReLUs,
sigmoid as tanh, SELU as ELU and ReLU.

Every smooth activation s here has a continuous slope, and obeys

    |s'(z)| <= STEEPEST    and    |s''(z)| <= BEND * exp(-|z| / 2).

Those two facts are all that proofs use.
"""

import enum
import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import gmpy2
import numpy as np
from numpy.typing import NDArray

from fairtwin._base.exact import ZERO, Rational

STEEPEST = 1.25
BEND = 1.25
#: A float64 evaluation is within ``LIBRARY_ERROR * (1 + |z|)`` of the truth. That allows the
#: platform's exp, tanh, erf and log1p errors a thousand times larger than they document.
LIBRARY_ERROR = 2.0**-40

_PRECISION = 256
_PRECISE_ERROR = Rational(1, 2**200)


class Activation(enum.IntEnum):
    """The kernel and the model's fingerprint use these numbers, so they never change."""

    IDENTITY = 0
    RELU = 1
    TANH = 2
    ELU = 3
    GELU = 4
    GELU_TANH = 5
    SILU = 6
    SOFTPLUS = 7
    MISH = 8

    @property
    def smooth(self) -> bool:
        return self > Activation.RELU


def _softplus(z: Any, m: Any) -> Any:
    return (z + abs(z)) / 2 + m.log1p(m.exp(-abs(z)))


def _gelu_tanh(z: Any, m: Any) -> Any:
    return z * (1 + m.tanh(m.sqrt(2 / m.const_pi()) * (z + z**3 * 44715 / 1000000))) / 2


#: Each formula takes the module that supplies its functions: NumPy's, MPFR's or autograd's.
FORMULAS: dict[Activation, Callable[[Any, Any], Any]] = {
    Activation.TANH: lambda z, m: m.tanh(z),
    Activation.ELU: lambda z, m: (z + abs(z)) / 2 + m.expm1((z - abs(z)) / 2),
    Activation.GELU: lambda z, m: z * (1 + m.erf(z / m.sqrt(2))) / 2,
    Activation.GELU_TANH: _gelu_tanh,
    Activation.SILU: lambda z, m: z * (1 + m.tanh(z / 2)) / 2,
    Activation.SOFTPLUS: _softplus,
    Activation.MISH: lambda z, m: z * m.tanh(_softplus(z, m)),
}


def erf(z: NDArray[Any]) -> NDArray[Any]:
    return np.fromiter(map(math.erf, z.ravel().tolist()), z.dtype, z.size).reshape(z.shape)


_NUMPY = SimpleNamespace(
    tanh=np.tanh,
    exp=np.exp,
    expm1=np.expm1,
    log1p=np.log1p,
    erf=erf,
    sqrt=math.sqrt,
    const_pi=lambda: math.pi,
)


def evaluate(activation: Activation, z: NDArray[Any]) -> NDArray[Any]:
    """Apply the activation to an array of floats, keeping its precision."""
    if activation is Activation.IDENTITY:
        return z
    if activation is Activation.RELU:
        return np.asarray(np.maximum(z, 0))
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(FORMULAS[activation](z, _NUMPY))


def enclose(activation: Activation, z: Rational, radius: Rational) -> tuple[Rational, Rational]:
    """Return ``(h, r)`` with ``|activation(y) - h| <= r`` whenever ``|y - z| <= radius``."""
    if activation is Activation.IDENTITY:
        return z, radius
    if activation is Activation.RELU:
        return max(z, ZERO), ZERO if z + radius <= 0 else radius
    if activation is Activation.ELU and z >= radius:
        return z, radius
    spread = radius * Rational(STEEPEST)
    if z == 0 and activation is not Activation.SOFTPLUS:
        return ZERO, spread
    with gmpy2.context(precision=_PRECISION):
        # Fixed point keeps a value such as exp(-1e8) from becoming a huge fraction.
        steps = int(FORMULAS[activation](gmpy2.mpfr(z), gmpy2) * 2**_PRECISION)
    return Rational(steps, 2**_PRECISION), spread + _PRECISE_ERROR * (1 + abs(z))
