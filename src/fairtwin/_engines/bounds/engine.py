"""The bounds engine: it hands out jobs, tries their hints, and settles ties exactly."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._base.exact import Rational
from fairtwin._engines.bounds.dive import Task, dive
from fairtwin._engines.bounds.open_nodes import OpenNodes
from fairtwin._engines.bounds.proof_log import ProofLog
from fairtwin._engines.bounds.root_table import RootTable
from fairtwin._engines.kernel.problem import GOAL, LINK, WEIGHT, Problem
from fairtwin._engines.protocol import GaveUp, Outcome, Proved, Stats
from fairtwin._engines.setting import Setting
from fairtwin._model.domain import person_at
from fairtwin._query import gate
from fairtwin._query.neighbourhoods import Neighbourhoods
from fairtwin._query.query import Query
from fairtwin._query.region import Region

if TYPE_CHECKING:
    from fairtwin._engines.concolic.engine import ConcolicEngine

# In nanoseconds. Early jobs are short, so that there is soon enough work for every worker.
_FIRST_EFFORT = 1e6
_FULL_EFFORT = 2.5e7
# Diving pauses while this many regions wait for exact arithmetic, and ends if as many defeat it.
_MOST_REGIONS = 256
_LARGEST_PROOF = 400 << 20
_TOO_COARSE = (
    "Some twins come so near the limit that linear bounds cannot tell them from a witness."
)
# Floats that meet an inequality by this much are taken to meet it.
_CLEARLY = 1e-7


def _inwards(near: Neighbourhoods, point: Floats) -> Floats:
    """Move a point from the edge of the nearest row's outer ranges into its inner ones."""
    for row in near.candidates(point)[:1, None]:
        (low, high), inner = (near.ends(row, outer=x)[:, 0] for x in (True, False))
        return np.where((low <= point) & (point <= high), point.clip(*inner), point)
    return point


def _in_a_goal(query: Query, a: Floats, b: Floats) -> bool:
    """Tell whether one pair of points are twins whose outputs lie well within some goal."""
    outputs = query.classifier.logits(np.concatenate([a, b])).ravel()
    rooms = (x.inequalities for x in query.goals)
    within = (exact.floats(x.matrix) @ outputs - exact.floats(x.bound) > _CLEARLY for x in rooms)
    return bool(query.look_like_twins(a, b)[0]) and any(map(np.all, within))


class BoundsEngine:
    name = "bounds"

    def __init__(
        self,
        setting: Setting,
        limit: Rational,
        on_hint: Callable[[Floats, Floats], None] | None = None,
        *,
        beside: RootTable | None = None,
    ) -> None:
        """``on_hint`` receives pairs of points [1, features] near which a witness may lie.

        ``beside`` is the table of another engine, with a smaller limit, whose work it builds on.
        """
        self.dual = setting.dual if limit == setting.query.limit else setting.dual.at_limit(limit)
        self._clock, self._pool, self._on_hint = setting.clock, setting.pool, on_hint
        self.table = beside or RootTable(setting)
        problem, log = setting.problem.posed(self.dual.query), ProofLog(setting.record)
        self._open_nodes = OpenNodes(self.table, problem, log, first=beside is None)
        self._solver: ConcolicEngine | None = None
        #: Whether it has met twins in a goal who are no witness, so that no proof can follow.
        self.futile = False
        #: About how many nanoseconds its jobs have worked, and how many of them in dives.
        self.effort = self._diving = 0.0

    def step(self) -> Outcome | None:
        open_nodes = self._open_nodes
        if self.futile:
            return GaveUp(_TOO_COARSE)
        if not self.table.ready:
            self.effort += self.table.screen(self.problem.limit)
            self._open_nodes = OpenNodes(self.table, self.problem, open_nodes.log, first=True)
            return None
        self._dispatch()
        found = self._solve_region() if open_nodes.regions else None
        if open_nodes.running and (
            not open_nodes.regions or any(f.done() for f in open_nodes.running)
        ):
            for report in map(open_nodes.absorb, self._pool.finished(open_nodes.running)):
                self.effort += report.effort
                self._diving += report.effort
                found = (None if report.hint is None else self._try(report.hint)) or found
        if found is not None:
            return found
        if open_nodes.log.bytes > _LARGEST_PROOF:
            return GaveUp("The certificate grew too large to hold. Run again without one.")
        if open_nodes.busy and len(open_nodes.stuck) < _MOST_REGIONS:
            return None
        if open_nodes.stuck:
            return GaveUp("Some twins lie too near the boundary for their labels to be told.")
        scope = "the whole domain" if self.table.roots is None else "every row's neighbourhood"
        reason = f"Branch and bound covered {scope}, and no part holds a witness."
        return Proved(reason, partial(self.table.tree, self.problem.limit))

    @property
    def problem(self) -> Problem:
        return self._open_nodes.problem

    @property
    def tied(self) -> bool:
        """Whether some region is waiting for exact arithmetic."""
        return bool(self._open_nodes.regions)

    @property
    def waiting(self) -> int:
        """How many roots near the rows no job has started on."""
        return len(self._open_nodes.queue)

    @property
    def outlook(self) -> float:
        """About how much more effort the roots that wait near the rows will take."""
        return self._diving * self.waiting / max(1, self._open_nodes.queue.reached)

    def raise_limit(self, limit: Rational) -> None:
        """Go on with a larger limit. What held no witness before holds none now."""
        if limit > self.dual.query.limit:
            self.dual, self._solver, self.futile = self.dual.at_limit(limit), None, False
            self._open_nodes.go_on_with(self.problem.posed(self.dual.query))

    def abandon(self) -> None:
        """Free the workers of this engine's jobs. It must not be used afterwards."""
        for future in self._open_nodes.running:
            future.cancel()

    def open_nodes(self) -> list[Floats]:
        """Return every node that may still hold a witness, but for roots that wait near rows."""
        return self._open_nodes.nodes()

    def stats(self) -> Stats:
        return {"nodes": self._open_nodes.log.visited, "exact_regions": self._open_nodes.log.solved}

    def progress(self) -> str:
        if not self.table.ready:
            return "dismissing the easy rows"
        waiting = self.waiting / max(1, len(self.table.ids))
        done = max(0.0, 1 - waiting - sum(node[WEIGHT] for node in self.open_nodes()))
        return (
            f"{self._open_nodes.log.visited:,} nodes, {int(1000 * done) / 10}% of the tree closed"
        )

    def work(self) -> dict[str, Any]:
        """Return the work so far, for a checkpoint."""
        return self._open_nodes.work()

    def resume(self, work: object) -> None:
        self._open_nodes.resume(self.dual, work)

    def _dispatch(self) -> None:
        open_nodes, capacity = self._open_nodes, self._pool.capacity
        while len(open_nodes.running) < capacity and len(open_nodes.regions) < _MOST_REGIONS:
            if (nodes := open_nodes.take(capacity)) is None:
                return
            number = open_nodes.log.next_job()
            effort = min(
                _FIRST_EFFORT * (1 + number / capacity) ** 2, _FULL_EFFORT * self._pool.grain
            )
            task = Task(number, nodes, effort, open_nodes.log.recording)
            try:
                open_nodes.running[self._pool.submit(dive, self.problem, task)] = nodes
            except BaseException:
                open_nodes.give_back(nodes)
                raise

    def _try(self, hint: Floats) -> gate.Confirmed | None:
        space, query = self.dual.space, self.dual.query
        a, b = space.pairs(hint[None, : space.size])
        if self._on_hint is not None:
            self._on_hint(a, b)
        if not np.minimum(*query.leads(a, b))[0] >= float(query.limit):
            self.futile |= not query.asked.linear and _in_a_goal(query, a, b)
            return None
        variables = np.clip(np.array(person_at(hint[: space.size])), space.low, space.high)
        found = gate.confirm(query, *space.people(variables))
        if found or query.near is None:
            return found
        # The best point of a box is mostly a corner, which rounding leaves just out of reach.
        own = _inwards(query.near, a[0])
        return gate.confirm(query, person_at(own), person_at(np.where(a == b, own, b)[0]))

    def _solve_region(self) -> gate.Confirmed | None:
        open_nodes, problem = self._open_nodes, self.problem
        node = open_nodes.regions[0]
        if self._solver is None:
            from fairtwin._engines.concolic.engine import ConcolicEngine

            region = Region.within(self.dual.space, problem.box(node), problem.signs(node))
            self._solver = ConcolicEngine(
                self.dual,
                self._clock,
                record=open_nodes.log.recording,
                region=region,
                goals=[int(node[GOAL])],
            )
        outcome = self._solver.step()
        if isinstance(outcome, Proved):
            paths = self._solver.proof() if open_nodes.log.recording else None
            open_nodes.log.note_region(int(node[LINK]) // 2, problem.box(node), paths)
            open_nodes.replace(node[None])
        elif isinstance(outcome, GaveUp):
            open_nodes.stuck.append(node)
            self.futile = not self.dual.query.asked.linear
        else:
            return outcome
        self._solver = None
        del open_nodes.regions[0]
        return None
