"""Deciding one obligation over the reals, by the cheapest means that works."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints, Rationals
from fairtwin._base.clock import Clock
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._engines.concolic.lp import LinearSolver
from fairtwin._engines.concolic.path import Path
from fairtwin._engines.concolic.smt import ExactSolver
from fairtwin._engines.concolic.tree import Refuted

# Less room than this, either way, may be the rounding of HiGHS.
_TIE = 1e-9
# A value this small beside the terms that it is the sum of may well be zero.
_NOISE = 1e-10
# Real variables are kept this share of their range away from the edge of a path.
_REAL_STEP = 0.01
_SIMPLE_DENOMINATOR = 10_000
# Z3 is slow on many rows of long fractions, so it gets only a few more at a time.
_ROWS_AT_A_TIME = 4


@frozen
class Feasible:
    """A point on the path, which may be fractional. It is a guess unless it is in rationals."""

    point: Floats | Rationals


@frozen
class Closest:
    """The point of the path that comes closest to its goal, whether or not it gets there."""

    point: Floats


Answer: TypeAlias = Refuted | Feasible | Closest


class Solver:
    """Holds the solvers, which are costly to start, from one obligation to the next."""

    def __init__(self, clock: Clock) -> None:
        self.clock, self.linear, self.exact = clock, LinearSolver(clock), ExactSolver(clock)

    def answers(self, path: Path) -> Iterator[Answer]:
        """Yield ever costlier answers, until the caller has one that it can use.

        A ``Refuted`` has been checked in rationals. If the answers run out, nothing is known.
        """
        attempt = _Attempt(self, path)
        yield from attempt.by_inspection()
        yield from attempt.in_floats()
        yield from attempt.exactly()


class _Attempt:
    def __init__(self, solver: Solver, path: Path) -> None:
        self._solver, self._path, self._box = solver, path, path.box
        self._forms, self._strict = path.rows()
        self._noise = _NOISE * (np.abs(self._forms) @ path.box.reach)
        #: The rows that HiGHS last found to be in each other's way.
        self._support: Ints = np.zeros(0, dtype=np.int64)
        self._known: dict[int, Rationals] = {}

    def by_inspection(self) -> Iterator[Refuted]:
        """Try what needs no solver: a row that fails alone, or the newest with its opposite."""
        forms, noise, tops = self._forms, self._noise, self._box.maximum(self._forms)
        failing, flat = np.flatnonzero(tops < -noise), np.flatnonzero(tops <= noise)
        for row in (*failing[:1], *flat[self._strict[flat]][-2:]):
            yield from self._checked([row], [exact.ONE])
        if len(forms):
            opposite = np.abs(forms[:-1] + forms[-1]) @ self._box.reach <= noise[-1]
            for row in np.flatnonzero(opposite)[:1]:
                yield from self._checked([row, len(forms) - 1], [exact.ONE] * 2)

    def in_floats(self) -> Iterator[Answer]:
        """Aim at the goal; then at the middle of the path; then away from its open edges."""
        box, forms, goal = self._box, self._forms, self._path.goal_units()
        rows = np.flatnonzero(~(box.maximum(-forms) < -self._noise) | (goal > 0))
        # With this much room, a point stays on the path when it is rounded.
        steps = np.where(box.space.whole, 1, _REAL_STEP * (box.high - box.low)) * box.free
        rounding = np.abs(forms[:, :-1]) @ steps + self._noise
        for slack in (goal, rounding, rounding * self._strict):
            if not slack[rows].any():
                continue
            if (best := self._solver.linear.maximise(box, forms[rows], slack[rows])) is None:
                continue
            if best.point is not None and slack is goal:
                yield Closest(best.point)
            if best.point is not None and best.room > _TIE:
                yield Feasible(best.point)
            else:
                self._support = rows[best.multipliers > 0]
                yield from self._rounded(best.multipliers[best.multipliers > 0], best.room)

    def _rounded(self, multipliers: Floats, room: float) -> Iterator[Refuted]:
        """Try the multipliers of HiGHS as rationals, short ones first."""
        weights, rows = multipliers / multipliers.max(initial=0), self._support
        if not np.isfinite(weights).all():
            return
        if room < -_TIE:
            yield from self._checked(rows, exact.rationals(weights.astype(np.float32)))
        else:
            # Only exact multipliers refute a tie, and those are often simple fractions.
            simple = [Fraction(x).limit_denominator(_SIMPLE_DENOMINATOR) for x in weights.tolist()]
            yield from self._checked(rows, map(Rational, simple))
        yield from self._checked(rows, exact.rationals(weights))
        if room < -_TIE or self._strict[rows].any():
            yield from self._refuted_by_z3(rows)

    def exactly(self) -> Iterator[Answer]:
        """Ask Z3 for a point, adding rows only as its points break them."""
        rows, ask = self._support, self._solver.exact.point
        while (point := ask(self._box, self._exact(rows), self._strict[rows])) is not None:
            if not (broken := self._broken_by(point)):
                yield Feasible(point)
                return
            rows = np.append(rows, broken)
        yield from self._refuted_by_z3(rows)

    def _broken_by(self, point: Rationals) -> list[int]:
        """Return a few of the rows that fail at the point, the worst first."""
        room = self._forms @ np.append(exact.floats(point), 1) / self._noise
        # Cancellation can make floats wrong about any row, and a would-be witness must meet all.
        decisive = self._path.goal is not None and not len(self._box.fractional(point))
        broken: list[int] = []
        for row in np.argsort(room, kind="stable").tolist():
            doubtful = not 1 < room[row] < np.inf or (decisive and not broken)
            if len(broken) < _ROWS_AT_A_TIME and doubtful:
                value = self._exact([row])[0] @ np.append(point, exact.ONE)
                if value < 0 or (value == 0 and self._strict[row]):
                    broken.append(row)
        return broken

    def _refuted_by_z3(self, rows: Ints) -> Iterator[Refuted]:
        weights = self._solver.exact.multipliers(self._box, self._exact(rows), self._strict[rows])
        if weights is not None:
            yield from self._checked(rows, weights)

    def _exact(self, rows: Iterable[int]) -> Rationals:
        """Return the exact forms [rows, variables + 1] of some rows."""
        rows = list(rows)
        for row in set(rows) - set(self._known):
            self._known[row] = self._path.combine([(row, exact.ONE)])
        forms = np.array([self._known[row] for row in rows], dtype=object)
        return forms.reshape(len(rows), self._forms.shape[1])

    def _checked(self, rows: Iterable[int], weights: Iterable[Rational]) -> Iterator[Refuted]:
        """Yield the refutation if the weighted rows are a contradiction in exact arithmetic."""
        terms = tuple((int(row), y) for row, y in zip(rows, weights, strict=True) if y > 0)
        best = self._box.exact_maximum(self._path.combine(terms))
        if best < 0 or (best == 0 and any(self._strict[row] for row, _ in terms)):
            yield Refuted(terms)
