"""The concolic loop: take an obligation, solve it, run the solution, queue what it passed by."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from fairtwin._base import exact, seeds
from fairtwin._base.arrays import Floats, Rationals
from fairtwin._engines.concolic import tree
from fairtwin._engines.concolic.agenda import Agenda
from fairtwin._engines.concolic.path import Path
from fairtwin._engines.concolic.problem import Problem
from fairtwin._engines.concolic.solver import Closest, Feasible, Solver
from fairtwin._engines.concolic.tree import Node

Found = TypeVar("Found")

# The best point of a path lies on its edge, so the next input is sought beyond it.
_STRIDES = np.array([1, 1.1, 1.5, 2, 3, 5, 8, 16, 32, 128])[:, None]
# A score this far below zero may be rounding, so it is worth an exact replay.
_NEAR_MISS = 1e-9
_DIGITS = range(13)
_UNRECORDED = tree.Refuted()


@dataclass
class Counts:
    #: Inputs whose paths were recorded.
    tests: int = 0
    sat: int = 0
    unsat: int = 0
    #: The obligations that are still open.
    open: int = 1
    #: Those met only by twins that ``judge`` cannot accept.
    undecided: int = 0


class Explorer(Generic[Found]):
    """Explores one problem. ``judge`` replays exact variables, and returns what they witness."""

    def __init__(
        self,
        problem: Problem,
        judge: Callable[[Rationals], Found | None],
        solver: Solver,
        *,
        seed: int = 0,
        order: str = "mixed",
        record: bool = False,
    ) -> None:
        self.root, self.counts = Node(), Counts()
        self.found: Found | None = None
        self._problem, self._judge, self._solver = problem, judge, solver
        self._record, self._rng = record, seeds.generator(seed)
        self._agenda = Agenda(order, self._rng)

    @property
    def finished(self) -> bool:
        return self.found is not None or self.counts.open == 0

    def advance(self, obligations: int) -> None:
        """Work on at most so many obligations."""
        # Overflow only costs floats their say: NaN passes no test, and the exact solver is asked.
        with np.errstate(all="ignore"):
            for _ in range(obligations):
                if self.finished or self._solver.clock.expired:
                    return
                self._discharge(self._agenda.take() or self.root)

    def _discharge(self, node: Node) -> None:
        path = Path(self._problem, node)
        if self._close_cheaply(node, path):
            return
        if path.goal is None and path.admits(point := path.box.sample(self._rng)):
            self.counts.sat += node is not self.root
            self._run(node, path, point)
            return
        closest = None
        for answer in self._solver.answers(path):
            if isinstance(answer, Closest):
                closest = self._overshoot(node, path, answer.point)
                self.counts.sat += self._try(node, closest)
            elif isinstance(answer, Feasible):
                enter = self._enter if path.goal is None else self._reach
                enter(node, path, answer.point)
                self.counts.sat += node.step is not None
            else:
                # Multipliers are most of a tree's memory, and only a proof needs them.
                self._close(node, answer if self._record else _UNRECORDED)
            if node.step is not None:
                break
        if closest is not None and not self.finished and self._agenda.mixed:
            self._climb(node, closest)

    def _close_cheaply(self, node: Node, path: Path) -> bool:
        if path.box.empty or not self._problem.goals:
            self._close(node, tree.Refuted())
        elif path.blind:
            self._close(node, tree.Same())
        elif not path.distinct and path.box.holds_no_twins:
            self._separate(node)
        return node.step is not None

    def _enter(self, node: Node, path: Path, solution: Floats | Rationals) -> None:
        """Run a solution that flips a ReLU, making it whole first if that is the shorter way."""
        point = exact.floats(solution)
        if path.admits(whole := path.box.nearest(point)):
            self._run(node, path, whole)
        elif len(path.box.fractional(solution)) and path.box.bits <= path.undecided:
            self._split(node, path, solution)
        else:
            # Paths that only fractions take cost time, never truth: their goals are refuted.
            self._run(node, path, point)

    def _reach(self, node: Node, path: Path, solution: Floats | Rationals) -> None:
        """Turn a solution that meets a goal into a witness, or branch on what it lacks."""
        certain = solution.dtype == object
        if self._try(node, path.box.nearest(exact.floats(solution))):
            return
        a, b = solution[path.box.space.counterparts.T]
        if len(path.box.fractional(solution)):
            self._split(node, path, solution)
        elif (a == b).all() and not path.distinct:
            self._separate(node)
        elif certain:
            self.found = self._judge(solution)
            self.counts.undecided += self.found is None
            self._set(node, tree.Reached(self.found is not None))

    def _run(self, node: Node, path: Path, point: Floats) -> None:
        """Extend the path by a concrete run, and queue every branch that it does not take."""
        self.counts.tests += 1
        while not path.at_logits:
            step = path.run(point)
            self._set(node, step)
            node = node.child(last := step.arity - 1)
            path.follow(step, last)
            if path.blind:
                self._close(node, tree.Same())
                return
            if self._problem.signs is not None and not path.admits(point):
                return
        goals = len(self._problem.goals)
        self._set(node, tree.Decide(goals, point))
        self._agenda.hurry(map(node.child, range(goals)), afresh=True)
        self._try(node.child(0), path.box.nearest(point))

    def _overshoot(self, node: Node, path: Path, closest: Floats) -> Floats:
        """Return the best input on the line from the path's own input through ``closest``."""
        start = _origin(node)
        points = self._problem.box.nearest(start + _STRIDES * (closest - start))
        return np.asarray(points[self._problem.scores(points).argmax()])

    def _climb(self, node: Node, point: Floats) -> None:
        """Run a point that beats the path's own input. It discharges the obligation it meets."""
        before, after = self._problem.scores(np.stack([_origin(node), point]))
        if not after > before:
            return
        node = self.root
        path = Path(self._problem, node)
        while (child := _child_taken(node, path, point)) is not None and node.step is not None:
            path.follow(node.step, child)
            node = node.child(child)
        if node.step is None and path.admits(point) and not self._close_cheaply(node, path):
            self.counts.sat += 1
            self._run(node, path, point)

    def _try(self, node: Node, point: Floats) -> bool:
        """Replay a point if it looks like a witness, with as few digits as keep it clear-cut."""
        box = self._problem.box
        points = point[None]
        if not (score := self._problem.scores(points)[0]) >= -_NEAR_MISS:
            return False
        if (box.free & ~box.space.whole).any():
            short = np.array([np.round(point, digits) for digits in _DIGITS])
            short = box.nearest(np.where(box.free & np.isfinite(short), short, point))
            points = np.vstack([short[self._problem.scores(short) >= score / 2][:2], point])
        for candidate in points:
            if (found := self._judge(box.exactly(candidate))) is not None:
                self.found = found
                self._set(node, tree.Reached(confirmed=True))
                return True
        return False

    def _split(self, node: Node, path: Path, solution: Floats | Rationals) -> None:
        """Branch on the fractional variable with the fewest values, nearer side first."""
        box, variables = path.box, path.box.fractional(solution)
        variable = int(variables[(box.high - box.low)[variables].argmin()])
        value = math.floor(solution[variable])
        self._set(node, tree.Split(variable, int(value), box.halves(variable, int(value))))
        nearer = int(solution[variable] - value > 0.5)
        self._agenda.hurry([node.child(1 - nearer), node.child(nearer)])

    def _separate(self, node: Node) -> None:
        step = tree.Differ(2 * len(self._problem.dual.space.counterparts))
        self._set(node, step)
        self._agenda.hurry(map(node.child, range(step.arity)))

    def _close(self, node: Node, step: tree.Refuted | tree.Same) -> None:
        self.counts.unsat += 1
        self._set(node, step)

    def _set(self, node: Node, step: tree.Step) -> None:
        node.step = step
        self.counts.open += step.arity - 1
        self._agenda.add(node, range(step.arity))


def _origin(node: Node) -> Floats:
    """Return the input whose run led to this obligation's goal."""
    return next(step.point for step, _ in node.history() if isinstance(step, tree.Decide))


def _child_taken(node: Node, path: Path, point: Floats) -> int | None:
    """Return the child that holds the point, or ``None`` where its run has nothing to add."""
    match node.step:
        case tree.Branches(neurons, active):
            flipped = (path.active(point) != active).ravel()[neurons]
            return int(np.append(flipped, True).argmax())
        case tree.Split(variable, value):
            return int(point[variable] > value)
    return None
