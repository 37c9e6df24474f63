"""The real people of a table, and how far a point is from each."""

import hashlib
import math
from functools import cached_property

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._model.domain import Domain
from fairtwin._model.feature import BLANK

# A changed number costs this much, and as much again for each standard deviation that it moves.
_CHANGE = 0.5


@frozen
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

    def present(self, index: int) -> tuple[Floats, Ints]:
        """Return one feature's values that are not missing, and their counts; or else one 0."""
        kept = self.points[:, index] != BLANK
        if not kept.any():
            return np.zeros(1), np.ones(1, np.int64)
        return self.points[kept, index], self.counts[kept]

    @cached_property
    def spread(self) -> Floats:
        """[features]: standard deviations, divided by n, and the same on every machine.

        Each is within 16 roundings of the column's largest value from the exact one.
        """
        found = []
        for column, counts in map(self.present, range(self.points.shape[1])):
            unit, total = math.ldexp(0.5, math.frexp(np.abs(column).max())[1]), int(counts.sum())
            mean = math.fsum((column / unit * counts).tolist()) / total
            squares = math.fsum(((column / unit - mean) ** 2 * counts).tolist())
            found.append(unit * math.sqrt(squares / total))
        return np.array(found)

    def variance(self, index: int) -> Rational:
        """Return the exact square of one feature's standard deviation. This is slow."""
        column, counts = self.present(index)
        values, which = np.unique(column, return_inverse=True)
        numbers = np.array([exact.decimal(value) for value in values.tolist()], dtype=object)
        shares = exact.rationals(np.bincount(which, counts)) / int(counts.sum())
        return (numbers * numbers) @ shares - (numbers @ shares) ** 2


def distinct(points: Floats) -> tuple[Ints, Ints]:
    """Return where each distinct row first stands, and which of those each row is."""
    keys = np.column_stack([np.zeros(len(points)), points + 0.0]).astype(">f8", order="C")
    rows = keys.view(f"V{keys[0].nbytes}").ravel()
    _, first, which = np.unique(rows, return_index=True, return_inverse=True)
    return first, which


def differences(domain: Domain, spread: Floats, first: Floats, second: Floats) -> Floats:
    """Return [..., features]: how unlike two arrays of points are. Another kind counts 1."""
    categories = np.array([feature.kind == "category" for feature in domain.features])
    unordered = categories | (first == BLANK) | (second == BLANK)
    with np.errstate(over="ignore"):
        steps = np.where(unordered, 1, np.abs(first - second) / np.where(spread > 0, spread, 1))
    return np.asarray(_CHANGE * (first != second) * (1 + np.minimum(steps, 1e100)))
