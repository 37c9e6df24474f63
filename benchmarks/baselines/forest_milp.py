"""HiGHS on Mišić's formulation of a sum of trees (Operations Research, 2020), to within 1%."""

import itertools
import time

import highspy
import numpy as np

from benchmarks.baselines.twin_trees import Answer, Tree, turns
from fairtwin._query.cells import TwinCells

Row = dict[int, float]


def solve(cells: TwinCells, trees: list[Tree], limit: float) -> Answer:
    """A category has a binary for each cell, and a number one for "in this cell or above"."""
    model = highspy.Highs()
    model.silent()
    model.resetGlobalScheduler(True)
    for name, value in ("threads", 1), ("time_limit", float(limit)), ("mip_rel_gap", 0.01):
        model.setOptionValue(name, value)
    starts, binaries = cells.starts.tolist(), int(cells.starts[-1])
    ordered = [cells.query.domain.features[index].kind != "category" for index in cells.features]
    costs, rows = [0.0] * binaries, list[tuple[float, float, Row]]()

    def within(variable: int, chosen: int) -> Row:
        own = range(starts[variable], starts[variable + 1])
        if not ordered[variable]:
            return {column: 1 for k, column in enumerate(own) if chosen >> k & 1}
        return {own[k]: (-1) ** n for n, k in enumerate(turns(chosen)) if k < len(own)}

    def leaves(tree: Tree) -> list[int]:
        if isinstance(tree, float):
            costs.append(-tree)
            return [len(costs) - 1]
        variable, left, *children = tree
        sides = list(map(leaves, children))
        for side, chosen in zip(sides, (left, cells.everything[variable] - left), strict=True):
            rows.append((0, np.inf, within(variable, chosen) | dict.fromkeys(side, -1)))
        return sides[0] + sides[1]

    for variable, (start, end) in enumerate(itertools.pairwise(starts)):
        rows.append((1, 1, within(variable, cells.everything[variable])))
        rows += [(0, 1, {k: 1, k + 1: -1}) for k in range(start, end - 1) if ordered[variable]]
    for tree in trees:
        rows.append((1, 1, dict.fromkeys(leaves(tree), 1)))
    model.addVars(len(costs), np.zeros(len(costs)), np.ones(len(costs)))
    model.changeColsCost(len(costs), np.arange(len(costs)), np.array(costs))
    model.changeColsIntegrality(binaries, np.arange(binaries), np.ones(binaries, np.uint8))
    for low, high, row in rows:
        model.addRow(low, high, len(row), list(row), list(row.values()))

    start_time = time.process_time()
    model.run()
    seconds, info = time.process_time() - start_time, model.getInfo()
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Answer(None, 0, -info.mip_dual_bound, seconds)
    chosen = np.split(np.array(model.getSolution().col_value[:binaries]) > 0.5, starts[1:-1])
    point = [int(np.flatnonzero(own)[-1]) for own in chosen]
    return Answer(point, -info.objective_function_value, -info.mip_dual_bound, seconds)
