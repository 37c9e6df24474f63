"""Running the jobs, cheapest first, so that no hard row keeps an easy one waiting."""

from collections.abc import Callable, Iterator

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._engines.audit import jobs
from fairtwin._engines.audit.jobs import Part, Plan
from fairtwin._engines.audit.results import RowResults, State
from fairtwin._engines.pool import Pool, PoolLostError

# Rows are settled in windows that grow from this size, so a run that is cut short has its first.
_FIRST_WINDOW, _GROWTH = 256, 4
_ROWS_PURSUED = 8
# After the first try, as multiples of its effort. A row that needs more would take minutes.
_EFFORTS = (4, 32, 256, 2048)

_TOO_CLOSE = "Their twins come too close to the decision boundary to be settled."


def _windows(rows: int) -> Iterator[Ints]:
    start, size = 0, _FIRST_WINDOW
    while start < rows:
        yield np.arange(start, min(rows, start + size))
        start, size = start + size, _GROWTH * size


class ExactAudit:
    """Fills in ``found`` for the points [n, features]."""

    def __init__(self, plan: Plan, points: Floats, clock: Clock) -> None:
        self._plan, self._points, self._clock = plan, points, clock
        self.found = RowResults.blank(len(points), len(plan.twins.moving))

    def run(self, pool: Pool) -> str:
        """Examine every row. Return why any that are still unknown are so."""
        plan, found = self._plan, self.found
        try:
            for rows in _windows(len(self._points)):
                if plan.tabulate_rows:
                    self._spread(pool, jobs.tabulate, rows, plan.tabulate_rows)
                self._spread(pool, jobs.screen, rows[found.label[rows] < 0], plan.screen_rows)
                if plan.enumerates:
                    waiting = rows[np.isnan(found.chance[rows]) & (found.label[rows] >= 0)]
                    self._spread(pool, jobs.survey, waiting, plan.survey_rows)
            if not plan.enumerates:
                self._spread(pool, jobs.pursue, found.open_rows(), _ROWS_PURSUED)
                self._spread(pool, jobs.survey, found.unmeasured_rows(), plan.survey_rows)
        except PoolLostError as error:
            return str(error)
        for factor in () if plan.enumerates else _EFFORTS:
            for part in self._parts(found.open_rows(), 1):
                effort = factor * jobs.FIRST_EFFORT
                self._enter(part, jobs.persevere(plan, part, effort, self._clock))
        return self._clock.reason if self._clock.expired else _TOO_CLOSE

    def _spread(
        self, pool: Pool, job: Callable[[Plan, Part], RowResults], rows: Ints, size: int
    ) -> None:
        for part, found in pool.map(job, self._plan, self._parts(rows, size), self._clock):
            self._enter(part, found)

    def _parts(self, rows: Ints, size: int) -> Iterator[Part]:
        for start in range(0, len(rows), size):
            if self._clock.expired:
                return
            some = rows[start : start + size]
            yield Part(some, self._points[some], self.found[some], self._clock.remaining)

    def _enter(self, part: Part, found: RowResults) -> None:
        if not self._plan.query.margin:
            clear = found.having(State.CLEAR)
            found.chance[clear] = found.draws[clear] = 0
        self.found[part.rows] = found
        self._clock.say(self._progress)

    def _progress(self) -> str:
        unknown, _, discriminated = np.bincount(self.found.state, minlength=len(State)).tolist()
        rows = len(self._points)
        return f"{rows - unknown:,} of {rows:,} rows settled, {discriminated:,} with a twin"
