"""Filling the inputs that say in which row of a table a number is looked up.

A category is passed one-hot, so each such input is a sum of its indicators. For a whole number,
``relu(x - k + 1) - relu(x - k)`` is 1 from ``k`` on and else 0, which takes one more layer.
"""

from collections.abc import Sequence

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints, Rationals
from fairtwin._base.errors import InputError, quote
from fairtwin._base.exact import Rational
from fairtwin._model.activations import Activation
from fairtwin._model.feature import Feature, Value
from fairtwin._model.float32 import scaling_error
from fairtwin._model.input_map import InputMap
from fairtwin._model.network import Layer
from fairtwin._readers.models import limits
from fairtwin._readers.models.lookups import IN_DOUBT, Split
from fairtwin._readers.models.model import Model
from fairtwin._readers.models.refusals import in_doubt, unsupported


def with_splits(
    model: Model, own: Layer, weights: Rationals, inputs: InputMap, people: Floats
) -> list[Layer]:
    """Return the layers that compute ``own``, given the ``weights`` of the features themselves.

    They hold within the domain, and for the ``people`` [n, features] whom the tables have rows for.
    """
    domain, bias, start = inputs.domain, own.exact_bias, model.inputs
    starts = np.cumsum([0, *(feature.width for feature in domain.features)]).tolist()
    # What each neuron relu(input - k) adds, by the input and k.
    ramps: dict[tuple[int, int], Rationals] = {}
    for split in model.splits:
        table = own.exact_weights[:, start : (start := start + len(split.ranges))]
        column = model.starts.index(split.position)
        source, numbers = inputs.sources[column], inputs.table(column)
        assert source is not None
        feature, at = domain.features[source.feature], starts[source.feature]
        if feature.values and feature.width != len(feature.values):
            raise unsupported(f"looking up a ready-made column of {quote(feature.name)}")
        if feature.values:
            weights[:, at : at + feature.width] += table[:, _rows(split, feature, numbers)]
            continue
        (_, row), *later = _stretches(split, feature, people[:, source.feature])
        bias = bias + table[:, row]
        for edge, next_row in later:
            step, row = table[:, next_row] - table[:, row], next_row
            for knee, slope in ((edge - 1, step), (edge, -step)):
                ramps[at, knee] = ramps.get((at, knee), exact.ZERO) + slope
    ramps = {key: slope for key, slope in ramps.items() if (slope != 0).any()}
    first = Layer(np.column_stack([weights, *ramps.values()]), bias, own.activations)
    return [*_ramp_layer(list(ramps), domain.width), first]


def _rows(split: Split, feature: Feature, numbers: Sequence[Rational]) -> Ints:
    """Return the row for each value of a category, given the number that the model receives."""
    given = np.array(list(map(float, numbers)))
    # A scale that gives whole numbers only shifts the codes.
    error = scaling_error(feature).max() if (given % 1).any() else 0
    rows = split.rows(given - error, given + error)
    for row, value, number in zip(rows.tolist(), feature.values, numbers, strict=True):
        _require_row(row, feature, value, number)
    return rows


def _require_row(row: int, feature: Feature, value: Value, number: Rational) -> None:
    if row == IN_DOUBT:
        raise in_doubt(f"the value {quote(value)} of {quote(feature.name)}")
    if row < 0:
        raise InputError(
            f"the model looks {quote(feature.name)} up in a table that has no row for "
            f"{quote(value)}, which it receives as {exact.plain(number)}. Leave that value out; a "
            "category can list any set of numbers."
        )


def _stretches(split: Split, feature: Feature, further: Floats) -> list[tuple[int, int]]:
    """Return the first whole number of each stretch that shares a row, and that row."""
    if feature.kind == "real" or feature.scale:
        raise unsupported(
            f"putting the real or scaled feature {quote(feature.name)} into bins",
            'If it holds whole numbers, write type = "integer", without a scale.',
        )
    if feature.allowed:
        found = _listed(split, feature.allowed)
    else:
        found = split.stretches(int(feature.low), int(feature.high))
    for edge, row in found:
        _require_row(row, feature, edge, Rational(edge))
    around = map(int, set(np.append(np.floor(further), np.ceil(further)).tolist()))
    others = [number for number in around if not feature.contains(Rational(number))]
    return sorted(found + _listed(split, others))


def _listed(split: Split, numbers: Sequence[int]) -> list[tuple[int, int]]:
    return list(zip(numbers, split.rows(numbers, numbers).tolist(), strict=True))


def _ramp_layer(ramps: Sequence[tuple[int, int]], width: int) -> list[Layer]:
    """Return a layer of the inputs themselves and the ramps, unless there are none."""
    if not ramps:
        return []
    limits.require_at_most((width + len(ramps)) * width, limits.MOST_PARAMETERS, "parameters")
    inputs, knees = map(list, zip(*ramps, strict=True))
    unit = np.eye(width)
    kinds = [Activation.IDENTITY] * width + [Activation.RELU] * len(ramps)
    return [Layer(np.vstack([unit, unit[inputs]]), np.r_[np.zeros(width), -np.array(knees)], kinds)]
