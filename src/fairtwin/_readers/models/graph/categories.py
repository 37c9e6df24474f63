"""Embeddings, codes and bins. Each is a table, and so is linear in the indicators of its rows.

What is looked up must be an input, or must already be a table's entry. A numeric input gains one
indicator for each range that a table tells apart, which matching later fills from the spec.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fairtwin._base.arrays import Ints
from fairtwin._base.errors import quote
from fairtwin._model.activations import Activation
from fairtwin._model.feature import Value, is_missing
from fairtwin._model.tape import FLOAT32, INTEGERS
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph import arithmetic
from fairtwin._readers.models.graph.affine import Affine, Exact, numbers, rationals
from fairtwin._readers.models.graph.neurons import Graph, Tensor
from fairtwin._readers.models.lookups import IN_DOUBT, Cases, Comparison, Range, agreed_rows
from fairtwin._readers.models.refusals import damaged, in_doubt, unsupported

#: One way in which a framework compares: the values in its type, and the range for each row.
_Way: TypeAlias = tuple[Tensor, tuple[Range, ...]]


def embed(x: Tensor, table: ArrayLike) -> Tensor:
    """Replace each whole number ``k`` by ``table[k]``."""
    rows, kind = numbers(table), np.asarray(table).dtype
    ranges = tuple((code, code + 1) for code in range(len(rows)))
    digits = arithmetic.digits_of(kind.name) if kind.kind == "f" else INTEGERS
    ways = [(arithmetic.stored(x, INTEGERS), ranges)]
    return _look_up(ways, rows.reshape(len(rows), -1), rows.shape[1:], digits, whole=True)


def one_hot(x: Tensor, depth: int) -> Tensor:
    limits.require_at_most(depth * depth, limits.MOST_PARAMETERS, "weights in one encoder")
    return embed(x, np.eye(depth, dtype=np.float32))


def indicators(x: Tensor, values: Sequence[Value]) -> list[Affine]:
    """For each element, which must be a raw column, return an indicator for each of the values."""
    columns = x.graph.raw(x.form)
    known = [value for value in values if not is_missing(value)]
    if any(column.text != isinstance(value, str) for column in columns for value in known[:1]):
        raise damaged("an encoder's categories differ in type from its input")
    for row, column in enumerate(columns):
        if known and not column.text:
            neuron = int(x.form.take(np.array([row])).sources[0])
            cases = Cases.of_input(neuron, *np.array([known, known], np.float64))
            if (x.expression(row).bounds(cases) != cases.bounds).any():
                raise in_doubt()
    return [x.graph.one_hot(column, values) for column in columns]


def code_texts(x: Tensor, codes: Mapping[str, int]) -> Tensor:
    """Replace each input of text by its code. It can take no other values."""
    table = np.array([list(codes.values())], dtype=np.float64)
    forms = [hot.mapped(table) for hot in indicators(x, list(codes))]
    return x.looked_up(Affine.joined(forms))


def code_integers(x: Tensor, codes: Mapping[int, int], unknown: int | None) -> Tensor:
    """Replace each whole number by its code, or else by ``unknown`` if there is such a code."""
    table: dict[Range, int] = {(key, key + 1): code for key, code in codes.items()}
    if unknown is not None:
        gaps = itertools.pairwise([-math.inf, *sorted(codes), math.inf])
        table |= {(low + 1, high): unknown for low, high in gaps if low + 1 < high}
    ranges = tuple(sorted(table))
    rows = np.array([[float(table[span])] for span in ranges])
    return _look_up([(arithmetic.stored(x, INTEGERS), ranges)], rows, (), INTEGERS, whole=True)


def code_bins(x: Tensor, boundaries: Sequence[float]) -> Tensor:
    """Replace each number by the count of the boundaries that it reaches, as Keras does."""
    if list(boundaries) != sorted(boundaries):
        raise damaged("the boundaries of its bins are not in order")
    rounded = np.array(boundaries, np.float32).tolist()
    bins = _between(rounded)
    codes = [code for code, (low, high) in enumerate(bins) if low < high]
    ways = [(arithmetic.stored(x, FLOAT32), tuple(bins[code] for code in codes))]
    # Keras's backends differ on other types. Some compare in float32, and some lose no digit.
    whole = all(type(boundary) is int for boundary in boundaries)
    if x.digits > FLOAT32 or (x.digits == INTEGERS and whole):
        bins = _between(boundaries if whole else rounded)
        ways.append((x, tuple(bins[code] for code in codes)))
    return _look_up(ways, np.array(codes, np.float64)[:, None], (), INTEGERS, whole=False)


def _between(boundaries: Sequence[float]) -> list[Range]:
    return list(itertools.pairwise([-math.inf, *boundaries, math.inf]))


def cross(parts: Sequence[Tensor], code: Callable[[tuple[int, ...]], int]) -> Tensor:
    """Return a code for the combination of several codes."""
    graph, choices = parts[0].graph, []
    for part in parts:
        choice = _choice(graph, part.form) if part.size == 1 else None
        if choice is None or not part.expression(0).is_whole:
            raise unsupported("crossing anything but the codes of categories")
        least, most = (
            arithmetic.stored(part, INTEGERS).expression(0).bounds(Cases.of_choice(choice))
        )
        if (least != most).any():
            raise in_doubt()
        choices.append(list(zip(choice.tolist(), map(int, least), strict=True)))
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
    return parts[0].looked_up(both.mapped(np.array(codes))).ending_in(None)


def _look_up(
    ways: Sequence[_Way], table: Exact, shape: tuple[int, ...], digits: int, *, whole: bool
) -> Tensor:
    """Replace each value by the row of ``table`` for its range. The table's type has ``digits``."""
    x, parts = ways[0][0], []
    limits.require_at_most(x.size * table.shape[1], limits.WIDEST, "values in one layer")
    for row in range(x.size):
        form = x.form.take(np.array([row]))
        comparisons = [Comparison(value.expression(row), ranges) for value, ranges in ways]
        if (neurons := _choice(x.graph, form)) is not None:
            rows = table[_rows(comparisons, neurons)]
        else:
            neurons, rows = _split_input(x.graph, form, comparisons, whole), table
        parts.append(x.looked_up(Affine.of(neurons).mapped(rows.T), (table.shape[1],), digits))
    joined = arithmetic.concatenate(parts, 0) if len(parts) > 1 else parts[0]
    return arithmetic.rearrange(joined, lambda rows: rows.reshape(x.shape + shape)).ending_in(None)


def _choice(graph: Graph, form: Affine) -> Ints | None:
    """Return the indicators of the choice that one value follows from, if there is one."""
    choices = graph.choices if len(form.sources) else ()
    return next((neurons for neurons in choices if np.isin(form.sources, neurons).all()), None)


def _rows(comparisons: Sequence[Comparison], choice: Ints) -> Ints:
    """Return the row that each of a choice's indicators leads to."""
    rows = agreed_rows(comparisons, cases := Cases.of_choice(choice))
    if (rows == IN_DOUBT).any():
        raise in_doubt()
    if (rows < 0).any():
        value = float(comparisons[0].value.bounds(cases)[0, rows.argmin()])
        raise unsupported(f"looking up {quote(value)}, for which the table has no row,")
    return rows


def _split_input(graph: Graph, form: Affine, comparisons: list[Comparison], whole: bool) -> Ints:
    """Return an indicator for each range of a value that is an input plus a whole number."""
    (shift,) = rationals(form.bias)
    if shift.denominator != 1 or (shift and not whole):
        raise unsupported("encoding anything but a raw column")
    (column,) = graph.raw(Affine(form.sources, form.weights, np.zeros(1)))
    if column.text:
        raise unsupported(f"using the category {quote(column.name)} as a number")
    column.whole |= whole
    ranges = tuple((low - int(shift), high - int(shift)) for low, high in comparisons[0].ranges)
    return graph.split(column, ranges, comparisons)
