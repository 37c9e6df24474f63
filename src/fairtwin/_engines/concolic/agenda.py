"""The queue of obligations, and the order in which they are taken."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from fairtwin._engines.concolic.tree import Node

ORDERS = ("mixed", "fifo")

# How many obligations are spent on making one solution whole before others get a turn.
_DIVE = 24


class Agenda:
    """``fifo`` takes the oldest obligation. ``mixed`` takes urgent ones first, and otherwise
    alternates between the oldest, which no run can starve, and one at random.
    """

    def __init__(self, order: str, rng: np.random.Generator) -> None:
        self.mixed, self._rng = order == "mixed", rng
        #: Each entry is a node and those of its children that are still to be taken.
        self._queue: deque[tuple[Node, range]] = deque()
        self._urgent: list[Node] = []
        self._turn = self._dive = 0

    def add(self, node: Node, children: range) -> None:
        if children:
            self._queue.append((node, children))

    def hurry(self, nodes: Iterable[Node], *, afresh: bool = False) -> None:
        """Move obligations that are queued already to the front, the last of them first."""
        if afresh:
            self._dive = _DIVE
        if self.mixed:
            self._urgent += nodes

    def take(self) -> Node | None:
        """Return an obligation. It stays in the queue until it has a step."""
        while self._urgent and self._dive > 0:
            if (node := self._urgent.pop()).step is None:
                self._dive -= 1
                return node
        self._urgent.clear()
        self._dive, self._turn = _DIVE // 4, self._turn + 1
        if self.mixed and self._turn % 2 and self._queue:
            parent, children = self._queue[self._rng.integers(len(self._queue))]
            if (node := parent.child(children[self._rng.integers(len(children))])).step is None:
                return node
        return self._oldest()

    def _oldest(self) -> Node | None:
        while self._queue:
            parent, children = self._queue[0]
            for index in children:
                if (node := parent.child(index)).step is None:
                    self._queue[0] = parent, range(index, children.stop)
                    return node
            self._queue.popleft()
        return None
