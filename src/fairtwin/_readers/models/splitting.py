"""Filling the inputs that say in which row of a table a number is looked up.

A category is passed one-hot, so each such input is a sum of its indicators. For a whole number,
``relu(x - k + 1) - relu(x - k)`` is 1 from ``k`` on and else 0, which takes one more layer.
"""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Rationals
from fairtwin._base.errors import InputError, quote
from fairtwin._base.exact import Rational
from fairtwin._model.activations import Activation
from fairtwin._model.feature import Feature, Value
from fairtwin._model.input_map import InputMap
from fairtwin._model.network import Layer
from fairtwin._readers.models import limits
from fairtwin._readers.models.model import Model, Range
from fairtwin._readers.models.refusals import unsupported


def with_splits(model: Model, own: Layer, weights: Rationals, inputs: InputMap) -> list[Layer]:
    """Return the layers that compute ``own``, given the ``weights`` of the features themselves."""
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
            pairs = zip(numbers, feature.values, strict=True)
            rows = [_row(split.ranges, number, feature, value) for number, value in pairs]
            weights[:, at : at + feature.width] += table[:, rows]
            continue
        (_, row), *later = _stretches(split.ranges, feature)
        bias = bias + table[:, row]
        for edge, next_row in later:
            step, row = table[:, next_row] - table[:, row], next_row
            for knee, slope in ((edge - 1, step), (edge, -step)):
                ramps[at, knee] = ramps.get((at, knee), exact.ZERO) + slope
    ramps = {key: slope for key, slope in ramps.items() if (slope != 0).any()}
    first = Layer(np.column_stack([weights, *ramps.values()]), bias, own.activations)
    return [*_ramp_layer(list(ramps), domain.width), first]


def _row(ranges: Sequence[Range], number: Rational, feature: Feature, value: Value) -> int:
    # A boundary between bins is a float32, and so is what the model compares with it.
    seen = number if number.denominator == 1 else float(np.float32(float(number)))
    row = bisect.bisect_right(ranges, seen, key=lambda span: span[0]) - 1
    if row >= 0 and seen < ranges[row][1]:
        return row
    raise InputError(
        f"the model looks {quote(feature.name)} up in a table that has no row for {quote(value)}, "
        f"which it receives as {exact.plain(number)}. Leave that value out; a category can list "
        "any set of numbers."
    )


def _stretches(ranges: Sequence[Range], feature: Feature) -> list[tuple[int, int]]:
    """Return the first whole number of each stretch that shares a row, and that row."""
    if feature.kind == "real" or feature.scale:
        raise unsupported(
            f"putting the real or scaled feature {quote(feature.name)} into bins",
            'If it holds whole numbers, write type = "integer", without a scale.',
        )
    ends = {math.ceil(end) for span in ranges for end in span if feature.low < end <= feature.high}
    edges = feature.allowed or sorted({int(feature.low), *ends})
    return [(edge, _row(ranges, Rational(edge), feature, edge)) for edge in edges]


def _ramp_layer(ramps: Sequence[tuple[int, int]], width: int) -> list[Layer]:
    """Return a layer of the inputs themselves and the ramps, unless there are none."""
    if not ramps:
        return []
    limits.require_at_most((width + len(ramps)) * width, limits.MOST_PARAMETERS, "parameters")
    inputs, knees = map(list, zip(*ramps, strict=True))
    unit = np.eye(width)
    kinds = [Activation.IDENTITY] * width + [Activation.RELU] * len(ramps)
    return [Layer(np.vstack([unit, unit[inputs]]), np.r_[np.zeros(width), -np.array(knees)], kinds)]
