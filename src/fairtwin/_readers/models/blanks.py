"""What a model that is read exactly makes of the missing values that a spec allows.

To a network behind an imputer, a blank is the imputer's fill, and perhaps a 1 in an input that
says so. The first layer is linear in both. So a missing category is one more entry of a table.
A missing number is a valid *stand-in* near the fill, and a flag whose weights add the rest.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Rationals
from fairtwin._base.errors import InputError, quote
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Domain
from fairtwin._model.feature import MISSING, Feature, Value
from fairtwin._model.input_map import InputMap
from fairtwin._model.network import Layer
from fairtwin._readers.models.matching import features_by_input
from fairtwin._readers.models.model import Fill, Model, Signature
from fairtwin._readers.models.refusals import UnsupportedError, unsupported

#: For the inputs that may receive a blank, what it adds to each neuron of the first layer.
Blanks: TypeAlias = Mapping[int, Rationals]


def require_blanks_taken(model: Signature, inputs: InputMap) -> None:
    """Refuse the reading if a blank would reach a part of the model that has no rule for it."""
    for start, feature in _blank_inputs(model, inputs):
        if start not in model.imputed:
            raise _not_taken(model, start, feature)


def imputing(model: Model, inputs: InputMap) -> tuple[Sequence[Layer], Blanks]:
    """Return the model's layers, and what blanks add to the first."""
    if not any(_blank_inputs(model, inputs)):
        return model.network.layers, {}
    first, *rest = (model.with_flags or model.network).layers
    own = Layer(first.exact_weights[:, : model.network.inputs], first.exact_bias, first.activations)
    return [own, *rest], blanks_in(model, inputs, first)


def blanks_in(model: Model, inputs: InputMap, layer: Layer) -> Blanks:
    """Return what blanks add to a layer over the model's inputs, and then over its flags."""
    blanks = {}
    for start, feature in _blank_inputs(model, inputs):
        own, flags = np.hsplit(layer.exact_weights, [model.network.inputs])
        fill, known = model.fills.get(start), _known(model, start)
        if fill is not None and fill in known:
            blanks[start] = own[:, start + known.index(fill)]
        elif not (fill is None or isinstance(fill, str) or known):
            blanks[start] = own[:, start] * fill
        else:
            raise _not_taken(model, start, feature)
        if start in model.flagged:
            blanks[start] = blanks[start] + flags[:, model.flagged.index(start)]
    return blanks


def blanks_like_values(model: Model, inputs: InputMap) -> bool:
    """Tell whether, past its imputers, the model sees only what it might see with no blanks."""
    for start, feature in _blank_inputs(model, inputs):
        if start in model.flagged:
            return False
        if not feature.values:
            (low,), (high,) = map(feature.encode, (feature.low, feature.high))
            if not low <= model.fills[start] <= high:
                return False
    return True


def with_stand_ins(model: Model, inputs: InputMap) -> Domain:
    """Return the domain in which each number that may be missing has a flag."""
    fills = {
        f.name: model.fills.get(start) for start, f in features_by_input(model, inputs).items()
    }
    features = (
        replace(f, stand_in=_stand_in(f, fills.get(f.name))) if f.optional else f
        for f in inputs.domain.features
    )
    return replace(inputs.domain, features=tuple(features))


def with_flags(
    model: Model, inputs: InputMap, layers: Sequence[Layer], own: Layer, blanks: Blanks
) -> Sequence[Layer]:
    """Add the flags to the ``layers`` that compute the model's ``own`` first layer."""
    domain, (first, *rest) = with_stand_ins(model, inputs), layers
    if not domain.flagged:
        return layers
    starts = {f.name: start for start, f in features_by_input(model, inputs).items()}
    added = exact.zeros(first.size, len(domain.flagged))
    for weights, feature in zip(added.T, (domain.features[i] for i in domain.flagged), strict=True):
        if (start := starts.get(feature.name)) is None:
            continue
        if rest:
            raise unsupported("a missing number in a model that also puts numbers into bins")
        (given,) = feature.encode(feature.stand_in)
        weights[:] = blanks[start] - own.exact_weights[:, start] * given
    return [
        Layer(np.hstack([first.exact_weights, added]), first.exact_bias, first.activations),
        *rest,
    ]


def _stand_in(feature: Feature, fill: Fill | None) -> Rational:
    """Return a number in the feature's range that a point can hold. Any would be correct."""
    if fill is None or isinstance(fill, str):
        return feature.low
    mean, std = feature.scale[0] if feature.scale else (0, 1)
    near = float(min(max(fill * std + mean, feature.low), feature.high))
    return exact.decimal(near if feature.kind == "real" else round(near))


def _blank_inputs(model: Signature, inputs: InputMap) -> Iterator[tuple[int, Feature]]:
    """Yield each input that may receive a blank which is none of its column's known values."""
    for column, (start, source) in enumerate(zip(model.starts, inputs.sources, strict=False)):
        if source is None or not (feature := inputs.domain.features[source.feature]).missing:
            continue
        unknown = len(inputs.values.get(column, ())) > len(_known(model, start))
        if unknown or not feature.values or MISSING in inputs.table(column):
            yield start, feature


def _not_taken(model: Signature, start: int, feature: Feature) -> InputError:
    """An imputer or an encoder may still have an answer, which running the model will show."""
    name = quote(feature.name)
    message = (
        f"{name} has missing = true, but {model.source} has no known way to take a blank there. "
        "Remove missing = true, or pass the model together with its imputer."
    )
    if start in model.imputed or _known(model, start):
        return UnsupportedError(message, f"the way it treats a missing {name}")
    return InputError(message)


def _known(model: Signature, start: int) -> tuple[Value, ...]:
    """Return the values of the column that starts at an input."""
    return model.columns[model.starts.index(start)].values if model.columns else ()
