"""Reading names, numbers and symbols off the front of a constraint or a formula.

Names may hold hyphens, dots and spaces, so the longest name of a feature that fits is taken.
"""

import re
from collections.abc import Sequence
from typing import NoReturn

from fairtwin._base import exact
from fairtwin._base.errors import InputError, quote, suggest
from fairtwin._base.exact import Rational
from fairtwin._model.feature import Feature

_LETTER = re.compile(r"\w")
_DEEPEST = 40
_LONGEST = 20_000


class Names:
    """The features that texts may name, prepared once for thousands of them."""

    def __init__(self, features: Sequence[Feature], without: int | None = None) -> None:
        self.features = features
        self.positions = {f.name.strip(): i for i, f in enumerate(features) if i != without}
        self.lengths = sorted(set(map(len, self.positions)), reverse=True)


class Scanner:
    def __init__(self, text: str, names: Names, place: str) -> None:
        """Messages start with ``place``."""
        self._rest, self._names, self._place = text.strip(), names, place
        if len(text) > _LONGEST:
            self._fail(f"it is longer than {_LONGEST} characters. Shorten it.")

    def _feature(self, longer_than: int = 0) -> int | None:
        """Take a feature's name, if one comes next that is longer than a number there."""
        number, names = exact.NUMBER.match(self._rest), self._names
        longer_than = max(longer_than, number.end() if number else 0)
        for length in names.lengths:
            name, after = self._rest[:length], self._rest[length : length + 1]
            if len(name) > longer_than and name in names.positions and not _LETTER.match(after):
                feature = names.features[names.positions[name]]
                if feature.kind == "category":
                    self._fail(f"{quote(feature.name)} is a category. Use numeric features only.")
                self._take(name)
                return names.positions[name]
        return None

    def _number(self) -> Rational:
        """Take a number, where nothing else may come."""
        if not (number := exact.NUMBER.match(self._rest)):
            if word := re.match(r"\w[\w.-]*", self._rest):
                advice = suggest(word[0], self._names.positions)
                self._fail(f"there is no feature {quote(word[0])}. {advice}")
            self._fail(f"expected a feature or a number at {quote(self._rest or 'the end')}.")
        try:
            value = exact.decimal(self._take(number.group()))
        except ValueError:
            self._fail(f"{quote(number.group())} is too large. Use a smaller number.")
        return value

    def _take(self, *symbols: str) -> str:
        for symbol in symbols:
            if self._rest.startswith(symbol):
                self._rest = self._rest[len(symbol) :].lstrip()
                return symbol
        return ""

    def _close(self) -> None:
        if not self._take(")"):
            self._fail("a bracket is not closed. Add the ')'.")

    def _require_shallow(self, depth: int) -> None:
        if depth > _DEEPEST:
            self._fail("it is nested too deeply. Simplify it.")

    def _fail(self, problem: str) -> NoReturn:
        raise InputError(f"{self._place}: {problem}")
