"""The paper's Algorithm 1: concolic execution of one row, with only its twins' values symbolic."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints, Rationals
from fairtwin._base.exact import Rational
from fairtwin._engines.boxes.batch import Batch
from fairtwin._engines.boxes.findings import State
from fairtwin._engines.boxes.twins import Twins, unbounded
from fairtwin._engines.concolic.box import Box
from fairtwin._engines.concolic.explorer import Explorer
from fairtwin._engines.concolic.problem import Condition, Problem
from fairtwin._engines.concolic.solver import Solver
from fairtwin._model.domain import Person, person_at
from fairtwin._model.inequalities import Inequalities
from fairtwin._query.dual import Dual
from fairtwin._query.query import Query


class Symbolic:
    """Poses rows to the concolic engine. With nothing protected, a dual network is the model."""

    def __init__(self, twins: Twins) -> None:
        self._twins, self._query = twins, twins.query
        classifier = replace(twins.query.classifier, domain=unbounded(twins.query.domain))
        self._dual = Dual(Query(classifier, protected=()))
        self._goals = [self._goal(label) for label in range(classifier.decision.classes)]

    def explore(self, batch: Batch, rows: Ints, effort: int, seed: int) -> None:
        """Settle what can be settled of the open rows with ``effort`` obligations a problem."""
        solver = Solver(batch.clock)
        for row in rows.tolist():
            if batch.clock.expired:
                return
            self._explore_row(batch, row, effort, solver, seed)

    def _explore_row(self, batch: Batch, row: int, effort: int, solver: Solver, seed: int) -> None:
        person, label = person_at(batch.points[row]), int(batch.found.label[row])

        def judge(variables: Rationals) -> tuple[Person, int] | None:
            other = self._dual.space.people(variables)[0]
            if not self._twins.include(person, other):
                return None
            theirs = self._query.classifier.label(other, self._query.margin)
            return (other, theirs) if 0 <= theirs != label else None

        exhausted = True
        for problem in self._problems(batch.points[row], label):
            explorer = Explorer(problem, judge, solver, seed=seed)
            explorer.advance(effort)
            if explorer.found is not None:
                twin = exact.floats(np.array([explorer.found[0]], dtype=object))
                batch.record(np.array([row]), twin, np.array([explorer.found[1]]))
                return
            exhausted &= explorer.finished and not explorer.counts.undecided
        if exhausted:
            batch.found.state[row] = State.CLEAR

    def _problems(self, point: Floats, label: int) -> Iterator[Problem]:
        """Yield problems that cover all twins of the row."""
        person, boxes = person_at(point), self._twins.boxes(point[None])
        goals = tuple(goal for other, goal in enumerate(self._goals) if other != label)
        for low, high in zip(boxes.low, boxes.high, strict=True):
            box = self._box(person, person_at(low), person_at(high))
            for constraints in self._constraints(person):
                yield Problem(self._dual, box, constraints, goals)

    def _constraints(self, person: Person) -> Iterator[Condition]:
        values = self._dual.space.points[0]
        rows = [
            (np.array(constraint.weights) @ values, constraint.bound, constraint.strict)
            for constraint in self._twins.constraints
            if constraint.holds(person)
        ]
        if not self._query.tolerances:
            # Only the row itself has its protected values, and it meets no goal.
            yield Condition(Inequalities.of(values.shape[1], rows))
            return
        for index in self._query.protected:
            whole = bool(self._query.domain.whole[index]) and person[index].denominator == 1
            for sign in (1, -1):
                apart = values[index] * sign, person[index] * sign + int(whole), not whole
                yield Condition(Inequalities.of(values.shape[1], [*rows, apart]))

    def _box(self, person: Person, low: Person, high: Person) -> Box:
        space = self._dual.space
        least, most = np.array(low, dtype=object), np.array(high, dtype=object)
        for index, amount in self._query.tolerances.items():
            # The floats were rounded outwards.
            least[index] = max(low[index], person[index] - amount)
            most[index] = min(high[index], person[index] + amount)
        least, most = least[space.feature], most[space.feature]
        for group in space.groups:
            codes = np.arange(len(group))
            most[group] = exact.rationals((least[group] <= codes) & (codes <= most[group]))
            least[group] = Rational(0)
        return Box(space, least, most)

    def _goal(self, label: int) -> Condition:
        region = self._query.classifier.decision.region(label, self._query.margin, outer=True)
        padded = np.column_stack([region.matrix, exact.zeros(*region.matrix.shape)])
        return Condition(replace(region, matrix=padded))
