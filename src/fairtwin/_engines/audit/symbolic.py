"""The paper's Algorithm 1: concolic execution of one row, with only its twins' values symbolic."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints, Rationals
from fairtwin._base.exact import Rational
from fairtwin._engines.audit.batch import Batch
from fairtwin._engines.audit.results import State
from fairtwin._engines.audit.twins import Twins, unbounded
from fairtwin._engines.concolic.box import Box
from fairtwin._engines.concolic.explorer import Explorer
from fairtwin._engines.concolic.problem import Condition, Problem
from fairtwin._engines.concolic.solver import Solver
from fairtwin._model.domain import Person, person_at
from fairtwin._model.feature import MISSING
from fairtwin._model.inequalities import Inequalities
from fairtwin._model.rules import Interval, cut
from fairtwin._query.dual import Dual
from fairtwin._query.query import Query

#: An interval for each feature.
_Cells: TypeAlias = tuple[Interval, ...]


class Symbolic:
    """Poses rows to the concolic engine. With nothing protected, a dual network is the model."""

    def __init__(self, twins: Twins) -> None:
        self._twins, self._query = twins, twins.query
        classifier = replace(twins.query.classifier, domain=unbounded(twins.query.domain).filled)
        self._dual = Dual(Query(classifier, protected=()))

    def explore(self, batch: Batch, rows: Ints, effort: int, seed: int) -> None:
        """Settle what can be settled of the open rows with ``effort`` obligations a problem."""
        solver = Solver(batch.clock)
        for row in rows.tolist():
            if batch.clock.expired:
                return
            self._explore_row(batch, row, effort, solver, seed)

    def _explore_row(self, batch: Batch, row: int, effort: int, solver: Solver, seed: int) -> None:
        person, goals = person_at(batch.points[row]), tuple(map(_of_twin_a, batch.goals(row)))

        def judge(variables: Rationals) -> tuple[Person, int] | None:
            other = self._query.domain.unfill(self._dual.space.people(variables)[0])
            if not self._twins.include(person, other):
                return None
            labels = self._query.asked.judge(self._query.classifier, person, other)
            return labels and (other, labels[1])

        exhausted = True
        for problem in self._problems(batch.points[row], goals):
            explorer = Explorer(problem, judge, solver, seed=seed)
            explorer.advance(effort)
            if explorer.found is not None:
                twin = exact.floats(np.array([explorer.found[0]], dtype=object))
                batch.record(np.array([row]), twin, np.array([explorer.found[1]]))
                return
            exhausted &= explorer.finished and not explorer.counts.undecided
        if exhausted:
            batch.found.state[row] = State.CLEAR

    def _problems(self, point: Floats, goals: tuple[Condition, ...]) -> Iterator[Problem]:
        """Yield problems that cover all twins of the row."""
        person, boxes = person_at(point), self._twins.boxes(point[None])
        for low, high in zip(boxes.low, boxes.high, strict=True):
            for cells in self._lawful_cells(person, person_at(low), person_at(high)):
                box = self._box(cells)
                for constraints in self._constraints(person, cells):
                    yield Problem(self._dual, box, constraints, goals)

    def _lawful_cells(self, person: Person, low: Person, high: Person) -> Iterator[_Cells]:
        """Yield the parts of a box that keep the rules which the row keeps."""
        rules, choices = [rule for rule in self._twins.rules if rule.holds(person)], []
        for index, (least, most) in enumerate(zip(low, high, strict=True)):
            # The floats were rounded: outwards for a tolerance, and otherwise to the nearest.
            centre = person[index] + self._query.links.offset(index, person, low)
            if amount := self._query.tolerances.get(index):
                least, most = max(least, centre - amount), min(most, centre + amount)
            elif index in self._query.links.spreads:
                least = most = centre
            sides = [side for rule in rules for side in rule.sides if side.feature == index]
            whole = bool(self._query.domain.whole[index])
            ruled = sides and least < most
            choices.append(
                cut(least, most, sides, whole=whole) if ruled else [Interval(least, most)]
            )
        for cells in itertools.product(*choices):
            if all(rule.holds(tuple(cell.middle for cell in cells)) for rule in rules):
                yield cells

    def _constraints(self, person: Person, cells: _Cells) -> Iterator[Condition]:
        values, flags = self._dual.space.values[0], (exact.ZERO,) * len(self._query.domain.flagged)
        lacking = {index for index, cell in enumerate(cells) if cell.low == MISSING}
        rows = [
            (values.after(np.array([c.weights + flags]))[0], c.bound, c.strict)
            for c in self._twins.constraints
            if c.holds(person) and c.features.isdisjoint(lacking)
        ]
        for index, cell in enumerate(cells):
            rows += [(values.row(index), cell.low, True)] if cell.open_low else []
            rows += [(-values.row(index), -cell.high, True)] if cell.open_high else []
        differs = any((person[i] == MISSING) != (i in lacking) for i in self._query.protected)
        if differs or not self._query.loose:
            # Only the row itself has its protected values, and it meets no goal.
            yield Condition(Inequalities.of(values.shape[1], rows))
            return
        for index in (i for i in self._query.protected if i not in lacking):
            whole = bool(self._query.domain.whole[index]) and person[index].denominator == 1
            for sign in (1, -1):
                apart = values.row(index) * sign, person[index] * sign + int(whole), not whole
                yield Condition(Inequalities.of(values.shape[1], [*rows, apart]))

    def _box(self, cells: _Cells) -> Box:
        space = self._dual.space
        ends = (self._query.domain.fill_exactly(end) for end in list(zip(*cells, strict=True))[:2])
        least, most = np.array(list(ends), dtype=object)[:, space.feature]
        for group in space.groups:
            codes = np.arange(len(group))
            most[group] = exact.rationals((least[group] <= codes) & (codes <= most[group]))
            least[group] = Rational(0)
        return Box(space, least, most)


def _of_twin_a(region: Inequalities) -> Condition:
    padded = np.column_stack([region.matrix, exact.zeros(*region.matrix.shape)])
    return Condition(replace(region, matrix=padded))
