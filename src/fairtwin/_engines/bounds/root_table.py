"""The roots of a question, and the smallest limit at which each is proved so far.

All attempts at proofs in one run share this table, whatever their limits. Near the rows, one
cheap bound first dismisses most roots for good.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.documents import DamagedError, entry, pack, unpack
from fairtwin._engines.bounds.dive import MOST_VISITS
from fairtwin._engines.bounds.proof_log import ProofLog
from fairtwin._engines.bounds.tree import assemble, branch_from_log, joined
from fairtwin._engines.kernel.enclosure import Enclosure
from fairtwin._engines.setting import Setting
from fairtwin._query import record
from fairtwin._query.roots import Roots
from fairtwin._query.split_tree import SplitTree

# A bound on a box takes about this many nanoseconds, and this many more for each weight.
_BOX_EFFORT, _WEIGHT_EFFORT = 2000, 0.4
# In nanoseconds, for one job of screening.
_SCREENING_EFFORT = 2e7
# No node has this link.
_UNLINKED = np.iinfo(np.int64).max


def _screen(shared: tuple[Roots, Enclosure], part: tuple[Ints, float]) -> tuple[Ints, Floats]:
    """Return those roots of some boxes that may hold a witness with a limit, and their bounds."""
    (roots, enclosure), (boxes, limit) = shared, part
    ids, bounds = roots.bounded(boxes, enclosure.leads)
    ids, bounds = ids[~(bounds < limit)], bounds[~(bounds < limit)]
    # Where many pairs of variants are left, they mostly need the same splits.
    _, which, counts = np.unique(joint := roots.joint(ids), return_inverse=True, return_counts=True)
    ids, which = np.unique(
        np.where(counts[which] > roots.variants, joint, ids), return_inverse=True
    )
    largest = np.full(len(ids), -np.inf)
    np.maximum.at(largest, which, bounds)
    return ids, largest


class RootTable:
    def __init__(self, setting: Setting) -> None:
        self._setting, query = setting, setting.dual.query
        self.roots = None if query.near is None else Roots(setting.dual, query.near, query.classes)
        #: Whether every root is either dismissed or among ``ids``.
        self.ready = self.roots is None
        self._screened = [(np.zeros(0, np.int64), np.zeros(0))]
        #: The first box not yet given to a job, and the first box of each job in flight.
        self._next, self._screening = 0, set[int]()
        self._jobs: Iterator[tuple[tuple[Ints, float], tuple[Ints, Floats]]] | None = None
        self._floor, self._all_given = 0.0, False
        count = len(query.goals) * self.ready
        self._plant(np.arange(count), np.full(count, np.inf))

    def screen(self, limit: float) -> float:
        """Dismiss some more roots, for this limit and larger ones. Return the effort."""
        assert self.roots is not None
        setting, self._floor = self._setting, limit
        query = setting.dual.query
        effort = self.roots.bounds_per_box * (_BOX_EFFORT + _WEIGHT_EFFORT * query.classifier.cost)
        if self._jobs is None:
            size = 1 + int(setting.pool.grain * _SCREENING_EFFORT / (effort + self.roots.per_box))
            parts, shared = self._parts(self.roots, size), (self.roots, Enclosure(query))
            self._jobs = setting.pool.map(_screen, shared, parts, setting.clock)
        for (boxes, _), found in self._jobs:
            self._screened.append(found)
            self._screening.remove(int(boxes[0]))
            return len(boxes) * effort
        # The jobs also end when the clock does.
        if self._all_given and not self._screening:
            self._plant(*self._survivors())
            self.ready = True
        return 0.0

    def close(self, roots: Ints, limit: float, log: ProofLog) -> None:
        """Note that the log holds a proof of these roots, which are positions in ``ids``."""
        roots = roots[limit <= self.proved[roots]]
        self.proved[roots], self._owners[roots] = limit, log

    def proved_rows(self, limit: float) -> int:
        """Count the rows whose whole neighbourhood is proved at a limit."""
        if self.roots is None or not self.ready:
            return 0
        rows = self.roots.rows_without(self.ids[~(self.proved <= limit)])
        return int(self.roots.near.people.counts[rows].sum())

    def tree(self, limit: float) -> SplitTree:
        """Return the proof of a limit that every root has reached, in a recorded run."""
        problem, needed = self._setting.problem, ~(self.bounds <= limit)
        columns = problem.rows + 2 * problem.network.neurons
        branches = [
            branch_from_log(problem, 0, np.zeros((0, 3)), np.zeros((0, columns), np.float32))
        ]
        regions: dict[int, tuple[Floats, object]] = {}
        offset = 0
        for log in dict.fromkeys(self._owners[needed]):
            unused = -1 - np.flatnonzero(~needed | (self._owners != log))
            whole = joined(log.branches)
            links = np.where(whole.links < 0, whole.links, whole.links + 2 * offset)
            links[np.isin(links, unused)] = _UNLINKED
            branches.append(replace(whole, ids=whole.ids + offset, links=links))
            regions |= {node + offset: region for node, region in log.regions.items()}
            offset += log.jobs * MOST_VISITS
        tree = assemble(joined(branches), regions)
        return tree if self.roots is None else replace(tree, roots=self.ids[needed])

    def work(self) -> dict[str, Any]:
        """Return the screening so far, for a checkpoint."""
        assert self.roots is not None
        (ids, bounds), first = self._survivors(), min(self._screening, default=self._next)
        kept = ids < first * self.roots.per_box
        stored = {"ids": record.numbers_record(ids[kept]), "bounds": pack(bounds[kept])}
        return {"ready": self.ready, "next": first, **stored}

    def resume(self, work: object) -> None:
        assert self.roots is not None
        self.ready, self._next = entry(work, "ready", bool), entry(work, "next", int)
        if not 0 <= self._next * self.roots.per_box <= self.roots.count:
            raise DamagedError("a count is out of range")
        ids = record.recorded_numbers(entry(work, "ids", dict), self._next * self.roots.per_box)
        self._screened = [(ids, unpack(work, "bounds", np.float64, len(ids)))]
        if self.ready:
            self._plant(*self._screened[0])

    def _parts(self, roots: Roots, size: int) -> Iterator[tuple[Ints, float]]:
        for boxes in roots.batches(size, self._next):
            self._screening.add(int(boxes[0]))
            self._next = int(boxes[-1]) + 1
            yield boxes, self._floor
        self._all_given = True

    def _survivors(self) -> tuple[Ints, Floats]:
        ids, bounds = map(np.concatenate, zip(*self._screened, strict=True))
        order = np.argsort(ids, kind="stable")
        self._screened = [(ids[order], bounds[order])]
        return self._screened[0]

    def _plant(self, ids: Ints, bounds: Floats) -> None:
        #: The roots that are not dismissed, and a limit that no witness in each reaches.
        self.ids, self.bounds = ids, bounds
        self.proved = bounds.copy()
        self._owners = np.full(len(ids), None, dtype=object)
