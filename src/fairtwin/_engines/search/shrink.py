"""Making a witness resemble a real or typical person, as far as it stays a witness."""

from collections.abc import Callable

import numpy as np

from fairtwin._base.arrays import Bools, Floats
from fairtwin._base.clock import Clock
from fairtwin._engines.search.balance import balanced
from fairtwin._model.feature import BLANK
from fairtwin._query.anchor import Anchor

_TRIES = 128
_MOST_ROUNDS = 60
# It ends after this many rounds that bring the pair less than this much closer.
_PATIENCE, _GAIN = 5, 0.02
# The share of tries that move only part of the way.
_PARTLY = 0.4


def shrink(anchor: Anchor, pair: Floats, good: Callable[[Floats], Bools], clock: Clock) -> Floats:
    """Move the pair [2, features] towards the anchor, through pairs that are ``good``."""
    query, domain, rng = anchor.query, anchor.query.domain, np.random.default_rng(0)
    ordered = np.array([feature.kind != "category" for feature in domain.features])
    ends = np.broadcast_to(np.array([domain.low, domain.high])[:, None], (2, _TRIES, len(ordered)))
    distance, stale = anchor.distances(pair[:, None])[0], 0
    for _ in range(_MOST_ROUNDS):
        differs = (pair != anchor.point).all(axis=0)
        if stale >= _PATIENCE or not differs.any() or clock.expired:
            break
        # Each try moves one feature that differs, and some move more: rules tie them together.
        draws = np.where(differs, rng.random(ends.shape[1:]), np.inf)
        moved = draws <= np.maximum(draws.min(axis=1), rng.random(_TRIES) ** 4)[:, None]
        partly = ordered & (rng.random((_TRIES, 1)) < _PARTLY)
        partly &= (pair[0] != BLANK) & (anchor.point != BLANK)
        target = anchor.point + partly * rng.random(moved.shape) * (pair[0] - anchor.point)
        target = np.where(domain.whole, np.rint(target), target)
        tries = np.where(moved, target, pair[:, None])
        # Twin b keeps its protected values, and its distance in the others.
        tries[1] = np.where(
            query.is_protected, pair[1], tries[1] + moved * ordered * (pair[1] - pair[0])
        )
        tries = domain.clip(tries)
        query.links.follow(*tries)
        anywhere = rng.random((_TRIES, 1)) < 0.25
        tries = np.hstack([tries, balanced(query, tries, ~moved & (differs | anywhere), ends, rng)])
        distances = anchor.distances(tries)
        closer = np.flatnonzero(distances < distance)
        closer = closer[good(tries[:, closer])] if len(closer) else closer
        stale += 1
        if len(closer):
            best = closer[distances[closer].argmin()]
            stale *= bool(distances[best] > distance - _GAIN)
            pair, distance = tries[:, best], distances[best]
    return pair
