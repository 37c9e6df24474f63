"""From a model that returns one number to a raw output and the link that follows it."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from fairtwin._base import exact
from fairtwin._model.activations import Activation
from fairtwin._model.link import IDENTITY, Link
from fairtwin._readers.models.graph.affine import rationals
from fairtwin._readers.models.graph.heads import Output, Terminal
from fairtwin._readers.models.graph.neurons import Tensor
from fairtwin._readers.models.refusals import unsupported


def exponential(x: Tensor) -> Terminal:
    if x.size != 1:
        raise unsupported("the exponential of anything but the one prediction")
    return Terminal("exponential", x, x.shape, link=Link("exp"))


def rescaled(x: Terminal, factor: ArrayLike = 1, shift: ArrayLike = 0) -> Terminal:
    """Return ``factor * x + shift`` for an exponential, as in a change of units."""
    factors, shifts = (rationals(np.ravel(constant)) for constant in (factor, shift))
    assert x.link is not None
    if factors.size * shifts.size != 1 or factors[0] <= 0:
        raise unsupported("computing further with an exponential")
    scale, offset = x.link.scale * factors[0], x.link.offset * factors[0] + shifts[0]
    shape = np.broadcast_shapes(x.shape, np.shape(factor), np.shape(shift))
    return x._replace(shape=shape, link=replace(x.link, scale=scale, offset=offset))


def prediction_of(output: Output) -> tuple[Tensor, Link]:
    """Take a last exponential, softplus or sigmoid off. Other activations stay in the network."""
    if isinstance(output, Terminal):
        assert output.link is not None
        return output.logits, output.link
    form = output.form
    (weights,), (offset,) = rationals(form.over(form.sources)), rationals(form.bias)
    used = np.flatnonzero(weights != exact.ZERO)
    if len(used) == 1 and (weight := weights[used[0]]) > 0:
        argument = partial(output.graph.argument, form.sources[used])
        if (raw := argument(Activation.SOFTPLUS)) is not None:
            return output.holding(raw), Link("softplus", weight, offset)
        if (half := argument(Activation.TANH)) is not None:
            # tanh(z) = 2 sigmoid(2 z) - 1
            return output.holding(half.scaled(rationals([2]))), Link(
                "logistic", 2 * weight, offset - weight
            )
    return output, IDENTITY
