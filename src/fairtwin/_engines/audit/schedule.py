"""Running the jobs, cheapest first, so that no hard row keeps an easy one waiting."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.frozen import frozen_value
from fairtwin._engines.audit import black_box, jobs
from fairtwin._engines.audit.batch import Batch
from fairtwin._engines.audit.jobs import Job, Plan, Work, run_job
from fairtwin._engines.audit.results import RowResults, State
from fairtwin._engines.audit.spreads import new_batch
from fairtwin._engines.pool import Pool, PoolLostError
from fairtwin._model.black_box import BlackBox

# Rows are settled in windows that grow from this size, so a run that is cut short has its first.
_FIRST_WINDOW, _GROWTH = 256, 4
# A job cannot hear Ctrl-C, so a first try by paths takes this many rows and seconds at most.
_FIRST_TRY = 8, 0.8
# After the first try, as multiples of its effort. A row that needs more would take minutes.
_EFFORTS = (4, 32, 256, 2048)


def examine(plan: Plan, points: Floats, pool: Pool, clock: Clock) -> tuple[Batch, str]:
    """Examine the rows [n, features]. Also return why any that are still unknown are so."""
    table = new_batch(plan.twins, points, clock)
    if isinstance(plan.query.classifier, BlackBox):
        return table, black_box.run(plan, table, plan.query.classifier)
    try:
        _Schedule(plan, table, pool).run()
    except PoolLostError as error:
        return table, str(error)
    edge = "decision boundary" if plan.query.asked.name == "margin" else "limit"
    too_close = f"Their twins come too close to the {edge} to be settled."
    return table, clock.reason if clock.expired else too_close


@frozen_value
class _Schedule:
    plan: Plan
    table: Batch
    pool: Pool

    def run(self) -> None:
        plan, found, count = self.plan, self.table.found, len(self.table.points)
        start, size = 0, _FIRST_WINDOW
        while start < count:
            rows = np.arange(start, min(count, start + size))
            start, size = start + size, _GROWTH * size
            if plan.tabulate_rows:
                self._spread(jobs.tabulate, rows, plan.tabulate_rows)
            self._spread(jobs.screen, rows[found.label[rows] < 0], plan.screen_rows)
            if plan.enumerates:
                # Rows that are clear already need only their redraws, so they go apart.
                rows = found.unmeasured(rows)
                rows = rows[np.argsort(found.state[rows] == State.CLEAR, kind="stable")]
                self._spread(jobs.measure, rows, plan.measure_rows)
        if plan.enumerates:
            return
        self._spread(jobs.explore, found.open_rows(), *_FIRST_TRY)
        self._spread(jobs.measure, found.unmeasured(np.arange(count)), plan.measure_rows)
        for factor in _EFFORTS:
            work = partial(jobs.explore, effort=factor * jobs.FIRST_EFFORT)
            for job in self._jobs(work, found.open_rows(), 1):
                self._enter(job, run_job(plan, job, self.table.clock))

    def _spread(self, work: Work, rows: Ints, size: int, seconds: float = np.inf) -> None:
        waiting = self._jobs(work, rows, size, seconds)
        for job, found in self.pool.map(run_job, self.plan, waiting, self.table.clock):
            self._enter(job, found)

    def _jobs(self, work: Work, rows: Ints, size: int, seconds: float = np.inf) -> Iterator[Job]:
        table, clock = self.table, self.table.clock
        for start in range(0, len(rows), size):
            if clock.expired:
                return
            some = rows[start : start + size]
            yield Job(
                work, some, table.points[some], table.found[some], min(seconds, clock.remaining)
            )

    def _enter(self, job: Job, found: RowResults) -> None:
        if self.plan.query.any_change:
            clear = found.having(State.CLEAR)
            found.chance[clear] = found.draws[clear] = 0
        self.table.found[job.rows] = found
        self.table.clock.say(self.table.found.progress)
