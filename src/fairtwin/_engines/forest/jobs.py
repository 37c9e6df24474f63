"""One job of a forest's proof: visiting the descendants of some open nodes, in the kernel."""

import ctypes
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.frozen import frozen
from fairtwin._engines.forest.graph import Graph
from fairtwin._engines.forest.problem import Problem
from fairtwin._engines.kernel.library import address, call, check_layout, fields
from fairtwin._query.forest_proof import NARROWED

_HEADER = fields("int goal first last ties id link rung pending excess step state end")
#: The kernel's ``Header``.
HEADER = np.dtype([(name, np.int64) for name, _ in _HEADER])
Headers: TypeAlias = NDArray[np.void]
#: The rung and the excess of a node that has no bound yet.
UNBOUNDED = 1 << 60
#: A job visits at most this many nodes, and so uses this many ids.
MOST_VISITS = 1 << 13

# Room for several times what the longest job writes, and for its best few points.
_MOST_WORDS, _MOST_FOUND = 1 << 21, 4


class _Header(ctypes.Structure):
    _fields_ = _HEADER


class _Factored(ctypes.Structure):
    _fields_ = fields(
        "int variables graph_count",
        "* starts traits graphs unit",
        "int first_sum box_count features changes",
        "* boxes",
    )


class _Expansion(ctypes.Structure):
    _fields_ = fields(
        "double budget",
        "int seed first_id",
        "* needs rungs facets",
        "int goals corners facet_count rung_count park",
        "* headers",
        "int given count most_headers",
        "* words",
        "int used most_words",
        "* found",
        "int found_count most_found",
    )


@frozen
class Node:
    """An open node: its header, whose offsets count from its own first word, and its words."""

    header: np.void
    words: Ints

    @classmethod
    def fresh(cls, header: np.void, shares: NDArray[np.floating], cells: Bools) -> "Node":
        """Return a node with no messages, whose children have all of its cells."""
        bits = np.packbits(np.append(cells, np.zeros(-len(cells) % 32, bool)), bitorder="little")
        step = np.array([0, 0, 0, NARROWED], np.uint32)
        words = np.concatenate([step, shares.astype(np.float32).view(np.uint32), bits.view("<u4")])
        header = header.copy()
        header["step"], header["state"], header["end"] = 0, len(step), len(words)
        return cls(header, words)

    @property
    def action(self) -> int:
        return int(self.words[self.header["state"] - 1])

    @property
    def rung(self) -> int:
        return int(self.header["rung"])

    @property
    def cuts(self) -> Ints:
        """The cells of a split variable at which the side changes. They follow the messages."""
        at = 2
        for _ in range(self.words[1]):
            at += 3 + int(self.words[at + 2])
        return self.words[at + 1 : self.header["state"] - 1]

    def cells(self, count: int) -> Bools:
        bits = self.words[-count // 32 :].astype("<u4").view(np.uint8)
        return np.unpackbits(bits, count=count, bitorder="little") > 0

    def narrowed(self, count: int) -> "Node":
        """Return it with one child, which has all of its ``count`` cells that are alive."""
        shares = self.words[self.header["state"] : -count // 32].view(np.float32)
        return Node.fresh(self.header, shares, self.cells(count)).with_pending(1)

    def with_pending(self, sides: int) -> "Node":
        # A header that came from a cluster ignores writes, but its copy does not.
        header = self.header.copy()
        header["pending"] = sides
        return Node(header, self.words)


@frozen
class Task:
    """See ``Expansion`` in ``forest.h``."""

    nodes: list[Node]
    needs: Ints
    rungs: Ints
    facets: Floats
    park: int
    budget: float
    seed: int
    first_id: int
    #: Whether to report the steps of all visited nodes.
    recorded: bool


@frozen
class Report:
    #: Of the given nodes, the sides that are still pending.
    pending: list[int]
    #: The visited nodes that are open.
    nodes: list[Node]
    #: The headers of all visited nodes, and in a recorded run the words that they point into.
    headers: Headers
    words: Ints
    #: [points, variables + 1]: cells that meet a goal, and their box. The best is last.
    found: Ints


def expand(problem: Problem, task: Task) -> Report:
    given, lengths = len(task.nodes), [len(node.words) for node in task.nodes]
    headers = np.empty(given + MOST_VISITS, HEADER)
    headers[:given] = [node.header for node in task.nodes]
    for name in ("step", "state", "end"):
        headers[name][:given] += np.cumsum(lengths) - lengths
    longest = sum(8 + 2 * len(x.class_slot) for x in problem.graphs) + 2 * problem.starts[-1] + 8
    words = np.empty(sum(lengths) + longest + _MOST_WORDS, np.uint32)
    np.concatenate([node.words for node in task.nodes], out=words[: sum(lengths)])
    found, graphs = (
        np.empty((_MOST_FOUND, len(problem.starts)), np.int64),
        Graph.mirrors(problem.graphs),
    )
    check_layout(_Header)
    factored = _Factored(
        len(problem.traits),
        len(graphs),
        address(problem.starts),
        address(problem.traits),
        ctypes.addressof(graphs),
        address(problem.unit),
        problem.first_sum,
        *problem.boxes.shape[:2],
        problem.changes,
        address(problem.boxes),
    )
    job = _Expansion(
        budget=task.budget,
        seed=task.seed,
        first_id=task.first_id - given,
        needs=address(task.needs),
        rungs=address(task.rungs),
        facets=address(task.facets),
        goals=task.needs.shape[1],
        corners=task.needs.shape[2] - 1,
        facet_count=task.facets.shape[1],
        rung_count=len(task.rungs),
        park=task.park,
        headers=address(headers),
        given=given,
        most_headers=len(headers),
        words=address(words),
        used=sum(lengths),
        most_words=len(words),
        found=address(found),
        most_found=len(found),
    )
    call("expand", factored, job)
    visited, nodes = headers[given : job.count].copy(), []
    for header in visited[visited["pending"] != 0]:
        own, start = header.copy(), header["step"]
        own["step"], own["state"], own["end"] = 0, own["state"] - start, own["end"] - start
        nodes.append(Node(own, words[start : header["end"]].copy()))
    steps = [words[x:y] for x, y in visited[["step", "state"]].tolist()] if task.recorded else []
    sizes = visited["state"] - visited["step"]
    visited["state"] = np.cumsum(sizes)
    visited["step"] = visited["state"] - sizes
    return Report(
        headers["pending"][:given].tolist(),
        nodes,
        visited,
        np.concatenate([words[:0], *steps]),
        found[: job.found_count],
    )
