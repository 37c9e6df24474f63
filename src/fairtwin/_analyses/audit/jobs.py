"""The work of an audit, as small jobs for a pool.

``survey`` does all that can be done for many rows at once. ``pursue`` takes the rest one by one.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fairtwin._analyses.audit import bias, bisection, enumeration
from fairtwin._analyses.audit.batch import Batch
from fairtwin._analyses.audit.findings import Findings, State
from fairtwin._analyses.audit.symbolic import Symbolic
from fairtwin._analyses.audit.twins import Twins
from fairtwin._base import exact, seeds
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._query.query import Query

# Up to this many twins a row, trying them all is quicker than bounding them first.
_FEW = 128
# Twins are listed up to the first count for any table, and up to the second for a short one.
_LISTED_A_ROW = 1 << 10, 1 << 16
_LISTED_IN_ALL = 1 << 25
# Enough to estimate Bias(%) to about 0.1.
_DRAWS_IN_ALL = 1 << 20
_DRAWS_A_ROW = 32, 1 << 14
#: The boxes, or the obligations, that a row gets at first.
FIRST_EFFORT = 128
# A job of this many multiplications takes about a tenth of a second.
_JOB_WORK = 1 << 28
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
    def job_rows(self) -> int:
        """How many rows make one ``survey``."""
        points = self.redraws.count if self.listable(self.redraws) else self.draws
        points = self.twins.count if self.enumerates else points + FIRST_EFFORT
        work = self.query.classifier.network.parameters + _FEATURE_WORK * self.query.domain.width
        return max(1, int(_JOB_WORK / (work * (points + self.twins.pieces))))


@dataclass(frozen=True, eq=False)
class Part:
    #: The positions of the rows in the whole table.
    rows: Ints
    points: Floats
    found: Findings
    #: A limit for ``pursue``, since a clock cannot be sent to a worker.
    seconds: float


def survey(plan: Plan, part: Part) -> Findings:
    """Label the rows, settle all that enumeration or bounds can, and measure their chances."""
    batch = Batch(plan.twins, part.points, part.found)
    with np.errstate(all="ignore"):
        batch.label_rows()
        if not plan.enumerates or plan.twins.count > _FEW:
            _bound(plan, batch)
        rows = np.flatnonzero((batch.found.label >= 0) & np.isnan(batch.found.chance))
        if plan.enumerates:
            trials = enumeration.list_twins(batch, plan.twins, rows)
            enumeration.settle(batch, rows, trials)
        elif plan.listable(plan.redraws):
            trials = enumeration.list_twins(batch, plan.redraws, rows)
        else:
            rng = seeds.generator(plan.seed, int(part.rows[0]))
            trials = bias.sample_redraws(batch, plan.redraws, rows, plan.draws, rng)
        bias.note_chances(batch, rows, trials, sampled=not plan.listable(plan.redraws))
    return batch.found


def _bound(plan: Plan, batch: Batch) -> None:
    """Settle rows by bounds. One whose label no twin changes by any margin has no chance either."""
    found, margin = batch.found, plan.query.margin
    steady = bisection.cleared_at_once(batch, np.flatnonzero(found.label >= 0), exact.ZERO)
    found.state[steady], found.chance[steady] = State.CLEAR, 0
    if not plan.concolic:
        bisection.bisect(batch, batch.found.open_rows(), FIRST_EFFORT, Clock())
    elif margin:
        found.state[bisection.cleared_at_once(batch, batch.found.open_rows(), margin)] = State.CLEAR
    if not margin:
        found.chance[found.state == State.CLEAR] = 0


def pursue(plan: Plan, part: Part) -> Findings:
    """Give each row a first, bounded try by itself."""
    return persevere(plan, part, FIRST_EFFORT, Clock(part.seconds))


def persevere(plan: Plan, part: Part, effort: int, clock: Clock) -> Findings:
    """Work on open rows: by their paths, or for a network that has none by more bisection."""
    batch = Batch(plan.twins, part.points, part.found)
    with np.errstate(all="ignore"):
        if plan.query.classifier.network.smooth_activations:
            bisection.bisect(batch, batch.found.open_rows(), 8 * effort, clock)
        else:
            plan.symbolic.explore(batch, batch.found.open_rows(), effort, clock, plan.seed)
    return batch.found
