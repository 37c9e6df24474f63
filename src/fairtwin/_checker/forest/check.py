"""Checking that the steps of a proof about a forest leave no cells for a witness."""

from dataclasses import replace
from typing import Any

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Ints
from fairtwin._base.documents import DamagedError
from fairtwin._base.frozen import frozen
from fairtwin._checker.forest.bound import NEVER, Priced, Table
from fairtwin._checker.forest.factors import Factors
from fairtwin._checker.forest.goals import Region
from fairtwin._checker.forest.steps import Step, read_trees
from fairtwin._checker.goals import goals
from fairtwin._checker.rejection import RejectedError
from fairtwin._model.forest.classifier import ForestClassifier
from fairtwin._query.cells import TwinCells
from fairtwin._query.forest_proof import HALVED, REFUTED, TIE, VARIABLE, ForestProof
from fairtwin._query.query import Query

# A message is at most 2^38, so with this many classes no sum of them reaches 2^60.
_MOST_CLASSES = 1 << 22
# Cutting a table down takes about as long as using it twice.
_WORTH_RESTRICTING = 4


@frozen
class _Node:
    """The twins in these cells, and near the rows with twin a in one of these boxes."""

    cells: Bools
    boxes: Ints
    tables: dict[int, Table]


def check_no_splits(query: Query, _proof: object) -> None:
    """Twins reach the same leaves if no tree asks about a feature in which they may differ."""
    cells = _cells_of(query)
    if not set(cells.apart).isdisjoint(cells.forest.feature.tolist()):
        raise RejectedError("It says that no tree tells twins apart, but one does.")


def check_forest(query: Query, record: dict[str, Any]) -> None:
    """Raise ``RejectedError`` or ``DamagedError`` unless the proof rules out every witness."""
    cells, proof = _cells_of(query), ForestProof.recorded(record)
    graphs = 1 + len(proof.directions) + len(cells.sums)
    if len(proof.exponents) != graphs or not proof.limits:
        raise DamagedError("it lacks an exponent or a limit")
    if any(len(direction) != 2 * cells.forest.outputs for direction in proof.directions):
        raise DamagedError("a direction has the wrong length")
    if not all(0 <= limit <= query.limit for limit in proof.limits):
        raise RejectedError("It is a proof for a larger limit.")
    if not cells.covered_by(proof.rows):
        raise RejectedError("It leaves out the neighbourhood of a row.")
    # A witness is one at every smaller limit too, so it meets its goal at each of them.
    stated = list(zip(*(goals(query.at(limit)) for limit in proof.limits), strict=True))
    trees = read_trees(proof.words, len(stated), graphs, len(cells.sizes))
    boxes = cells.neighbourhoods[proof.rows] + cells.starts[: len(cells.cells), None]
    checker, root = _Checker(cells, proof), _Node(np.ones(cells.starts[-1], np.bool_), boxes, {})
    for own, tree in zip(stated, trees, strict=True):
        regions = [Region(cells, proof, goal) for goal in own]
        if not any(region.empty for region in regions):
            checker.check(regions, tree, root)


def _cells_of(query: Query) -> TwinCells:
    if not isinstance(query.classifier, ForestClassifier):
        raise RejectedError("Its proof is about a forest, and the model is none.")
    return TwinCells(query, query.classifier.forest)


class _Checker:
    def __init__(self, cells: TwinCells, proof: ForestProof) -> None:
        self._cells, self._exponents = cells, proof.exponents
        self._factors = Factors(cells, proof)
        self._tables: dict[int, Table] = {}

    def check(self, regions: list[Region], first: Step, root: _Node) -> None:
        """Check that no twins lie in all of the ``regions``."""
        self._regions, self._needs = regions, np.max([x.needs() for x in regions], axis=0)
        polygons = [corners for region in regions if len(corners := region.corners())]
        self._corners = np.vstack([np.zeros((0, len(self._needs)), np.int64), *polygons])
        self._polygons = np.cumsum([0, *map(len, polygons)])[:-1]
        stack = [(first, root)]
        while stack:
            step, node = stack.pop()
            narrowed = self._confine(node)
            narrowed = narrowed and self._narrow(step, narrowed)
            if narrowed is None or (step.action == TIE and self._excluded(narrowed)):
                continue
            if step.action in (REFUTED, TIE):
                raise RejectedError("A bound in it does not rule out its cells.")
            stack += zip(step.children, self._children(step, narrowed), strict=True)

    def _table(self, node: _Node, graph: int) -> Table:
        if graph not in self._tables:
            factors = self._factors.of(graph)
            self._tables[graph] = Table.of(self._cells, factors, self._exponents[graph])
            if sum(table.classes.shape[1] for table in self._tables.values()) > _MOST_CLASSES:
                raise RejectedError("It is too large to be checked.")
        return node.tables.get(graph, self._tables[graph])

    def _confine(self, node: _Node) -> _Node | None:
        """Keep twin a's cells that some box allows."""
        if (near := self._cells.query.near) is None:
            return node
        before, starts = _counts(node.cells), self._cells.starts[: node.boxes.shape[1] + 1]
        missed = before[node.boxes[..., 1]] <= before[node.boxes[..., 0]]
        spare = near.changes - missed.sum(axis=1)
        if (spare > 0).any():
            return node
        if not (spare == 0).any():
            return None
        whole = np.column_stack([starts[:-1], starts[1:]])
        low, high = np.where(missed[..., None], whole, node.boxes)[spare == 0].reshape(-1, 2).T
        steps = np.bincount(low, minlength=len(before)) - np.bincount(high, minlength=len(before))
        cells = node.cells.copy()
        cells[: starts[-1]] &= np.cumsum(steps)[: starts[-1]] > 0
        return replace(node, cells=cells)

    def _narrow(self, step: Step, node: _Node) -> _Node | None:
        """Drop the cells and the leaves that the step's bound rules out, which may be all."""
        before, starts, priced = _counts(node.cells), self._cells.starts, {}
        weights, received = np.zeros(len(self._needs), np.int64), np.zeros(len(before), np.int64)
        for graph, (weight, _) in step.terms.items():
            table, weights[graph] = self._table(node, graph), weight * (graph > 0)
            priced[graph] = Priced(table, before, weight, step.messages(graph, table.classes[1]))
            priced[graph].pay(received)
        best = np.where(node.cells, np.cumsum(received)[:-1], -NEVER)
        best = np.maximum.reduceat(best, starts[:-1])
        tops = np.concatenate([best, *(own.top for own in priced.values())])
        need = np.minimum.reduceat(self._corners @ weights, self._polygons)
        excess = int(tops.sum()) - int(need.max(initial=self._needs @ weights))
        if tops.min() == -NEVER or excess < 0:
            return None
        losses, barred = np.zeros((2, len(before)), np.int64)
        for own in priced.values():
            own.losses(losses, barred)
        room = excess - np.repeat(best, self._cells.sizes) + np.cumsum(losses)[:-1]
        cells = node.cells & (room >= 0) & (np.cumsum(barred)[:-1] == 0)
        if not np.logical_or.reduceat(cells, starts[:-1]).all():
            return None
        before, tables = _counts(cells), dict(node.tables)
        for graph, own in priced.items():
            if own.table.edges.size and (step.uses[graph] or step.action == TIE):
                leaves = own.score >= own.top[own.table.factor] - excess
                tables[graph] = own.table.within(before, leaves)
        for graph, count in step.uses.items():
            if graph not in priced and count >= _WORTH_RESTRICTING:
                tables[graph] = self._table(node, graph).within(before)
        return _Node(cells, node.boxes, tables)

    def _excluded(self, node: _Node) -> bool:
        """Decide in fractions whether the factors' best leaves fall short of the goal."""
        most = {}
        for graph in range(1, len(self._exponents)):
            table = self._table(node, graph).within(_counts(node.cells))
            parts = np.split(
                table.exact, np.searchsorted(table.factor, range(1, table.factors + 1))
            )
            if not all(map(len, parts[:-1])):
                return True
            most[graph] = sum(map(max, parts[:-1]), exact.ZERO)
        return any(region.unreachable(most) for region in self._regions)

    def _children(self, step: Step, node: _Node) -> list[_Node]:
        """Return nodes that together hold all of this one's twins."""
        if step.action == HALVED:
            middle = len(node.boxes) // 2
            return [replace(node, boxes=x) for x in (node.boxes[:middle], node.boxes[middle:])]
        if step.action < VARIABLE:
            return [node]
        start, end = self._cells.starts[step.action - VARIABLE :][:2]
        second = np.searchsorted(np.sort(step.cuts), np.arange(end - start), "right") % 2 == 1
        halves = node.cells.copy(), node.cells.copy()
        halves[0][start:end] &= ~second
        halves[1][start:end] &= second
        return [replace(node, cells=cells) for cells in halves]


def _counts(cells: Bools) -> Ints:
    """Return how many live cells come before each cell, and before the end."""
    counts = np.zeros(len(cells) + 1, np.int64)
    np.cumsum(cells, out=counts[1:])
    return counts
