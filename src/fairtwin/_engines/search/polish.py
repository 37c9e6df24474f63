"""Making a witness easy to use: off the boundary, with few differences and round numbers."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from fairtwin._base.arrays import Bools, Floats
from fairtwin._base.clock import Clock
from fairtwin._engines.search.moves import Moves
from fairtwin._engines.search.shrink import shrink
from fairtwin._model.black_box import BlackBox
from fairtwin._model.domain import person_at
from fairtwin._model.feature import BLANK
from fairtwin._query import gate
from fairtwin._query.anchor import anchor_of
from fairtwin._query.query import Query

_ROUNDS = 24
_TRIES = 256
# Polishing ends after this many multiplications. They are counted, so that a seeded run repeats.
_WORK = 4e9
# A black box's speed is not known, so it gets at most this many times as long as the search took.
_SEARCH_TIMES = 20
# Polishing may run this far past the time limit.
_GRACE_SECONDS, _GRACE_SECONDS_TO_SHRINK = 0.4, 1.0


def polish(
    query: Query, witness: gate.Confirmed, clock: Clock, *, comfort: float | None = None
) -> gate.Confirmed:
    """Return a plainer witness, or this one. It aims for ``comfort`` beyond the limit."""
    comfort = query.asked.comfort if comfort is None else comfort
    anchor, pair = anchor_of(query, witness), witness.points()
    if anchor and anchor.row is not None and not anchor.distances(pair[:, None])[0]:
        return witness
    grace = _GRACE_SECONDS if anchor is None else _GRACE_SECONDS_TO_SHRINK
    if isinstance(query.classifier, BlackBox):
        clock = clock.part(min(_SEARCH_TIMES * clock.elapsed, clock.remaining / 4))
    clock = clock.with_grace(grace, _WORK)

    def strengths_of(pairs: Floats) -> Floats:
        clock.spend(2 * pairs.shape[1] * query.classifier.cost)
        strengths = query.strengths(*pairs)
        return np.where(anchor.holds(pairs), strengths, -np.inf) if anchor else strengths

    def robust(pairs: Floats) -> Bools:
        return query.asked.robust(query.classifier, *pairs)

    pair = _climb(query, strengths_of, pair, float(query.limit) + comfort, clock)
    if comfort and not robust(pair[:, None])[0]:
        # Half precision can blur a lead many times as large.
        further = _climb(query, strengths_of, pair, math.inf, clock)
        pair = further if robust(further[:, None])[0] else pair
    spare = float(query.strengths(*pair[:, None])[0]) - float(query.limit)
    floor = float(query.limit) + min(max(spare, 0), comfort) / 2
    sturdy = robust(pair[:, None])[0]

    def good(pairs: Floats) -> Bools:
        kept = np.asarray(strengths_of(pairs) >= floor)
        if sturdy and kept.any():
            kept[kept] = robust(pairs[:, kept])
        return kept

    plain = np.zeros(pair.shape[1], dtype=np.bool_)
    if anchor is not None:
        pair = shrink(anchor, pair, good, clock)
        plain = (pair == anchor.point).any(axis=0)
    own = [index for index in range(pair.shape[1]) if query.slack[index] > 0]
    numeric = [i for i, feature in enumerate(query.domain.features) if feature.kind != "category"]
    for simplify, index in [*((_closer, i) for i in own), *((_rounder, i) for i in numeric)]:
        if clock.expired:
            break
        values = np.reshape(list(simplify(query, index, *pair[:, index].tolist())), (-1, 2))
        if anchor is not None and plain[index]:
            values = values[(values == anchor.point[index]).any(axis=1)]
        tries = np.repeat(pair[:, None], len(values), axis=1)
        tries[:, :, index] = values.T
        query.links.follow(*tries)
        if len(values) and (kept := good(tries)).any():
            pair = tries[:, int(kept.argmax())]
    return gate.confirm(query, person_at(pair[0]), person_at(pair[1])) or witness


def _climb(
    query: Query,
    strengths_of: Callable[[Floats], Floats],
    pair: Floats,
    enough: float,
    clock: Clock,
) -> Floats:
    """Move the pair [2, features] away from the boundary, until its strength is ``enough``."""
    moves = Moves(query, np.random.default_rng(0))
    strength = query.strengths(*pair[:, None])[0]
    for _ in range(_ROUNDS):
        if strength >= enough or clock.expired:
            break
        tries = np.repeat(pair[:, None], _TRIES, axis=1)
        moves.change(*tries)
        moves.change(*tries[:, _TRIES // 2 :])
        strengths = strengths_of(tries)
        if strengths.max() > strength:
            pair, strength = tries[:, int(strengths.argmax())], strengths.max()
    return pair


def _closer(query: Query, index: int, a: float, b: float) -> Iterator[tuple[float, float]]:
    """Yield values for one feature of both twins, the closest together first."""
    yield from ((a, a), (b, b))
    feature = query.domain.features[index]
    if feature.kind != "category" and BLANK not in (a, b):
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
            step = nudge * 10.0 ** -max(min(digits, 300), -300)
            yield round(a + step, digits), round(b + step, digits)
