"""The nodes that wait for a worker, and who gets which."""

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._engines.kernel.problem import BOUND, WEIGHT

# Up to this many nodes, jobs start from the loosest one, which spreads the hunt for witnesses.
# Past it they finish the deepest ones, which keeps memory bounded.
_ROOMY = 256
_ROOMY_BYTES = 1 << 27
_NODES_IN_A_JOB = 24
# Hard rows may leave this many times as many nodes waiting, while easier rows are tried.
_PARKED = 4


class Frontier:
    def __init__(self, nodes: Floats) -> None:
        self.nodes: list[Floats] = []
        self._room = min(_ROOMY, _ROOMY_BYTES // (8 * nodes.shape[1]))
        self.add(nodes)

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def full(self) -> bool:
        return len(self.nodes) > _PARKED * self._room

    def add(self, nodes: Floats) -> None:
        # Copies, so that one lingering node does not keep its whole batch in memory.
        self.nodes += [node.copy() for node in nodes]

    def take(self, jobs: int) -> Floats:
        """Remove the nodes for one of ``jobs`` jobs. The last of them is to be visited first."""
        if len(self.nodes) > self._room:
            self.nodes.sort(key=lambda node: -node[WEIGHT])
        else:
            self.nodes.sort(key=lambda node: node[BOUND])
        count = max(1, min(_NODES_IN_A_JOB, len(self.nodes) // (2 * jobs)))
        taken = np.array(self.nodes[-count:])
        del self.nodes[-count:]
        return taken
