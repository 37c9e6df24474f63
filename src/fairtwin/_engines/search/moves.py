"""Random changes to pairs of points that keep them twins."""

import numpy as np

from fairtwin._base.arrays import Bools, Floats
from fairtwin._model.feature import BLANK
from fairtwin._query.query import Query

# Extreme strengths are mostly found at the ends of ranges.
_TO_AN_END = 0.2
_ANYWHERE = 0.15
# This share of the changes to a number that may be missing make it so.
_TO_MISSING = 0.15
# Steps on a real feature go down to this share of its range.
_FINEST_STEP = 1e-4


class Moves:
    def __init__(self, query: Query, rng: np.random.Generator) -> None:
        self._query = query
        self._rng = rng
        domain = query.domain
        self._span = domain.high - domain.low
        self._unordered = np.array(
            [f.encoding != "ordinal" or f.allowed is not None for f in domain.features]
        )
        steps = np.where(domain.whole, np.maximum(self._span, 1), 1 / _FINEST_STEP)
        self._octaves = np.log2(2 * steps)
        # A feature with more values deserves more tries, and one with a single value none.
        odds = np.sqrt(self._octaves) * ((self._span > 0) | domain.optional) * ~domain.derived
        self._lottery = np.repeat(np.arange(len(odds)), np.ceil(4 * odds).astype(np.int64))

    def fresh(self, count: int, at_ends: float = 0.0) -> tuple[Floats, Floats]:
        """Draw pairs, with up to the share ``at_ends`` of their features at an end."""
        domain, rng = self._query.domain, self._rng
        a = domain.sample(rng, count)
        if at_ends:
            ends = np.where(rng.random(a.shape) < 0.5, domain.low, domain.high)
            moved = (rng.random(a.shape) < at_ends * rng.random((count, 1))) & (a != BLANK)
            a = np.where(moved, ends, a)
            domain.enforce_rules(rng, a)
        b = self._query.sample_twins(rng, a)
        self.follow(a, b)
        return a, b

    def change(self, a: Floats, b: Floats) -> None:
        """Change one feature of each pair, and those that rules tie to it, in place."""
        rng, domain, count = self._rng, self._query.domain, len(a)
        rows, column = np.arange(count), self._lottery[rng.integers(len(self._lottery), size=count)]
        low, high, span = domain.low[column], domain.high[column], self._span[column]
        whole, reach = domain.whole[column], self._query.slack[column]
        kind, size, side, mover = rng.random((4, count))

        old_a, old_b = a[rows, column], b[rows, column]
        leader = np.where(mover < 0.5, old_a, old_b)
        step = np.where(side < 0.5, -span, span) * np.exp2(-size * self._octaves[column])
        anywhere = (kind < _ANYWHERE) | self._unordered[column] | (leader == BLANK)
        new = np.where(anywhere, low + size * (span + whole) - whole / 2, leader + step)
        new = np.where(~anywhere & (kind > 1 - _TO_AN_END), np.where(side < 0.5, low, high), new)
        new = np.clip(np.where(whole, np.rint(new), new), low, high)
        if domain.optional.any():
            new[domain.optional[column] & (rng.random(count) < _TO_MISSING)] = BLANK

        # The other twin follows as far as it must, a hair inside so that rounding keeps it valid.
        slack = np.where(whole, reach, reach * (1 - 1e-9))
        offset = self._query.links.offsets(a, b)[rows, column] if self._query.links else 0
        centre = new + np.where(mover < 0.5, offset, -offset)
        follower = np.clip(np.where(mover < 0.5, old_b, old_a), centre - slack, centre + slack)
        follower = np.where(follower == BLANK, follower, np.minimum(follower, high))
        a[rows, column] = np.where(mover < 0.5, new, follower)
        b[rows, column] = np.where(mover < 0.5, follower, new)
        self.enforce_rules(a, b, firm=np.arange(a.shape[1]) == column[:, None])

    def enforce_rules(self, a: Floats, b: Floats, firm: Bools | None = None) -> None:
        """Make nearly all pairs keep the rules and agree in alike values, in place."""
        self._query.domain.enforce_rules(self._rng, a, firm)
        self._query.make_twins(self._rng, a, b)
        self.follow(a, b)

    def follow(self, a: Floats, b: Floats) -> None:
        """Keep the links, in place. Twin a gives way where a shift puts twin b out of range."""
        links = self._query.links
        links.follow(a, b)
        if links.shifts:
            b[:] = self._query.domain.clip(b)
            links.follow(b, a)
