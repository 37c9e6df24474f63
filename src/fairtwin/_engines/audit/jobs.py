"""The work of settling rows, as small jobs for a pool.

``tabulate``, ``screen`` and ``survey`` take many rows at once, and ``pursue`` the rest one by one.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fairtwin._base import exact, seeds
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._engines.audit import bisection, enumeration
from fairtwin._engines.audit.batch import Batch
from fairtwin._engines.audit.results import RowResults, State
from fairtwin._engines.audit.symbolic import Symbolic
from fairtwin._engines.audit.tabulation import ROWS_AT_ONCE, Tabulation
from fairtwin._engines.audit.twins import Twins
from fairtwin._model.classifier import ExactClassifier
from fairtwin._query.query import Query

# Up to this many twins a row, trying them all is quicker than bounding them first.
_FEW = 128
# Twins are listed up to the first count for any table, and up to the second for a short one.
_LISTED_A_ROW = 1 << 10, 1 << 16
_LISTED_IN_ALL = 1 << 25
# Enough to estimate Bias(%) to about 0.1.
_DRAWS_IN_ALL = 1 << 20
_DRAWS_A_ROW = 32, 1 << 12
#: The boxes, or the obligations, that a row gets at first.
FIRST_EFFORT = 128
# Bisection takes a box in much less time than the concolic engine takes an obligation.
_BOXES_AN_OBLIGATION = 8
# A job cannot hear Ctrl-C, so it must end soon by itself.
_PURSUIT_SECONDS = 0.8
# A job of this many multiplications takes about a tenth of a second.
_JOB_WORK = 1 << 28
# The same for a job that the kernel does in bulk.
_KERNEL_JOB_WORK = 1 << 30
# Bounding a row usually costs as much as labelling this many points.
_BOUNDING_WORK = 64
# What a point costs apart from the network, in multiplications for each feature.
_FEATURE_WORK = 200


@dataclass(frozen=True, eq=False)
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
    def symbolic(self) -> Symbolic:
        return Symbolic(self.twins)

    @cached_property
    def tabulation(self) -> Tabulation:
        return Tabulation(self.twins)

    @property
    def tabulate_rows(self) -> int:
        """How many rows make one job of ``tabulate``, and 0 where it does not apply."""
        query = self.query
        only_protected = set(self.twins.moving) == set(query.protected)
        if not (
            self.enumerates and only_protected and isinstance(query.classifier, ExactClassifier)
        ):
            return 0
        first, *later = query.network.layers
        each = (
            _FEATURE_WORK * (query.network.outputs + len(self.twins.laws))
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
    def draws(self) -> int:
        """How many redraws each row gets where they cannot all be listed."""
        return int(np.clip(_DRAWS_IN_ALL // max(1, self.rows), *_DRAWS_A_ROW))

    @property
    def bounds(self) -> bool:
        """Whether bounds are worth their cost."""
        return not self.enumerates or self.twins.count > _FEW

    @property
    def screen_rows(self) -> int:
        """How many rows make one job of ``screen``."""
        return self._job_rows(self.twins.pieces * _BOUNDING_WORK if self.bounds else 1)

    @property
    def survey_rows(self) -> int:
        listed = self.twins if self.enumerates else self.redraws
        return self._job_rows(listed.count if self.listable(listed) else self.draws)

    def _job_rows(self, points: float) -> int:
        work = self.query.classifier.cost + _FEATURE_WORK * (
            self.query.domain.width + len(self.twins.laws)
        )
        return max(1, int(_JOB_WORK / (work * points)))


@dataclass(frozen=True, eq=False)
class Part:
    #: The positions of the rows in the whole table.
    rows: Ints
    points: Floats
    found: RowResults
    #: The time that is left, since a clock cannot be sent to a worker.
    seconds: float


def tabulate(plan: Plan, part: Part) -> RowResults:
    """Settle the rows that are no close call at any protected value."""
    batch = Batch(plan.twins, part.points, part.found, Clock(part.seconds))
    with np.errstate(all="ignore"):
        plan.tabulation.settle(batch)
    return batch.found


def screen(plan: Plan, part: Part) -> RowResults:
    """Label the rows, and settle those that bounds can."""
    batch = Batch(plan.twins, part.points, part.found, Clock(part.seconds))
    with np.errstate(all="ignore"):
        batch.label_rows()
        if plan.bounds:
            _bound(plan, batch)
    return batch.found


def _bound(plan: Plan, batch: Batch) -> None:
    """Settle rows by bounds. Only one that is clear at margin 0 needs no redraws."""
    found, margin = batch.found, plan.query.margin
    if margin or plan.concolic:
        steady = bisection.cleared_at_once(batch, np.flatnonzero(found.label >= 0), exact.ZERO)
        found.state[steady], found.chance[steady] = State.CLEAR, 0
    if not plan.concolic:
        bisection.bisect(batch, found.open_rows(), FIRST_EFFORT)
    elif margin:
        found.state[bisection.cleared_at_once(batch, found.open_rows(), margin)] = State.CLEAR


def survey(plan: Plan, part: Part) -> RowResults:
    """Measure the chances of labelled rows, and settle them if all their twins can be listed."""
    batch = Batch(plan.twins, part.points, part.found, Clock(part.seconds))
    with np.errstate(all="ignore"):
        if plan.enumerates:
            trials = enumeration.list_twins(batch, plan.twins)
            enumeration.settle(batch, trials)
        elif plan.listable(plan.redraws):
            trials = enumeration.list_twins(batch, plan.redraws)
        else:
            rng = seeds.generator(plan.seed, int(part.rows[0]))
            trials = enumeration.sample_redraws(batch, plan.draws, rng)
        enumeration.note_chances(batch, trials, sampled=not plan.listable(plan.redraws))
    return batch.found


def pursue(plan: Plan, part: Part) -> RowResults:
    """Give each row a first, short try by itself."""
    return persevere(plan, part, FIRST_EFFORT, Clock(min(part.seconds, _PURSUIT_SECONDS)))


def persevere(plan: Plan, part: Part, effort: int, clock: Clock) -> RowResults:
    """Work on open rows: by their paths, or for a network that has none by more bisection."""
    batch, rows = Batch(plan.twins, part.points, part.found, clock), part.found.open_rows()
    with np.errstate(all="ignore"):
        if plan.query.network.smooth_activations:
            bisection.bisect(batch, rows, _BOXES_AN_OBLIGATION * effort)
        else:
            plan.symbolic.explore(batch, rows, effort, plan.seed)
    return batch.found
