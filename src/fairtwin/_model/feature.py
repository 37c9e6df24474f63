"""One thing known about a person: its values, and the model's inputs for each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._base.exact import Rational

Kind: TypeAlias = Literal["real", "integer", "category"]
Encoding: TypeAlias = Literal["ordinal", "one-hot", "one-hot-drop-first"]
#: A category's value. NaN and ``None`` stand for a missing one.
Value: TypeAlias = str | int | float | bool | None


def is_missing(value: object) -> bool:
    return value is None or (isinstance(value, float | np.floating) and math.isnan(value))


def marks_missing(value: Value) -> bool:
    """Like ``is_missing``, but exporters to ONNX write a missing category as the text "nan"."""
    return is_missing(value) or value == "nan"


def canonical(value: Value) -> Value:
    """Return any NaN as the same object, which tuples and dicts then find again."""
    return math.nan if value is not None and is_missing(value) else value


@dataclass(frozen=True)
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

    @property
    def width(self) -> int:
        """How many of the model's inputs this feature fills."""
        if not self.input:
            return 0
        if self.encoding == "ordinal":
            return 1
        return len(self.values) - (self.encoding == "one-hot-drop-first")

    @property
    def options(self) -> Sequence[int]:
        """Every number that an integer or category feature may take."""
        return self.allowed or range(int(self.low), int(self.high) + 1)

    @property
    def count(self) -> int | None:
        """How many values there are, or ``None`` for a continuum."""
        if self.kind == "real":
            return 1 if self.low == self.high else None
        return len(self.options)

    def contains(self, number: Rational) -> bool:
        if self.kind == "real":
            return bool(self.low <= number <= self.high)
        return number.denominator == 1 and int(number) in self.options

    def show(self, number: Rational | float) -> Value:
        """Return the value as the user writes it."""
        if self.kind == "category":
            return self.values[int(number)]
        if self.kind == "integer" and number == int(number):
            return int(number)
        return exact.nearest(number)

    def encode(self, number: Rational) -> list[Rational]:
        """Return the model's inputs for one value, exactly."""
        raw = [number] * self.input
        if self.encoding != "ordinal":
            codes = range(len(self.values) - self.width, len(self.values))
            raw = [Rational(int(number == code)) for code in codes]
        if not self.scale:
            return raw
        return [(x - mean) / std for x, (mean, std) in zip(raw, self.scale, strict=True)]

    def change(self, old: Rational, new: Rational) -> list[tuple[int, Rational]]:
        """Return the inputs that differ between two values, and by how much: at most two."""
        steps = [(0, new - old)] * self.input
        if self.encoding != "ordinal":
            dropped = len(self.values) - self.width
            steps = [(int(new) - dropped, exact.ONE), (int(old) - dropped, -exact.ONE)]
        steps = [(i, step) for i, step in steps if i >= 0 and new != old]
        return [(i, step / self.scale[i][1]) for i, step in steps] if self.scale else steps

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw values uniformly."""
        if self.kind == "real":
            return rng.uniform(float(self.low), float(self.high), count)
        if self.allowed is not None:
            return rng.choice(np.array(self.allowed, dtype=np.float64), count)
        return rng.integers(int(self.low), int(self.high), count, endpoint=True).astype(np.float64)
