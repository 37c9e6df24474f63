"""Z3 on the two-copy encoding, in exact rationals.

Given integer variables, it takes seconds on networks of ten neurons, so it is given real ones.
"""

from fractions import Fraction

import z3

from benchmarks.baselines import GaveUpError
from benchmarks.baselines.encoding import Case
from benchmarks.baselines.relaxed import solve_relaxed
from benchmarks.problem import Pair, Problem


def solve(problem: Problem) -> Pair | None:
    return solve_relaxed(problem, _over_reals)


def _over_reals(problem: Problem, case: Case) -> list[float] | None:
    solver = z3.SolverFor("QF_LRA")
    inputs = z3.RealVector("x", len(case.ranges))
    for x, (low, high) in zip(inputs, case.ranges, strict=True):
        solver.add(low <= x, x <= high)
    solver.add(*(inputs[i] - inputs[j] <= most for i, j, most in case.gaps))
    values = list(inputs)
    for neuron in case.neurons:
        terms = zip(neuron.weights, neuron.sources, strict=True)
        z = z3.Sum(_exact(neuron.bias), *(_exact(weight) * values[i] for weight, i in terms))
        values.append(z3.If(z > 0, z, 0) if neuron.unstable else z)
    margin = _exact(problem.margin)
    solver.add(values[case.logits[0]] > margin, values[case.logits[1]] <= -margin)
    answer = solver.check()
    if answer == z3.unknown:
        raise GaveUpError(solver.reason_unknown())
    if answer == z3.unsat:
        return None
    return [float(solver.model().eval(x, model_completion=True).as_fraction()) for x in inputs]


def _exact(number: float | Fraction) -> z3.RatNumRef:
    return z3.RealVal(str(Fraction(number)))
