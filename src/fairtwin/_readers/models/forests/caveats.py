"""What a verdict on a forest leaves out, or may rest on by mistake."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fairtwin._base.arrays import Bools
from fairtwin._base.errors import quote
from fairtwin._model.forest.trees import Forest
from fairtwin._model.input_map import InputMap
from fairtwin._readers.models.caveats import caveats_of
from fairtwin._readers.models.forests.binding import ForestSignature


def forest_caveats(model: ForestSignature, inputs: InputMap, forest: Forest) -> tuple[str, ...]:
    """A blank is named only for a number, and only if it is scored unlike every valid value.

    A category's blank mostly goes as an unknown category does, whatever training saw.
    """
    features = inputs.domain.features
    valid = [np.less_equal(*x.spans(f)) for x, f in zip(forest.cells, features, strict=True)]
    pairs = zip(model.starts, inputs.sources, strict=True)
    numbers = {start: x.feature for start, x in pairs if x and not features[x.feature].values}
    distinct = {start for start, i in numbers.items() if not forest.like_missing(i)[valid[i]].any()}
    shared = caveats_of(replace(model, imputed=model.imputed & distinct), inputs)
    return *model.reading.caveats, *shared, *_miscoded(inputs, forest, valid)


def _miscoded(inputs: InputMap, forest: Forest, valid: list[Bools]) -> Iterator[str]:
    """Trees that learnt 1 and 2 and are given 0 and 1 would seem blind to the feature."""
    splits, plain = forest.splits, enumerate(inputs.sources)
    for index in sorted({x.feature for i, x in plain if x and i not in inputs.values}):
        feature, cells = inputs.domain.features[index], np.flatnonzero(valid[index])
        bounds = splits.bounds[splits.feature[splits.owners] == index]
        apart = ((bounds > cells[0]) & (bounds <= cells[-1])).any()
        if index in splits.feature and feature.count != 1 and not (apart or feature.missing):
            yield (
                f"The trees split on {quote(feature.name)}, but never between the values that the "
                "spec gives them. Check that it is coded and scaled as in training."
            )
