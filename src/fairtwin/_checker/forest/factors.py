"""The factors of each graph, derived from the forest and the question alone.

A factor is a list of leaves, each a box and a value. Wherever twins are, one of its leaves holds
them and has the factor's true value there. The factors of a graph add up to its sum.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from fairtwin._base import exact
from fairtwin._base.exact import Rational
from fairtwin._checker.rejection import RejectedError
from fairtwin._model.forest.trees import LEAF
from fairtwin._query.cells import Box, TwinCells
from fairtwin._query.forest_proof import ForestProof

Leaves: TypeAlias = list[tuple[Box, Rational]]

# Far more than any prover pairs. It keeps a forged proof from using up the memory.
_MOST_LEAVES = 5_000_000


class Factors:
    def __init__(self, cells: TwinCells, proof: ForestProof) -> None:
        self._cells, self._directions, self._unpaired = cells, proof.directions, set(proof.unpaired)
        forest = cells.forest
        self._left, self._feature = forest.left.tolist(), forest.feature.tolist()
        self._split, self._room = forest.split.tolist(), _MOST_LEAVES
        #: For each node, whether it or a node below it asks about a feature in which twins differ.
        self._telling = [feature in cells.apart for feature in self._feature]
        for node, left in reversed(list(enumerate(self._left))):
            self._telling[node] |= left != LEAF and any(self._telling[left : left + 2])
        self._reach: dict[tuple[int, int, int], int] = {}

    def of(self, graph: int) -> Iterator[Leaves]:
        if graph == 0:
            yield from ([(box, exact.ZERO) for box in law] for law in self._cells.laws)
        elif graph > len(self._directions):
            for variable, terms in self._cells.sums[
                graph - len(self._directions) - 1
            ].terms.items():
                yield [({variable: 1 << cell}, term) for cell, term in enumerate(terms)]
        else:
            yield from self._trees(graph)

    def _trees(self, graph: int) -> Iterator[Leaves]:
        forest = self._cells.forest
        weights = np.array(self._directions[graph - 1], dtype=object).reshape(2, -1) * forest.scale
        cancels = not weights.sum(axis=0).any()
        for tree, values in enumerate(np.split(forest.values, forest.roots[1:])):
            root, outputs = int(forest.roots[tree]), values.any(axis=0)
            if not weights[:, outputs].any() or (cancels and not self._telling[root]):
                continue
            worth = (weights[:, outputs] @ exact.rationals(values[:, outputs]).T).tolist()
            twins = [twin for twin in (0, 1) if weights[twin, outputs].any()]
            for group in ([0], [1]) if (graph, tree) in self._unpaired else (twins,):
                yield [
                    (box, sum(worth[twin][node - root] for twin, node in ends.items()))
                    for ends, box in self._ends(dict.fromkeys(group, root), cancels)
                ]

    def _ends(self, start: dict[int, int], cancels: bool) -> Iterator[tuple[dict[int, int], Box]]:
        """Follow some twins from their nodes to all the places where they can come to rest."""
        cells = self._cells
        paths: list[tuple[dict[int, int], Box]] = [(start, {})]
        while paths:
            nodes, box = paths.pop()
            moving = [(node, twin) for twin, node in nodes.items() if self._left[node] != LEAF]
            if not moving or (
                cancels and nodes.get(0) == nodes.get(1) and not self._telling[nodes[0]]
            ):
                if (room := self._room) == 0:
                    raise RejectedError("It pairs more of the trees' leaves than can be checked.")
                self._room = room - 1
                yield nodes, box
                continue
            node, twin = min(moving)
            feature, left = self._feature[node], cells.left_of(self._split[node])
            own, other = (cells.variables[x][feature] for x in (twin, 1 - twin))
            before = box.get(own, cells.everything[own])
            for child, after in enumerate((before & left, before & ~left), self._left[node]):
                inner = box | {own: after}
                if own != other and len(nodes) == 2 and after != before:
                    theirs = box.get(other, cells.everything[other])
                    inner[other] = theirs & self._partners(feature, twin, after)
                    inner[own] &= self._partners(feature, 1 - twin, inner[other])
                if inner[own]:
                    paths.append((nodes | {twin: child}, inner))

    def _partners(self, feature: int, twin: int, cells: int) -> int:
        """Return the cells that the other twin can be in, while this one is in some of these."""
        if (key := (feature, twin, cells)) not in self._reach:
            self._reach[key] = 0
            for cell, partners in enumerate(self._cells.partners[feature][twin]):
                self._reach[key] |= partners * (cells >> cell & 1)
        return self._reach[key]
