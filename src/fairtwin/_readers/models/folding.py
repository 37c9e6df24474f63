"""Folding an input map into a network, which then takes the domain's encoded inputs."""

import itertools
from collections.abc import Iterator

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats
from fairtwin._base.errors import quote
from fairtwin._base.exact import Rational
from fairtwin._model.activations import Activation
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Feature
from fairtwin._model.input_map import InputMap
from fairtwin._model.network import Layer, Network
from fairtwin._readers.models import limits
from fairtwin._readers.models.blanks import Blanks, blanks_in, imputing, with_flags
from fairtwin._readers.models.graph.lowering import require_finite
from fairtwin._readers.models.lookups import IN_DOUBT, NO_ROW
from fairtwin._readers.models.matching import features_by_input
from fairtwin._readers.models.model import Model
from fairtwin._readers.models.refusals import at
from fairtwin._readers.models.splitting import with_splits


def folded(model: Model, inputs: InputMap, spec: str, people: Floats | None = None) -> Network:
    """Return the model's network with the map folded in. ``spec`` names the spec in messages.

    Tables and clipping are only written out as far as the domain and the ``people`` reach.
    """
    (first, *rest), blanks = imputing(model, inputs)
    with at(spec):
        layers = _fed(model, first, inputs, blanks, people)
        return Network((*with_flags(model, inputs, layers, first, blanks), *rest))


def extended(
    model: Model, inputs: InputMap, spec: str, points: Floats
) -> tuple[Network, dict[int, str]]:
    """Return a network that also holds at points outside the domain, and why not at some."""
    owners, faults = features_by_input(model, inputs), dict[int, str]()
    values = {at: points[:, inputs.domain.names.index(x.name)] for at, x in owners.items()}

    def note(position: int, wrong: Bools, why: str) -> None:
        for row in np.flatnonzero(wrong).tolist():
            shown = quote(owners[position].show(values[position][row]))
            faults.setdefault(row, f"{quote(owners[position].name)} is {shown}, {why}")

    for position in model.whole_inputs & owners.keys():
        note(position, values[position] % 1 != 0, "and the model takes a whole number")
    for split in (x for x in model.splits if not owners[x.position].values):
        rows = split.rows(np.floor(values[split.position]), np.ceil(values[split.position]))
        note(split.position, rows == NO_ROW, "for which the model's table has no entry")
        note(split.position, rows == IN_DOUBT, "which lies at the edge of one of the model's bins")
    return folded(model, inputs, spec, np.delete(points, list(faults), axis=0)), faults


def input_layers(model: Model, inputs: InputMap, spec: str) -> Network:
    """Return the map alone, from the domain's encoded inputs to those of the model's network."""
    width = model.network.inputs
    copy = Layer(np.eye(width), np.zeros(width))
    with at(spec):
        return Network(tuple(_fed(model, copy, inputs, blanks_in(model, inputs, copy))))


def _fed(
    model: Model, first: Layer, inputs: InputMap, blanks: Blanks, people: Floats | None = None
) -> list[Layer]:
    """Return the layers that compute ``first`` from the domain's encoded inputs, but for flags."""
    domain = inputs.domain
    people = np.zeros((0, len(domain.features))) if people is None else people
    if inputs.encoded:
        return _clipped(model, first, domain, people)
    places = list(itertools.accumulate((feature.width for feature in domain.features), initial=0))
    own, weights = first.exact_weights, exact.zeros(first.size, domain.width)
    bias = first.exact_bias
    for column, (start, source) in enumerate(zip(model.starts, inputs.sources, strict=False)):
        if source is None:
            continue
        block = weights[:, places[source.feature] : places[source.feature + 1]]
        if not source.numbers:
            block[:, source.offset] += own[:, start]
            continue
        numbers = source.numbers[: len(source.numbers) - (start in blanks)]
        if column in inputs.values:
            table = own[:, [start + int(position) for position in numbers]]
        else:
            table = exact.product(own[:, [start]], np.array([numbers], dtype=object))
        if domain.features[source.feature].missing:
            # The missing value has no input, so the others are measured from it.
            base = blanks[start] if start in blanks else table[:, -1]
            table, bias = table[:, : block.shape[1]] - base[:, None], bias + base
        block += table
    layers = with_splits(model, Layer(own, bias, first.activations), weights, inputs, people)
    require_finite(layers[-1])
    return layers


def _clipped(model: Model, first: Layer, domain: Domain, people: Floats) -> list[Layer]:
    """Add the model's clipping of its inputs, for those that the domain takes past their range."""
    if not model.input_ranges:
        return [first]
    reach = [span for pair in zip(domain.features, people.T, strict=True) for span in _spans(*pair)]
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


def _spans(feature: Feature, further: Floats) -> Iterator[tuple[Rational, Rational]]:
    """The least and the greatest value of each of a feature's inputs."""
    ends = [feature.low, feature.high] if feature.encoding == "ordinal" else feature.options
    if len(further):
        ends = [*ends, exact.decimal(float(further.min())), exact.decimal(float(further.max()))]
    for values in zip(*(feature.encode(Rational(end)) for end in ends), strict=True):
        yield min(values), max(values)
