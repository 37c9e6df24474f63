"""The bounds engine: it hands out jobs, and keeps account of every node that is still open."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.documents import DamagedError, entry
from fairtwin._base.errors import InputError
from fairtwin._base.exact import Rational
from fairtwin._engines.bounds.dive import Report, Task, dive
from fairtwin._engines.bounds.forest import Forest
from fairtwin._engines.bounds.frontier import Frontier
from fairtwin._engines.bounds.ledger import Ledger, Snapshot, recorded_snapshot, snapshot_record
from fairtwin._engines.bounds.queue import Queue
from fairtwin._engines.concolic.engine import ConcolicEngine
from fairtwin._engines.kernel.problem import GOAL, LINK, ROOT, WEIGHT
from fairtwin._engines.protocol import GaveUp, Outcome, Proved, Stats
from fairtwin._engines.setting import Setting
from fairtwin._model.domain import person_at
from fairtwin._query import gate, record
from fairtwin._query.region import Region

# In nanoseconds. Early jobs are short, so that there is soon enough work for every worker.
_FIRST_EFFORT = 1e6
_FULL_EFFORT = 2.5e7
# Diving pauses while this many regions wait for exact arithmetic, and ends if as many defeat it.
_MOST_REGIONS = 256
_LARGEST_PROOF = 400 << 20


def _roots(nodes: Floats) -> Ints:
    return nodes[:, ROOT].astype(np.int64)


class BoundsEngine:
    name = "bounds"

    def __init__(
        self,
        setting: Setting,
        margin: Rational,
        on_hint: Callable[[Floats, Floats], None] | None = None,
        *,
        beside: Forest | None = None,
    ) -> None:
        """``on_hint`` receives pairs of points [1, features] near which a witness may lie.

        ``beside`` is the forest of another engine, with a smaller margin, whose work it builds on.
        """
        self.dual = setting.dual.at_margin(margin)
        self.problem = setting.problem.posed(self.dual.query)
        self._clock, self._pool, self._on_hint = setting.clock, setting.pool, on_hint
        self.forest, self._beside = beside or Forest(setting), beside is not None
        self._start()
        self._running: dict[Future[Report], Floats] = {}
        #: Nodes that floating point cannot settle, and those that exact arithmetic could not.
        self._regions: list[Floats] = []
        self._stuck: list[Floats] = []
        self._solver: ConcolicEngine | None = None
        self._ledger = Ledger(setting.record)
        #: About how many nanoseconds its jobs have worked.
        self.effort = 0.0
        #: How much of that went into diving, and on how many roots.
        self._diving, self._begun = 0.0, 0

    def step(self) -> Outcome | None:
        if not self.forest.ready:
            self.effort += self.forest.screen(self.problem.margin)
            self._start()
            return None
        self._dispatch()
        found = self._solve_region() if self._regions else None
        if self._running and (not self._regions or any(f.done() for f in self._running)):
            for future in self._pool.finished(self._running):
                found = self._absorb(future) or found
        if found is not None:
            return found
        if self._ledger.bytes > _LARGEST_PROOF:
            return GaveUp("The certificate grew too large to hold. Run again without one.")
        waiting = self._queue or self._frontier or self._running or self._regions
        if waiting and len(self._stuck) < _MOST_REGIONS:
            return None
        if self._stuck:
            return GaveUp("Some twins lie too near the boundary for their labels to be told.")
        scope = "the whole domain" if self.forest.roots is None else "every row's neighbourhood"
        reason = f"Branch and bound covered {scope}, and no part holds a witness."
        return Proved(reason, partial(self.forest.tree, self.problem.margin))

    @property
    def tied(self) -> bool:
        """Whether some region is waiting for exact arithmetic."""
        return bool(self._regions)

    @property
    def outlook(self) -> float:
        """About how much more effort the roots that wait near the rows will take."""
        return self._diving * len(self._queue) / max(1, self._begun)

    def raise_margin(self, margin: Rational) -> None:
        """Go on with a larger margin. What held no witness before holds none now."""
        if margin > self.dual.query.margin:
            self.dual = self.dual.at_margin(margin)
            self.problem, self._solver = self.problem.posed(self.dual.query), None
            # The tie that floating point could not break is likely gone.
            for node in (*self._regions, *self._stuck):
                self._frontier.add(self.problem.afresh(node))
            self._regions, self._stuck = [], []

    def abandon(self) -> None:
        """Free the workers of this engine's jobs. It must not be used afterwards."""
        for future in self._running:
            future.cancel()

    def open_nodes(self) -> list[Floats]:
        """Return every node that may still hold a witness, but for roots that wait near rows."""
        return [*self._unvisited(), *self._regions, *self._stuck]

    def stats(self) -> Stats:
        return {"nodes": self._ledger.visited, "exact_regions": self._ledger.solved}

    def progress(self) -> str:
        if not self.forest.ready:
            return "dismissing the easy rows"
        waiting = len(self._queue) / max(1, len(self.forest.ids))
        done = max(0.0, 1 - waiting - sum(node[WEIGHT] for node in self.open_nodes()))
        return f"{self._ledger.visited:,} nodes, {int(1000 * done) / 10}% of the tree closed"

    def work(self) -> dict[str, Any]:
        """Return the work so far, for a checkpoint. Jobs in flight count as not begun."""
        unvisited = self._unvisited()
        heads = [int(node[ROOT]) for node in unvisited if len(node) < self.problem.width]
        unvisited = [node for node in unvisited if len(node) == self.problem.width]
        snapshot = Snapshot(unvisited, self._regions + self._stuck, self._ledger)
        work = snapshot_record(self.problem, snapshot)
        if self.forest.roots is not None:
            queued = np.sort(np.append(self._queue.waiting, heads).astype(np.int64))
            work |= {"forest": self.forest.work(), "queue": record.numbers_record(queued)}
        return work

    def resume(self, work: object) -> None:
        """Start from the ``work`` of the same query, in place of the roots."""
        snapshot = recorded_snapshot(self.dual, self.problem, work)
        if self._ledger.recording and not snapshot.ledger.recording:
            raise InputError(
                "this checkpoint was made without --certificate, so it holds no proof of the "
                "finished work. Leave that option out, or name a new checkpoint."
            )
        forest, queued = self.forest, np.zeros(0, np.int64)
        if forest.roots is not None:
            forest.resume(entry(work, "forest", dict))
            queued = record.recorded_numbers(entry(work, "queue", dict), len(forest.ids))
        nodes = np.reshape(snapshot.unvisited + snapshot.regions, (-1, self.problem.width))
        if not ((nodes[:, ROOT] >= 0) & (nodes[:, ROOT] < len(forest.ids))).all():
            raise DamagedError("an open node has no root")
        self._frontier, self._queue = (
            Frontier(nodes[: len(snapshot.unvisited)]),
            Queue(forest, queued),
        )
        self._regions, self._ledger = snapshot.regions, snapshot.ledger
        self._open = np.bincount(np.append(_roots(nodes), queued), minlength=len(forest.ids))
        forest.close(np.flatnonzero(self._open == 0), self.problem.margin, self._ledger)

    @property
    def _proved(self) -> Floats:
        """A checkpoint holds one engine's work, so the first engine relies on no other's."""
        return self.forest.proved if self._beside else self.forest.bounds

    def _start(self) -> None:
        needed = ~(self._proved <= self.problem.margin)
        #: For each root, how many of its nodes are open.
        self._open = needed.astype(np.int64)
        nodes, queued = np.zeros((0, self.problem.width)), np.flatnonzero(needed)
        if self.forest.roots is None:
            nodes, queued = self.problem.roots()[needed], queued[:0]
        # Two engines meet in the middle, so that neither repeats what the other has just done.
        self._frontier = Frontier(nodes)
        self._queue = Queue(self.forest, queued, backwards=self._beside)

    def _replace(self, nodes: Floats, *successors: Floats) -> None:
        """Note that some open nodes have given way to others, or to none."""
        for added in successors:
            np.add.at(self._open, _roots(added), 1)
        np.subtract.at(self._open, roots := _roots(nodes), 1)
        self.forest.close(roots[self._open[roots] == 0], self.problem.margin, self._ledger)

    def _unvisited(self) -> list[Floats]:
        return [*self._frontier.nodes, *(node for job in self._running.values() for node in job)]

    def _dispatch(self) -> None:
        capacity = self._pool.capacity
        while len(self._running) < capacity and len(self._regions) < _MOST_REGIONS:
            # New roots go first, so that no hard row keeps an easy one waiting.
            if self._queue and not self._frontier.full:
                nodes = self._queue.take(self.problem, capacity, self._proved)
            elif self._frontier:
                nodes = self._frontier.take(capacity)
            else:
                return
            if not len(nodes):
                continue
            number = self._ledger.next_job()
            effort = min(
                _FIRST_EFFORT * (1 + number / capacity) ** 2, _FULL_EFFORT * self._pool.grain
            )
            task = Task(number, nodes, effort, self._ledger.recording)
            try:
                self._running[self._pool.submit(dive, self.problem, task)] = nodes
            except BaseException:
                if nodes.shape[1] < self.problem.width:
                    self._queue.put_back(_roots(nodes), 0)
                else:
                    self._frontier.add(nodes)
                raise

    def _absorb(self, future: Future[Report]) -> gate.Confirmed | None:
        # The job's nodes stay on the books until its report is in hand.
        report, given = future.result(), self._running[future]
        self._frontier.add(report.nodes)
        self._regions += list(report.handed_over)
        if given.shape[1] < self.problem.width:
            self._queue.put_back(_roots(given[: report.untouched]), len(given) - report.untouched)
            self._begun += len(given) - report.untouched
        self._ledger.note_job(report.visited, report.branch)
        self._replace(given[report.untouched :], report.nodes, report.handed_over)
        self.effort += report.effort
        self._diving += report.effort
        del self._running[future]
        return None if report.hint is None else self._try(report.hint)

    def _try(self, hint: Floats) -> gate.Confirmed | None:
        space, query = self.dual.space, self.dual.query
        a, b = space.pairs(hint[None, : space.size])
        if self._on_hint is not None:
            self._on_hint(a, b)
        if not np.minimum(*query.leads(a, b))[0] >= float(query.margin):
            return None
        variables = np.clip(np.array(person_at(hint[: space.size])), space.low, space.high)
        return gate.confirm(query, *space.people(variables))

    def _solve_region(self) -> gate.Confirmed | None:
        node, problem = self._regions[0], self.problem
        if self._solver is None:
            region = Region.within(self.dual.space, problem.box(node), problem.signs(node))
            self._solver = ConcolicEngine(
                self.dual,
                self._clock,
                record=self._ledger.recording,
                region=region,
                goals=[int(node[GOAL])],
            )
        outcome = self._solver.step()
        if isinstance(outcome, Proved):
            paths = self._solver.proof() if self._ledger.recording else None
            self._ledger.note_region(int(node[LINK]) // 2, problem.box(node), paths)
            self._replace(node[None])
        elif isinstance(outcome, GaveUp):
            self._stuck.append(node)
        else:
            return outcome
        self._solver = None
        del self._regions[0]
        return None
