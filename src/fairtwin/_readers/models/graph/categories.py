"""Embeddings, codes and bins. Each is a table, and so is linear in the indicators of its rows.

What is looked up must be an input, or must already be a table's entry. A numeric input gains one
indicator for each range that a table tells apart, which matching later fills from the spec.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fairtwin._base.arrays import Ints
from fairtwin._base.errors import quote
from fairtwin._base.exact import Rational
from fairtwin._model.activations import Activation
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph import arithmetic
from fairtwin._readers.models.graph.affine import Affine, Exact, numbers, rationals
from fairtwin._readers.models.graph.neurons import Graph, Tensor
from fairtwin._readers.models.model import Range
from fairtwin._readers.models.refusals import damaged, unsupported


def embed(x: Tensor, table: ArrayLike) -> Tensor:
    """Replace each whole number ``k`` by ``table[k]``."""
    rows = numbers(table)
    ranges = [(code, code + 1) for code in range(len(rows))]
    return _look_up(x, ranges, rows.reshape(len(rows), -1), rows.shape[1:], whole=True)


def one_hot(x: Tensor, depth: int) -> Tensor:
    limits.require_at_most(depth * depth, limits.MOST_PARAMETERS, "weights in one encoder")
    return embed(x, np.eye(depth))


def code_texts(x: Tensor, codes: Mapping[str, int]) -> Tensor:
    """Replace each input of text by its code. It can take no other values."""
    columns, table = x.graph.raw(x.form), np.array([list(codes.values())], dtype=np.float64)
    if not all(column.text for column in columns):
        raise damaged("a vocabulary differs in type from its input")
    forms = [x.graph.one_hot(column, list(codes)).mapped(table) for column in columns]
    return x.looked_up(Affine.joined(forms))


def code_integers(x: Tensor, codes: Mapping[int, int], unknown: int | None) -> Tensor:
    """Replace each whole number by its code, or else by ``unknown`` if there is such a code."""
    table: dict[Range, int] = {(key, key + 1): code for key, code in codes.items()}
    if unknown is not None:
        gaps = itertools.pairwise([-math.inf, *sorted(codes), math.inf])
        table |= {(low + 1, high): unknown for low, high in gaps if low + 1 < high}
    ranges = sorted(table)
    return _look_up(x, ranges, np.array([[float(table[r])] for r in ranges]), (), whole=True)


def code_bins(x: Tensor, edges: Sequence[float]) -> Tensor:
    """Replace each number by the ``k`` for which ``edges[k] <= number < edges[k + 1]``."""
    if list(edges) != sorted(edges):
        raise damaged("the boundaries of its bins are not in order")
    bins = {r: code for code, r in enumerate(itertools.pairwise(edges)) if r[0] < r[1]}
    return _look_up(x, list(bins), np.array([[float(k)] for k in bins.values()]), (), whole=False)


def cross(parts: Sequence[Tensor], code: Callable[[tuple[int, ...]], int]) -> Tensor:
    """Return a code for the combination of several codes."""
    graph, choices = parts[0].graph, []
    for part in parts:
        known = _known(graph, part.form) if part.size == 1 else None
        if known is None or any(value.denominator != 1 for value in known[1]):
            raise unsupported("crossing anything but the codes of categories")
        choices.append(list(zip(known[0].tolist(), map(int, known[1]), strict=True)))
    sources = np.array([neuron for choice in choices for neuron, _ in choice])
    count = math.prod(map(len, choices))
    limits.require_at_most(count, limits.WIDEST, "values in one layer")
    limits.require_at_most(count * len(sources), limits.MOST_PARAMETERS, "weights")
    if len(set(sources.tolist())) < len(sources):
        raise unsupported("crossing a category with itself")
    combinations = list(itertools.product(*choices))
    # All of n indicators are on exactly when their sum exceeds n - 1.
    sums = np.array([np.isin(sources, [neuron for neuron, _ in c]) for c in combinations], float)
    both = graph.apply(Activation.RELU, Affine(sources, sums, np.full(count, 1.0 - len(parts))))
    graph.choices.append(both.sources)
    codes = [[float(code(tuple(value for _, value in c))) for c in combinations]]
    return parts[0].holding(both.mapped(np.array(codes))).ending_in(None)


def _look_up(
    x: Tensor, ranges: Sequence[Range], table: Exact, shape: tuple[int, ...], *, whole: bool
) -> Tensor:
    """Replace each value by the row of ``table`` for its range. The ranges are in order."""
    graph, parts = x.graph, []
    limits.require_at_most(x.size * table.shape[1], limits.WIDEST, "values in one layer")
    for row in range(x.size):
        form = x.form.take(np.array([row]))
        if known := _known(graph, form):
            indicators, rows = known[0], table[[_position(ranges, value) for value in known[1]]]
        else:
            indicators, rows = _split_input(graph, form, ranges, whole), table
        entry = Affine.of(indicators).mapped(rows.T)
        size = (len(entry),)
        # The tape has no place for a crossing.
        parts.append(x.holding(entry, size) if graph.depth(entry) else x.looked_up(entry, size))
    joined = arithmetic.concatenate(parts, 0) if len(parts) > 1 else parts[0]
    return arithmetic.rearrange(joined, lambda rows: rows.reshape(x.shape + shape)).ending_in(None)


def _known(graph: Graph, form: Affine) -> tuple[Ints, list[Rational]] | None:
    """If one value follows from a choice: its indicators, and the value for each."""
    for indicators in graph.choices if len(form.sources) else ():
        if np.isin(form.sources, indicators).all():
            return indicators, list(rationals(form.over(indicators))[0] + rationals(form.bias))
    return None


def _position(ranges: Sequence[Range], value: Rational) -> int:
    position = bisect.bisect_right(ranges, value, key=lambda span: span[0]) - 1
    if position < 0 or value >= ranges[position][1]:
        raise unsupported(f"looking up {quote(float(value))}, for which the table has no row,")
    return position


def _split_input(graph: Graph, form: Affine, ranges: Sequence[Range], whole: bool) -> Ints:
    """Return an indicator for each range of a value that is an input plus a whole number."""
    (shift,) = rationals(form.bias)
    if shift.denominator != 1 or (shift and not whole):
        raise unsupported("encoding anything but a raw column")
    (column,) = graph.raw(Affine(form.sources, form.weights, np.zeros(1)))
    if column.text:
        raise unsupported(f"using the category {quote(column.name)} as a number")
    column.whole |= whole
    return graph.split(column, tuple((low - int(shift), high - int(shift)) for low, high in ranges))
