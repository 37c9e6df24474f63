"""Linear constraints, such as ``years_employed <= age - 16``.

constraint = sum (comparison sum)+
sum        = term (("+" | "-") term)*
term       = factor (("*" | "/") factor)*
factor     = ("+" | "-") factor | number | feature | "(" sum ")"
"""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

from fairtwin._base import exact
from fairtwin._base.errors import quote
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Constraint
from fairtwin._model.feature import Feature
from fairtwin._readers.scanner import Names, Scanner

_COMPARISONS = ("<=", ">=", "==", "≤", "≥", "<", ">", "=")
_LARGEST = 10**100


#: An expression: a weight for the position of each feature in it, and one for ``_CONSTANT``.
_Form: TypeAlias = dict[int, Rational]
_CONSTANT = -1


def parse_constraints(texts: Sequence[str], features: Sequence[Feature]) -> Iterator[Constraint]:
    """Yield the inequalities that the texts state: two for an equation."""
    names = Names(features)
    for text in texts:
        yield from _Parser(text, names, f"constraint {quote(text)}").constraints()


def _added(left: _Form, right: _Form, factor: Rational | int) -> _Form:
    """Add ``factor * right`` to ``left``, in place."""
    for index, weight in right.items():
        left[index] = left.get(index, exact.ZERO) + factor * weight
    return left


def _varies(form: _Form) -> bool:
    return any(weight for index, weight in form.items() if index != _CONSTANT)


class _Parser(Scanner):
    def constraints(self) -> list[Constraint]:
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
                    [exact.ZERO] * len(self._names.features),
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
        self._require_shallow(depth)
        if (index := self._feature()) is not None:
            form = {index: exact.ONE}
        elif sign := self._take("+", "-"):
            form = _added({}, self._factor(depth + 1), 1 if sign == "+" else -1)
        elif self._take("("):
            form = self._sum(depth + 1)
            self._close()
        else:
            form = {_CONSTANT: self._number()}
        return form

    def _bounded(self, form: _Form) -> _Form:
        if any(x != 0 and not 1 / _LARGEST <= abs(x) <= _LARGEST for x in form.values()):
            self._fail("its numbers must lie between 1e-100 and 1e100 in size. Rescale it.")
        return form
