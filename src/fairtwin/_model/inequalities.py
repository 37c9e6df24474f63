"""Exact linear inequalities, strict or not."""

from collections.abc import Sequence

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Rationals
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen


@frozen
class Inequalities:
    """``matrix @ x >= bound``, with ``>`` in the rows marked strict. All must hold."""

    matrix: Rationals
    bound: Rationals
    strict: Bools

    @classmethod
    def of(cls, width: int, rows: Sequence[tuple[Rationals, Rational, bool]]) -> "Inequalities":
        """Stack ``(weights, bound, strict)`` rows, of which there may be none."""
        return cls(
            exact.rationals([row[0] for row in rows]).reshape(len(rows), width),
            exact.rationals(np.array([row[1] for row in rows], dtype=object)),
            np.array([row[2] for row in rows], dtype=np.bool_),
        )

    @classmethod
    def joined(cls, parts: Sequence["Inequalities"], *matrices: Rationals) -> "Inequalities":
        """Stack the parts' bounds, with these weights."""
        bound, strict = map(np.concatenate, zip(*((x.bound, x.strict) for x in parts), strict=True))
        return cls(np.concatenate(matrices), bound, strict)

    def __len__(self) -> int:
        return len(self.bound)

    def hold(self, x: Rationals, error: Rationals | None = None) -> bool:
        """Decide whether they hold at ``x``, and everywhere within ``error`` of it."""
        room = self.matrix @ x - self.bound
        if error is not None:
            room = room - np.abs(self.matrix) @ error
        return bool(np.where(self.strict, room > 0, room >= 0).all())

    def room_within(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Enclose ``matrix @ x - bound`` [..., rows] over finite boxes [..., width]."""
        matrix, bound = exact.floats(self.matrix).T, exact.floats(self.bound)
        rising, falling = np.maximum(matrix, 0), np.minimum(matrix, 0)
        size = np.maximum(abs(low), abs(high)) @ abs(matrix) + abs(bound)
        error = 2 * (len(matrix) + 4) * exact.UNIT * size + 2.0**-120
        least, most = low @ rising + high @ falling, high @ rising + low @ falling
        return least - bound - error, most - bound + error
