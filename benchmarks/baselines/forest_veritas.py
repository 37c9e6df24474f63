"""Veritas (Devos and others, 2021) with its default search, stopped once it is within 1%.

It has only thresholds, and cannot be told that one-hot columns exclude each other. So a split on a
set of categories becomes a few thresholds on their codes.
"""

import math
import time
from typing import Any

import veritas

from benchmarks.baselines.twin_trees import Answer, Tree, turns
from benchmarks.process import RunError
from fairtwin._query.cells import TwinCells

_MOST_NODES = 2_000_000
_MOST_BYTES = 2 << 30
_SECONDS_IN_A_STEP, _STATES_AT_A_TIME = 0.02, 10
_CLOSED = 1.01


def solve(cells: TwinCells, trees: list[Tree], limit: float) -> Answer:
    config = veritas.Config(veritas.HeuristicType.MAX_OUTPUT)
    config.max_memory = _MOST_BYTES
    ensemble, start = _ensemble(cells, trees), time.process_time()
    search, stops = config.get_search(ensemble), veritas.StopReason
    while time.process_time() - start < limit:
        reason = search.step_for(_SECONDS_IN_A_STEP, _STATES_AT_A_TIME)
        bounds = search.current_bounds()
        closed = search.num_solutions() and bounds.best <= _CLOSED * bounds.atleast
        if closed or reason not in (stops.NONE, stops.OUT_OF_TIME):
            break
    seconds = time.process_time() - start
    if not search.num_solutions():
        return Answer(None, 0, bounds.best, seconds)
    best, point = search.get_solution(0), [0] * len(cells.sizes)
    for variable, interval in best.box().items():
        point[variable] = math.ceil(max(interval.lo, 0))
    return Answer(point, best.output, max(bounds.best, best.output), seconds)


def _ensemble(cells: TwinCells, trees: list[Tree]) -> Any:
    ensemble, count = veritas.AddTree(1, veritas.AddTreeType.REGR), 0
    for root in trees:
        built = ensemble.add_tree()
        stack = [(built.root(), root, dict[int, tuple[int, int]]())]
        while stack:
            node, tree, box = stack.pop()
            if isinstance(tree, float):
                built.set_leaf_value(node, 0, tree)
                continue
            variable, left = tree[:2]
            low, high = box.get(variable, (0, cells.sizes[variable]))
            if not (cuts := [cut for cut in turns(left) if low < cut < high]):
                stack.append((node, tree[2] if left >> low & 1 else tree[3], box))
                continue
            if (count := count + 2) > _MOST_NODES:
                raise RunError("its sets of categories take too many thresholds")
            built.split(node, variable, float(cut := cuts[len(cuts) // 2]))
            stack.append((built.left(node), tree, box | {variable: (low, cut)}))
            stack.append((built.right(node), tree, box | {variable: (cut, high)}))
    return ensemble
