"""Local search for the strongest pair, from fresh pairs, hints and the best so far."""

import ctypes
import math
from functools import cached_property

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._engines.kernel.library import address, call, fields
from fairtwin._engines.kernel.network import padded
from fairtwin._engines.kernel.problem import Problem
from fairtwin._engines.search.moves import Moves
from fairtwin._engines.setting import Setting
from fairtwin._query.space import STEP

#: In nanoseconds, for one round of climbs.
ROUND_EFFORT = 4e6
_MOST_CLIMBS = 32
# A round of sampling evaluates about this many weights, which takes a few milliseconds.
_SAMPLING_WORK = 3e7
_ELITE = 5
# After this many rounds with no better pair, the elite is taken to be stuck, and forgotten.
_PATIENCE = 40
# Pairs this close, in mean shares of the ranges, would crowd other summits out of the elite.
_NEAR = 0.03
# The blur of each round's gradient ascent, in turn. A full one forgets its start, a slight one
# moves the elite to summits nearby, and a round with none polishes them.
_BLURS = (0, 1, 0, 0.3, 0, 1, 0.15)
# In the order of the kernel's search.h.
_LINKS = ("identity", "logistic", "exp", "softplus")


class _Search(ctypes.Structure):
    _fields_ = fields(
        *("double budget", "int random", "* box climbs", "int count done pairs", "double blur"),
        *("int link logarithm", "double offset"),
    )


class LocalSearch:
    """Both kinds of round return the pairs that they end with, and their strengths in floats."""

    def __init__(self, setting: Setting, rng: np.random.Generator) -> None:
        self._setting, self._dual, self._query = setting, setting.dual, setting.dual.query
        self._rng, self._moves = rng, Moves(self._query, rng)
        #: [2, n, features]: pairs offered by others, and the best pairs of earlier climbs.
        self._hints = self._elite = np.zeros((2, 0, len(self._query.domain.features)))
        self._elite_strengths = np.zeros(0)
        self._stale = self._rounds = 0
        #: The largest strength seen.
        self.record = -np.inf
        self.pairs = 0

    def offer(self, a: Floats, b: Floats) -> None:
        """Take promising pairs as starting points."""
        self._hints = np.concatenate([self._hints, [a, b]], axis=1)[:, -_MOST_CLIMBS:]

    def sample(self) -> tuple[Floats, Floats, Floats]:
        """Try uniform pairs."""
        count = int(np.clip(_SAMPLING_WORK / self._query.classifier.cost, 128, 2048))
        count = self._query.domain.at_once(count)
        self.pairs += count
        return self._rate(*self._moves.fresh(count))

    def climb(self) -> tuple[Floats, Floats, Floats]:
        space, problem, rng = self._dual.space, self._problem, self._rng
        blur = _BLURS[self._rounds % len(_BLURS)]
        self._rounds += 1
        starts, from_hints = self._starts(blur)
        decision, level = self._query.classifier.decision, self._query.asked.level
        choices = decision.outputs if level else math.comb(decision.classes, 2)
        goals = rng.integers(choices, size=_MOST_CLIMBS)
        climbs = np.column_stack([goals, padded(space.locate(*starts))])
        box = self._box
        state = _Search(
            ROUND_EFFORT, rng.integers(2**63), address(box), address(climbs), len(climbs)
        )
        state.blur = blur
        if level is not None:
            link, state.logarithm = level[0], level[1].kind == "exp"
            state.link, state.offset = 1 + _LINKS.index(link.kind), float(link.offset / link.scale)
        call("climb", problem.network.structure(), problem.structure(), state)
        self._hints = self._hints[:, : self._hints.shape[1] - from_hints[: state.done].sum()]
        self.pairs += state.pairs
        ends = space.pairs(climbs[: state.done, 1 : 1 + space.size])
        a, b = self._query.domain.clip(ends)
        self._moves.follow(a, b)
        return self._rate(a, b)

    @cached_property
    def _problem(self) -> Problem:
        return self._setting.problem.posed(self._query.at(exact.ZERO))

    @cached_property
    def _box(self) -> Floats:
        """Real steps stay a hair inside their tolerance, so that rounding keeps pairs valid."""
        space = self._dual.space
        return padded(space.box() * np.where((space.role == STEP) & ~space.whole, 1 - 1e-9, 1))

    def _starts(self, blur: float) -> tuple[Floats, Bools]:
        """Return pairs [2, climbs, features] with the higher label first, and which are hints."""
        rng, starts = self._rng, np.array(self._moves.fresh(_MOST_CLIMBS, at_ends=1.5))
        if blur >= 1:
            # The twins stay in either order, since the rarer order may hold the larger strength.
            return starts, np.zeros(_MOST_CLIMBS, dtype=np.bool_)
        draws = rng.random((_MOST_CLIMBS, 1))
        if len(self._elite_strengths):
            # Most climbs start from an elite pair, with a few features fresh or from another.
            ranks = len(self._elite_strengths) * rng.random((2, _MOST_CLIMBS)) ** [[2], [1]]
            parent, mate = (self._elite[:, chosen] for chosen in ranks.astype(np.int64))
            share = np.where(draws < 0.2, 0.55, np.where(draws < 0.6, 0.9, 0))
            kept = rng.random(starts.shape[1:]) < share
            starts = np.where(kept, parent, np.where(draws < 0.2, mate, starts))
        from_hints = draws[:, 0] > 0.8
        from_hints &= from_hints.cumsum() <= self._hints.shape[1]
        starts[:, from_hints] = self._hints[:, ::-1][:, : from_hints.sum()]
        self._moves.enforce_rules(*starts)
        logits = self._query.classifier.logits(starts.reshape(-1, starts.shape[2]))
        first, second = (logits[:, -1] - logits[:, :-1].sum(axis=1)).reshape(2, -1)
        return np.where((first < second)[:, None], starts[::-1], starts), from_hints

    def _rate(self, a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
        strengths = self._query.strengths(a, b)
        self.record = max(self.record, float(strengths.max()))
        self._stale = (
            0 if strengths.max() > self._elite_strengths.max(initial=-np.inf) else self._stale + 1
        )
        if self._stale > _PATIENCE:
            self._elite, self._elite_strengths = self._elite[:, :0], self._elite_strengths[:0]
        pairs = np.concatenate([self._elite, [a, b]], axis=1)
        known = np.append(self._elite_strengths, strengths)
        rows = self._distinct(pairs, np.argsort(-known, kind="stable")[: _ELITE + _MOST_CLIMBS])
        self._elite_strengths, self._elite = known[rows], pairs[:, rows]
        return a, b, strengths

    def _distinct(self, pairs: Floats, rows: Ints) -> list[int]:
        """Return the first rows of ``pairs`` [2, n, features] that each lie on another summit."""
        domain = self._query.domain
        span = np.where(domain.high > domain.low, domain.high - domain.low, 1)
        kept: list[int] = []
        while len(rows) and len(kept) < _ELITE:
            kept.append(rows[0])
            rows = rows[(abs(pairs[:, rows] - pairs[:, rows[:1]]) / span).mean(axis=(0, 2)) > _NEAR]
        return kept
