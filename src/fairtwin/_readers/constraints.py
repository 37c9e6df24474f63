"""Linear constraints, such as ``years_employed <= age - 16``.

    constraint = sum (comparison sum)+
    sum        = term (("+" | "-") term)*
    term       = factor (("*" | "/") factor)*
    factor     = ("+" | "-") factor | number | feature | "(" sum ")"

Names may hold hyphens, dots and spaces, so the longest name of a feature that fits is taken.
"""

import re
from collections.abc import Sequence
from typing import NoReturn

from fairtwin._base import exact
from fairtwin._base.arrays import Rationals
from fairtwin._base.errors import InputError, quote, suggest
from fairtwin._model.domain import Constraint, Feature

_COMPARISONS = ("<=", ">=", "==", "≤", "≥", "<", ">", "=")
_DEEPEST = 40
_LONGEST = 20_000
_LARGEST = 10**100


def parse_constraint(text: str, features: Sequence[Feature]) -> list[Constraint]:
    """Return the inequalities that ``text`` states: two for an equation."""
    return _Parser(text, features).constraints()


class _Parser:
    """An expression is a vector: a weight for each feature, then a constant."""

    def __init__(self, text: str, features: Sequence[Feature]) -> None:
        self._text = text
        self._rest = text.strip()
        self._features = features
        self._names = [feature.name.strip() for feature in features]

    def constraints(self) -> list[Constraint]:
        if len(self._text) > _LONGEST:
            self._fail(f"it is longer than {_LONGEST} characters. Shorten it.")
        found = []
        left = self._sum(0)
        while comparison := self._take(*_COMPARISONS):
            right = self._sum(0)
            signs = {"<": [-1], "≤": [-1], ">": [1], "≥": [1], "=": [1, -1]}[comparison[0]]
            for sign in signs:
                *weights, constant = self._bounded(sign * (left - right))
                if not any(weights):
                    self._fail("no feature is left in it. Compare features, or remove it.")
                found.append(Constraint(tuple(weights), -constant, comparison in ("<", ">")))
            left = right
        if self._rest:
            self._fail(f"cannot read {quote(self._rest)}. Use + - * / and one of <= >= < > ==.")
        if not found:
            self._fail("it compares nothing. Write it like 'years_employed <= age - 16'.")
        return found

    def _sum(self, depth: int) -> Rationals:
        total = self._term(depth)
        while sign := self._take("+", "-"):
            total = total + self._term(depth) * (1 if sign == "+" else -1)
        return total

    def _term(self, depth: int) -> Rationals:
        left = self._factor(depth)
        while operator := self._take("*", "/"):
            right = self._factor(depth)
            if operator == "*" and right[:-1].any():
                left, right = right, left
            if right[:-1].any():
                self._fail("it is not linear. Multiply and divide features by numbers only.")
            if operator == "/" and right[-1] == 0:
                self._fail("it divides by zero. Correct the number.")
            left = self._bounded(left * right[-1] if operator == "*" else left / right[-1])
        return left

    def _factor(self, depth: int) -> Rationals:
        if depth > _DEEPEST:
            self._fail("it is nested too deeply. Simplify it.")
        vector = exact.zeros(len(self._features) + 1)
        number = exact.NUMBER.match(self._rest)
        index = self._feature(longer_than=number.end() if number else 0)
        if index is not None:
            vector[index] = exact.ONE
        elif sign := self._take("+", "-"):
            vector = self._factor(depth + 1) * (1 if sign == "+" else -1)
        elif self._take("("):
            vector = self._sum(depth + 1)
            if not self._take(")"):
                self._fail("a bracket is not closed. Add the ')'.")
        elif number:
            try:
                vector[-1] = exact.decimal(number.group())
            except ValueError:
                self._fail(f"{quote(number.group())} is too large. Use a smaller number.")
            self._take(number.group())
        elif word := re.match(r"\w[\w.-]*", self._rest):
            self._fail(f"there is no feature {quote(word[0])}. {suggest(word[0], self._names)}")
        else:
            self._fail(f"expected a feature or a number at {quote(self._rest or 'the end')}.")
        return vector

    def _feature(self, longer_than: int) -> int | None:
        fits = [
            (len(name), index)
            for index, name in enumerate(self._names)
            if len(name) > longer_than
            and self._rest.startswith(name)
            and not re.match(r"\w", self._rest[len(name) :])
        ]
        if not fits:
            return None
        index = max(fits)[1]
        feature = self._features[index]
        if feature.kind == "category":
            self._fail(f"{quote(feature.name)} is a category. Constrain numeric features only.")
        self._take(self._names[index])
        return index

    def _bounded(self, vector: Rationals) -> Rationals:
        if any(x != 0 and not 1 / _LARGEST <= abs(x) <= _LARGEST for x in vector):
            self._fail("its numbers must lie between 1e-100 and 1e100 in size. Rescale it.")
        return vector

    def _take(self, *symbols: str) -> str:
        for symbol in symbols:
            if self._rest.startswith(symbol):
                self._rest = self._rest[len(symbol) :].lstrip()
                return symbol
        return ""

    def _fail(self, problem: str) -> NoReturn:
        raise InputError(f"constraint {quote(self._text)}: {problem}")
