"""The bound that messages give on a sum of factors, in int64 that cannot overflow.

An *edge* joins a factor to a variable. Its *literals* are the distinct sets of cells that the
factor's leaves allow, and its *classes* are the sets of cells that no literal tells apart. At any
point the factor pays the message of the class that holds the point, and the variable receives it,
so the sum is unchanged. The bound lets each factor and each variable choose for itself.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Self

import numpy as np

from fairtwin._base.arrays import Bools, Ints, Rationals
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._checker.forest.factors import Leaves
from fairtwin._checker.rejection import RejectedError
from fairtwin._query.cells import TwinCells
from fairtwin._query.forest_proof import LARGEST_SUM

#: Beyond any sum, since a step's weighted values and its messages each stay under 2^60.
NEVER = 1 << 62


@frozen
class Table:
    """A graph, or the part of it that is left in a node. Leaves stand in their factors' order."""

    factors: int
    #: For each leaf: its factor, its value scaled and rounded up, and its exact value.
    factor: Ints
    value: Ints
    exact: Rationals
    #: [2, edges]: the factor and the variable.
    edges: Ints
    literal_edge: Ints
    #: [2, classes]: the edge, and the class's number in the whole graph.
    classes: Ints
    #: [2, n]: a leaf and its literal, for each edge of its factor.
    entries: Ints
    #: [2, n]: a literal, and a class that it holds.
    members: Ints
    #: [3, n]: a class, and the start and the end of a range of its cells.
    runs: Ints

    @classmethod
    def of(cls, cells: TwinCells, factors: Iterable[Leaves], exponent: int) -> Self:
        """Number the classes by their variable, then their factor, then their first cell."""
        owners: list[int] = []
        values, found, size, scale, count = [], [], 0, Rational(2) ** exponent, 0
        for count, leaves in enumerate(factors, 1):
            for variable in {variable for box, _ in leaves for variable in box}:
                sets = [box.get(variable, cells.everything[variable]) for box, _ in leaves]
                if any(own != cells.everything[variable] for own in sets):
                    found.append((variable, count - 1, len(owners), sets))
            owners += [count - 1] * len(leaves)
            values += [value for _, value in leaves]
            size += max((abs(value) for _, value in leaves), default=0) * scale + 1
        if size >= LARGEST_SUM:
            raise RejectedError("It scales the trees' values beyond the range of its integers.")
        edges, literal_edge, class_edge = [], list[int](), list[int]()
        entries, members, runs = ([np.zeros((0, width), np.int64)] for width in (2, 2, 3))
        for edge, (variable, factor, first, sets) in enumerate(sorted(found)):
            literals = {own: k for k, own in enumerate(sorted(set(sets)), len(literal_edge))}
            held, ranges = _classes(tuple(literals), cells.sizes[variable])
            edges.append((factor, variable))
            entries.append(
                np.array([range(first, first + len(sets)), [*map(literals.get, sets)]]).T
            )
            members.append(np.add(held, [len(literal_edge), len(class_edge)]))
            runs.append(np.add(ranges, [len(class_edge), *[cells.starts[variable]] * 2]))
            literal_edge += [edge] * len(literals)
            class_edge += [edge] * (1 + ranges[:, 0].max())
        return cls(
            count,
            np.array(owners, np.int64),
            np.array([math.ceil(value * scale) for value in values], np.int64),
            np.array(values, dtype=object),
            np.array(edges, np.int64).reshape(-1, 2).T,
            np.array(literal_edge, np.int64),
            np.array([class_edge, range(len(class_edge))], np.int64),
            *(np.concatenate(parts).T.copy() for parts in (entries, members, runs)),
        )

    def live_classes(self, before: Ints) -> Bools:
        """``before`` counts the live cells before each cell."""
        live = np.zeros(self.classes.shape[1], np.bool_)
        live[self.runs[0].compress(before[self.runs[2]] > before[self.runs[1]])] = True
        return live

    def within(self, before: Ints, leaves: Bools | None = None) -> "Table":
        """Keep those of the ``leaves`` that meet the live cells, and the edges that matter."""
        classes = self.live_classes(before)
        held = np.bincount(
            self.members[0].compress(classes[self.members[1]]), minlength=len(self.literal_edge)
        )
        leaves = np.ones(len(self.value), np.bool_) if leaves is None else leaves.copy()
        leaves[self.entries[0].compress((held == 0)[self.entries[1]])] = False
        entries = self.entries.compress(leaves[self.entries[0]], axis=1)
        literals, edges = np.zeros(len(held), np.bool_), np.zeros(self.edges.shape[1], np.bool_)
        literals[entries[1]] = True
        counts = np.bincount(self.classes[0].compress(classes), minlength=len(edges))
        edges[self.literal_edge.compress(literals & (held < counts[self.literal_edge]))] = True
        literals &= edges[self.literal_edge]
        classes &= edges[self.classes[0]]
        entries = entries.compress(literals[entries[1]], axis=1)
        members = self.members.compress(literals[self.members[0]] & classes[self.members[1]], 1)
        runs, kept = self.runs.compress(classes[self.runs[0]], 1), self.classes.compress(classes, 1)
        leaf, edge, literal, number = (np.cumsum(x) - 1 for x in (leaves, edges, literals, classes))
        for row, numbers in zip(
            (*entries, *members, runs[0], kept[0]),
            (leaf, literal, literal, number, number, edge),
            strict=True,
        ):
            row[:] = numbers[row]
        return Table(
            self.factors,
            self.factor.compress(leaves),
            self.value.compress(leaves),
            self.exact.compress(leaves),
            self.edges.compress(edges, axis=1),
            edge[self.literal_edge.compress(literals)],
            kept,
            entries,
            members,
            runs,
        )


class Priced:
    """A table with a weight and messages. ``top`` is -NEVER for a factor with no leaf left."""

    def __init__(self, table: Table, before: Ints, weight: int, messages: Ints) -> None:
        self.table, self._messages = table, messages
        self._price = np.full(len(table.literal_edge), NEVER)
        asked = np.where(table.live_classes(before), messages, NEVER)
        np.minimum.at(self._price, table.members[0], asked[table.members[1]])
        paid = self._price[table.entries[1]]
        self.score = weight * table.value
        np.subtract.at(self.score, table.entries[0], paid)
        self.score[table.entries[0].compress(paid == NEVER)] = -NEVER
        self.top = np.full(table.factors, -NEVER)
        np.maximum.at(self.top, table.factor, self.score)

    def pay(self, steps: Ints) -> None:
        """Add what each cell receives to ``steps``, whose running sum is then the total."""
        self._spread(self._messages, steps)

    def losses(self, steps: Ints, barred: Ints) -> None:
        """Add, for each cell, how the factors' best scores change if they must take it for free.

        ``barred`` counts, in the same way, the factors that have no leaf for a cell.
        """
        table, best = self.table, np.full(len(self._price), -NEVER)
        np.maximum.at(best, table.entries[1], self.score[table.entries[0]])
        best = np.where(best == -NEVER, best, best + self._price)
        marginal = np.full(len(self._messages), -NEVER)
        np.maximum.at(marginal, table.members[1], best[table.members[0]])
        if (none := marginal == -NEVER).any():
            self._spread(none.astype(np.int64), barred)
        self._spread(
            np.where(none, 0, marginal - self.top[table.edges[0]][table.classes[0]]), steps
        )

    def _spread(self, by_class: Ints, steps: Ints) -> None:
        classes, low, high = self.table.runs
        np.add.at(steps, low, own := by_class[classes])
        np.subtract.at(steps, high, own)


@lru_cache(maxsize=1 << 12)
def _classes(literals: tuple[int, ...], size: int) -> tuple[Ints, Ints]:
    """Return an edge's members [n, 2] and runs [n, 3], as a ``Table`` has them."""
    packed = b"".join(own.to_bytes(-(-size // 8), "little") for own in literals)
    rows = np.frombuffer(packed, np.uint8).reshape(len(literals), -1)
    holds = np.unpackbits(rows, axis=1, count=size, bitorder="little").T
    cuts = [0, *(1 + np.flatnonzero((holds[1:] != holds[:-1]).any(axis=1))).tolist(), size]
    firsts: dict[bytes, int] = {}
    own = [firsts.setdefault(holds[cell].tobytes(), cell) for cell in cuts[:-1]]
    ordered = list(firsts.values())
    runs = np.array([np.searchsorted(ordered, own), cuts[:-1], cuts[1:]]).T
    return np.argwhere(holds[ordered].T), runs
