"""Folding an input map into a network, which then takes the domain's encoded inputs."""

import itertools
from collections.abc import Iterator

import numpy as np

from fairtwin._base import exact
from fairtwin._base.exact import Rational
from fairtwin._model.activations import Activation
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Feature
from fairtwin._model.input_map import InputMap
from fairtwin._model.network import Layer, Network
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph.lowering import require_finite
from fairtwin._readers.models.model import Model
from fairtwin._readers.models.refusals import at
from fairtwin._readers.models.splitting import with_splits


def folded(model: Model, inputs: InputMap, spec: str) -> Network:
    """Return the model's network with the map folded in. ``spec`` names the spec in messages."""
    first, *rest = model.network.layers
    with at(spec):
        return Network((*_fed(model, first, inputs), *rest))


def input_layers(model: Model, inputs: InputMap, spec: str) -> Network:
    """Return the map alone, from the domain's encoded inputs to those of the model's network."""
    width = model.network.inputs
    with at(spec):
        return Network(tuple(_fed(model, Layer(np.eye(width), np.zeros(width)), inputs)))


def _fed(model: Model, first: Layer, inputs: InputMap) -> list[Layer]:
    """Return the layers that compute ``first`` from the domain's encoded inputs."""
    domain = inputs.domain
    if inputs.encoded:
        return _clipped(model, first, domain)
    places = list(itertools.accumulate((feature.width for feature in domain.features), initial=0))
    own, weights = first.exact_weights, exact.zeros(first.size, domain.width)
    for column, (start, source) in enumerate(zip(model.starts, inputs.sources, strict=False)):
        if source is None:
            continue
        block = weights[:, places[source.feature] : places[source.feature + 1]]
        if column in inputs.values:
            block += own[:, [start + int(position) for position in source.numbers]]
        elif source.numbers:
            block += exact.product(own[:, [start]], np.array([source.numbers], dtype=object))
        else:
            block[:, source.offset] += own[:, start]
    layers = with_splits(model, first, weights, inputs)
    require_finite(layers[-1])
    return layers


def _clipped(model: Model, first: Layer, domain: Domain) -> list[Layer]:
    """Add the model's clipping of its inputs, for those that the domain takes past their range."""
    if not model.input_ranges:
        return [first]
    reach = [span for feature in domain.features for span in _spans(feature)]
    # Each step is one neuron: relu(side * (input - bound)).
    steps = [
        (position, side, bound)
        for position, bounds in enumerate(model.input_ranges)
        for side, bound, end in zip((-1, 1), bounds, reach[position], strict=True)
        if side * (end - bound) > 0
    ]
    if not steps:
        return [first]
    positions, sides, bounds = (np.array(part) for part in zip(*steps, strict=True))
    limits.require_at_most(
        (domain.width + len(steps)) * domain.width, limits.MOST_PARAMETERS, "parameters"
    )
    unit = np.eye(domain.width)
    # clip(x) = x + relu(low - x) - relu(x - high)
    excess = Layer(
        np.concatenate([unit, unit[positions] * sides[:, None]]),
        np.concatenate([exact.zeros(domain.width), -exact.rationals(sides) * bounds]),
        [Activation.IDENTITY] * domain.width + [Activation.RELU] * len(steps),
    )
    corrections = -first.exact_weights[:, positions] * exact.rationals(sides)
    weights = np.concatenate([first.exact_weights, corrections], axis=1)
    return [excess, Layer(weights, first.exact_bias, first.activations)]


def _spans(feature: Feature) -> Iterator[tuple[Rational, Rational]]:
    """The least and the greatest value of each of a feature's inputs."""
    ends = [feature.low, feature.high] if feature.encoding == "ordinal" else feature.options
    for values in zip(*(feature.encode(Rational(end)) for end in ends), strict=True):
        yield min(values), max(values)
