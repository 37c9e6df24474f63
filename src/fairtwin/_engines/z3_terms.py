"""Features, constraints and rules as terms of Z3, which is loaded when this module is."""

from collections.abc import Sequence
from typing import Any

import z3

from fairtwin._base.clock import Clock
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Constraint, Person
from fairtwin._model.feature import MISSING, Feature
from fairtwin._model.rules import Condition, Interval, Rule
from fairtwin._model.shift import Shift
from fairtwin._query.query import Query

_SOLVER_MILLISECONDS = 10_000
# Stating a law takes much longer than testing it.
_LAWS_AT_ONCE = 200


class Z3Terms:
    """A solver. People are sequences of its terms, one for each feature."""

    def __init__(self, query: Query) -> None:
        self._query, self._solver = query, z3.Solver(ctx=z3.Context())
        self._solver.set(timeout=_SOLVER_MILLISECONDS)

    def possible(self, *claims: Any) -> bool | None:
        """Tell whether the claims can hold together, if the solver can tell."""
        self._solver.push()
        self._solver.add(*claims)
        answer = self._solver.check()
        self._solver.pop()
        return None if answer == z3.unknown else bool(answer == z3.sat)

    def possible_under(
        self, laws: Sequence[Constraint | Rule], people: Sequence[Sequence[Any]], *claims: Any
    ) -> bool | None:
        """As ``possible``, with the people obeying the laws.

        Of many laws, the solver is told only those that its earlier solutions broke.
        """
        if not laws:
            return self.possible(*claims)
        clock, broken = Clock(_SOLVER_MILLISECONDS / 1000), list(laws)
        self._solver.push()
        self._solver.add(*claims)
        answer: bool | None = True
        while answer and broken:
            told = broken[:_LAWS_AT_ONCE]
            self._solver.add(*(self.obeys(person, law) for person in people for law in told))
            found = z3.unknown if clock.expired else self._solver.check()
            answer = None if found == z3.unknown else bool(found == z3.sat)
            if answer:
                solution = self._solver.model()
                values = ([solution.eval(x, model_completion=True) for x in xs] for xs in people)
                solved = [tuple(Rational(x.as_fraction()) for x in person) for person in values]
                broken = [law for law in laws if not all(map(law.holds, solved))]
        self._solver.pop()
        return answer

    def twins_within(
        self, of_a: Sequence[Interval], of_b: Sequence[Interval]
    ) -> tuple[Person, Person] | None:
        """Find twins that have each of their values in its interval."""
        domain, people = self._query.domain, []
        for twin, intervals in zip("ab", (of_a, of_b), strict=True):
            person, valid = zip(*(self.unknown(x, twin) for x in domain.features), strict=True)
            within = (self._meets(person[i], Condition(i, (x,))) for i, x in enumerate(intervals))
            self._solver.add(*valid, *within, *(self.obeys(person, law) for law in domain.laws))
            people.append(person)
        if self._solver.check(self.twins(*people)) != z3.sat:
            return None
        solution = self._solver.model()
        values = ([solution.eval(x, model_completion=True) for x in xs] for xs in people)
        a, b = (tuple(Rational(x.as_fraction()) for x in person) for person in values)
        return a, b

    def number(self, value: Rational | int) -> Any:
        return z3.RealVal(str(value), self._solver.ctx)

    def unknown(self, feature: Feature, twin: str) -> tuple[Any, Any]:
        """Return a term for a feature's value, and the claim that it is one of its values."""
        name, context = f"{twin} {feature.name!a}", self._solver.ctx
        x = z3.Real(name, context) if feature.kind == "real" else z3.ToReal(z3.Int(name, context))
        if feature.allowed is not None:
            return x, z3.Or([x == option for option in feature.options])
        within = z3.And(x >= self.number(feature.low), x <= self.number(feature.high))
        return x, z3.Or(within, x == self.number(MISSING)) if feature.optional else within

    def either(self, value: Any, unknown: Any) -> Any:
        """Return a term that the solver may make the one or the other."""
        return z3.If(z3.Bool(f"keep {unknown}", self._solver.ctx), value, unknown)

    def obeys(self, person: Sequence[Any], law: Constraint | Rule) -> Any:
        if isinstance(law, Rule):
            return z3.Implies(*(self._meets(person[side.feature], side) for side in law.sides))
        total = z3.Sum([self.number(law.weights[i]) * person[i] for i in sorted(law.features)])
        holds = total > self.number(law.bound) if law.strict else total >= self.number(law.bound)
        lacking = (i for i in sorted(law.features) if self._query.domain.features[i].missing)
        return z3.Or(holds, *(person[i] == self.number(MISSING) for i in lacking))

    def twins(self, a: Sequence[Any], b: Sequence[Any]) -> Any:
        """Say that two people differ as twins may and must. Formulas are left out."""
        query = self._query
        parts = [z3.Or([a[index] != b[index] for index in query.protected])]
        for index in set(range(len(a))) - {
            *query.protected,
            *(x.feature for x in query.links.formulas),
        }:
            x, y, reach = a[index], b[index], self.number(query.tolerances.get(index, 0))
            x += sum(self._offset(s, a, b) for s in query.links.shifts if s.feature == index)
            lists = (alike.codes for alike in query.domain.alike if alike.feature == index)
            alike = [z3.And([z3.Or([z == k for k in codes]) for z in (x, y)]) for codes in lists]
            parts.append(z3.Or(z3.And(x - y <= reach, y - x <= reach), *alike))
        return z3.And(parts)

    def _offset(self, shift: Shift, a: Sequence[Any], b: Sequence[Any]) -> Any:
        present = a[shift.feature] != self.number(MISSING)
        return z3.Sum(
            [
                z3.If(
                    z3.And(present, twin[shift.by] == value),
                    self.number(sign * amount),
                    self.number(0),
                )
                for sign, twin in ((-1, a), (1, b))
                for value, amount in shift.amounts.items()
            ]
        )

    def _meets(self, x: Any, condition: Condition) -> Any:
        ranges = []
        for interval in condition.intervals:
            low, high = self.number(interval.low), self.number(interval.high)
            above = x > low if interval.open_low else x >= low
            ranges.append(z3.And(above, x < high if interval.open_high else x <= high))
        return z3.Or(*ranges, self._solver.ctx)
