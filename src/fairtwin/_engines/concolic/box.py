"""The ranges that a path leaves to the variables."""

from functools import cached_property

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints, Rationals
from fairtwin._base.exact import Rational
from fairtwin._query.space import Space

# An LP solver's whole numbers are off by less than this.
_WHOLE_ENOUGH = 1e-6


class Box:
    """The points between two corners in which exactly one variable of each group is 1.

    A *form* is an affine function of the variables: its weights, then its constant.
    """

    def __init__(self, space: Space, low: Rationals, high: Rationals) -> None:
        self.space, self.exact_low, self.exact_high = space, low.copy(), high.copy()
        #: The variables that may be the 1 of each group.
        self.options: list[Ints] = [self._tighten(np.array(group)) for group in space.groups]
        self.empty = bool((low > high).any()) or not all(map(len, self.options))
        #: Rounded outwards.
        self.low: Floats = np.array([exact.below(end) for end in self.exact_low])
        self.high: Floats = np.array([exact.above(end) for end in self.exact_high])
        self.free: Bools = self.exact_low != self.exact_high
        #: The variables that are in no group.
        self.plain: Bools = np.ones(space.size, dtype=np.bool_)
        self.plain[[variable for group in space.groups for variable in group]] = False

    def _tighten(self, group: Ints) -> Ints:
        forced = group[self.exact_low[group] > 0]
        if len(forced) > 1:
            return group[:0]
        options: Ints = forced if len(forced) else group[self.exact_high[group] > 0]
        if len(options) == 1:
            self.exact_low[group] = self.exact_high[group] = exact.ZERO
            self.exact_low[options] = self.exact_high[options] = exact.ONE
        return options

    def halves(self, variable: int, value: int) -> tuple["Box", "Box"]:
        """Return the parts in which a whole variable is at most ``value``, and above it."""
        low, high = self.exact_low.copy(), self.exact_high.copy()
        high[variable], low[variable] = Rational(value), Rational(value + 1)
        return Box(self.space, self.exact_low, high), Box(self.space, low, self.exact_high)

    @cached_property
    def reach(self) -> Floats:
        """[variables + 1]: the largest size of whatever each entry of a form multiplies."""
        return np.append(np.maximum(np.abs(self.low), np.abs(self.high)), 1.0)

    @cached_property
    def bits(self) -> float:
        """The binary logarithm of the number of ways to choose the whole variables."""
        counts = (self.high - self.low + 1)[self.space.whole & self.plain]
        return float(np.log2([*counts, *map(len, self.options)]).sum())

    @cached_property
    def holds_no_twins(self) -> bool:
        """Whether every protected value is fixed, and alike in both twins."""
        pairs = self.space.counterparts
        a, b = self.exact_low[pairs.T]
        return not self.free[pairs].any() and bool((a == b).all())

    def maximum(self, forms: Floats) -> Floats:
        """Map forms [..., variables + 1] to their largest values [...], up to rounding."""
        weights = forms[..., :-1]
        total = np.maximum(weights, 0) @ (self.high * self.plain) + forms[..., -1]
        total += np.minimum(weights, 0) @ (self.low * self.plain)
        for options in self.options:
            total += weights[..., options].max(axis=-1)
        return np.asarray(total)

    def exact_maximum(self, form: Rationals) -> Rational:
        terms = np.maximum(form[:-1] * self.exact_low, form[:-1] * self.exact_high)[self.plain]
        return sum(terms) + sum(max(form[options]) for options in self.options) + form[-1]

    def sample(self, rng: np.random.Generator) -> Floats:
        share, half = rng.random(len(self.low)), self.space.whole / 2
        point = (self.low - half) * (1 - share) + (self.high + half) * share
        return self.nearest(np.where(self.plain, point, share))

    def nearest(self, points: Floats) -> Floats:
        """Move points [..., variables] into the box, with whole numbers where they belong."""
        moved = np.clip(np.where(self.space.whole, np.rint(points), points), self.low, self.high)
        for options in self.options:
            best = points[..., options].argmax(axis=-1)
            moved[..., options] = best[..., None] == np.arange(len(options))
        return np.asarray(moved)

    def exactly(self, point: Floats) -> Rationals:
        """Return the point of the box that a result of ``nearest`` stands for."""
        values = np.array([exact.decimal(value) for value in point.tolist()], dtype=object)
        return np.asarray(np.minimum(np.maximum(values, self.exact_low), self.exact_high))

    def fractional(self, point: Floats | Rationals) -> Ints:
        """Return the whole variables to which a solver's point gives other values."""
        if point.dtype == object:
            between = np.array([value.denominator != 1 for value in point])
        else:
            inside = (point > self.low) & (point < self.high)
            between = inside & (np.abs(point - np.rint(point)) > _WHOLE_ENOUGH)
        return np.flatnonzero(between & self.space.whole & self.free)
