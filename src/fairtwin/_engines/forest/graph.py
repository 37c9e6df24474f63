"""Factors as the flat arrays of a factor graph, which ``trusted/forest/forest.h`` explains."""

import ctypes
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fairtwin._base import exact
from fairtwin._base.arrays import Bools
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._engines.forest.pairing import Factor
from fairtwin._engines.kernel.library import address, check_layout, fields
from fairtwin._query.cells import TwinCells
from fairtwin._query.forest_proof import LARGEST_SUM

Table: TypeAlias = NDArray[np.int32]
#: Graphs that are built one after another share most of these.
Partitions: TypeAlias = dict[tuple[tuple[int, ...], int], "_Partition"]

# Entries of this many edges take turns, so that the processor need not wait for the last one's sum.
_INTERLEAVED = 8


class _Graph(ctypes.Structure):
    _fields_ = fields(
        "int factors leaf_count constant",
        "* sections leaves edge_factor literal_edge class_edge class_slot entries pairs runs",
        "* message belief price score top dropped mass",
    )


@frozen
class Graph:
    """Values are the exact ones times 2 to the ``exponent``, rounded up."""

    factors: int
    exponent: int
    sections: Table
    leaves: Table
    edge_factor: Table
    literal_edge: Table
    class_edge: Table
    class_slot: Table
    entries: Table
    pairs: Table
    runs: Table

    @staticmethod
    def mirrors(graphs: Sequence["Graph"]) -> ctypes.Array[_Graph]:
        """Return the kernel's view of graphs, which the caller keeps alive."""
        check_layout(_Graph)
        mirrors = (_Graph * len(graphs))()
        for mirror, graph in zip(mirrors, graphs, strict=True):
            mirror.factors, mirror.leaf_count = graph.factors, len(graph.leaves)
            for name, array in vars(graph).items():
                if isinstance(array, np.ndarray):
                    setattr(mirror, name, address(array))
        return mirrors

    def reachable(self, cells: Bools) -> Bools:
        """Tell which leaves meet a set of cells."""
        counts, (classes, low, high) = np.cumsum(np.append(0, cells)), self.runs.T
        alive = np.isin(self.pairs[:, 1], classes[counts[high] > counts[low]])
        blocked = ~np.isin(self.entries[:, 1], self.pairs[alive, 0])
        return ~np.isin(np.arange(len(self.leaves)), self.entries[blocked, 0])


class GraphBuilder:
    """Takes factors one at a time, so that a large graph is built in short steps."""

    def __init__(self, cells: TwinCells, known: Partitions, *, laws: bool = False) -> None:
        self._cells, self._known, self._laws = cells, known, laws
        #: Each leaf's exact value.
        self.values: list[Rational] = []
        self._counts: list[int] = []
        self._size = exact.ZERO
        self._edges: list[list[tuple[int, list[int], _Partition]]] = [[] for _ in cells.sizes]

    def add(self, factor: Factor) -> int:
        """Return about how many entries that took."""
        variables = set().union(*factor.boxes)
        for variable in variables:
            everything = self._cells.everything[variable]
            sets = [box.get(variable, everything) for box in factor.boxes]
            literals = tuple(sorted(set(sets)))
            if literals != (everything,):
                if (key := (literals, self._cells.sizes[variable])) not in self._known:
                    self._known[key] = _partition(*key)
                numbers = list(map(dict(zip(literals, itertools.count())).__getitem__, sets))
                self._edges[variable].append((len(self._counts), numbers, self._known[key]))
        self._counts.append(len(factor.values))
        self.values += factor.values
        self._size += max(map(abs, factor.values), default=0)
        return len(variables) * len(factor.boxes)

    def finish(self) -> Graph:
        size = self._size or exact.ONE
        # Rounding up adds at most 1 for each factor, for which one bit is kept spare.
        exponent = size.denominator.bit_length() - size.numerator.bit_length()
        exponent += LARGEST_SUM.bit_length() - 3
        scale = Rational(2) ** exponent
        kinds: dict[Rational, int] = {}
        leaves = np.zeros((len(self.values), 3), np.int32)
        leaves[:, 0] = np.repeat(np.arange(len(self._counts)), self._counts)
        leaves[:, 2] = [kinds.setdefault(x, len(kinds)) for x in self.values]
        leaves[:, 1] = np.array([int(math.ceil(x * scale)) for x in kinds])[leaves[:, 2]]  # noqa: RUF046
        if self._laws:
            leaves[:, 2] = -1
        edges = [edge for own in self._edges for edge in own]
        factor = np.array([edge[0] for edge in edges], np.int32)
        variable = np.repeat(np.arange(len(self._edges)), [len(own) for own in self._edges])
        parts = [edge[2] for edge in edges]
        counts = [(x.literals, x.classes, 0, len(x.pairs) // 2, len(x.runs) // 3) for x in parts]
        sizes = np.column_stack([np.ones(len(edges)), _joined(counts).reshape(-1, 5)]).astype(
            np.int64
        )
        sizes[:, 3] = np.array(self._counts, np.int64)[factor]
        starts = np.cumsum(np.vstack([np.zeros(6, np.int64), sizes]), axis=0)
        literal_edge, class_edge, entry_edge, pair_edge, run_edge = (
            np.repeat(np.arange(len(edges), dtype=np.int32), x) for x in sizes.T[1:]
        )
        place = np.arange(len(entry_edge)) - starts[entry_edge, 3]
        entries = np.empty((len(place), 2), np.int32)
        entries[:, 0] = np.cumsum([0, *self._counts])[factor][entry_edge] + place
        entries[:, 1] = _joined(x[1] for x in edges) + starts[entry_edge, 1]
        group = (np.arange(len(edges)) // _INTERLEAVED + variable)[entry_edge]
        entries = entries[np.argsort(group << 32 | place, kind="stable")]
        pairs = _joined(x.pairs for x in parts).reshape(-1, 2)
        pairs += starts[pair_edge, 1:3]
        runs = _joined(x.runs for x in parts).reshape(-1, 3)
        runs[:, 0] += starts[run_edge, 2]
        runs[:, 1:] += self._cells.starts[variable[run_edge], None]
        sections = starts[np.searchsorted(variable, np.arange(len(self._edges) + 1))]
        slots = np.arange(len(class_edge), dtype=np.int32)
        arrays = factor, literal_edge, class_edge, slots, entries, pairs, runs
        return Graph(len(self._counts), exponent, sections.astype(np.int32), leaves, *arrays)


@frozen
class _Partition:
    literals: int
    classes: int
    #: In twos: a literal, and a class within it.
    pairs: list[int]
    #: In threes: a class, and the first cell and the end of a run of its cells.
    runs: list[int]


def _joined(lists: Iterable[Sequence[int]]) -> Table:
    return np.fromiter(itertools.chain.from_iterable(lists), np.int32)


def _partition(literals: tuple[int, ...], size: int) -> _Partition:
    """Group the cells that no literal tells apart. Classes are numbered by their first cells."""
    changes, low, pairs, runs = 1 << size, 0, list[int](), list[int]()
    for cells in literals:
        changes |= (cells ^ cells << 1) & -2
    classes: dict[tuple[int, ...], int] = {}
    while changes:
        cell, high = 1 << low, (changes & -changes).bit_length() - 1
        within = tuple([k for k, cells in enumerate(literals) if cells & cell])
        if within not in classes:
            classes[within] = number = len(classes)
            for k in within:
                pairs += k, number
        runs += classes[within], low, high
        low, changes = high, changes & changes - 1
    return _Partition(len(literals), len(classes), pairs, runs)
