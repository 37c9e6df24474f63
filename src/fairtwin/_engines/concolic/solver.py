"""Deciding one obligation over the reals, by the cheapest means that works."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints, Rationals
from fairtwin._base.clock import Clock
from fairtwin._base.exact import Rational
from fairtwin._engines.concolic.lp import LinearSolver, Optimum
from fairtwin._engines.concolic.path import Path
from fairtwin._engines.concolic.smt import ExactSolver
from fairtwin._engines.concolic.tree import Refuted

# Less room than this, either way, is within the tolerances of HiGHS.
_TIE = 1e-6
# A row whose maximum is this small beside its terms may well be zero.
_NOISE = 1e-10
# Real variables are kept this share of their range away from the edge of a path.
_REAL_STEP = 0.01
_SIMPLE_DENOMINATOR = 10_000


@dataclass(frozen=True, eq=False)
class Feasible:
    """A point on the path, which may be fractional. It is certain only if it is in rationals."""

    point: Floats | Rationals


@dataclass(frozen=True, eq=False)
class Closest:
    """The point of the path that comes closest to its goal, whether or not it gets there."""

    point: Floats


Answer: TypeAlias = Refuted | Feasible | Closest


class Solver:
    def __init__(self, clock: Clock) -> None:
        self._clock, self._linear, self._exact = clock, LinearSolver(clock), ExactSolver(clock)

    def answers(self, path: Path) -> Iterator[Answer]:
        """Yield ever costlier answers until the caller has one it can use.

        A ``Refuted`` has been checked in rationals. If the answers run out, nothing is known.
        """
        forms, strict = path.rows()
        box = path.box
        noise = _NOISE * (np.abs(forms) @ box.reach)
        yield from _refutations(path, _guesses(path, forms, noise))
        needed = np.flatnonzero(~(box.maximum(-forms) < -noise))
        steps = np.where(box.space.whole, 1, _REAL_STEP * (box.high - box.low)) * box.free
        rounding = np.abs(forms[:, :-1]) @ steps + noise
        # Aim at the goal; then at the middle of the path; then, if it is flat, off its open edges.
        for aim, slack in enumerate((path.goal_units(), rounding, rounding * strict)):
            rows = np.union1d(needed, np.flatnonzero(slack)) if aim == 0 else needed
            best = (
                self._linear.maximise(box, forms[rows], slack[rows]) if slack[rows].any() else None
            )
            if best is None:
                continue
            if aim == 0 and best.point is not None:
                yield Closest(best.point)
            if best.point is not None and best.room > _TIE:
                yield Feasible(best.point)
            else:
                yield from _refutations(path, _roundings(rows, best))
        yield from self._exactly(path)

    def _exactly(self, path: Path) -> Iterator[Answer]:
        """Ask Z3, adding rows only as its points break them: few rows make a tie."""
        _, strict = path.rows()
        forms = exact.zeros(len(strict), path.box.space.size + 1)
        for row in range(len(strict)):
            if self._clock.expired:
                return
            forms[row] = path.combine([(row, exact.ONE)])
        rows = np.flatnonzero(path.goal_units())
        while (point := self._exact.point(path.box, forms[rows], strict[rows])) is not None:
            room = forms @ np.append(point, exact.ONE)
            broken = np.flatnonzero(np.where(strict, room <= 0, room < 0))
            if not len(broken):
                yield Feasible(point)
                return
            rows = np.append(rows, broken[np.argsort(room[broken], kind="stable")[:8]])
        weights = self._exact.multipliers(path.box, forms[rows], strict[rows])
        if weights is not None:
            yield from _refutations(path, [zip(rows, weights, strict=True)])


_Multipliers: TypeAlias = Iterable[tuple[int, Rational]]


def _refutations(path: Path, candidates: Iterable[_Multipliers]) -> Iterator[Refuted]:
    """Yield the candidates that are contradictions in exact arithmetic."""
    for candidate in candidates:
        terms = tuple((int(row), weight) for row, weight in candidate if weight > 0)
        best = path.box.exact_maximum(path.combine(terms))
        if best < 0 or (best == 0 and path.rows()[1][[row for row, _ in terms]].any()):
            yield Refuted(terms)


def _guesses(path: Path, forms: Floats, noise: Floats) -> Iterator[_Multipliers]:
    """Yield what needs no solver: a row that fails alone, or the newest with its opposite."""
    tops = path.box.maximum(forms)
    for row in np.flatnonzero(tops < -noise)[:1]:
        yield [(row, exact.ONE)]
    for row in np.flatnonzero((tops <= noise) & path.rows()[1])[-2:]:
        yield [(row, exact.ONE)]
    if len(forms):
        opposite = np.abs(forms[:-1] + forms[-1]) @ path.box.reach <= noise[-1]
        for row in np.flatnonzero(opposite)[:1]:
            yield [(row, exact.ONE), (len(forms) - 1, exact.ONE)]


def _roundings(rows: Ints, best: Optimum) -> Iterator[_Multipliers]:
    """Yield the solver's multipliers as rationals, short ones first."""
    weights = best.multipliers / best.multipliers.max()
    if not np.isfinite(weights).all():
        return
    rows, weights = rows[weights > 0], weights[weights > 0]
    if best.room < -_TIE:
        yield zip(rows, exact.rationals(weights.astype(np.float32)), strict=True)
    else:
        # Only exact multipliers refute a tie, and those tend to be simple fractions.
        simple = (Fraction(x).limit_denominator(_SIMPLE_DENOMINATOR) for x in weights.tolist())
        yield zip(rows, map(Rational, simple), strict=True)
    yield zip(rows, exact.rationals(weights), strict=True)
