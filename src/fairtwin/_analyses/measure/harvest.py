"""Many distinct, varied witnesses."""

import contextlib

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.files import PathLike
from fairtwin._engines.deadline import within
from fairtwin._engines.search.hill_climbing import HillClimbing
from fairtwin._engines.search.local_search import LocalSearch
from fairtwin._engines.search.moves import Moves
from fairtwin._engines.setting import Setting
from fairtwin._model.feature import BLANK
from fairtwin._model.link import LOGISTIC
from fairtwin._model.network_classifier import NetworkClassifier
from fairtwin._model.runner import OutOfTimeError
from fairtwin._query import gate
from fairtwin._query.query import Query
from fairtwin._readers.tables.writer import write_csv

# One batch evaluates about this many weights.
_WORK = 1e8
# Uniform pairs are the most varied, so they alone are used while they succeed this often.
_USABLE_RATE = 0.004
# After this many batches with nothing new, the domain is taken to hold no more.
_PATIENCE = 100
_DIGITS = 6


def write_harvest(
    path: PathLike,
    query: Query,
    count: int,
    rng: np.random.Generator,
    clock: Clock,
    seeds: Floats | None,
    possible: bool = True,
) -> tuple[int, str]:
    """Write up to ``count`` witnesses. Return how many, and a sentence that says so."""
    none = np.zeros((0, 2, len(query.domain.features)))
    pairs = harvest(query, count, rng, clock, seeds) if possible else none
    write_witnesses(path, query, pairs)
    shortfall = f", all that were found of the {count:,} asked for" * (len(pairs) < count)
    return len(pairs), f"Wrote {len(pairs):,} witnesses to {path}{shortfall}."


def harvest(
    query: Query, count: int, rng: np.random.Generator, clock: Clock, seeds: Floats | None = None
) -> Floats:
    """Return up to ``count`` confirmed pairs [n, 2, features], the lower label or score first.

    All hold in float32 too. ``seeds`` [2, n, features] are pairs that are worth a try.
    """
    basket = _Basket(within(query, clock))
    with contextlib.suppress(OutOfTimeError):
        _fill(basket, query, count, rng, clock, seeds)
    return np.reshape(basket.pairs[:count], (-1, 2, len(query.domain.features)))


def _fill(
    basket: "_Basket",
    query: Query,
    count: int,
    rng: np.random.Generator,
    clock: Clock,
    seeds: Floats | None,
) -> None:
    moves, only_run = Moves(query, rng), not isinstance(query.classifier, NetworkClassifier)
    search = (
        HillClimbing(within(query, clock), rng) if only_run else LocalSearch(Setting(query), rng)
    )
    size = int(np.clip(_WORK / query.classifier.cost, 256, 8192))
    if seeds is not None:
        basket.add(*seeds)
    stale = 0
    while len(basket.pairs) < count and stale < _PATIENCE and not clock.expired:
        before = len(basket.pairs)
        if basket.add(*moves.fresh(size)) < _USABLE_RATE * size:
            basket.add(*search.climb()[:2], most=size // 64)
            if basket.pairs:
                # Witnesses lie near other witnesses, and a few random moves lead far enough away.
                known = [basket.pairs[i] for i in rng.integers(len(basket.pairs), size=size)]
                a, b = np.array(known).transpose(1, 0, 2).copy()
                for first in (0, 0, size // 2):
                    moves.change(a[first:], b[first:])
                basket.add(a, b, most=max(64, len(basket.pairs) // 4))
        stale = stale + 1 if len(basket.pairs) == before else 0
        clock.say(lambda: f"{len(basket.pairs):,} of {count:,} witnesses")


def write_witnesses(path: PathLike, query: Query, pairs: Floats) -> None:
    """Write one pair a row: twin a's features, twin b's, then their decisions and scores."""
    features, names = query.domain.features, query.classifier.label_names
    header = [f"{twin}_{feature.name}" for twin in "ab" for feature in features]
    columns: list[list[object]] = [
        list(map(feature.show, values))
        for twin in range(2)
        for feature, values in zip(features, pairs[:, twin].T.tolist(), strict=True)
    ]
    decision = query.classifier.decision
    if decision.threshold is not None:
        header += ["decision_of_a", "decision_of_b"]
        columns += [[names[k] for k in query.classifier.labels(x)] for x in pairs.swapaxes(0, 1)]
    if decision.regression or query.asked.name != "margin":
        classes, scores = _scores(query, pairs)
        header += ["score_of_a", "score_of_b", *["scored_class"] * (decision.classes > 2)]
        columns += [*scores.tolist(), *[[names[k] for k in classes]] * (decision.classes > 2)]
    write_csv(path, header, zip(*columns, strict=True))


def _scores(query: Query, pairs: Floats) -> tuple[Ints, Floats]:
    """Return the class that each pair differs most in, and the twins' scores [2, n] for it."""
    classifier = query.classifier
    scores = np.array(
        [classifier.decision.scores(classifier.logits(x)) for x in pairs.swapaxes(0, 1)]
    )
    classes = np.full(len(pairs), -1)
    if scores.shape[2] > 2:
        levels = LOGISTIC.raw(scores) if query.asked.name == "ratio" else scores
        with np.errstate(invalid="ignore"):
            classes = np.nan_to_num(np.ptp(levels, axis=0)).argmax(axis=1)
    return classes, scores[:, np.arange(len(pairs)), classes]


class _Basket:
    def __init__(self, query: Query) -> None:
        self._query = query
        self._seen: set[bytes] = set()
        self.pairs: list[Floats] = []
        span = np.maximum(query.domain.high - query.domain.low, 1e-200)
        digits = np.clip(_DIGITS - np.ceil(np.log10(span)), 0, 22)
        self._scale = np.where(query.domain.whole, 1, 10.0**digits)

    def add(self, a: Floats, b: Floats, most: int | None = None) -> int:
        """Keep the new witnesses among these pairs, and return how many there were."""
        query, domain = self._query, self._query.domain
        a, b = (
            domain.clip(np.where(x == BLANK, x, np.rint(x * self._scale) / self._scale))
            for x in (a, b)
        )
        query.links.follow(a, b)
        hopeful = query.strengths(a, b) >= float(query.limit)
        a, b = a[hopeful] + 0.0, b[hopeful] + 0.0
        good = gate.confirm_many(query, a, b) & query.asked.robust(query.classifier, a, b)
        pairs = np.stack([a[good], b[good]], axis=1)
        if query.asked.name == "margin":
            swapped = query.classifier.labels(pairs[:, 0]) > query.classifier.labels(pairs[:, 1])
        else:
            swapped = np.greater(*_scores(query, pairs)[1])
        pairs[swapped] = pairs[swapped, ::-1]
        new = {key: pair for pair in pairs if (key := pair.tobytes()) not in self._seen}
        kept = list(new)[:most]
        self._seen.update(kept)
        self.pairs += [new[key] for key in kept]
        return len(kept)
