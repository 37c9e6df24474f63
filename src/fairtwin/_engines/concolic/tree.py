"""The tree of paths. Each node is a set of inputs, which its step divides or closes.

For example::

    Branches ── flip 0 ── Refuted
       │   └─── flip 1 ── (obligation)
    Branches ── flip 0 ── Branches ── ...
       │
     Decide ─── goal 0 ── Split ── Refuted
                            └───── (obligation)

A run through a layer of n undecided ReLUs is one node and not n, and a child exists only once
it has been visited. That keeps the millions of obligations of a long run cheap.
"""

from dataclasses import dataclass, field
from typing import TypeAlias

from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._engines.concolic.box import Box


@dataclass(frozen=True, slots=True, eq=False)
class Branches:
    """A run through one layer. Child i agrees with it on i ReLUs and flips the next.

    The last child agrees on all, and goes on to the next layer.
    """

    #: The ReLUs that could have gone either way, as positions in ``active.ravel()``.
    neurons: Ints
    #: [2, neurons of the layer]: which pass their input on.
    active: Bools

    @property
    def arity(self) -> int:
        return len(self.neurons) + 1


@dataclass(frozen=True, slots=True, eq=False)
class Decide:
    """The decision as a branch: a child for each goal."""

    arity: int
    #: The input whose run came here.
    point: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Split:
    """A whole variable is at most ``value``, or above it."""

    variable: int
    value: int
    boxes: tuple[Box, Box]
    arity = 2


@dataclass(frozen=True, slots=True)
class Differ:
    """Some protected value is larger in twin a, or in twin b: two children for each."""

    arity: int


@dataclass(frozen=True, slots=True)
class Refuted:
    """The path's rows, weighted by ``(row, multiplier)``, add up to a contradiction."""

    multipliers: tuple[tuple[int, Rational], ...] = ()
    arity = 0


@dataclass(frozen=True, slots=True)
class Same:
    """From here on the twins' logits are the same."""

    arity = 0


@dataclass(frozen=True, slots=True)
class Reached:
    """The goal is met here: by a witness, or by twins too near the threshold to label."""

    confirmed: bool
    arity = 0


Step: TypeAlias = Branches | Decide | Split | Differ | Refuted | Same | Reached


@dataclass(slots=True, eq=False)
class Node:
    """A node without a step is an obligation."""

    parent: "Node | None" = None
    index: int = 0
    step: Step | None = None
    children: dict[int, "Node"] = field(default_factory=dict)

    def child(self, index: int) -> "Node":
        if index not in self.children:
            self.children[index] = Node(self, index)
        return self.children[index]

    def history(self) -> list[tuple[Step, int]]:
        """Return each step from the root to here, with the child that was taken."""
        taken, node = [], self
        while node.parent is not None and node.parent.step is not None:
            taken.append((node.parent.step, node.index))
            node = node.parent
        return taken[::-1]
