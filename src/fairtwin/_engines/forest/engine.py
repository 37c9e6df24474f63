"""Branch and bound on a forest's cells: handing out jobs, and judging what they bring back."""

import math
from collections.abc import Generator
from concurrent.futures import Future
from typing import Any

import numpy as np

from fairtwin._base.arrays import Ints
from fairtwin._base.documents import DamagedError, entry, pack, unpack
from fairtwin._base.errors import InputError
from fairtwin._base.exact import Rational
from fairtwin._engines.forest.frontier import Frontier
from fairtwin._engines.forest.goals import CellGoals, directions_of
from fairtwin._engines.forest.jobs import MOST_VISITS, UNBOUNDED, Node, Report, Task, expand
from fairtwin._engines.forest.ladder import Ladder, limit_of, rung_under
from fairtwin._engines.forest.log import Log
from fairtwin._engines.forest.people import twins_in
from fairtwin._engines.forest.problem import Built, build
from fairtwin._engines.forest.regions import Regions
from fairtwin._engines.protocol import GaveUp, Outcome, Proved, Stats
from fairtwin._engines.setting import Setting
from fairtwin._query import gate
from fairtwin._query.cells import TwinCells
from fairtwin._query.forest_proof import CONSTANT, TIE, ForestProof

# A job's effort, in rough nanoseconds. It starts small after each witness, since more may follow.
_LEAST_BUDGET, _MOST_BUDGET = 2e6, 1e8
_MOST_PROOF_BYTES = 400 << 20
# After this many nodes that nothing decides, more of them are unlikely to bring a witness.
_MOST_UNDECIDED = 1000


class ForestEngine:
    name = "bounds"

    def __init__(self, setting: Setting, cells: TwinCells) -> None:
        query, self._cells = setting.query, cells
        self._pool, self._seed = setting.pool, setting.seed
        self._log = Log() if setting.record else None
        #: Witnesses are sought at one limit, and ruled out at another, which may be larger.
        self.sought, self.limit = query, query.limit
        self._goals = CellGoals(cells, directions_of(query))
        self._building: Generator[bool, None, Built] | None = build(cells, self._goals.directions)
        #: A checkpoint's open work and its order of the rows, until the graphs are built.
        self._resumed: tuple[Regions, Ints] | None = None
        self._open = Frontier(rung_under(self.limit))
        self._running: dict[Future[Report], Task] = {}
        #: Nodes on which all sums are constant and meet the goal, but that gave no witness.
        self._undecided: list[Node] = []
        self._budget, self._next_id, self._visited = _LEAST_BUDGET, len(query.goals), 0

    def step(self) -> Outcome | None:
        if self._building is not None:
            return self._build(self._building)
        while self._open and len(self._running) < self._pool.capacity:
            task = self._task()
            try:
                self._running[self._pool.submit(expand, self._built.problem, task)] = task
            except BaseException:
                self._open.add(task.nodes)
                raise
        witnesses = []
        for future in self._pool.finished(self._running):
            witnesses += self._absorb(future.result(), self._running.pop(future))
        if witnesses:
            self._budget = _LEAST_BUDGET
            return max(witnesses, key=lambda x: gate.strength_of(self.sought, x))
        if self._log and self._log.bytes > _MOST_PROOF_BYTES:
            return GaveUp("The proof outgrew the memory set aside for a certificate.")
        if (self._open or self._running) and len(self._undecided) < _MOST_UNDECIDED:
            return None
        if self._undecided:
            return GaveUp("Some twins are too close to the limit, or to a constraint, to decide.")
        return Proved("Branch and bound ruled out every cell of the trees.", self.proof)

    @property
    def building(self) -> bool:
        return self._building is not None

    @property
    def upper(self) -> float:
        rung = self._highest()
        return math.inf if rung == UNBOUNDED else float(self._limit_at(rung))

    def proof(self) -> ForestProof:
        """Return the proof of ``upper``, which must be finite."""
        assert self._log is not None
        rung, built = self._highest(), self._built
        most = self._limit_at(rung)
        return ForestProof(
            list(self._goals.directions),
            [graph.exponent for graph in built.problem.graphs],
            built.unpaired,
            sorted(limit for limit in self._log.limits if limit <= most),
            built.rows,
            self._log.words(len(self.sought.goals), rung),
        )

    def raise_limit(self, sought: Rational, to_prove: Rational) -> None:
        self.sought, self.limit = self.sought.at(sought), max(self.limit, to_prove)
        nodes, self._undecided = [*self._open, *self._undecided], []
        self._open = Frontier(rung_under(self.limit))
        self._open.add(nodes)

    def regions(self) -> tuple[Regions, Ints] | None:
        """Return what is still open, and the row of each box, unless nothing has been done."""
        if self._building is not None:
            return self._resumed
        return Regions.under([*self._open, *self._unsettled()], self._cells), self._built.rows

    def work(self) -> dict[str, Any]:
        if (found := self.regions()) is None:
            return {}
        return {
            "open": found[0].record(),
            "row_count": len(found[1]),
            "rows": pack(found[1].astype(np.int32)),
            "next": self._next_id,
            "log": self._log and self._log.saved(),
        }

    def resume(self, work: object) -> None:
        if work == {}:
            return
        rows = unpack(work, "rows", np.int32, entry(work, "row_count", int))
        if not self._cells.covered_by(rows):
            raise DamagedError("it leaves out the neighbourhood of a row")
        self._resumed = Regions.recorded(entry(work, "open", dict), self._cells, len(rows)), rows
        self._building = build(self._cells, self._goals.directions, rows)
        self._next_id = entry(work, "next", int)
        if not 0 < self._next_id < UNBOUNDED:
            raise DamagedError("its count of nodes is out of range")
        if self._log is not None:
            if entry(work, "log", dict | None) is None:
                raise InputError(
                    "this checkpoint was made without --certificate, so it holds no proof of the "
                    "finished work. Leave that option out, or name a new checkpoint."
                )
            self._log.load(entry(work, "log", dict))

    def stats(self) -> Stats:
        return {"nodes": self._visited}

    def progress(self) -> str:
        return f"{self._visited:,} nodes visited, {len(self._open):,} open"

    def _build(self, building: Generator[bool, None, Built]) -> GaveUp | None:
        try:
            return GaveUp("The forest has too many leaves for a proof.") if next(building) else None
        except StopIteration as stop:
            self._built: Built = stop.value
        problem = self._built.problem
        self._ladder = Ladder(self._goals, problem)
        self._top = self._ladder.top()
        regions = Regions.roots(self._cells, len(problem.boxes))
        regions = self._resumed[0] if self._resumed else regions
        # All the weight starts on the goal's first sum, which is the difference of the twins.
        goals = self._ladder.goals(self.limit)
        firsts = [min((g for x in goal.facets for g in x.weights), default=0) for goal in goals]
        shares = np.eye(len(problem.graphs))[firsts]
        self._open.add(
            Node.fresh(header, shares[header["goal"]], regions.live(k, self._cells))
            for k, header in enumerate(regions.headers)
        )
        self._building = self._resumed = None
        return None

    def _unsettled(self) -> list[Node]:
        given = (node for task in self._running.values() for node in task.nodes)
        return [*given, *self._undecided]

    def _highest(self) -> int:
        if self._building is not None:
            return UNBOUNDED
        return max([self._open.highest, *(node.rung for node in self._unsettled())])

    def _limit_at(self, rung: int) -> Rational:
        return limit_of(rung) if rung > self._open.floor else self.limit

    def _task(self) -> Task:
        nodes, park = self._open.take(self._pool.capacity, self._top)
        top = min(max(node.rung for node in nodes), self._top)
        rungs = self._ladder.rungs(top, self._open.floor)
        limits = [self.limit, *map(limit_of, rungs)]
        if self._log:
            self._log.limits.update(limits)
        task = Task(
            nodes,
            self._ladder.needs(limits),
            np.array(rungs, np.int64),
            self._ladder.facets(self.limit),
            park,
            self._budget * self._pool.grain,
            (self._seed * 1_000_003 + self._next_id) % 2**62,
            self._next_id,
            self._log is not None,
        )
        self._next_id += MOST_VISITS
        self._budget = min(2 * self._budget, _MOST_BUDGET)
        return task

    def _absorb(self, report: Report, task: Task) -> list[gate.Confirmed]:
        self._visited += len(report.headers)
        if self._log:
            self._log.add(report.headers, report.words)
        given = reversed([*zip(task.nodes, report.pending, strict=True)])
        self._open.add(node.with_pending(sides) for node, sides in given if sides)
        witnesses = [next(filter(None, map(self._confirm, report.found[::-1].tolist())), None)]
        for node in report.nodes:
            if node.action not in (TIE, CONSTANT):
                self._open.add([node])
            elif node.rung > self._open.floor and not self._refuted_exactly(node):
                again = node.narrowed(self._cells.starts[-1])
                if node.action == TIE:
                    self._open.add([again])
                else:
                    witnesses.append(self._confirm(self._point_in(again)))
                    self._undecided.append(again)
        return list(filter(None, witnesses))

    def _refuted_exactly(self, node: Node) -> bool:
        """Add up each factor's best leaf in fractions, where integers are too coarse."""
        goal = int(node.header["goal"])
        facets = self._ladder.goals(self.limit)[goal].facets
        cells = node.cells(self._cells.starts[-1])
        most = {g: self._built.most(g, cells) for g in {g for x in facets for g in x.weights}}
        refuted = any(facet.excludes(most) for facet in facets)
        refuted = refuted or self._goals.under_curve(self.limit, goal, most)
        if refuted and self._log:
            self._log.limits.add(self.limit)
            self._log.ties.add(int(node.header["id"]))
        return refuted

    def _point_in(self, node: Node) -> list[int]:
        """Return a cell of each variable, within the node's box where it can be, and the box."""
        starts, box = self._cells.starts, int(node.header["first"])
        sets = np.split(node.cells(starts[-1]).astype(np.int64), starts[1:-1])
        ranges = self._built.problem.boxes[box : box + 1].reshape(-1, 2)
        for cells, (low, high) in zip(sets, ranges, strict=False):
            cells[low:high] *= 2
        return [*(int(cells.argmax()) for cells in sets), box]

    def _confirm(self, point: list[int]) -> gate.Confirmed | None:
        row = int(self._built.rows[point[-1]]) if len(self._built.rows) else None
        pairs = twins_in(self._cells, point, row)
        return next(filter(None, (gate.confirm(self.sought, *pair) for pair in pairs)), None)
