"""One job of counting: a bounded amount of work on some tiles."""

import ctypes

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.frozen import frozen
from fairtwin._engines.kernel.library import address, call, fields
from fairtwin._engines.shares.oracle import Finding
from fairtwin._engines.shares.population import (
    BOX,
    CLEAR,
    INVALID,
    VALID,
    WEIGHT,
    Population,
    undecided,
)
from fairtwin._engines.shares.strata import Standing

_LEAF_VALUES = 1 << 20
# A tile is listed rather than split once that takes no more evaluations than this.
_FEW_EVALUATIONS = 48
# Listing is not counted by the kernel, so a job lists about this many weights' worth at most.
_LISTING_WORK = 2e9
#: Which of the masses (clear, harmed, valid, invalid) each finding adds to.
_MASSES = np.zeros((len(Finding), 4))
_MASSES[Finding.CLEAR], _MASSES[Finding.HARMED] = (1, 0, 1, 0), (0, 1, 1, 0)
_MASSES[Finding.INVALID], _MASSES[Finding.UNSURE] = (1, 0, 0, 1), (0, 0, 1, 0)


class _Refinement(ctypes.Structure):
    _fields_ = fields(
        "double budget tolerance few",
        "* tiles",
        "int count done",
        "* leaves",
        "int capacity filled",
    )


@frozen
class Task:
    tiles: Floats
    #: Tiles are split until none leaves more weight than this undecided.
    tolerance: float
    #: About how many nanoseconds to work for.
    effort: float
    #: Whether to return the smaller tiles, or only better masses for those given.
    keep: bool


@frozen
class Report:
    #: How many of the task's tiles were worked on.
    done: int
    #: What replaces them: tiles that are still open, and the summed masses of the others.
    tiles: Floats
    settled: Floats


def refine(population: Population, task: Task) -> Report:
    oracle = population.oracle
    few = max(1, _FEW_EVALUATIONS // oracle.variants) if oracle.complete else 0
    done, origin, leaves = split(population, task, few)
    if few:
        _list_small(population, leaves, task.tolerance, few)
    if not task.keep:
        sums = [np.bincount(origin, column, done) for column in leaves[:, :BOX].T]
        leaves = task.tiles[:done].copy()
        leaves[:, :BOX] = np.maximum(leaves[:, :BOX], np.transpose(sums))
    still_open = undecided(leaves) > 0
    return Report(done, leaves[still_open], leaves[~still_open, :BOX].sum(axis=0))


def split(population: Population, task: Task, few: int = 0) -> tuple[int, Ints, Floats]:
    """Return how many tiles were finished, their leaves' origins, and the leaves."""
    boxes = population.boxes(task.tiles)
    if population.strata is None:
        return _run(population, task, boxes, few)
    origin, boxes, standing = population.strata.divide(boxes)
    # The parts of a tile that the rules cut wait for the next round.
    standing[(np.bincount(origin)[origin] > 1) & (standing != Standing.NONE)] = Standing.MIXED
    protected, constraints = population.query.protected, population.query.domain.constraints
    tied = any(constraint.features & set(protected) for constraint in constraints)
    done, parts = len(task.tiles), []
    for kind in sorted(set(standing.tolist())):
        rows = np.flatnonzero(standing == kind)
        if kind in (Standing.NONE, Standing.MIXED):
            source, leaves = np.arange(len(rows)), population.tiles(boxes[rows])
        else:
            count, source, leaves = _run(population, task, boxes[rows], few, kind == Standing.ALL)
            done = int(origin[rows[count:]].min(initial=done))
        if kind in (Standing.NONE, Standing.ONE):
            leaves[:, CLEAR] = leaves[:, WEIGHT]
        if kind == Standing.NONE:
            leaves[:, INVALID] = leaves[:, WEIGHT]
        elif kind != Standing.ALL and tied:
            # The protected values that meet the constraints may be those that the rules forbid.
            leaves[:, VALID] = 0
        parts.append((origin[rows][source], leaves))
    origin, leaves = map(np.concatenate, zip(*parts, strict=True))
    return done, origin[origin < done], leaves[origin < done]


def _run(
    population: Population, task: Task, boxes: Floats, few: int, convict: bool = True
) -> tuple[int, Ints, Floats]:
    leaves = np.empty((256 + _LEAF_VALUES // population.width, 1 + population.width))
    state = _Refinement(task.effort, task.tolerance, few, address(boxes), len(boxes), 0)
    state.leaves, state.capacity = address(leaves), len(leaves)
    call("refine", population.network.structure(), population.structure(convict=convict), state)
    return state.done, leaves[: state.filled, 0].astype(np.int64), leaves[: state.filled, 1:].copy()


def _list_small(population: Population, tiles: Floats, tolerance: float, few: int) -> None:
    """Settle, individual by individual, the small tiles that leave too much undecided."""
    rows = np.flatnonzero(undecided(tiles) > tolerance)
    counts = population.counts(tiles[rows])
    rows, counts = rows[counts <= few], counts[counts <= few].astype(np.int64)
    cost = population.oracle.variants * (population.query.classifier.cost + 4000)
    affordable = (counts.cumsum() - counts) * cost <= _LISTING_WORK
    rows, counts = rows[affordable], counts[affordable]
    if len(rows):
        individuals, owner = population.individuals(tiles[rows], counts)
        masses = np.zeros((len(rows), _MASSES.shape[1]))
        np.add.at(masses, owner, _MASSES[population.oracle.examine(individuals).kinds])
        # Dividing last keeps a tile with one kind of individual exactly whole.
        masses = (
            masses * population.grain
            if population.grain
            else masses / counts[:, None] * tiles[rows, WEIGHT, None]
        )
        tiles[rows, WEIGHT + 1 : BOX] = np.maximum(tiles[rows, WEIGHT + 1 : BOX], masses)
