"""Marabou on the two-copy encoding. It has no integers, and its "unsat" is taken on trust."""

from maraboupy import MarabouCore

from benchmarks.baselines import GaveUpError
from benchmarks.baselines.encoding import LEAST_LOGIT, Case
from benchmarks.baselines.relaxed import solve_relaxed
from benchmarks.problem import Pair, Problem


def solve(problem: Problem) -> Pair | None:
    return solve_relaxed(problem, _over_reals)


def _over_reals(problem: Problem, case: Case) -> list[float] | None:
    options = MarabouCore.Options()
    options._verbosity = 0
    answer, values, _ = MarabouCore.solve(_query(case, float(problem.margin)), options)
    if answer not in ("sat", "unsat"):
        raise GaveUpError(f"Marabou answered {answer}")
    return [values[i] for i in range(len(case.ranges))] if answer == "sat" else None


def _query(case: Case, margin: float) -> MarabouCore.InputQuery:
    query = MarabouCore.InputQuery()
    # The values before the ReLUs are numbered after the case's own variables.
    spare = len(case.ranges) + len(case.neurons)
    query.setNumberOfVariables(spare + sum(neuron.unstable for neuron in case.neurons))
    bounds: dict[int, tuple[float, float]] = dict(enumerate(case.ranges))
    for neuron, variable in case.neurons.items():
        z = variable
        if neuron.unstable:
            z, spare = spare, spare + 1
            MarabouCore.addReluConstraint(query, z, variable)
            bounds[variable] = 0, neuron.high
        bounds[z] = neuron.low, neuron.high
        terms = dict(zip(neuron.sources, neuron.weights, strict=True)) | {z: -1}
        query.addEquation(_equation(terms, MarabouCore.Equation.EQ, -neuron.bias))
    for i, j, most in case.gaps:
        query.addEquation(_equation({i: 1, j: -1}, MarabouCore.Equation.LE, most))
    high, low = case.logits
    bounds[high] = max(bounds[high][0], margin, LEAST_LOGIT), bounds[high][1]
    bounds[low] = bounds[low][0], min(bounds[low][1], -margin)
    for variable, (least, most) in bounds.items():
        query.setLowerBound(variable, least)
        query.setUpperBound(variable, most)
    for variable in range(len(case.ranges)):
        query.markInputVariable(variable, variable)
    for position, variable in enumerate(case.logits):
        query.markOutputVariable(variable, position)
    return query


def _equation(terms: dict[int, float], kind: object, scalar: float) -> MarabouCore.Equation:
    equation = MarabouCore.Equation(kind)
    for variable, weight in terms.items():
        equation.addAddend(weight, variable)
    equation.setScalar(scalar)
    return equation
