"""A feature's formula, such as ``debt / income``. It is parsed, and never run as Python.

sum     = product (("+" | "-") product)*
product = signed (("*" | "/") signed)*
signed  = ("+" | "-") signed | atom (("**" | "^") signed)?
atom    = number | feature | function "(" sum ("," sum)* ")" | "(" sum ")"
"""

import graphlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from fairtwin._base import exact
from fairtwin._base.errors import InputError, quote
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Feature
from fairtwin._model.formula import LIBRARY_ERROR, MOST_STEPS, Formula, Operation, Step, last_digit
from fairtwin._readers.conditions import describe_values
from fairtwin._readers.scanner import Names, Scanner

_Steps: TypeAlias = list[Step]

_FUNCTIONS = {
    x.name.lower(): x for x in map(Operation.__getitem__, ("LOG", "LOG1P", "SQRT", "MIN", "MAX"))
}
_SIGNS = {
    "+": Operation.ADD,
    "-": Operation.SUBTRACT,
    "*": Operation.MULTIPLY,
    "/": Operation.DIVIDE,
}
_CALL = re.compile(r"([\w.]+)\s*\(")
# An end of a range that is whole, or off by over this share of it, was meant and not rounded.
_MOST_ROUNDING = 1e-3


def with_formulas(domain: Domain, texts: Mapping[int, object]) -> Domain:
    """Return the domain with a formula for the feature at each of these positions."""
    features = list(domain.features)
    formulas = {index: _Parser(text, features, index).formula() for index, text in texts.items()}
    try:
        order = graphlib.TopologicalSorter({i: x.sources for i, x in formulas.items()})
        ordered = [formulas[index] for index in order.static_order() if index in formulas]
    except graphlib.CycleError as error:
        cycle = " needs ".join(quote(domain.names[index]) for index in error.args[1][::-1])
        raise InputError(f"the formulas go in a circle: {cycle}. Remove one of them.") from None
    box = np.array([domain.low, domain.high])
    for formula in ordered:
        index, ends = formula.feature, formula.enclose(box)
        features[index] = feature = _fitted(formula, features, *ends.tolist())
        box[:, index] = ends.clip(float(feature.low), float(feature.high))
    return replace(domain, features=tuple(features), formulas=tuple(ordered))


def _fitted(formula: Formula, features: Sequence[Feature], low: float, high: float) -> Feature:
    """Check the feature against the range of its formula, and undo the rounding of its own."""
    feature, sources = features[formula.feature], [features[i] for i in formula.sources]
    place = f"the formula of {quote(feature.name)}"
    if np.isnan(low):
        ranges = ", ".join(f"{source.name} {describe_values(source)}" for source in sources)
        raise InputError(
            f"{place} may be undefined or too large for {ranges}, as after a division by 0 or the "
            "logarithm of 0. Narrow those ranges, or guard the formula, as in max(income, 1)."
        )
    least, most = float(feature.low), float(feature.high)
    if high < least or low > most:
        raise InputError(
            f"{place} gives {low:g} to {high:g}, all of it outside the feature's range. Correct "
            "the formula, or min and max."
        )
    if not feature.missing and (lacking := [x.name for x in sources if x.missing]):
        raise InputError(f"{place} is missing where {quote(lacking[0])} is. Add missing = true.")
    if formula.whole:
        return feature
    ends = np.array([least, most])
    room = np.minimum(last_digit(ends) * (ends % 1 != 0), _MOST_ROUNDING * (most - least))
    room += 2 * LIBRARY_ERROR * np.abs(ends)
    return replace(
        feature,
        low=exact.decimal(low) if 0 < least - low <= room[0] else feature.low,
        high=exact.decimal(high) if 0 < high - most <= room[1] else feature.high,
    )


class _Parser(Scanner):
    def __init__(self, text: object, features: Sequence[Feature], index: int) -> None:
        own = features[index].name.strip()
        if not isinstance(text, str):
            raise InputError(f'feature {quote(own)}: write its formula in quotes, like "a / b".')
        # A column may well be named after its formula, as "log(income)" is.
        names = Names(features, without=None if own.isidentifier() else index)
        super().__init__(text, names, f"the formula of {quote(own)}")
        self._text, self._features, self._index = text, features, index

    def formula(self) -> Formula:
        steps, feature = self._sum(0), self._features[self._index]
        if self._rest:
            self._fail(
                f"cannot read {quote(self._rest)}. Use + - * / ** and {', '.join(_FUNCTIONS)}."
            )
        if len(steps) > MOST_STEPS:
            self._fail(f"it has over {MOST_STEPS} numbers, names and operations. Shorten it.")
        formula = Formula(self._index, tuple(steps), feature.kind == "integer", self._text.strip())
        if not formula.sources:
            self._fail("it names no feature. For a constant, make min and max equal.")
        if formula.whole and not all(map(self._keeps_whole, [steps[0], *steps], steps)):
            self._fail('it can give fractions, and the feature is an integer. Write type = "real".')
        return formula

    def _keeps_whole(self, previous: Step, step: Step) -> bool:
        if step.operation == Operation.FEATURE:
            return self._features[int(step.argument)].kind == "integer"
        if step.operation == Operation.POWER:
            return previous.operation == Operation.NUMBER
        fractional = Operation.DIVIDE, Operation.SQRT, Operation.LOG, Operation.LOG1P
        return step.argument % 1 == 0 and step.operation not in fractional

    def _sum(self, depth: int) -> _Steps:
        steps = self._product(depth)
        while sign := self._take("+", "-"):
            steps += [*self._product(depth), Step(_SIGNS[sign])]
        return steps

    def _product(self, depth: int) -> _Steps:
        steps = self._signed(depth)
        while sign := self._take("*", "/"):
            right = self._signed(depth)
            # As a square, it is known never to be negative.
            square = sign == "*" and right == steps
            steps += [Step(Operation.SQUARE)] if square else [*right, Step(_SIGNS[sign])]
        return steps

    def _signed(self, depth: int) -> _Steps:
        self._require_shallow(depth)
        if sign := self._take("+", "-"):
            return [Step(Operation.NUMBER, 0), *self._signed(depth + 1), Step(_SIGNS[sign])]
        base = self._atom(depth)
        if not self._take("**", "^"):
            return base
        exponent = self._signed(depth + 1)
        if exponent == [Step(Operation.NUMBER, 2)]:
            return [*base, Step(Operation.SQUARE)]
        return [*base, *exponent, Step(Operation.POWER)]

    def _atom(self, depth: int) -> _Steps:
        call = _CALL.match(self._rest)
        if (index := self._feature(longer_than=call.end() if call else 0)) is not None:
            return [Step(Operation.FEATURE, index)]
        if call and not exact.NUMBER.fullmatch(call[1]):
            return self._call(call[1], depth)
        if self._take("("):
            steps = self._sum(depth + 1)
            self._close()
            return steps
        return [Step(Operation.NUMBER, float(self._number()))]

    def _call(self, name: str, depth: int) -> _Steps:
        if (operation := _FUNCTIONS.get(name)) is None:
            self._fail(f"there is no function {quote(name)}. Use one of {', '.join(_FUNCTIONS)}.")
        self._take(name)
        self._take("(")
        steps, count = self._sum(depth + 1), 1
        while self._take(","):
            steps, count = [*steps, *self._sum(depth + 1), Step(operation)], count + 1
        self._close()
        if (count > 1) != (several := operation >= Operation.ADD):
            self._fail(
                f"{name} takes {'two values or more' if several else 'one value'}. Correct it."
            )
        return steps if several else [*steps, Step(operation)]
