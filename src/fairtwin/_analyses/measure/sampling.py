"""The share among uniform samples."""

import numpy as np

from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.frozen import frozen
from fairtwin._engines.shares.blanks import tiled
from fairtwin._engines.shares.oracle import Finding, Oracle
from fairtwin._engines.shares.population import CLEAR, INVALID, WEIGHT, Population
from fairtwin._engines.shares.refine import Task, split
from fairtwin._model.domain import Domain
from fairtwin._model.runner import OutOfTimeError
from fairtwin._query.query import Query

# A sample evaluates about this many weights, which takes some 0.2 s.
_WORK = 3e9
# What one evaluation costs beyond its weights.
_OVERHEAD = 6000
_FEWEST, _MOST, _BATCHES = 400, 200_000, 16
_CONFIDENCE = 0.95
_PROVING_EFFORT = 2e7


@frozen
class Sample:
    """The valid individuals among some uniform draws."""

    points: Floats
    harmed: Bools
    #: How many draws could not be settled. Those that may be invalid are not among the points.
    unsure: int
    elusive: int
    #: A witness for each harmed individual, as in ``Findings``.
    pairs: Floats
    labels: Ints

    @property
    def rate(self) -> float | None:
        return float(self.harmed.mean()) if len(self.harmed) else None

    def interval(self) -> tuple[float, float]:
        """Return Clopper and Pearson's interval, wide enough for the unsettled draws either way."""
        from scipy.special import betaincinv

        count, low = len(self.harmed) + self.elusive, int(self.harmed.sum())
        high, tail = low + self.unsure + self.elusive, (1 - _CONFIDENCE) / 2
        return (
            float(betaincinv(low, count - low + 1, tail)) if low else 0.0,
            float(betaincinv(high + 1, count - high, 1 - tail)) if high < count else 1.0,
        )


@frozen
class Unbounded:
    """The individuals of a query whose model no bounds can follow."""

    query: Query
    oracle: Oracle


def draw(
    population: Population | Unbounded,
    domain: Domain,
    rng: np.random.Generator,
    clock: Clock,
    effort: float = 1,
) -> Sample:
    """Judge individuals from ``domain``, which is the population's or a part of it."""
    oracle, weights = population.oracle, population.query.classifier.cost
    wanted = np.clip(effort * _WORK / oracle.variants / (weights + _OVERHEAD), _FEWEST, _MOST)
    most = domain.at_once(_MOST * oracle.variants) // oracle.variants
    unprotected = np.flatnonzero(~population.query.is_protected).tolist()
    batches: list[tuple[Floats, Ints, Floats, Ints]] = []
    while len(batches) < _BATCHES and not (batches and clock.expired):
        points = domain.draw(rng, max(1, min(int(wanted) // _BATCHES, most)), ruled=unprotected)
        try:
            found = oracle.examine(points, rng)
        except OutOfTimeError:
            points, found = points[:0], oracle.examine(points[:0])
        if isinstance(population, Population):
            _settle(population, points, found.kinds)
        batches.append((points, found.kinds, found.pairs, found.labels))
    points, kinds, pairs, labels = (
        np.concatenate(part, axis=axis)
        for part, axis in zip(zip(*batches, strict=True), (0, 0, 1, 1), strict=True)
    )
    valid = (kinds != Finding.INVALID) & (kinds != Finding.ELUSIVE)
    unsure, elusive = (int((kinds == kind).sum()) for kind in (Finding.UNSURE, Finding.ELUSIVE))
    return Sample(points[valid], kinds[valid] == Finding.HARMED, unsure, elusive, pairs, labels)


def _settle(population: Population, points: Floats, kinds: Ints) -> None:
    """Where not every twin could be tried, let bounds clear the individuals that they can."""
    rows = np.flatnonzero((kinds >= Finding.UNSURE) & tiled(population.query, points))
    if len(rows):
        task = Task(population.tiles_of(points[rows]), 0.0, _PROVING_EFFORT, keep=True)
        _, origin, leaves = split(population, task)
        rows, weight = rows[origin], leaves[:, WEIGHT]
        kinds[rows[(leaves[:, CLEAR] == weight) & (kinds[rows] == Finding.UNSURE)]] = Finding.CLEAR
        kinds[rows[leaves[:, INVALID] == weight]] = Finding.INVALID
