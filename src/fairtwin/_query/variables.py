"""Laying out the variables of a ``Space``, and their constraints.

- A feature that the twins share is one variable; a protected feature is one for each twin.
- A feature with a tolerance is twin a's value, and a step that gives twin b's.
- A shifted feature is twin a's value too. What shifts it is a group, so that twin b's value is
  linear in the variables, and provers need know nothing of shifts.
- A feature with a formula is a variable like any other, and one for each twin if it follows a
  source in which they differ. So the space holds more pairs than there are.
- A one-hot category, or a set of whole numbers with gaps, is a *group*: one 0/1 variable for
  each value, exactly one of which is 1.
- A category with alike values is one group, with a variable for each pair of values that twins
  may have. That keeps the gap between the twins as narrow as it really is.
- A feature that a rule names is a group too, if each of its cells is a single value. Any other
  gets a group of cells after all the variables above, tied to it by constraints. A rule then
  says that the variables that meet its premise add up to no more than those of its conclusion.
- A number that may be missing has one more value in its group, or one more cell. That variable is
  its flag. While it is 1, the number equals its stand-in, and its constraints give way.

Certificates number the variables, so their order is part of the certificate format.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Ints, Rationals
from fairtwin._base.exact import Rational
from fairtwin._base.sparse import Sparse
from fairtwin._model.domain import Constraint, Domain
from fairtwin._model.feature import MISSING, Feature
from fairtwin._model.inequalities import Inequalities
from fairtwin._model.rules import Condition, Interval
from fairtwin._query.query import Query
from fairtwin._query.space import CELL, OF_A, OF_B, STEP, Space

_Row: TypeAlias = tuple[Rationals, Rational, bool]
_Flags: TypeAlias = Mapping[int, tuple[int, int]]
_ANY = (-np.inf, np.inf)


class _Choice(NamedTuple):
    """What one twin's value is made of: a sum of variables, or a group and a cell for each."""

    variables: list[int]
    cells: Sequence[Interval] = ()
    #: What shifts add to a sum: further variables, each with its weight.
    offset: Sequence[tuple[int, Rational]] = ()

    def filled(self, feature: Feature) -> "_Choice":
        """Put a number's stand-in in place of its missing value, which is its last cell."""
        if not (feature.optional and self.cells):
            return self
        assert feature.stand_in is not None
        return self._replace(cells=[*self.cells[:-1], Interval(feature.stand_in, feature.stand_in)])

    def terms(self) -> list[tuple[int, Rational]]:
        """Return each variable, and its weight in the value."""
        weights = [cell.low for cell in self.cells] or [exact.ONE] * len(self.variables)
        return [*zip(self.variables, weights, strict=True), *self.offset]


@dataclass
class _Variables:
    """The variables so far, each ``(low, high, whole, feature, role, option, ends)``."""

    rows: list[tuple[Rational, Rational, bool, int, int, float, object]] = field(
        default_factory=list
    )
    groups: list[range] = field(default_factory=list)

    def number(self, feature: Feature, index: int, role: int) -> _Choice:
        whole = feature.kind != "real"
        self.rows.append((feature.low, feature.high, whole, index, role, np.nan, (_ANY, _ANY)))
        return _Choice([len(self.rows) - 1])

    def group(
        self, index: int, role: int, of_a: Sequence[Interval] = (), of_b: Sequence[Interval] = ()
    ) -> _Choice:
        """Add a variable for each cell of either twin, or for each pair of their cells."""
        start, cells = len(self.rows), of_a or of_b
        for k, cell in enumerate(cells):
            ends = tuple(twin[k].floats() if twin else _ANY for twin in (of_a, of_b))
            self.rows.append((exact.ZERO, exact.ONE, True, index, role, float(cell.low), ends))
        self.groups.append(range(start, len(self.rows)))
        return _Choice(list(self.groups[-1]), cells)

    def feature(self, query: Query, index: int) -> tuple[_Choice, _Choice]:
        """Add a feature's own variables, and return each twin's."""
        feature, differs = query.domain.features[index], query.reach[index] > 0
        if index in query.alike:
            options = np.array(feature.options)
            pairs = options[np.argwhere(query.like(index, options))].T.tolist()
            of_a, of_b = (list(map(Interval.at, codes)) for codes in pairs)
            a = self.group(index, OF_A, of_a, of_b)
            return a, _Choice(a.variables, of_b)
        if _is_group(query, index):
            values = list(map(Interval.at, feature.options))
            a = self.group(index, OF_A, values)
            return a, self.group(index, OF_B, of_b=values) if differs else a
        a = self.number(feature, index, OF_A)
        if _is_tied(query, index):
            return a, self.number(feature, index, OF_B)
        if index in query.tolerances:
            span = feature.high - feature.low + query.links.spreads.get(index, 0)
            reach = min(query.tolerances[index], span)
            step = self.number(replace(feature, low=-reach, high=reach), index, STEP)
            return a, _Choice(a.variables + step.variables)
        own = differs and index not in query.links.spreads
        return a, self.number(feature, index, OF_B) if own else a

    def cells(self, query: Query, index: int) -> tuple[_Choice, _Choice]:
        """Add a number's cells, and return each twin's."""
        feature = query.domain.features[index]
        unruled = Interval(feature.low, feature.high), Interval(MISSING, MISSING)
        cells = query.domain.rulebook.cells.get(index, unruled)
        a = self.group(index, CELL, cells)
        return a, self.group(index, CELL, of_b=cells) if query.reach[index] > 0 else a


def _is_group(query: Query, index: int) -> bool:
    feature, cells = query.domain.features[index], query.domain.rulebook.cells.get(index, ())
    listed = feature.kind != "real" and len(cells) == feature.count
    plain = feature.encoding == "ordinal" and feature.allowed is None
    shifting = any(shift.by == index for shift in query.links.shifts)
    return (
        not plain
        or shifting
        or (listed and index not in query.loose and not query.domain.derived[index])
    )


def _is_tied(query: Query, index: int) -> bool:
    """Whether twin b needs a variable of its own, since a shift does not move a missing value."""
    return index in query.links.spreads and query.domain.features[index].optional


def _offsets(
    query: Query, used: Sequence[tuple[_Choice, _Choice]]
) -> dict[int, list[tuple[int, Rational]]]:
    """For each shifted feature, the terms by which twin b's value lies above twin a's."""
    offsets: dict[int, list[tuple[int, Rational]]] = {}
    for shift in query.links.shifts:
        offsets.setdefault(shift.feature, []).extend(
            (variable, sign * shift.amount(value))
            for sign, twin in zip((-1, 1), used[shift.by], strict=True)
            for variable, value in twin.terms()
        )
    return offsets


def paired_space(query: Query) -> Space:
    """Lay out the variables of the query's twins."""
    features = query.domain.features
    variables = _Variables()
    used = [variables.feature(query, index) for index in range(len(features))]
    offsets = _offsets(query, used)
    for index, offset in offsets.items():
        a, b = used[index]
        used[index] = a, b if b.cells or _is_tied(query, index) else b._replace(offset=offset)
    optional = np.flatnonzero(query.domain.optional).tolist()
    cells = {
        index: used[index] if used[index][0].cells else variables.cells(query, index)
        for index in dict.fromkeys([*query.domain.rulebook.cells, *optional])
    }
    flags = {i: (cells[i][0].variables[-1], cells[i][1].variables[-1]) for i in optional}

    size = len(variables.rows)
    sides = [list(map(_Choice.filled, side, features)) for side in zip(*used, strict=True)]
    values = tuple(Sparse.of((len(features), size), _values(side)) for side in sides)
    shape = query.domain.width, size + 1
    inputs = tuple(
        Sparse.of(shape, [*_inputs(features, side, size), *_flags(query.domain, flags, twin)])
        for twin, side in enumerate(sides)
    )

    low, high, whole, owner, role, option, ends = zip(*variables.rows, strict=True)
    protected = (used[index] for index in query.protected)
    counterparts = [x for a, b in protected for x in zip(a.variables, b.variables, strict=True)]
    counterparts += [flags[i] for i in query.protected if i in flags and not used[i][0].cells]
    constraints = [*_constraints(query, values, offsets, flags), *_rules(query, size, cells)]
    for index, (a, b) in cells.items():
        for twin, choice in enumerate([a] if a is b else [a, b]):
            if not used[index][0].cells:
                constraints += _ties(values[twin].row(index), choice.filled(features[index]))
    return Space(
        low=np.array(low, dtype=object),
        high=np.array(high, dtype=object),
        whole=np.array(whole),
        feature=np.array(owner),
        role=np.array(role),
        option=np.array(option, dtype=np.float64),
        ends=np.array(ends, dtype=np.float64).transpose(1, 2, 0),
        groups=tuple(variables.groups),
        values=values,
        inputs=inputs,
        constraints=Inequalities.of(size, constraints),
        counterparts=np.array(counterparts, dtype=np.int64).reshape(-1, 2),
        flags=flags,
        domain=query.domain,
    )


def _values(choices: Sequence[_Choice]) -> Iterator[tuple[int, int, Rational]]:
    """Yield each feature, each of its variables, and that variable's weight in its value."""
    for index, choice in enumerate(choices):
        yield from ((index, *term) for term in choice.terms())


def _inputs(
    features: Sequence[Feature], choices: Sequence[_Choice], constant: int
) -> Iterator[tuple[int, int, Rational]]:
    """Yield each input, a variable or ``constant``, and its weight in that input.

    Inputs are measured from a group's first value. A model that weighs all values alike then
    has weights of exactly zero, and is seen to be blind.
    """
    start = 0
    for feature, choice in zip(features, choices, strict=True):
        first = choice.cells[0].low if choice.cells else exact.ZERO
        yield from ((start + i, constant, x) for i, x in enumerate(feature.encode(first)))
        for variable, number in choice.terms():
            yield from ((start + i, variable, x) for i, x in feature.change(first, number))
        start += feature.width


def _flags(domain: Domain, flags: _Flags, twin: int) -> Iterator[tuple[int, int, Rational]]:
    """Yield the same for the inputs that are flags."""
    for place, index in enumerate(domain.flagged, domain.width - len(domain.flagged)):
        if index in flags:
            yield place, flags[index][twin], exact.ONE


def _shortfall(domain: Domain, constraint: Constraint) -> Rational:
    """Return more than any values within the ranges can fall short of a constraint by."""
    terms = ((constraint.weights[i], domain.features[i]) for i in constraint.features)
    least = sum((min(w * f.low, w * f.high) for w, f in terms), exact.ZERO)
    return max(constraint.bound - least, exact.ZERO) + 1


def _constraints(
    query: Query,
    values: Sequence[Sparse],
    offsets: dict[int, list[tuple[int, Rational]]],
    flags: _Flags,
) -> list[_Row]:
    rows: list[_Row] = []
    both = (twin.after(query.domain.inequalities.matrix) for twin in values)
    for constraint, a, b in zip(query.domain.constraints, *both, strict=True):
        for index in constraint.features & flags.keys():
            for row, flag in zip((a, b), flags[index], strict=True):
                row[flag] += _shortfall(query.domain, constraint)
        differs = any(query.reach[index] > 0 for index in constraint.features) and (a != b).any()
        rows += [(w, constraint.bound, constraint.strict) for w in ([a, b] if differs else [a])]
    for index in sorted({*query.tolerances, *offsets}):
        feature, (a, b) = query.domain.features[index], (x.row(index) for x in values)
        if _is_group(query, index) or _is_tied(query, index):
            amount = query.tolerances.get(index, exact.ZERO)
            for variable, weight in offsets.get(index, ()):
                a[variable] += weight
            waived = exact.zeros(len(a))
            if _is_tied(query, index):
                waived[flags[index][0]] = query.links.spreads[index]
            rows += [(a - b + waived, -amount, False), (b - a + waived, -amount, False)]
        else:
            rows += [(b, feature.low, False), (-b, -feature.high, False)]
        if index in flags:
            apart = exact.zeros(len(a))
            apart[list(flags[index])] = exact.ONE, -exact.ONE
            rows += [(apart, exact.ZERO, False), (-apart, exact.ZERO, False)]
    return rows


def _rules(query: Query, size: int, cells: dict[int, tuple[_Choice, _Choice]]) -> list[_Row]:
    def meeting(side: Condition, twin: int) -> Ints:
        choice, marks = cells[side.feature][twin], np.zeros(size, dtype=np.int64)
        marks[choice.variables] = [side.holds(cell.middle) for cell in choice.cells]
        return marks

    rows = (
        tuple((meeting(rule.conclusion, twin) - meeting(rule.premise, twin)).tolist())
        for rule in query.domain.rules
        for twin in range(2)
    )
    return [(exact.rationals(x), exact.ZERO, False) for x in dict.fromkeys(rows) if min(x) < 0]


def _ties(value: Rationals, choice: _Choice) -> Iterator[_Row]:
    """Yield rows that keep a number within the cell whose variable is 1."""
    cells = choice.cells
    span = max(cell.high for cell in cells) - cells[0].low
    lows = 1, [(cell.low, cell.open_low) for cell in cells]
    highs = -1, [(cell.high, cell.open_high) for cell in cells]
    for sign, ends in (lows, highs):
        for strict in (False, True)[: 1 + any(is_open for _, is_open in ends)]:
            row = sign * value
            # The strict row gives way by the whole range where an end is included.
            row[choice.variables] = [span * (strict > is_open) - sign * x for x, is_open in ends]
            yield row, exact.ZERO, strict
