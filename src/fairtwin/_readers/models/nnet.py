"""The ``.nnet`` text format: a ReLU network, with ranges and scales for its inputs.

After comment lines come the counts, the layer sizes, an unused flag, and the inputs' minima,
maxima, means and ranges. The last mean and range belong to the outputs. Then each layer has a
line of weights for each neuron, followed by a line for each bias.
"""

import codecs
import io
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Rationals
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph import activations, arithmetic
from fairtwin._readers.models.graph.lowering import build_model
from fairtwin._readers.models.graph.neurons import Graph
from fairtwin._readers.models.model import Model
from fairtwin._readers.models.refusals import at, damaged


class _Lines:
    def __init__(self, content: bytes) -> None:
        lines = enumerate(map(bytes.strip, io.BytesIO(content.removeprefix(codecs.BOM_UTF8))), 1)
        self.rest: Iterator[tuple[int, bytes]] = (
            (number, line) for number, line in lines if line and not line.startswith(b"//")
        )

    def numbers(self, count: int) -> Rationals:
        """Read the next line, which must hold ``count`` numbers, each exactly as written."""
        number, line = next(self.rest, (0, b""))
        if not line:
            raise damaged("it ends too soon")
        with at(f"line {number}"):
            cells = line.removesuffix(b",").split(b",", count)
            if len(cells) != count:
                raise damaged(f"{count} numbers were expected")
            return np.array([exact.decimal(cell.decode()) for cell in cells], dtype=object)

    def sizes(self, count: int) -> list[int]:
        values = self.numbers(count)
        if any(value.denominator != 1 or value < 1 for value in values):
            raise damaged("a size in the header is not a positive whole number")
        return list(map(int, values))


def read_nnet(content: bytes, source: str) -> Model:
    lines = _Lines(content)
    sizes = _layer_sizes(lines)
    lines.numbers(1)
    low, high = lines.numbers(sizes[0]), lines.numbers(sizes[0])
    means, ranges = lines.numbers(sizes[0] + 1), lines.numbers(sizes[0] + 1)
    if (low > high).any():
        raise damaged("an input's minimum is above its maximum")
    x = arithmetic.subtract(Graph().input([1, sizes[0]]), means[:-1])
    x = arithmetic.divide(x, ranges[:-1])
    for depth, (before, after) in enumerate(itertools.pairwise(sizes)):
        weights = np.array([lines.numbers(before) for _ in range(after)])
        bias = np.concatenate([lines.numbers(1) for _ in range(after)])
        x = arithmetic.dense(activations.relu(x) if depth else x, weights.T, bias)
    if extra := next(lines.rest, None):
        raise damaged(f"line {extra[0]} comes after the last layer")
    model = build_model([arithmetic.add(arithmetic.scale(x, ranges[-1]), means[-1])], source)
    return replace(model, input_ranges=tuple(zip(low, high, strict=True)))


def _layer_sizes(lines: _Lines) -> list[int]:
    layers, inputs, outputs, _widest = lines.sizes(4)
    limits.require_at_most(layers, limits.MOST_STEPS, "layers")
    sizes = lines.sizes(layers + 1)
    if (sizes[0], sizes[-1]) != (inputs, outputs):
        raise damaged("the layer sizes contradict the line before them")
    parameters = sum((before + 1) * after for before, after in itertools.pairwise(sizes))
    limits.require_at_most(parameters, limits.MOST_PARAMETERS, "parameters")
    return sizes
