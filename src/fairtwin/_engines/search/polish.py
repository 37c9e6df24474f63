"""Making a witness easy to use: off the boundary, with few differences and round numbers."""

import math
from collections.abc import Iterator

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._base.clock import Clock
from fairtwin._engines.search.moves import Moves
from fairtwin._model.domain import person_at
from fairtwin._query import gate
from fairtwin._query.query import Query

# This much beyond the margin, in log-odds, shows in the scores: 47.5% against 52.5%.
_COMFORT = 0.1
_ROUNDS = 24
_TRIES = 256
# Polishing may run this far past the time limit.
_GRACE_SECONDS = 0.4


def polish(query: Query, witness: gate.Confirmed, *, comfort: float = _COMFORT) -> gate.Confirmed:
    """Return a plainer witness, or this one. It aims for ``comfort`` beyond the margin."""
    clock = Clock(_GRACE_SECONDS)
    pair = _climb(query, witness.points(), float(query.margin) + comfort, clock)
    if comfort and not query.classifier.robust(pair).all():
        # Half precision can blur a lead many times as large.
        further = _climb(query, pair, math.inf, clock)
        pair = further if query.classifier.robust(further).all() else pair
    spare = float(query.margins(*pair[:, None])[0]) - float(query.margin)
    floor = float(query.margin) + min(max(spare, 0), comfort) / 2
    sturdy = query.classifier.robust(pair).all()
    own = [index for index in range(pair.shape[1]) if query.reach[index] > 0]
    numeric = [i for i, feature in enumerate(query.domain.features) if feature.kind != "category"]
    for simplify, index in [*((_closer, i) for i in own), *((_rounder, i) for i in numeric)]:
        if clock.expired:
            break
        values = list(simplify(query, index, *pair[:, index].tolist()))
        tries = np.repeat(pair[:, None], len(values), axis=1)
        tries[:, :, index] = np.reshape(values, (-1, 2)).T
        good = query.margins(*tries) >= floor
        if sturdy:
            good &= query.classifier.robust(tries[0]) & query.classifier.robust(tries[1])
        if good.any():
            pair = tries[:, int(good.argmax())]
    return gate.confirm(query, person_at(pair[0]), person_at(pair[1])) or witness


def _climb(query: Query, pair: Floats, enough: float, clock: Clock) -> Floats:
    """Move the pair [2, features] away from the boundary, until its margin is ``enough``."""
    moves = Moves(query, np.random.default_rng(0))
    margin = query.margins(*pair[:, None])[0]
    for _ in range(_ROUNDS):
        if margin >= enough or clock.expired:
            break
        tries = np.repeat(pair[:, None], _TRIES, axis=1)
        moves.change(*tries)
        moves.change(*tries[:, _TRIES // 2 :])
        margins = query.margins(*tries)
        if margins.max() > margin:
            pair, margin = tries[:, int(margins.argmax())], margins.max()
    return pair


def _closer(query: Query, index: int, a: float, b: float) -> Iterator[tuple[float, float]]:
    """Yield values for one feature of both twins, the closest together first."""
    yield from ((a, a), (b, b))
    feature = query.domain.features[index]
    if feature.kind != "category":
        for share in (1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4):
            step = round((b - a) * share) if feature.kind == "integer" else (b - a) * share
            yield from ((a, a + step), (b - step, b))


def _rounder(query: Query, index: int, a: float, b: float) -> Iterator[tuple[float, float]]:
    """Yield values near ``a`` and ``b``, those with the fewest digits first."""
    feature = query.domain.features[index]
    span = float(feature.high - feature.low)
    coarsest = 1 - math.floor(math.log10(span)) if span else 0
    for digits in range(coarsest, 0 if feature.kind == "integer" else coarsest + 12):
        for nudge in (0, -1, 1):
            shift = nudge * 10.0 ** -max(min(digits, 300), -300)
            yield round(a + shift, digits), round(b + shift, digits)
