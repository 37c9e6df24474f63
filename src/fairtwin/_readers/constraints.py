"""Linear constraints, such as ``years_employed <= age - 16``.

    constraint = sum (comparison sum)+
    sum        = term (("+" | "-") term)*
    term       = factor (("*" | "/") factor)*
    factor     = ("+" | "-") factor | number | feature | "(" sum ")"

Names may hold hyphens, dots and spaces, so the longest name of a feature that fits is taken.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NoReturn, TypeAlias

from fairtwin._base import exact
from fairtwin._base.errors import InputError, quote, suggest
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Constraint
from fairtwin._model.feature import Feature

_COMPARISONS = ("<=", ">=", "==", "≤", "≥", "<", ">", "=")
_LETTER = re.compile(r"\w")
_DEEPEST = 40
_LONGEST = 20_000
_LARGEST = 10**100


#: An expression: a weight for the position of each feature in it, and one for ``_CONSTANT``.
_Form: TypeAlias = dict[int, Rational]
_CONSTANT = -1


def parse_constraints(texts: Sequence[str], features: Sequence[Feature]) -> Iterator[Constraint]:
    """Yield the inequalities that the texts state: two for an equation."""
    names = {feature.name.strip(): index for index, feature in enumerate(features)}
    lengths = sorted(set(map(len, names)), reverse=True)
    for text in texts:
        yield from _Parser(text, features, names, lengths).constraints()


def _added(left: _Form, right: _Form, factor: Rational | int) -> _Form:
    """Add ``factor * right`` to ``left``, in place."""
    for index, weight in right.items():
        left[index] = left.get(index, exact.ZERO) + factor * weight
    return left


def _varies(form: _Form) -> bool:
    return any(weight for index, weight in form.items() if index != _CONSTANT)


class _Parser:
    def __init__(
        self, text: str, features: Sequence[Feature], names: dict[str, int], lengths: list[int]
    ) -> None:
        """``names`` has each feature's position, and ``lengths`` those of the names, descending."""
        self._text = text
        self._rest = text.strip()
        self._features, self._names, self._lengths = features, names, lengths

    def constraints(self) -> list[Constraint]:
        if len(self._text) > _LONGEST:
            self._fail(f"it is longer than {_LONGEST} characters. Shorten it.")
        found = []
        left = self._sum(0)
        while comparison := self._take(*_COMPARISONS):
            right = self._sum(0)
            signs = {"<": [-1], "≤": [-1], ">": [1], "≥": [1], "=": [1, -1]}[comparison[0]]
            for sign in signs:
                form = self._bounded(_added(_added({}, left, sign), right, -sign))
                if not _varies(form):
                    self._fail("no feature is left in it. Compare features, or remove it.")
                bound, weights = (
                    -form.pop(_CONSTANT, exact.ZERO),
                    [exact.ZERO] * len(self._features),
                )
                for index, weight in form.items():
                    weights[index] = weight
                found.append(Constraint(tuple(weights), bound, comparison in ("<", ">")))
            left = right
        if self._rest:
            self._fail(f"cannot read {quote(self._rest)}. Use + - * / and one of <= >= < > ==.")
        if not found:
            self._fail("it compares nothing. Write it like 'years_employed <= age - 16'.")
        return found

    def _sum(self, depth: int) -> _Form:
        total = self._term(depth)
        while sign := self._take("+", "-"):
            total = _added(total, self._term(depth), 1 if sign == "+" else -1)
        return total

    def _term(self, depth: int) -> _Form:
        left = self._factor(depth)
        while operator := self._take("*", "/"):
            right = self._factor(depth)
            if operator == "*" and _varies(right):
                left, right = right, left
            if _varies(right):
                self._fail("it is not linear. Multiply and divide features by numbers only.")
            number = right.get(_CONSTANT, exact.ZERO)
            if operator == "/" and number == 0:
                self._fail("it divides by zero. Correct the number.")
            left = self._bounded(_added({}, left, number if operator == "*" else 1 / number))
        return left

    def _factor(self, depth: int) -> _Form:
        if depth > _DEEPEST:
            self._fail("it is nested too deeply. Simplify it.")
        number = exact.NUMBER.match(self._rest)
        index = self._feature(longer_than=number.end() if number else 0)
        if index is not None:
            form = {index: exact.ONE}
        elif sign := self._take("+", "-"):
            form = _added({}, self._factor(depth + 1), 1 if sign == "+" else -1)
        elif self._take("("):
            form = self._sum(depth + 1)
            if not self._take(")"):
                self._fail("a bracket is not closed. Add the ')'.")
        elif number:
            try:
                form = {_CONSTANT: exact.decimal(number.group())}
            except ValueError:
                self._fail(f"{quote(number.group())} is too large. Use a smaller number.")
            self._take(number.group())
        elif word := re.match(r"\w[\w.-]*", self._rest):
            self._fail(f"there is no feature {quote(word[0])}. {suggest(word[0], self._names)}")
        else:
            self._fail(f"expected a feature or a number at {quote(self._rest or 'the end')}.")
        return form

    def _feature(self, longer_than: int) -> int | None:
        for length in self._lengths:
            name, after = self._rest[:length], self._rest[length : length + 1]
            if len(name) > longer_than and name in self._names and not _LETTER.match(after):
                feature = self._features[self._names[name]]
                if feature.kind == "category":
                    self._fail(
                        f"{quote(feature.name)} is a category. Constrain numeric features only."
                    )
                self._take(name)
                return self._names[name]
        return None

    def _bounded(self, form: _Form) -> _Form:
        if any(x != 0 and not 1 / _LARGEST <= abs(x) <= _LARGEST for x in form.values()):
            self._fail("its numbers must lie between 1e-100 and 1e100 in size. Rescale it.")
        return form

    def _take(self, *symbols: str) -> str:
        for symbol in symbols:
            if self._rest.startswith(symbol):
                self._rest = self._rest[len(symbol) :].lstrip()
                return symbol
        return ""

    def _fail(self, problem: str) -> NoReturn:
        raise InputError(f"constraint {quote(self._text)}: {problem}")
