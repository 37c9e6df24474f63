"""What CROWN and the MILP prove about the largest margin: everywhere, or near each row.

Both run in the calling process on one thread, and watch its CPU time. Their proofs are in floating
point.
"""

import itertools
import time
from dataclasses import replace

import highspy
import numpy as np

from benchmarks.baselines.crown import neuron_bounds
from benchmarks.baselines.encoding import Case, case_over, cases
from benchmarks.baselines.milp import encode
from benchmarks.problem import Problem
from benchmarks.runs import Record
from fairtwin._base.arrays import Floats, Ints

# Branching on amounts of money gains nothing, and taking them as real can only raise the bound.
_WIDEST_INTEGER = 1000
# No single row may use up the sample's time.
_ROW_SHARE = 1 / 6


def bound_domain(problem: Problem, limit: float) -> Record:
    """Maximise the margin. Each order of the twins gets an even part of the time that is left."""
    start, lower, upper = time.process_time(), 0.0, 0.0
    todo = cases(problem.flattened())
    for done, case in enumerate(todo):
        found, bound = _maximise(
            case, lower, (start + limit - time.process_time()) / (len(todo) - done)
        )
        lower, upper = max(lower, found), max(upper, bound)
    return {"lower": lower, "upper": upper, "seconds": time.process_time() - start}


def _maximise(case: Case, least: float, seconds: float) -> tuple[float, float]:
    """Return the largest margin found and a bound on all, neither of them under ``least``."""
    deadline = time.process_time() + seconds
    model = encode(case, least, _WIDEST_INTEGER)
    model.cbMipInterrupt += lambda event: event.interrupt(time.process_time() > deadline)
    model.run()
    if model.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return least, least
    # The solver may be stopped before it has a bound of its own.
    neurons = {variable: neuron for neuron, variable in case.neurons.items()}
    info, (a, b) = model.getInfo(), map(neurons.get, case.logits)
    bound = min(-info.mip_dual_bound, a.high, -b.low)
    return max(least, -info.objective_function_value), max(least, bound)


def bound_rows(problem: Problem, points: Ints, radius: float, limit: float) -> Record:
    """Settle the problem's margin around rows in a random order, for as long as time allows.

    ``points`` is [rows, features]. ``estimated_seconds`` extends the time to all distinct rows.
    """
    flat = problem.flattened()
    centres, reach, variants = _neighbourhoods(problem, points, radius)
    start, counts = time.process_time(), dict.fromkeys(["by_crown", "by_milp", "unfair", "open"], 0)
    for centre in np.random.default_rng(0).permutation(centres):
        boxes = np.tile(np.clip([centre - reach, centre + reach], *flat.box), (len(variants), 1, 1))
        boxes[:, :, flat.protected] = variants[:, None]
        counts[_settle(flat, boxes, limit * _ROW_SHARE)] += 1
        if time.process_time() - start > limit:
            break
    seconds, sampled = time.process_time() - start, sum(counts.values())
    estimate = {"seconds": seconds, "estimated_seconds": seconds * len(centres) / sampled}
    return {
        "margin": float(problem.margin),
        "rows": len(centres),
        "sampled": sampled,
        **counts,
        **estimate,
    }


def _neighbourhoods(problem: Problem, points: Ints, radius: float) -> tuple[Ints, Ints, Ints]:
    """Return, flattened, the distinct centres, each input's reach, and the protected values."""
    numeric = [feature.kind != "category" for feature in problem.features]
    reach = np.floor(radius * points.std(axis=0)).astype(np.int64) * numeric
    widths = [1 if f.encoding == "ordinal" else len(f.values) for f in problem.features]
    points = points.copy()
    points[:, problem.protected] = 0
    centres = [problem.flat_point(point) for point in np.unique(points, axis=0).tolist()]
    protected = replace(problem, features=tuple(problem.features[i] for i in problem.protected))
    values = itertools.product(*(feature.options for feature in protected.features))
    return (
        np.array(centres),
        np.repeat(reach, widths),
        np.array([*map(protected.flat_point, values)]),
    )


def _settle(problem: Problem, boxes: Ints, seconds: float) -> str:
    """``boxes`` is [protected values, low and high, features]. Name what settled the row."""
    margin, deadline = float(problem.margin), time.process_time() + seconds
    low, high = np.transpose([_logit_range(problem, box) for box in boxes])
    pairs = itertools.permutations(range(len(boxes)), 2)
    left = [[a, b] for a, b in pairs if high[a] > margin and low[b] <= -margin]
    for pair in left:
        found, bound = _maximise(
            case_over(problem, boxes[pair]), margin, deadline - time.process_time()
        )
        if found > margin:
            return "unfair"
        if bound > margin:
            return "open"
    return "by_milp" if left else "by_crown"


def _logit_range(problem: Problem, box: Ints) -> Floats:
    """Most inputs are fixed around a row, so they are folded into the bias first."""
    (weights, bias), free = problem.layers[0], box[0] < box[1]
    first = weights[:, free], bias + weights[:, ~free] @ box[0, ~free]
    return neuron_bounds([first, *problem.layers[1:]], box[:, free])[-1][:, 0]
