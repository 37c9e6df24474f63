"""A proof as engines write it and the checker reads it. See docs/reference/certificates.md."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.arrays import Floats, Ints
from fairtwin._query.semidefinite_proof import SemidefiniteTree

#: What becomes of a node. ``SPLIT + i`` splits variable i; past the variables come the hidden
#: neurons of twin a, then those of twin b.
LISTED, CLOSED, EXACT, TRIMMED, SPLIT = range(-1, 4)


def child_counts(actions: NDArray[Any]) -> Ints:
    return np.clip(actions.astype(np.int64) - EXACT, 0, 2)


@dataclass(frozen=True, eq=False)
class Steps:
    """What was done at each of n nodes."""

    #: [n], int32.
    actions: NDArray[np.int32]
    #: [n]: where a variable is split.
    values: Floats
    #: [n, rows], float32: weights for the goal's rows but its last, then for the constraints.
    row_weights: NDArray[np.float32]
    #: [n, bytes]: a bit for each hidden neuron, set where it has multipliers.
    marks: NDArray[np.uint8]
    #: [set bits, 2], float32: the sum of both twins' multipliers, and twin b's.
    multipliers: NDArray[np.float32]
    #: [n]: the margin at which the node was worked on, which ``worst`` raises as it goes.
    margins: Floats

    def starts(self) -> Ints:
        """[n + 1]: where each node's multipliers begin."""
        counts = np.bitwise_count(self.marks).sum(axis=1, dtype=np.int64)
        return np.concatenate([[0], counts.cumsum()])


@dataclass(frozen=True, eq=False)
class SplitTree:
    """Nodes in breadth-first order. The first are the roots."""

    steps: Steps
    #: For each ``EXACT`` node in order: a box [2, variables] around it, and a path proof there.
    regions: tuple[tuple[Floats, object], ...]
    #: Near the rows: the roots' rising numbers. One bound dismisses each root that is left out.
    roots: Ints | None = None


@dataclass(frozen=True, eq=False)
class PathTree:
    """The concolic engine's proof of all goals over the whole domain."""

    paths: object


@dataclass(frozen=True)
class Blindness:
    """The claim that no path of nonzero weights lets twins differ."""


Proof: TypeAlias = SplitTree | SemidefiniteTree | PathTree | Blindness
