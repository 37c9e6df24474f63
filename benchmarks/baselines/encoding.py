"""The two-copy encoding that the three solvers share.

The copies share their common inputs and identical neurons. Dead neurons are dropped, always
active ones are linear, and a binary protected feature is fixed in each of its two orders.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from benchmarks.baselines.crown import neuron_bounds
from benchmarks.baselines.sampling import best_witness, draw_twins
from benchmarks.problem import Pair, Problem
from fairtwin._base.arrays import Floats, Ints

#: Floating-point solvers have no strict inequalities, so "above 0" becomes "at least this".
LEAST_LOGIT = 1e-5
_ROUNDINGS = 256

#: A protected feature, and the twin in which it is larger.
Order: TypeAlias = tuple[int, int]


@dataclass(frozen=True)
class Neuron:
    """``relu(z)`` if ``unstable``, else ``z``, where ``z = weights . sources + bias``."""

    sources: tuple[int, ...]
    weights: tuple[float, ...]
    bias: float
    unstable: bool
    low: float = field(compare=False)
    high: float = field(compare=False)


@dataclass
class Case:
    """Can twin a's logit be over the margin, and twin b's at or under its negative?

    Variables are numbered: first the inputs, which are whole numbers, and then the neurons.
    """

    #: The range of each input variable.
    ranges: list[tuple[int, int]] = field(default_factory=list)
    #: For each twin, the variable of each feature.
    twins: tuple[list[int], list[int]] = field(default_factory=lambda: ([], []))
    #: ``(i, j, most)``: variable i minus variable j is at most ``most``.
    gaps: list[tuple[int, int, int]] = field(default_factory=list)
    #: Variables that sum to 1.
    groups: list[tuple[int, ...]] = field(default_factory=list)
    #: Each neuron's variable, in order.
    neurons: dict[Neuron, int] = field(default_factory=dict)
    #: The variable of each twin's logit.
    logits: list[int] = field(default_factory=list)


def cases(problem: Problem) -> list[Case]:
    """Return cases that cover every witness, the likeliest first."""
    built = (_case(problem, order) for order in _orders(problem))
    return [case for case in built if case.logits[0] != case.logits[1]]


def rounded_witness(problem: Problem, case: Case, solution: Floats) -> Pair | None:
    """Round a solver's inputs to the nearest whole numbers and at random, and replay the best."""
    shifts = np.random.default_rng(0).uniform(0.001, 0.999, (_ROUNDINGS, len(case.ranges)))
    shifts[0] = 0.5
    points = np.floor(solution[: len(case.ranges)] + shifts)
    return best_witness(problem, *(points[:, twin] for twin in case.twins))


def _orders(problem: Problem) -> Sequence[Order | None]:
    first, *others = problem.protected
    # Without tolerances, twins with different labels differ in a protected feature anyway.
    if not problem.tolerances and (others or problem.features[first].count != 2):
        return [None]
    a, b = draw_twins(problem, np.random.default_rng(0))
    points, twins = np.concatenate([a, b]), np.concatenate([b, a])
    margins = np.minimum(problem.forward(points), -problem.forward(twins))

    def promise(order: Order) -> float:
        index, larger = order
        rises = (twins[:, index] > points[:, index]) == larger
        return float(margins[rises].max(initial=-np.inf))

    orders = [(index, larger) for index in problem.protected for larger in (0, 1)]
    return sorted(orders, key=promise, reverse=True)


def _case(problem: Problem, order: Order | None) -> Case:
    boxes = np.stack([problem.box, problem.box])
    if order:
        feature, larger = order
        boxes[larger, 0, feature] += 1
        boxes[1 - larger, 1, feature] -= 1
    case = case_over(problem, boxes)
    if order:
        case.gaps.insert(0, (case.twins[1 - larger][feature], case.twins[larger][feature], -1))
    return case


def case_over(problem: Problem, boxes: Ints) -> Case:
    """Encode twins that lie in ``boxes`` [twin, low and high, features]."""
    case = Case()
    for index in range(len(problem.features)):
        for twin, variables in enumerate(case.twins):
            if twin == 0 or index in problem.protected or index in problem.tolerances:
                case.ranges.append(tuple(boxes[twin, :, index].tolist()))
            variables.append(len(case.ranges) - 1)
    case.groups = sorted({tuple(twin[i] for i in g) for twin in case.twins for g in problem.groups})
    for index, reach in problem.tolerances.items():
        a, b = (variables[index] for variables in case.twins)
        case.gaps += [(a, b, reach), (b, a, reach)]
    case.logits = [_add_copy(problem, case, *twin) for twin in zip(case.twins, boxes, strict=True)]
    return case


def _add_copy(problem: Problem, case: Case, inputs: list[int], box: Ints) -> int:
    """Add one twin's neurons, and return the variable of its logit."""
    alive = dict(enumerate(inputs))
    for depth, bounds in enumerate(neuron_bounds(problem.layers, box, problem.groups)):
        weights, bias = (array.tolist() for array in problem.layers[depth])
        hidden = depth < len(problem.layers) - 1
        before, alive = alive, {}
        for row, (low, high) in enumerate(bounds.T.tolist()):
            if hidden and high <= 0:
                continue
            used = {source: weights[row][i] for i, source in before.items() if weights[row][i]}
            unstable = hidden and low < 0
            neuron = Neuron(tuple(used), tuple(used.values()), bias[row], unstable, low, high)
            alive[row] = case.neurons.setdefault(neuron, len(case.ranges) + len(case.neurons))
    return alive[0]
