"""The open nodes of a forest's proof, with those of the highest bounds first."""

import heapq
import itertools
from collections.abc import Iterable, Iterator

from fairtwin._engines.forest.jobs import UNBOUNDED, Node

# A job leaves the nodes that are this many rungs below the highest for later. With fewer, the
# upper bound falls more evenly, but more time goes into taking nodes up again.
_RUNGS_IN_A_JOB = 4
_NODES_IN_A_JOB = 64
# Beyond this the search goes depth first, which needs next to no more memory.
_MOST_BYTES, _BYTES_OF_A_NODE = 200 << 20, 600


class Frontier:
    def __init__(self, floor: int) -> None:
        #: Nodes that are refuted at this rung are not kept.
        self.floor = floor
        self._heap: list[tuple[int, int, Node]] = []
        self._stack: list[Node] = []
        self._order, self._bytes = itertools.count(), 0

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    def __iter__(self) -> Iterator[Node]:
        return itertools.chain((node for *_, node in self._heap), self._stack)

    @property
    def highest(self) -> int:
        nodes = [*self._stack, *(node for *_, node in self._heap[:1])]
        return max([self.floor, *(node.rung for node in nodes)])

    def add(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            if node.rung <= self.floor:
                continue
            if self._bytes > _MOST_BYTES:
                self._stack.append(node)
            else:
                heapq.heappush(self._heap, (-node.rung, -next(self._order), node))
                self._bytes += _size(node)

    def take(self, workers: int, top: int) -> tuple[list[Node], int]:
        """Return a job's nodes, and the rung at which it should leave their descendants open."""
        if self._stack:
            count = min(_NODES_IN_A_JOB, 1 + len(self._stack) // workers // 2)
            return [self._stack.pop() for _ in range(count)], -UNBOUNDED
        count = min(_NODES_IN_A_JOB, 1 + len(self._heap) // workers // 2)
        park, nodes = min(self.highest, top) - _RUNGS_IN_A_JOB, [heapq.heappop(self._heap)[2]]
        while self._heap and len(nodes) < count and -self._heap[0][0] > park:
            nodes.append(heapq.heappop(self._heap)[2])
        self._bytes -= sum(map(_size, nodes))
        return nodes, park


def _size(node: Node) -> int:
    return _BYTES_OF_A_NODE + node.words.nbytes
