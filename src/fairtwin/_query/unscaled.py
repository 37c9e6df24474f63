"""The first layer as a function of a person's own values, with the encoding folded in."""

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.frozen import frozen
from fairtwin._query.query import Query


@frozen
class Entry:
    """An ordinal feature is one input, its number. A one-hot one is a 0 or 1 for each value.

    The features are those of ``Domain.filled``.
    """

    #: [inputs + 1, neurons], with the bias last.
    weights: Floats
    #: The same shape. Each weight is within (inputs + 4) roundings of this size from the truth.
    sizes: Floats
    #: [features + 1]: where each feature's inputs start.
    first: Ints
    one_hot: Bools


def unscaled_entry(query: Query) -> Entry:
    features, layer = query.domain.filled.features, query.network.layers[0]
    one_hot = np.array([feature.encoding != "ordinal" for feature in features])
    first = np.cumsum([0, *(len(f.values) if f.encoding != "ordinal" else 1 for f in features)])
    # A value that the encoding drops keeps weights of zero.
    used = [
        start + offset
        for f, start in zip(features, first, strict=False)
        for offset in (range(f.width) if f.encoding == "ordinal" else f.hot)
    ]
    scales = [pair for f in features for pair in f.scale or [(0, 1)] * f.width]
    mean, std = exact.floats(np.array(scales, dtype=object).reshape(-1, 2)).T
    weights, sizes = np.zeros((2, first[-1] + 1, layer.size))
    with np.errstate(over="ignore", invalid="ignore"):
        weights[used] = layer.weights.T / std[:, None]
        sizes[used] = (np.abs(layer.weights.T) + exact.TINY) / np.abs(std[:, None]) + exact.TINY
        weights[-1] = layer.bias - mean @ weights[used]
        sizes[-1] = np.abs(layer.bias) + (np.abs(mean) + exact.TINY) @ sizes[used]
    return Entry(weights, sizes, first.astype(np.int64), one_hot)
