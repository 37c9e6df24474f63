"""A query in the kernel's terms, and the layout of its nodes."""

import copy
import ctypes

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.documents import DamagedError
from fairtwin._engines.kernel.formulas import packed_formulas
from fairtwin._engines.kernel.library import address, fields
from fairtwin._engines.kernel.network import PackedNetwork, padded
from fairtwin._query.dual import Dual
from fairtwin._query.query import Query
from fairtwin._query.space import Space

# The header of a node, as in the kernel's prover.h. Roots are counted from 0, and the
# link of one is -1 - its number.
LINK, GOAL, BOUND, WEIGHT, _STALL, _BIAS, ROOT = range(7)
_HEADER = 8


class _Goals(ctypes.Structure):
    _fields_ = fields(
        "int rows decisive own",
        "* logit_weights variable_weights bound",
        "int pairs",
        "* counterparts",
        "int formulas",
        "* first_steps steps sources source_axes",
    )


class Problem:
    """Plain arrays, so that it can be sent to a worker. A node is one row of ``width`` floats."""

    def __init__(self, dual: Dual) -> None:
        self.network, self._size = PackedNetwork.of(dual, dual.entry), dual.space.size
        self._box = padded(dual.space.box())
        self._counterparts = np.ascontiguousarray(dual.space.counterparts)
        self._formulas = packed_formulas(dual.space, self.network)
        constraints = dual.space.constraints
        self._constraints = (
            padded(exact.floats(constraints.matrix)),
            exact.floats(constraints.bound),
        )
        self._bounds_at = _HEADER + 2 * self.network.variables
        self._signs_at = self._bounds_at + 6 * self.network.neurons
        self._set(dual.query)

    def posed(self, query: Query) -> "Problem":
        """Return the problem with the goals of another query about the same twins."""
        other = copy.copy(self)
        other._set(query)
        return other

    def structure(self) -> ctypes.Structure:
        """Return the kernel's ``Goals``, which is valid while this object lives."""
        arrays = (self._logit_weights, self._variable_weights, self._bound)
        pairs = len(self._counterparts), address(self._counterparts)
        formulas = len(self._formulas[-1]), *map(address, self._formulas)
        return _Goals(
            self.rows, self._decisive, self._own, *map(address, arrays), *pairs, *formulas
        )

    def _set(self, query: Query) -> None:
        wanted, (weights, bounds) = [goal.inequalities for goal in query.goals], self._constraints
        self.limit, self._decisive = float(query.limit), len(wanted[0])
        self._own = min(goal.separate for goal in query.goals)
        self.rows = self._decisive + len(bounds)
        self.width = self._signs_at + 2 * self.network.neurons + self.rows
        self._logit_weights = np.zeros((len(wanted), self.rows, wanted[0].matrix.shape[1]))
        self._logit_weights[:, : self._decisive] = [exact.floats(x.matrix) for x in wanted]
        self._variable_weights = np.zeros((self.rows, self.network.variables))
        self._variable_weights[self._decisive :] = weights
        self._bound = np.array([np.append(exact.floats(x.bound), bounds) for x in wanted])

    def roots(self) -> Floats:
        """Return one node for each goal, with the whole box and nothing known."""
        goals = np.arange(len(self._bound))
        boxes = np.repeat(self._box[:, None, : self._size], len(goals), axis=1)
        nodes = np.empty((len(goals), self.width))
        self.complete(self.heads(goals, goals, boxes, 1 / len(goals)), nodes)
        return nodes

    def heads(self, numbers: Ints, goals: Ints, boxes: Floats, weight: float) -> Floats:
        """Return roots with boxes [2, n, variables], cut off after the box to be small."""
        heads = np.zeros((len(numbers), self._bounds_at))
        heads[:, ROOT], heads[:, LINK], heads[:, GOAL] = numbers, -1 - numbers, goals
        heads[:, BOUND], heads[:, WEIGHT] = np.inf, weight
        heads[:, _HEADER:] = np.concatenate(padded(boxes), axis=1)
        return heads

    def complete(self, nodes: Floats, out: Floats) -> None:
        """Copy nodes into the first rows of ``out``. Of heads, nothing is known beyond the box."""
        count, given = nodes.shape
        out[:count, :given] = nodes
        if given < self.width:
            blank = np.repeat([-np.inf, np.inf, 0], np.array([3, 3, 2]) * self.network.neurons)
            weights = (np.arange(self.rows) < self._decisive) / self._decisive
            out[:count, given:] = np.append(blank, weights)

    def box(self, node: Floats) -> Floats:
        """[2, variables]: the node's ranges."""
        return node[_HEADER : self._bounds_at].reshape(2, -1)[:, : self._size]

    def signs(self, node: Floats) -> Ints:
        """[2, hidden neurons]: the signs that splits have fixed."""
        signs = node[self._signs_at : self._signs_at + 2 * self.network.neurons].reshape(2, -1)
        return signs[:, self.network.hidden].astype(np.int64)

    def afresh(self, node: Floats) -> Floats:
        """[1, width]: the node, as one that floating point has not yet failed on."""
        copy = node[None].copy()
        copy[:, _STALL] = 0
        return copy

    @property
    def stored_columns(self) -> Ints:
        """The parts of a node that a checkpoint keeps, free of the kernel's padding.

        They are the link, goal, bound, weight and bias; the box; the least, then the largest,
        input of each hidden neuron on each track; the signs; and the rows' weights.
        """
        network = self.network
        box = _HEADER + network.variables * np.arange(2)[:, None] + np.arange(self._size)
        neurons = self._bounds_at + network.neurons * np.arange(8)[:, None] + network.hidden
        rows = np.arange(self.width - self.rows, self.width)
        return np.concatenate([np.arange(_STALL), [_BIAS], box.ravel(), neurons.ravel(), rows])

    def from_stored(self, space: Space, stored: Floats) -> Floats:
        """Rebuild nodes from their ``stored_columns``, refusing any that the kernel cannot take."""
        roots = self.roots()
        nodes = np.repeat(roots[:1], len(stored), axis=0)
        nodes[:, self.stored_columns] = stored
        boxes = nodes[:, _HEADER : self._bounds_at].reshape(len(nodes), *self._box.shape)
        if (
            np.isnan(stored).any()
            or not np.isin(nodes[:, GOAL], roots[:, GOAL]).all()
            or not (np.abs(nodes[:, [LINK, WEIGHT]]) < 2**53).all()
            or not space.holds(boxes[..., : self._size])
        ):
            raise DamagedError("an open node lies outside the domain")
        return nodes
