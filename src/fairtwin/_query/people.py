"""The real people of a table, and how far a point is from each."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Domain

# A changed number costs this much, and as much again for each standard deviation that it moves.
_CHANGE = 0.5


@dataclass(frozen=True, eq=False)
class People:
    """Equal rows stand once, and in an order that does not depend on the table's."""

    #: [n, features]. They may lie outside the domain.
    points: Floats
    #: [n]: how many rows each stands for, and the line of the first.
    counts: Ints
    lines: Ints
    #: The line of each row that could not be encoded, and why.
    skipped: tuple[tuple[int, str], ...] = ()

    @classmethod
    def of(cls, points: Floats, lines: Ints, skipped: tuple[tuple[int, str], ...] = ()) -> "People":
        first, which = distinct(points)
        return cls(points[first] + 0.0, np.bincount(which), lines[first], skipped)

    def fingerprint(self) -> str:
        """Return the SHA-256 of the rows, whatever their order and their file format."""
        table = np.column_stack([self.points, self.counts]).astype("<f8")
        return hashlib.sha256(table.tobytes()).hexdigest()

    @cached_property
    def spread(self) -> Floats:
        """[features]: standard deviations, divided by n, and the same on every machine.

        Each is within 16 roundings of the column's largest value from the exact one.
        """
        total, found = int(self.counts.sum()), []
        for column in self.points.T:
            unit = math.ldexp(0.5, math.frexp(np.abs(column).max())[1])
            mean = math.fsum((column / unit * self.counts).tolist()) / total
            squares = math.fsum(((column / unit - mean) ** 2 * self.counts).tolist())
            found.append(unit * math.sqrt(squares / total))
        return np.array(found)

    def variance(self, index: int) -> Rational:
        """Return the exact square of one feature's standard deviation. This is slow."""
        values, which = np.unique(self.points[:, index], return_inverse=True)
        numbers = np.array([exact.decimal(value) for value in values.tolist()], dtype=object)
        shares = exact.rationals(np.bincount(which, self.counts)) / int(self.counts.sum())
        return (numbers * numbers) @ shares - (numbers @ shares) ** 2


def distinct(points: Floats) -> tuple[Ints, Ints]:
    """Return where each distinct row first stands, and which of those each row is."""
    keys = np.column_stack([np.zeros(len(points)), points + 0.0]).astype(">f8", order="C")
    rows = keys.view(f"V{keys[0].nbytes}").ravel()
    _, first, which = np.unique(rows, return_index=True, return_inverse=True)
    return first, which


def differences(domain: Domain, spread: Floats, first: Floats, second: Floats) -> Floats:
    """Return [..., features]: how unlike two arrays of points are. Another category counts 1."""
    categories = np.array([feature.kind == "category" for feature in domain.features])
    with np.errstate(over="ignore"):
        steps = np.where(categories, 1, np.abs(first - second) / np.where(spread > 0, spread, 1))
    return np.asarray(_CHANGE * (first != second) * (1 + np.minimum(steps, 1e100)))
