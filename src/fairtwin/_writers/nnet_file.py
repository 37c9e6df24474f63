"""A ``.nnet`` file with the ranges and scales of the original, and other weights."""

import codecs
from collections.abc import Iterable

import numpy as np

from fairtwin._model.network import Network


def refill_nnet(content: bytes, network: Network) -> bytes:
    lines = [line.strip() for line in content.removeprefix(codecs.BOM_UTF8).splitlines()]
    comments = [line for line in lines if line.startswith(b"//")]
    # The flag, the minima, the maxima, the means and the ranges.
    kept = [line for line in lines if line and not line.startswith(b"//")][2:7]
    means, ranges = (np.array(x.removesuffix(b",").split(b","), np.float64) for x in kept[3:])

    # The network has the file's scaling folded in, and the file will apply it again.
    layers = [(layer.weights, layer.bias) for layer in network.layers]
    weights, bias = layers[0]
    layers[0] = weights * ranges[:-1], bias + weights @ means[:-1]
    weights, bias = layers[-1]
    layers[-1] = weights / ranges[-1], (bias - means[-1]) / ranges[-1]

    sizes = [network.inputs, *(layer.size for layer in network.layers)]
    counts = [len(layers), network.inputs, network.outputs, max(sizes)]
    rows = (row for weights, bias in layers for row in (*weights.tolist(), *bias[:, None].tolist()))
    return b"\n".join([*comments, _line(counts), _line(sizes), *kept, *map(_line, rows), b""])


def _line(numbers: Iterable[float]) -> bytes:
    return "".join(f"{number!r}," for number in numbers).encode()
