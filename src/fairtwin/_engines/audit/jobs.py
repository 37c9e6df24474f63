"""The work of settling rows, as small jobs for a pool.

``tabulate``, ``screen`` and ``measure`` take many rows at once, ``explore`` the rest one by one.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from fairtwin._base import seeds
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.frozen import frozen
from fairtwin._engines.audit import bisection, enumeration
from fairtwin._engines.audit.batch import Batch
from fairtwin._engines.audit.results import RowResults, State
from fairtwin._engines.audit.spreads import SpreadBatch, new_batch
from fairtwin._engines.audit.symbolic import Symbolic
from fairtwin._engines.audit.tabulation import ROWS_AT_ONCE, Tabulation
from fairtwin._engines.audit.twins import Twins
from fairtwin._model.black_box import BlackBox
from fairtwin._model.network import Network
from fairtwin._model.network_classifier import NetworkClassifier
from fairtwin._query.query import Query

# Up to this many twins a row, trying them all is quicker than bounding them first.
_FEW = 128
# Twins are listed up to the first count for any table, and up to the second for a short one.
_LISTED_A_ROW = 1 << 10, 1 << 16
_LISTED_IN_ALL = 1 << 25
# Enough to estimate Bias(%) to about 0.1.
_DRAWS_IN_ALL = 1 << 20
_DRAWS_A_ROW = 32, 1 << 12
# A black box may be slow, so it gets few.
_BLACK_BOX_DRAWS = 48
#: The boxes, or the obligations, that a row gets at first.
FIRST_EFFORT = 128
# Bisection takes a box in much less time than the concolic engine takes an obligation.
_BOXES_AN_OBLIGATION = 8
# A job of this many multiplications takes about a tenth of a second.
_JOB_WORK = 1 << 28
# The same for a job that the kernel does in bulk.
_KERNEL_JOB_WORK = 1 << 30
# Bounding a row usually costs as much as labelling this many points.
_BOUNDING_WORK = 64
# What a point costs apart from the network, in multiplications for each feature.
_FEATURE_WORK = 200


@frozen
class Plan:
    """How the rows of one table are examined."""

    query: Query
    rows: int
    #: Whether only the concolic engine may find twins.
    concolic: bool
    seed: int

    @cached_property
    def twins(self) -> Twins:
        return Twins(self.query)

    @cached_property
    def redraws(self) -> Twins:
        """The twins that Bias(%) is about."""
        return Twins(replace(self.query, tolerances={}))

    @cached_property
    def at_any_change(self) -> Twins:
        return Twins(replace(self.query, question=None))

    @cached_property
    def symbolic(self) -> Symbolic:
        return Symbolic(self.twins)

    @cached_property
    def tabulation(self) -> Tabulation:
        return Tabulation(self.twins)

    @property
    def _network(self) -> Network | None:
        """Tabulation and concolic execution need a network. The other methods suit any model."""
        classifier = self.query.classifier
        return classifier.network if isinstance(classifier, NetworkClassifier) else None

    @property
    def has_paths(self) -> bool:
        """Whether the concolic engine can follow the model, and take the question."""
        piecewise_linear = self._network is not None and not self._network.smooth_activations
        return piecewise_linear and self.query.asked.linear and not self.query.links.formulas

    @property
    def tabulate_rows(self) -> int:
        """How many rows make one job of ``tabulate``, and 0 where it does not apply."""
        query, network = self.query, self._network
        if network is None or query.loose or not self.enumerates:
            return 0
        first, *later = network.layers
        each = (
            _FEATURE_WORK * (network.outputs + len(self.twins.laws))
            + first.size
            + sum(layer.weights.size for layer in later)
        )
        fixed = first.weights.size + _FEATURE_WORK * query.domain.width
        rows = _KERNEL_JOB_WORK // (fixed + self.twins.count * each)
        return int(rows // ROWS_AT_ONCE * ROWS_AT_ONCE)

    def listable(self, twins: Twins) -> bool:
        return bool(twins.count <= np.clip(_LISTED_IN_ALL // max(1, self.rows), *_LISTED_A_ROW))

    @property
    def enumerates(self) -> bool:
        return not self.concolic and self.listable(self.twins)

    @property
    def samples(self) -> bool:
        """Whether a row has too many redraws to list them."""
        return not self.listable(self.redraws)

    @property
    def draws(self) -> int:
        """How many redraws each row then gets."""
        if isinstance(self.query.classifier, BlackBox):
            return _BLACK_BOX_DRAWS
        return int(np.clip(_DRAWS_IN_ALL // max(1, self.rows), *_DRAWS_A_ROW))

    @property
    def measured(self) -> float:
        """How many points ``measure`` labels for each row."""
        return (
            self.draws if self.samples else (self.twins if self.enumerates else self.redraws).count
        )

    @property
    def bounds(self) -> bool:
        """Whether bounds are worth their cost."""
        return not self.enumerates or self.twins.count > _FEW

    @property
    def lists_all(self) -> bool:
        """Whether every twin is tried, even of the rows that are clear."""
        by_bounds = self.bounds and not isinstance(self.query.classifier, BlackBox)
        listed = self.enumerates and not by_bounds
        return listed or not (self.samples or self.query.tolerances)

    @property
    def screen_rows(self) -> int:
        """How many rows make one job of ``screen``."""
        return self._job_rows(self.twins.pieces * _BOUNDING_WORK if self.bounds else 1)

    @property
    def measure_rows(self) -> int:
        return self._job_rows(self.measured)

    def _job_rows(self, points: float) -> int:
        work = self.query.classifier.cost + _FEATURE_WORK * (
            self.query.domain.width + len(self.twins.laws)
        )
        return max(1, int(_JOB_WORK / (work * points)))


#: Fills in a batch's results. It also gets the position of its first row, to seed its draws.
Work: TypeAlias = Callable[[Plan, Batch, int], object]


@frozen
class Job:
    """Some rows and what to do with them, in a form that can be sent to a worker."""

    work: Work
    #: The positions of the rows in the whole table.
    rows: Ints
    points: Floats
    found: RowResults
    #: The time that is left, since a clock cannot be sent.
    seconds: float


def run_job(plan: Plan, job: Job, clock: Clock | None = None) -> RowResults:
    batch = new_batch(plan.twins, job.points, clock or Clock(job.seconds), job.found)
    with np.errstate(all="ignore"):
        job.work(plan, batch, int(job.rows[0]))
    return batch.found


def tabulate(plan: Plan, batch: Batch, _first: int) -> None:
    """Settle the rows that are no close call at any protected value."""
    plan.tabulation.settle(batch)


def screen(plan: Plan, batch: Batch, _first: int) -> None:
    """Label the rows, and settle those that bounds can."""
    batch.label_rows()
    if plan.bounds:
        _bound(plan, batch)


def _bound(plan: Plan, batch: Batch) -> None:
    """Settle rows by bounds. Only one that is clear at margin 0 needs no redraws."""
    found, any_change = batch.found, plan.query.any_change
    if (plan.concolic or not any_change) and not isinstance(batch, SpreadBatch):
        labelled = np.flatnonzero(found.label >= 0)
        steady = bisection.cleared_at_once(replace(batch, twins=plan.at_any_change), labelled)
        found.state[steady], found.chance[steady] = State.CLEAR, 0
    if not plan.concolic:
        bisection.bisect(batch, found.open_rows(), FIRST_EFFORT)
    elif not any_change:
        found.state[bisection.cleared_at_once(batch, found.open_rows())] = State.CLEAR


def measure(plan: Plan, batch: Batch, first: int) -> None:
    """Measure the chances of labelled rows, and settle them if all their twins can be listed."""
    complete = plan.enumerates and (plan.lists_all or (batch.found.state != State.CLEAR).any())
    if plan.samples:
        trials = enumeration.sample_redraws(batch, plan.draws, seeds.generator(plan.seed, first))
    else:
        trials = enumeration.list_twins(batch, plan.twins if complete else plan.redraws)
    enumeration.note_chances(batch, trials, sampled=plan.samples)
    if complete or isinstance(batch, SpreadBatch) or isinstance(plan.query.classifier, BlackBox):
        enumeration.settle(batch, trials, complete=complete)


def explore(plan: Plan, batch: Batch, _first: int, effort: int = FIRST_EFFORT) -> None:
    """Work on open rows: by their paths, or for a model that has none by more bisection."""
    if plan.has_paths:
        plan.symbolic.explore(batch, batch.found.open_rows(), effort, plan.seed)
    else:
        bisection.bisect(batch, batch.found.open_rows(), _BOXES_AN_OBLIGATION * effort)
