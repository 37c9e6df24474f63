"""Everything that the kernel needs of a question about a forest, whatever the limit."""

import itertools
from collections.abc import Generator, Iterable, Sequence

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._engines.forest.graph import Graph, GraphBuilder, Partitions
from fairtwin._engines.forest.pairing import Factor, Pairing
from fairtwin._query.cells import CellSum, TwinCells
from fairtwin._query.forest_proof import Direction
from fairtwin._query.people import distinct

# The kernel's sums of messages cannot overflow with this many classes, nor its lists of entries
# take more than a few hundred megabytes.
_MOST_CLASSES, _MOST_ENTRIES = 1 << 22, 1 << 23
# Building this many leaves takes a few hundredths of a second.
_LEAVES_IN_A_STEP = 5000
_ORDERED, _PROTECTED = 1, 2


@frozen
class Problem:
    """It is plain data, so that it can be sent to a worker. See ``Factored`` in ``forest.h``."""

    starts: Ints
    traits: Ints
    graphs: list[Graph]
    unit: Floats
    first_sum: int
    changes: int
    boxes: Ints


@frozen
class Built:
    problem: Problem
    #: The exact value of each leaf of each graph.
    values: list[list[Rational]]
    #: As a ``ForestProof`` has them.
    unpaired: list[tuple[int, int]]
    rows: Ints

    def most(self, g: int, cells: Bools) -> Rational:
        """Return the exact sum of each factor's best leaf within some cells."""
        graph, values = self.problem.graphs[g], self.values[g]
        best: dict[int, Rational] = {}
        leaves = np.flatnonzero(graph.reachable(cells))
        for leaf, factor in zip(leaves.tolist(), graph.leaves[leaves, 0].tolist(), strict=True):
            best[factor] = max(values[leaf], best.get(factor, values[leaf]))
        return sum(best.values(), exact.ZERO)


def build(
    cells: TwinCells, directions: Sequence[Direction], rows: Ints | None = None
) -> Generator[bool, None, Built]:
    """Build the problem in short steps, each of which tells whether it has grown too large.

    ``rows`` is the order of an earlier run's boxes.
    """
    pairing = Pairing(cells)
    sources: list[Iterable[Factor]] = [(Factor(law, [exact.ZERO] * len(law)) for law in cells.laws)]
    sources += [*map(pairing.factors, directions), *map(_terms, cells.sums)]
    graphs, values, unpaired, leaves = [], [], set(), 0
    entries, classes, partitions = 0, 0, Partitions()
    for g, factors in enumerate(sources):
        builder = GraphBuilder(cells, partitions, laws=g == 0)
        for factor in factors:
            entries += builder.add(factor)
            if entries > _MOST_ENTRIES:
                yield from itertools.repeat(True)
            if factor.unpaired is not None:
                unpaired.add((g, factor.unpaired))
            if (leaves := leaves + len(factor.boxes)) > _LEAVES_IN_A_STEP:
                leaves = 0
                yield False
        graphs.append(builder.finish())
        values.append(builder.values)
        if (classes := classes + len(graphs[-1].class_slot)) > _MOST_CLASSES:
            yield from itertools.repeat(True)
    # The common scale is that of the outputs. A constraint spans about as much as the first row.
    first_sum, first = 1 + len(directions), graphs[1].exponent
    shifts = [(first - x.exponent) * (0 < g < first_sum) for g, x in enumerate(graphs)]
    query = cells.query
    traits = [
        _ORDERED * (query.domain.features[index].kind != "category")
        + _PROTECTED * (index in query.protected)
        for index in cells.features
    ]
    if rows is None:
        rows = _k_d_order(cells.neighbourhoods, graphs)
    problem = Problem(
        cells.starts,
        np.array(traits, np.int64),
        graphs,
        np.ldexp(1.0, np.clip(shifts, -100, 100)),
        first_sum,
        query.near.changes if query.near else 0,
        np.ascontiguousarray(cells.neighbourhoods[rows]),
    )
    return Built(problem, values, sorted(unpaired), rows)


def _terms(constraint: CellSum) -> Iterable[Factor]:
    for variable, values in constraint.terms.items():
        yield Factor([{variable: 1 << cell} for cell in range(len(values))], values)


def _k_d_order(boxes: Ints, graphs: Sequence[Graph]) -> Ints:
    """Order the distinct boxes so that halving them again and again keeps like with like.

    Two boxes are unlike in a feature by the number of edges' cuts that lie between them.
    """
    if not len(boxes):
        return np.zeros(0, np.int64)
    order = np.sort(distinct(boxes.reshape(len(boxes), -1).astype(np.float64))[0])
    places = np.empty((boxes.shape[1], len(boxes)), np.float32)
    for index, ends in enumerate(boxes.transpose(1, 2, 0)):
        lows = np.concatenate([x.runs[slice(*x.sections[index : index + 2, 5]), 1] for x in graphs])
        lows = np.sort(lows - lows.min(initial=1 << 30))
        places[index] = np.searchsorted(lows, np.maximum(ends - [[0], [1]], 0), "right").sum(axis=0)
    edges = np.array([0, len(order)])
    while len(edges) <= len(order) // 2:
        own, sizes = places[:, order], np.diff(edges)
        means = np.add.reduceat(own, edges[:-1], axis=1) / sizes.astype(np.float32)
        spread = np.add.reduceat(np.abs(own - np.repeat(means, sizes, axis=1)), edges[:-1], axis=1)
        keys = own[np.repeat(spread.argmax(axis=0), sizes), np.arange(len(order))]
        order = order[np.lexsort((keys, np.repeat(np.arange(len(sizes)), sizes)))]
        edges = np.union1d(edges, (edges[:-1] + edges[1:]) // 2)
    return order
