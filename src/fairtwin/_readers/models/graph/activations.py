"""The frameworks' activations, each written exactly with those that a network may hold."""

import numpy as np
from numpy.typing import ArrayLike

from fairtwin._base.exact import Rational
from fairtwin._model.activations import Activation
from fairtwin._model.tape import ERF, Activate, Product
from fairtwin._readers.models.graph.affine import Affine, rationals, square_root
from fairtwin._readers.models.graph.arithmetic import add, as_neurons, divide, scale, subtract
from fairtwin._readers.models.graph.neurons import Tensor
from fairtwin._readers.models.refusals import unsupported

SELU_ALPHA = 1.6732632423543772
SELU_SCALE = 1.0507009873554805
#: Past a threshold, PyTorch's softplus returns its input. From here on that is only rounding.
SOFTPLUS_THRESHOLD = 20

_HALF = Rational(1, 2)


def _neurons(x: Tensor, activation: int, name: str) -> Tensor:
    neurons = x.holding(x.graph.apply(activation, x.form))
    return neurons.made_by(Activate(activation), x).ending_in(name)


def relu(x: Tensor) -> Tensor:
    return _neurons(x, Activation.RELU, "ReLU")


def leaky_relu(x: Tensor, slope: ArrayLike) -> Tensor:
    """``slope * x + (1 - slope) * relu(x)``, with one slope or one for each value."""
    slopes = rationals(slope)
    if not slopes.any():
        return relu(x)
    return add(scale(relu(x), 1 - slopes), scale(as_neurons(x), slopes))


def clip(x: Tensor, low: ArrayLike | None, high: ArrayLike | None) -> Tensor:
    """``low + relu(x - low) - relu(x - high)``. A bound may be ``None`` or infinite."""
    if low is not None and np.all(np.asarray(low) == -np.inf):
        low = None
    if high is not None and np.all(np.asarray(high) == np.inf):
        high = None
    if low is None:
        return x if high is None else scale(clip(scale(x, -1), -rationals(high), None), -1)
    floored = add(relu(subtract(x, low)), low)
    if high is None:
        return floored
    if np.any(rationals(low) > rationals(high)):
        raise unsupported("clipping to an empty range")
    return subtract(floored, relu(subtract(x, high))).ending_in("clipping")


def relu6(x: Tensor) -> Tensor:
    return clip(x, 0, 6)


def hard_sigmoid(x: Tensor, slope: ArrayLike | None = None, offset: float = 0.5) -> Tensor:
    """The slope is 1/6 unless given."""
    steep = divide(x, 6) if slope is None else scale(x, slope)
    return clip(add(steep, offset), 0, 1).ending_in("hard sigmoid")


def tanh(x: Tensor) -> Tensor:
    return _neurons(x, Activation.TANH, "tanh")


def sigmoid(x: Tensor) -> Tensor:
    """``(1 + tanh(x / 2)) / 2``."""
    return add(scale(tanh(scale(x, _HALF)), _HALF), _HALF).ending_in("sigmoid")


def before_sigmoid(x: Tensor) -> Tensor | None:
    """Return ``z`` if ``x`` is exactly ``sigmoid(z)``, however that was written."""
    form = x.form
    halves = x.graph.argument(form.sources, Activation.TANH)
    if halves is None or not (form.bias == _HALF).all():
        return None
    weights = rationals(form.over(form.sources))
    if ((weights != 0).sum(axis=1) != 1).any() or (abs(weights.sum(axis=1)) != _HALF).any():
        return None
    # tanh is odd, so a weight of -1/2 gives sigmoid(-z).
    chosen = halves.take((weights != 0).argmax(axis=1))
    return x.holding(chosen.scaled(4 * weights.sum(axis=1))).ending_in(None)


def elu(x: Tensor, alpha: float = 1.0) -> Tensor:
    """``alpha * elu(x) + (1 - alpha) * relu(x)``."""
    standard = _neurons(x, Activation.ELU, "ELU")
    if alpha == 1:
        return standard
    return add(scale(standard, alpha), scale(relu(x), 1 - rationals(alpha)))


def selu(x: Tensor, alpha: float = SELU_ALPHA, gamma: float = SELU_SCALE) -> Tensor:
    return scale(elu(x, alpha), gamma)


def gelu(x: Tensor, approximate: str = "none") -> Tensor:
    return _neurons(x, {"none": Activation.GELU, "tanh": Activation.GELU_TANH}[approximate], "GELU")


def silu(x: Tensor) -> Tensor:
    return _neurons(x, Activation.SILU, "SiLU")


def softplus(x: Tensor) -> Tensor:
    return _neurons(x, Activation.SOFTPLUS, "softplus")


def mish(x: Tensor) -> Tensor:
    return _neurons(x, Activation.MISH, "mish")


def erf(x: Tensor) -> Tensor:
    return _neurons(x, ERF, "erf")


def product(left: Tensor, right: Tensor) -> Tensor:
    """Multiply two tensors. That is only possible where they spell out SiLU, GELU or mish."""
    if left.shape == right.shape:
        for x, gate in ((left, right), (right, left)):
            if gate.form.diagonal and (gated := _gated(x, gate.form)):
                scaled = scale(gated, gate.form.weights.reshape(x.shape))
                return scaled.made_by(Product(), left, right)
    raise unsupported("multiplying two values that both depend on the input")


def _gated(x: Tensor, gate: Affine) -> Tensor | None:
    """Return ``x * gate / gate.weights``, if that is a multiple of an activation."""
    graph, lifted = x.graph, (gate.bias == gate.weights).all()
    u = graph.argument(gate.sources, Activation.TANH)
    if lifted and u and (k := x.form.ratio(u)):
        # u (1 + tanh u) = silu(2u)
        return scale(silu(scale(x.holding(u), 2)), k)
    inner = graph.argument(u.sources, Activation.SOFTPLUS) if u and u.plain else None
    if not gate.bias.any() and inner and (k := x.form.ratio(inner)):
        return scale(mish(x.holding(inner)), k)
    u = graph.argument(gate.sources, ERF)
    if lifted and u and (k := x.form.ratio(u)):
        # u (1 + erf u) = sqrt(2) gelu(sqrt(2) u)
        root = square_root(rationals(2))
        return scale(gelu(scale(x.holding(u), root)), k * root)
    return None
