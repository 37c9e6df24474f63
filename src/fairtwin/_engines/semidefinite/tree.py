"""A tree of nodes, each with a proved bound, that grows where the bound is highest."""

import heapq
import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.arrays import Floats
from fairtwin._engines.semidefinite.chain import FREE, Chain, Nodes
from fairtwin._engines.semidefinite.propose import Starts, cold_start
from fairtwin._engines.semidefinite.visit import Style, Visit, Visited
from fairtwin._query.semidefinite_proof import FORK, LEAF, Multipliers, SemidefiniteTree


@dataclass(eq=False, slots=True)
class Node:
    goal: int
    box: Floats
    pins: NDArray[np.int8]
    #: Where the search for its multipliers starts, or for its children's.
    start: Starts
    #: The least bound of this node and those above it.
    bound: float = math.inf
    #: Its own bound, and in a recorded run what proves it.
    own: float = math.inf
    evidence: tuple[Multipliers, int] | None = None
    action: int = LEAF
    value: float = 0.0
    children: tuple["Node", ...] = ()


class Tree:
    """Every pair of twins lies in a node that is waiting, out on a job, or in the heap."""

    def __init__(self, chain: Chain, style: Style, *, record: bool) -> None:
        self._chain, self.style, self._record = chain, style, record
        start = cold_start(chain)
        pins = np.full(len(chain.kinds), FREE, np.int8)
        self._roots = [Node(goal, chain.box, pins, start) for goal in range(len(chain.aims))]
        self._waiting = list(self._roots)
        self._out: set[Node] = set()
        self._heap: list[tuple[float, int, Node]] = []
        #: How many nodes have a bound, and how many have been handed out.
        self.size = self.handed_out = 0
        #: Whether the highest bound has been at a node whose box needs no split.
        self.past_cases = False

    @property
    def bound(self) -> float:
        """No pair of twins has a difference this large."""
        highest = (node for _, _, node in self._heap[:1])
        return max(node.bound for node in itertools.chain(highest, self._waiting, self._out))

    @property
    def bytes(self) -> int:
        """About how much memory the nodes take."""
        return self.size * (2 * self._roots[0].box.nbytes + 24 * len(self._chain.kinds) + 600)

    def hand_out(self, most: int, goal: float) -> list[Node]:
        """Return nodes to visit, splitting those whose bounds are highest and above ``goal``."""
        while len(self._waiting) < most and self._heap:
            node = self._heap[0][2]
            if node.action == LEAF or node.bound <= goal:
                break
            heapq.heappop(self._heap)
            node.children = tuple(self._half(node, upper) for upper in (False, True))
            self._waiting += node.children
            node.start = node.start[:0].copy()
        nodes, self._waiting = self._waiting[:most], self._waiting[most:]
        self._out.update(nodes)
        self.handed_out += len(nodes)
        return nodes

    def job(self, nodes: list[Node]) -> Visit:
        fields = ((node.goal, node.box, node.pins, node.start) for node in nodes)
        goal, boxes, pins, starts = map(np.array, zip(*fields, strict=True))
        return Visit(Nodes(goal, boxes, pins), starts, self.style)

    def take_in(self, nodes: list[Node], found: Visited) -> None:
        rows = zip(
            nodes, *(x.tolist() for x in (found.bounds, found.actions, found.values)), strict=True
        )
        for index, (node, *findings) in enumerate(rows):
            node.own, node.action, node.value = findings
            node.bound = min(node.bound, node.own)
            node.start = found.starts[index].copy()
            node.evidence = (found.multipliers, index) if self._record else None
            heapq.heappush(self._heap, (-node.bound, self.size + index, node))
        self.size += len(nodes)
        self._out.difference_update(nodes)
        top = self._heap[0][2]
        self.past_cases |= top.bound >= self.bound and not 0 <= top.action - FORK < len(top.box[0])

    def proof(self, bound: float) -> SemidefiniteTree:
        """Return the part of a recorded tree that proves a bound which it has reached."""
        actions, values, leaves, stack = [], [], [], self._roots[::-1]
        while stack:
            node = stack.pop()
            closed = node.own <= bound
            actions.append(LEAF if closed else node.action)
            values.append(0.0 if closed else node.value)
            if closed and node.evidence:
                multipliers, index = node.evidence
                leaves.append([array[index] for array in vars(multipliers).values()])
            else:
                stack += node.children[::-1]
        arrays = map(np.array, zip(*leaves, strict=True))
        return SemidefiniteTree(np.array(actions, np.int32), np.array(values), Multipliers(*arrays))

    def _half(self, node: Node, upper: bool) -> Node:
        chain, box, pins, index = self._chain, node.box, node.pins, node.action - FORK
        if index >= len(chain.whole):
            pins = pins.copy()
            pins[index - len(chain.whole)] = upper
        elif chain.single[index]:
            box = box.copy()
            box[int(not upper), index] = node.value + (upper and chain.whole[index])
        else:
            box, group = box.copy(), next(group for group in chain.groups if index in group)
            low, high = box[:, group.start : group.stop]
            high *= (np.array(group) > index) == upper
            low[:] = high * (high.sum() == 1)
        return Node(node.goal, box, pins, node.start, node.bound)
