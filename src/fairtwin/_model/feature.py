"""One thing known about a person: its values, and the model's inputs for each."""

import math
from collections.abc import Sequence
from dataclasses import field, replace
from typing import Literal, TypeAlias

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value

Kind: TypeAlias = Literal["real", "integer", "category"]
Encoding: TypeAlias = Literal["ordinal", "one-hot", "one-hot-drop-first"]
#: A category's value. NaN and ``None`` stand for a missing one.
Value: TypeAlias = str | int | float | bool | None

#: What a person and a point hold for a missing number. Specs and tables stop at 1e100, so it is
#: above every value. Unlike NaN it equals itself, sorts, and is out of every tolerance's reach.
MISSING, BLANK = Rational(10**120), 1e120


def is_missing(value: object) -> bool:
    return value is None or (isinstance(value, float | np.floating) and math.isnan(value))


def marks_missing(value: Value) -> bool:
    """Like ``is_missing``, but exporters to ONNX write a missing category as the text "nan"."""
    return is_missing(value) or value == "nan"


def canonical(value: Value) -> Value:
    """Return any NaN as the same object, which tuples and dicts then find again."""
    return math.nan if value is not None and is_missing(value) else value


@frozen_value
class Feature:
    """One thing known about a person. It may fill several of the model's inputs."""

    name: str
    kind: Kind
    low: Rational
    high: Rational
    #: A category's values. Numeric features have none.
    values: tuple[Value, ...] = ()
    #: Numeric features count as ordinal: one input that holds the number itself.
    encoding: Encoding = "ordinal"
    #: ``(mean, std)`` for each input, which receives ``(x - mean) / std``; empty for no scaling.
    scale: tuple[tuple[Rational, Rational], ...] = ()
    #: The sorted whole numbers still allowed, when they are not all from ``low`` to ``high``.
    allowed: tuple[int, ...] | None = None
    #: A usual value, as a point holds it. It changes no question, and need not be a valid value.
    typical: Rational | None = field(default=None, compare=False)
    #: The feature as the model takes it, where the network takes it one-hot instead.
    coded: "Feature | None" = field(default=None, compare=False)
    #: Whether the model receives it. If not, it fills no inputs.
    input: bool = True
    #: Whether the spec allows a missing value. A category's is the last of ``values``, and has no
    #: one-hot input of its own. A number's is ``MISSING``, beside those from ``low`` to ``high``.
    missing: bool = False
    #: Whether a condition on this number has left its missing value out of the domain.
    required: bool = False
    #: Where a network takes this number: the value that it is given in place of a missing one.
    #: One more input, the number's *flag*, is then 1.
    stand_in: Rational | None = field(default=None, compare=False)

    @property
    def optional(self) -> bool:
        """Whether it is a number of which ``MISSING`` is a valid value."""
        return self.missing and not (self.values or self.required)

    @property
    def blank(self) -> Rational | None:
        """What a person holds for the missing value, if the spec allows one."""
        if not self.missing:
            return None
        return Rational(len(self.values) - 1) if self.values else MISSING

    @property
    def hot(self) -> range:
        """The codes of a one-hot category that have an input each."""
        end = len(self.values) - self.missing
        return range(int(self.encoding == "one-hot-drop-first"), end if self.input else 0)

    @property
    def width(self) -> int:
        """How many of the model's inputs this feature fills."""
        return int(self.input) if self.encoding == "ordinal" else len(self.hot)

    @property
    def options(self) -> Sequence[int]:
        """Every number that an integer or category feature may take."""
        return (*self.present, int(MISSING)) if self.optional else self.present

    @property
    def present(self) -> Sequence[int]:
        """The same without ``MISSING``."""
        return self.allowed or range(int(self.low), int(self.high) + 1)

    @property
    def count(self) -> int | None:
        """How many values there are, or ``None`` for a continuum."""
        if self.kind == "real":
            return 1 if self.low == self.high and not self.optional else None
        return len(self.present) + self.optional

    def or_missing(self) -> "Feature":
        """Return the feature with a missing value too."""
        if not self.values:
            return replace(self, missing=True)
        return replace(self, high=self.high + 1, values=(*self.values, math.nan), missing=True)

    def contains(self, number: Rational) -> bool:
        if number == MISSING:
            return self.optional
        if self.kind == "real":
            return bool(self.low <= number <= self.high)
        return number.denominator == 1 and int(number) in self.present

    def show(self, number: Rational | float) -> Value:
        """Return the value as the user writes it."""
        if self.kind == "category":
            return self.values[int(number)]
        if number in (MISSING, BLANK):
            return math.nan
        if self.kind == "integer" and number == int(number):
            return int(number)
        return exact.nearest(number)

    def encode(self, number: Rational) -> list[Rational]:
        """Return the model's inputs for one value, exactly. A blank one is ``MISSING``."""
        raw = [number] * self.input
        if self.encoding != "ordinal":
            raw = [Rational(int(number == code)) for code in self.hot]
        elif number == self.blank:
            return [MISSING] * self.input
        if not self.scale:
            return raw
        return [(x - mean) / std for x, (mean, std) in zip(raw, self.scale, strict=True)]

    def change(self, old: Rational, new: Rational) -> list[tuple[int, Rational]]:
        """Return the inputs that differ between two values, and by how much: at most two."""
        steps = [(0, new - old)] * self.input
        if self.encoding != "ordinal":
            first = self.hot.start
            steps = [(int(new) - first, exact.ONE), (int(old) - first, -exact.ONE)]
        steps = [(i, step) for i, step in steps if 0 <= i < self.width and new != old]
        return [(i, step / self.scale[i][1]) for i, step in steps] if self.scale else steps

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw values uniformly. Among a continuum, the one missing value is never drawn."""
        if self.kind == "real":
            return rng.uniform(float(self.low), float(self.high), count)
        if self.allowed is not None:
            return rng.choice(np.array(self.options, dtype=np.float64), count)
        drawn = rng.integers(int(self.low), int(self.high) + self.optional, count, endpoint=True)
        return np.where(drawn > int(self.high), BLANK, drawn)
