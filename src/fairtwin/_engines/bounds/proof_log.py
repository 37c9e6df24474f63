"""The log of finished work, and how it and the open work are stored in a checkpoint."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._base.documents import DamagedError, entry, pack, unpack
from fairtwin._base.frozen import frozen
from fairtwin._engines.bounds.tree import Branch, joined
from fairtwin._engines.kernel.problem import GOAL, ROOT, Problem
from fairtwin._query import split_tree
from fairtwin._query.dual import Dual


@dataclass(eq=False)
class ProofLog:
    recording: bool
    jobs: int = 0
    visited: int = 0
    solved: int = 0
    #: How much memory the branches take.
    bytes: int = 0
    branches: list[Branch] = field(default_factory=list)
    #: The box and path proof of each node that exact arithmetic closed, by its id.
    regions: dict[int, tuple[Floats, object]] = field(default_factory=dict)
    #: The first branches in stored form, so that each is compressed only once.
    stored: list[dict[str, object]] = field(default_factory=list)
    stored_branches: int = 0

    def next_job(self) -> int:
        self.jobs += 1
        return self.jobs - 1

    def note_job(self, visited: int, branch: Branch | None) -> None:
        self.visited += visited
        if branch is not None:
            self.branches.append(branch)
            self.bytes += branch.bytes

    def note_region(self, node: int, box: Floats, paths: object) -> None:
        self.solved += 1
        if self.recording:
            self.regions[node] = box.copy(), paths


@frozen
class Snapshot:
    unvisited: list[Floats]
    #: The nodes that wait for exact arithmetic.
    regions: list[Floats]
    log: ProofLog


def snapshot_record(problem: Problem, snapshot: Snapshot) -> dict[str, Any]:
    log = snapshot.log
    if fresh := log.branches[log.stored_branches :]:
        branch = joined(fresh)
        steps = split_tree.steps_record(branch.steps)
        log.stored.append({"ids": pack(branch.ids), "links": pack(branch.links), **steps})
        log.stored_branches = len(log.branches)
    nodes = np.reshape(snapshot.unvisited + snapshot.regions, (-1, problem.width))
    return {
        "unvisited": len(snapshot.unvisited),
        "waiting": len(snapshot.regions),
        "open": pack(nodes[:, problem.stored_columns]),
        "roots": pack(nodes[:, ROOT].astype(np.int64)),
        "recording": log.recording,
        "jobs": log.jobs,
        "visited": log.visited,
        "solved": log.solved,
        "branches": log.stored,
        "regions": [{"id": n, **split_tree.region_record(*x)} for n, x in log.regions.items()],
    }


def recorded_snapshot(dual: Dual, problem: Problem, stored: object) -> Snapshot:
    unvisited, waiting, jobs, visited, solved = (
        entry(stored, key, int) for key in ("unvisited", "waiting", "jobs", "visited", "solved")
    )
    if not all(0 <= count < 2**34 for count in (unvisited, waiting, jobs)):
        raise DamagedError("a count is out of range")
    columns = problem.stored_columns
    nodes = problem.from_stored(
        dual.space, unpack(stored, "open", np.float64, unvisited + waiting, len(columns))
    )
    nodes[:, ROOT] = nodes[:, GOAL]
    if isinstance(stored, dict) and "roots" in stored:
        nodes[:, ROOT] = unpack(stored, "roots", np.int64, len(nodes))
    log = ProofLog(entry(stored, "recording", bool), jobs, visited, solved)
    for part in entry(stored, "branches", list):
        steps = split_tree.recorded_steps(dual, part)
        ids, links = (unpack(part, key, np.int64, len(steps.actions)) for key in ("ids", "links"))
        log.note_job(0, Branch(ids, links, steps))
        log.stored.append(part)
    log.stored_branches = len(log.branches)
    for part in entry(stored, "regions", list):
        log.regions[entry(part, "id", int)] = split_tree.recorded_region(dual, part)
    return Snapshot(list(nodes[:unvisited]), list(nodes[unvisited:]), log)
