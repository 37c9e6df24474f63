"""A fitted scikit-learn preprocessor together with the network that takes its output."""

from dataclasses import replace

import numpy as np

from fairtwin._base.errors import InputError
from fairtwin._base.muting import muted
from fairtwin._model.activations import Activation
from fairtwin._model.network import Layer
from fairtwin._readers.models.graph import arithmetic
from fairtwin._readers.models.graph.lowering import build_model
from fairtwin._readers.models.graph.neurons import Tensor
from fairtwin._readers.models.model import Model
from fairtwin._readers.models.refusals import unsupported
from fairtwin._readers.models.scikit_learn.transformers import first_input, transform
from fairtwin._readers.models.scikit_learn.wrappers import Steps


def prepared_inputs(steps: Steps) -> Tensor:
    """Return what the steps make of their raw columns."""
    with muted():
        return transform(steps, first_input(steps[0][1]))


def joined(x: Tensor, network: Model, source: str) -> Model:
    """Return the model in which the network takes ``x``."""
    if x.size != network.inputs:
        raise InputError(
            f"the preprocessor gives {x.size} inputs, but {network.source} takes "
            f"{network.inputs}. Pass the preprocessor that it was trained with."
        )
    if (
        network.splits
        or network.input_ranges
        or network.whole_inputs
        or any(column.values for column in network.columns or ())
    ):
        raise unsupported("a network that looks up or clips its inputs, after a preprocessor")
    for layer in network.network.layers:
        x = _through(layer, x)
    return replace(
        build_model([x], source, raw=True, declared=True),
        labels=network.labels,
        head=network.head,
        regressor=network.regressor,
        threshold=network.threshold,
        half=network.half,
        # These layers are folded already, so they do not show how the real network rounds.
        tape=None,
    )


def _through(layer: Layer, x: Tensor) -> Tensor:
    z, parts = arithmetic.dense(x, layer.exact_weights.T, layer.exact_bias), []
    if layer.kinds == (Activation.IDENTITY,):
        return z
    for kind in layer.kinds:
        part = arithmetic.rearrange(z, lambda rows, kind=kind: rows[:, layer.activations == kind])  # type: ignore[misc]
        parts.append(
            part if kind == Activation.IDENTITY else part.holding(part.graph.apply(kind, part.form))
        )
    places = np.argsort(np.argsort(layer.activations, kind="stable"))
    return arithmetic.rearrange(arithmetic.concatenate(parts, axis=1), lambda rows: rows[:, places])
