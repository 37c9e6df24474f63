"""Every node of one proof that is still open, wherever it is. A proof ends when none is left."""

from concurrent.futures import Future
from typing import Any

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.documents import DamagedError, entry
from fairtwin._base.errors import InputError
from fairtwin._engines.bounds.dive import Report
from fairtwin._engines.bounds.frontier import Frontier
from fairtwin._engines.bounds.proof_log import (
    ProofLog,
    Snapshot,
    recorded_snapshot,
    snapshot_record,
)
from fairtwin._engines.bounds.queue import RootQueue
from fairtwin._engines.bounds.root_table import RootTable
from fairtwin._engines.kernel.problem import ROOT, Problem
from fairtwin._query import record
from fairtwin._query.dual import Dual


def _roots(nodes: Floats) -> Ints:
    return nodes[:, ROOT].astype(np.int64)


class OpenNodes:
    def __init__(self, table: RootTable, problem: Problem, log: ProofLog, *, first: bool) -> None:
        """A checkpoint holds the ``first`` proof alone, so that one relies on no other's work."""
        self._table, self.problem, self.log, self._first = table, problem, log, first
        self._proved = table.bounds if first else table.proved
        needed = ~(self._proved <= problem.limit)
        #: For each root, how many of its nodes are open.
        self._open = needed.astype(np.int64)
        nodes, queued = np.zeros((0, problem.width)), np.flatnonzero(needed)
        if table.roots is None:
            nodes, queued = problem.roots()[needed], queued[:0]
        self._frontier = Frontier(nodes)
        # Two proofs meet in the middle, so that neither repeats what the other has just done.
        self.queue = RootQueue(table, queued, backwards=not first)
        self.running: dict[Future[Report], Floats] = {}
        #: Nodes that floating point cannot settle, and those that exact arithmetic could not.
        self.regions: list[Floats] = []
        self.stuck: list[Floats] = []

    @property
    def busy(self) -> bool:
        """Whether any node is open and not stuck."""
        return bool(self.queue or self._frontier or self.running or self.regions)

    def nodes(self) -> list[Floats]:
        """Return every open node, but for the roots in the queue."""
        return [*self._unvisited(), *self.regions, *self.stuck]

    def take(self, jobs: int) -> Floats | None:
        """Return the nodes for one of ``jobs`` jobs, to be put into ``running`` or given back."""
        # In the first proof new roots go first, so that no hard row keeps an easy one waiting.
        # Another finishes each row, so that its effort so far shows what the others will take.
        while self.queue and not (self._frontier.full if self._first else self._frontier):
            if len(heads := self.queue.take(self.problem, jobs, self._proved)):
                return heads
        return self._frontier.take(jobs) if self._frontier else None

    def give_back(self, nodes: Floats) -> None:
        if nodes.shape[1] < self.problem.width:
            self.queue.put_back(_roots(nodes), 0)
        else:
            self._frontier.add(nodes)

    def absorb(self, future: Future[Report]) -> Report:
        """A job's nodes stay on the books until its report is in hand."""
        report, given = future.result(), self.running[future]
        self._frontier.add(report.nodes)
        for node in report.handed_over:
            # An exact proof is checked at the limit of its node's last visit.
            if report.limit == self.problem.limit:
                self.regions.append(node)
            else:
                self._frontier.add(self.problem.afresh(node))
        if given.shape[1] < self.problem.width:
            self.queue.put_back(_roots(given[: report.untouched]), len(given) - report.untouched)
        self.log.note_job(report.visited, report.branch)
        self.replace(given[report.untouched :], report.nodes, report.handed_over)
        del self.running[future]
        return report

    def replace(self, nodes: Floats, *successors: Floats) -> None:
        """Note that some open nodes have given way to others, or to none."""
        for added in successors:
            np.add.at(self._open, _roots(added), 1)
        np.subtract.at(self._open, roots := _roots(nodes), 1)
        self._table.close(roots[self._open[roots] == 0], self.problem.limit, self.log)

    def go_on_with(self, problem: Problem) -> None:
        """Take a larger limit. A tie that floating point could not break is then likely gone."""
        self.problem = problem
        for node in (*self.regions, *self.stuck):
            self._frontier.add(problem.afresh(node))
        self.regions, self.stuck = [], []

    def work(self) -> dict[str, Any]:
        """Return it all for a checkpoint. Jobs in flight count as not begun."""
        unvisited, width = self._unvisited(), self.problem.width
        whole = [node for node in unvisited if len(node) == width]
        work = snapshot_record(self.problem, Snapshot(whole, self.regions + self.stuck, self.log))
        if self._table.roots is not None:
            heads = [node[ROOT] for node in unvisited if len(node) < width]
            queued = np.sort(np.append(self.queue.waiting, heads).astype(np.int64))
            work |= {"forest": self._table.work(), "queue": record.numbers_record(queued)}
        return work

    def resume(self, dual: Dual, work: object) -> None:
        """Start from the ``work`` of the same query, in place of the roots."""
        snapshot = recorded_snapshot(dual, self.problem, work)
        if self.log.recording and not snapshot.log.recording:
            raise InputError(
                "this checkpoint was made without --certificate, so it holds no proof of the "
                "finished work. Leave that option out, or name a new checkpoint."
            )
        table, queued = self._table, np.zeros(0, np.int64)
        if table.roots is not None:
            table.resume(entry(work, "forest", dict))
            queued = record.recorded_numbers(entry(work, "queue", dict), len(table.ids))
        nodes = np.reshape(snapshot.unvisited + snapshot.regions, (-1, self.problem.width))
        if not ((nodes[:, ROOT] >= 0) & (nodes[:, ROOT] < len(table.ids))).all():
            raise DamagedError("an open node has no root")
        self._frontier, self.queue = (
            Frontier(nodes[: len(snapshot.unvisited)]),
            RootQueue(table, queued),
        )
        self.regions, self.log, self._proved = snapshot.regions, snapshot.log, table.bounds
        self._open = np.bincount(np.append(_roots(nodes), queued), minlength=len(table.ids))
        table.close(np.flatnonzero(self._open == 0), self.problem.limit, self.log)

    def _unvisited(self) -> list[Floats]:
        return [*self._frontier.nodes, *(node for job in self.running.values() for node in job)]
