"""Symbolic execution. Along one path the dual network is affine, so its condition is a matrix."""

from collections.abc import Iterable

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints, Rationals
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._engines.concolic.problem import Condition, Problem
from fairtwin._engines.concolic.tree import Branches, Decide, Differ, Node, Split, Step
from fairtwin._model.activations import Activation
from fairtwin._model.inequalities import Inequalities

# The depth of rows that speak of the variables and not of a layer.
_VARIABLES = -1


@frozen
class _Rows:
    """Rows that say ``form >= 0``, or ``form > 0`` where strict."""

    forms: Floats
    strict: Bools
    depth: int
    #: The rows exactly, over the neurons at ``depth``: in full, or as (neurons, their signs).
    source: Inequalities | tuple[Ints, Ints]

    def add(self, row: int, multiplier: Rational, weights: Rationals) -> Rational:
        """Add a multiple of one row to ``weights``, and return its constant."""
        if isinstance(self.source, Inequalities):
            weights += self.source.matrix[row] * multiplier
            return -self.source.bound[row] * multiplier
        neurons, signs = self.source
        weights[neurons[row]] += multiplier * int(signs[row])
        return exact.ZERO


class Path:
    """The inputs of one node of the tree. Rows are numbered as the checker numbers them."""

    def __init__(self, problem: Problem, node: Node) -> None:
        self.problem, self.box, self._layers = problem, problem.box, problem.dual.layers
        #: The goal that has been taken, if the path has come that far.
        self.goal: Condition | None = None
        #: Whether the twins need no further row to say that they differ.
        self.distinct = not problem.paired
        self._blocks: list[_Rows] = []
        self._settled: list[Bools] = []
        self._constrain(problem.constraints)
        #: The neurons of the current layer whose forms may differ between the twins.
        self._differ: Bools = ~problem.dual.shared[0] | (not problem.share)
        self._enter(problem.entry, np.zeros(problem.entry.shape[:2]))
        for step, child in node.history():
            self.follow(step, child)

    @property
    def depth(self) -> int:
        return len(self._settled)

    @property
    def at_logits(self) -> bool:
        return self.depth == len(self._layers) - 1

    @property
    def undecided(self) -> int:
        """At most how many ReLUs lie ahead."""
        return sum(self.problem.relus[self.depth :]) - int(np.count_nonzero(self._signs))

    @property
    def blind(self) -> bool:
        """Whether sharing shows that the twins have the same logits."""
        if not (self.problem.share and self.problem.paired):
            return False
        differ = self._differ
        for layer in self._layers[self.depth + 1 :]:
            differ = np.asarray(layer.weights[:, differ].any(axis=1))
        return not differ.any()

    def rows(self) -> tuple[Floats, Bools]:
        """Return the forms [rows, variables + 1] that must be >= 0, and which must be > 0."""
        forms, strict = zip(*((rows.forms, rows.strict) for rows in self._blocks), strict=True)
        return np.concatenate(forms), np.concatenate(strict)

    def goal_units(self) -> Floats:
        """Return the goal's ``units`` in its rows, and zero in all other rows."""
        parts = [np.zeros(len(rows.strict)) for rows in self._blocks]
        for part, rows in zip(parts, self._blocks, strict=True):
            if self.goal is not None and rows.source is self.goal.exact:
                part[:] = self.goal.units
        return np.concatenate(parts)

    def admits(self, point: Floats) -> bool:
        """Tell, up to rounding, whether a point of the box takes this path."""
        forms, strict = self.rows()
        room = forms @ np.append(point, 1)
        doubt = self.problem.rounding * (np.abs(forms) @ self.box.reach)
        return bool(np.where(strict, room > doubt, room >= -doubt).all())

    def run(self, point: Floats) -> Branches:
        """Run the current layer on a point. Stable and shared ReLUs make no branch."""
        on, off = self.box.maximum(np.stack([-self._forms, self._forms])) < -self._doubt
        signs = np.where(self._signs != 0, self._signs, on.astype(np.int64) - off)
        signs[:, self._layers[self.depth].activations != Activation.RELU] = 1
        signs = np.where((signs == 0) & ~self._differ, signs[::-1], signs)
        undecided, active = signs == 0, self.active(point)
        undecided[1] &= self._differ
        active[1] = np.where(self._differ, active[1], active[0])
        return Branches(np.flatnonzero(undecided), np.where(signs == 0, active, signs > 0))

    def active(self, point: Floats) -> Bools:
        """Return which neurons [2, neurons] of the current layer have a positive input."""
        return np.asarray(self._forms @ np.append(point, 1) > 0)

    def follow(self, step: Step, child: int) -> None:
        """Narrow the path to one child of the step."""
        match step:
            case Branches():
                self._branch(step, child)
            case Split():
                self.box = step.boxes[child]
            case Differ():
                self._separate(*divmod(child, 2))
            case Decide():
                goal = self.goal = self.problem.goals[child]
                forms = goal.matrix @ np.concatenate(self._forms)
                forms[:, -1] -= goal.bound
                self._blocks.append(_Rows(forms, goal.exact.strict, self.depth, goal.exact))

    def combine(self, multipliers: Iterable[tuple[int, Rational]]) -> Rationals:
        """Return the exact form of a weighted sum of rows.

        Going backwards through the layers takes one vector, where the forms would take a matrix.
        """
        weights = [exact.zeros(2 * layer.size) for layer in self._layers[: self.depth + 1]]
        weights.append(exact.zeros(self.box.space.size))
        starts, constant = np.cumsum([0] + [len(x.strict) for x in self._blocks]), exact.ZERO
        for row, multiplier in multipliers:
            block = int(np.searchsorted(starts, row, side="right")) - 1
            rows = self._blocks[block]
            constant += rows.add(row - starts[block], multiplier, weights[rows.depth])
        for depth in range(self.depth, -1, -1):
            for twin, above in enumerate(weights[depth].reshape(2, -1)):
                if len(used := np.flatnonzero(above)):
                    layer = self._layers[depth] if depth else self.problem.dual.entry[twin]
                    passed = np.arange(layer.weights.shape[1])
                    if depth:
                        passed = passed[self._settled[depth - 1][twin]]
                    offset = twin * layer.weights.shape[1] if depth else 0
                    below = above[used] @ layer.exact_weights[np.ix_(used, passed)]
                    weights[depth - 1][offset + passed] += below
                    constant += above[used] @ layer.exact_bias[used]
        return np.append(weights[_VARIABLES], constant)

    def _constrain(self, condition: Condition) -> None:
        forms = np.column_stack([condition.matrix, -condition.bound])
        self._blocks.append(_Rows(forms, condition.exact.strict, _VARIABLES, condition.exact))

    def _separate(self, pair: int, larger: int) -> None:
        space = self.box.space
        variables, weights = space.counterparts[pair], np.zeros(space.size)
        weights[variables] = (-1, 1) if larger else (1, -1)
        whole = bool(space.whole[variables[0]])
        row = (exact.rationals(weights), Rational(int(whole)), not whole)
        self._constrain(Condition(Inequalities.of(space.size, [row])))
        self.distinct = True

    def _assume(self, neurons: Ints, signs: Ints, strict: Bools) -> None:
        self._signs.flat[neurons] = signs
        forms = self._forms.reshape(self._signs.size, -1)[neurons] * signs[:, None]
        self._blocks.append(_Rows(forms, strict, self.depth, (neurons, signs)))

    def _branch(self, step: Branches, child: int) -> None:
        neurons = step.neurons[: child + 1]
        active = step.active.ravel()[neurons]
        active[child:] ^= True
        self._assume(neurons, np.where(active, 1, -1), active)
        if child == len(step.neurons):
            self._settle(step.active)

    def _settle(self, active: Bools) -> None:
        self._settled.append(active)
        layer, rounding = self._layers[self.depth], self.problem.rounding
        differ = (self._differ & active.any(axis=0)) | (active[0] != active[1])
        self._differ = np.asarray(layer.weights[:, differ].any(axis=1) | (not self.problem.share))
        forms = layer.weights @ np.where(active[:, :, None], self._forms, 0)
        forms[:, :, -1] += layer.bias
        inherited = np.where(active, self._doubt, 0) @ (np.abs(layer.weights.T) + exact.TINY)
        self._enter(forms, inherited * (1 + rounding) + rounding * np.abs(layer.bias))

    def _enter(self, forms: Floats, inherited: Floats) -> None:
        reach = self.box.reach
        #: [2, neurons, variables + 1]: each twin's inputs to the current layer's activations.
        self._forms = forms
        #: [2, neurons]: anywhere in the box, a form evaluated in floats is this near the truth.
        self._doubt = inherited + (self.problem.rounding * np.abs(forms) + exact.TINY) @ reach
        #: [2, neurons]: 1 or -1 where a row gives the sign.
        self._signs = self.problem.assumed(self.depth)
        if len(neurons := np.flatnonzero(self._signs)):
            self._assume(neurons, self._signs.ravel()[neurons], np.zeros(len(neurons), np.bool_))
