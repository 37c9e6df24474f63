"""Collecting what the jobs did into one proof."""

from collections.abc import Mapping, Sequence
from dataclasses import fields

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.frozen import frozen
from fairtwin._engines.kernel.problem import Problem
from fairtwin._query.split_tree import EXACT, LISTED, SPLIT, TRIMMED, SplitTree, Steps


@frozen
class Branch:
    """Nodes in the order in which they were visited."""

    ids: Ints
    #: Twice the parent's id plus the side, or -1 - a root's number.
    links: Ints
    steps: Steps

    @property
    def bytes(self) -> int:
        arrays = (getattr(self.steps, part.name) for part in fields(Steps))
        return 2 * self.ids.nbytes + sum(array.nbytes for array in arrays)


def branch_from_log(
    problem: Problem, first_id: int, log: Floats, multipliers: NDArray[np.float32]
) -> Branch:
    """Translate the kernel's log, whose numbering of variables and neurons has padding."""
    network = problem.network
    neurons = network.variables + np.concatenate([network.hidden, network.hidden + network.neurons])
    splits = SPLIT + np.concatenate([np.arange(network.axis_start[-1]), neurons])
    known = np.append(np.arange(LISTED, SPLIT), splits)
    actions = (LISTED + np.searchsorted(known, log[:, 1])).astype(np.int32)
    pairs = multipliers[:, problem.rows :].reshape(len(log), network.neurons, 2)
    used = ~np.isnan(pairs[:, :, 0])
    marks = np.packbits(used[:, network.hidden], axis=1)
    row_weights = multipliers[:, : problem.rows].copy()
    limits = np.full(len(log), problem.limit)
    steps = Steps(actions, log[:, 2].copy(), row_weights, marks, pairs[used], limits)
    return Branch(first_id + np.arange(len(log)), log[:, 0].astype(np.int64), steps)


def joined(branches: Sequence[Branch]) -> Branch:
    """Put branches end to end."""
    parts = ([getattr(b.steps, part.name) for b in branches] for part in fields(Steps))
    ids, links = (
        np.concatenate(x) for x in zip(*((b.ids, b.links) for b in branches), strict=True)
    )
    return Branch(ids, links, Steps(*map(np.concatenate, parts)))


def assemble(whole: Branch, regions: Mapping[int, tuple[Floats, object]]) -> SplitTree:
    """Order a finished tree breadth first. ``regions`` holds the exact proofs, by node id."""
    by_link = np.argsort(whole.links)
    links = whole.links[by_link]
    levels = [by_link[links < 0][::-1]]
    while len(levels[-1]):
        wanted = (2 * whole.ids[levels[-1], None] + np.arange(2)).ravel()
        found = np.minimum(np.searchsorted(links, wanted), len(links) - 1)
        levels.append(by_link[found[links[found] == wanted]])
    order, steps = np.concatenate(levels), whole.steps
    starts = steps.starts()
    counts = np.diff(starts)[order]
    taken = np.repeat(starts[order] - (counts.cumsum() - counts), counts)
    taken += np.arange(len(taken))
    actions, ids = steps.actions[order], whole.ids[order]
    # A node that waited for exact arithmetic goes on in floating point once the limit is raised.
    actions[(actions == EXACT) & ~np.isin(ids, list(regions))] = TRIMMED
    ordered = Steps(
        actions,
        steps.values[order],
        steps.row_weights[order],
        steps.marks[order],
        steps.multipliers[taken],
        steps.limits[order],
    )
    return SplitTree(ordered, tuple(regions[node] for node in ids[actions == EXACT].tolist()))
