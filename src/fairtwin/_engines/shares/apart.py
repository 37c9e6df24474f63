"""Finding, among all variants of some individuals, twins whose scores lie too far apart."""

import numpy as np

from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._model.classifier import Classifier, ExactClassifier
from fairtwin._query.levels import Levels
from fairtwin._query.spread import Spread

# Ties are replayed exactly, which is slow. So one call replays about this many weights' worth, and
# each pair costs this much beside its weights.
_REPLAY_WORK, _OVERHEAD, _FEWEST_REPLAYS = 1_000_000, 500, 32
# Individuals in doubt are compared with their twins in batches of this many pairs.
_PAIRS_IN_A_BATCH = 1 << 16


def pick_apart(
    asked: Spread,
    classifier: Classifier,
    points: Floats,
    valid: Bools,
    taken: Bools,
    rng: np.random.Generator | None,
) -> tuple[tuple[Ints, Ints, Ints], Bools]:
    """Return the harmed individuals, each with its own variant and its twin's; and who is clear.

    ``points`` are [individual, step, protected values, feature]. An individual's own variants are
    the ``valid`` ones with no step, and with protected values that are ``taken``.
    """
    found = asked.levels_at(classifier, points[valid])
    levels = Levels(*np.full((3, *valid.shape, found.low.shape[1]), np.nan))
    for whole, part in zip(levels, found, strict=True):
        whole[valid] = part
    own, (count, _, values) = levels.at((slice(None), 0)), valid.shape
    # The twins at the extremes stand for all: by inner bounds for a witness, outer ones for doubt.
    lowest = [_of_others(np.fmin, x) for x in levels[:2]]
    highest = [_of_others(np.fmax, x) for x in levels[:2]]
    paired = valid[:, 0] & taken & ~np.isnan(lowest[0][..., 0])
    sure = paired & asked.passes(own, (highest[0], lowest[1]))[0]
    doubt = (
        paired & asked.passes(own, (lowest[0], highest[1]))[1] & ~sure.any(axis=1, keepdims=True)
    )

    rows = np.flatnonzero(sure.any(axis=1))
    chosen = rows, any_of(sure[rows], rng)
    rows, own_values = map(np.concatenate, zip(chosen, np.nonzero(doubt), strict=True))
    picks, clear = np.full((2, count), -1), np.ones(count, np.bool_)
    replays = len(rows) * valid[0].size if count else 0
    if isinstance(classifier, ExactClassifier):
        replays = max(_FEWEST_REPLAYS, _REPLAY_WORK // (classifier.cost + _OVERHEAD))
    size = max(1, _PAIRS_IN_A_BATCH // (valid.shape[1] * values))
    for start in range(0, len(rows), size):
        row, value = rows[start : start + size], own_values[start : start + size]
        twins = valid[row] & (np.arange(values) != value[:, None])[:, None]
        hit, maybe = twins & asked.passes(own.at((row, value, None, None)), levels.at(row))
        k, step, other = np.argwhere(maybe & ~hit.any(axis=(1, 2), keepdims=True))[:replays].T
        if len(k):
            pairs = points[row[k], 0, value[k]], points[row[k], step, other]
            hit[k, step, other], maybe[k, step, other] = asked.judge_many(classifier, *pairs)
            replays -= len(k)
        clear[row[maybe.any(axis=(1, 2))]] = False
        some = hit.any(axis=(1, 2))
        picks[:, row[some]] = value[some], any_of(hit.reshape(len(row), -1)[some], rng)
    harmed = np.flatnonzero(picks[0] >= 0)
    return (harmed, picks[0, harmed], picks[1, harmed]), clear


def _of_others(extreme: np.ufunc, levels: Floats) -> Floats:
    """Map [n, steps, values, k] to [n, values, k]: the extreme at all other protected values."""
    each = extreme.reduce(levels, axis=1)
    padded = np.pad(each, ((0, 0), (1, 1), (0, 0)), constant_values=np.nan)
    before, after = (extreme.accumulate(x, axis=1) for x in (padded, padded[:, ::-1]))
    return np.asarray(extreme(before[:, :-2], after[:, -3::-1]))


def any_of(allowed: Bools, rng: np.random.Generator | None) -> Ints:
    """Return a column that each row allows: a random one, or without ``rng`` the first."""
    return np.asarray((allowed * (1 + rng.random(allowed.shape) if rng else 1)).argmax(axis=1))
