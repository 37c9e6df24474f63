"""HiGHS on the big-M encoding, with CROWN's bounds. Its "infeasible" is taken on trust."""

import highspy
import numpy as np

from benchmarks.baselines import GaveUpError
from benchmarks.baselines.encoding import LEAST_LOGIT, Case, Neuron, cases, rounded_witness
from benchmarks.problem import Pair, Problem


def solve(problem: Problem) -> Pair | None:
    return next(filter(None, (_solve_case(problem, case) for case in cases(problem))), None)


def _solve_case(problem: Problem, case: Case) -> Pair | None:
    model = encode(case, float(problem.margin))
    found: list[Pair] = []

    # A solution may lean on the solver's tolerances, so the search goes on until one replays.
    def replay(event: highspy.HighsCallbackEvent) -> None:
        if pair := rounded_witness(problem, case, np.array(event.data_out.mip_solution)):
            found.append(pair)

    model.cbMipImprovingSolution += replay
    model.cbMipInterrupt += lambda event: event.interrupt(bool(found))
    model.run()
    if found:
        return found[0]
    if model.getModelStatus() != highspy.HighsModelStatus.kInfeasible:
        raise GaveUpError(f"no solution replays; the status is {model.getModelStatus().name}")
    return None


def encode(case: Case, margin: float, widest: float = np.inf) -> highspy.Highs:
    """Inputs with a range over ``widest`` are taken as real. The objective is minus the margin."""
    model = highspy.Highs()
    model.silent()
    # HiGHS refuses to run if its pool of threads was started with another size.
    model.resetGlobalScheduler(True)
    model.setOptionValue("threads", 1)
    values = [
        (model.addVariable if high - low > widest else model.addIntegral)(low, high)
        for low, high in case.ranges
    ]
    for group in case.groups:
        model.addRow(1, 1, len(group), group, [1] * len(group))
    for i, j, most in case.gaps:
        model.addConstr(values[i] - values[j] <= most)
    for neuron in case.neurons:
        values.append(_add_neuron(model, neuron, values))
    high, low = (values[i] for i in case.logits)
    # Maximising the margin steers the search, and its lower bound prunes it.
    reached = model.addVariable(margin, obj=-1)
    model.addConstr(high >= LEAST_LOGIT)
    model.addConstr(high >= reached)
    model.addConstr(low <= -reached)
    return model


def _add_neuron(
    model: highspy.Highs, neuron: Neuron, values: list[highspy.highs_var]
) -> highspy.highs_var:
    terms = zip(neuron.weights, neuron.sources, strict=True)
    output = model.addVariable(0 if neuron.unstable else neuron.low, neuron.high)
    # Highs.addConstr refuses the tiny weights of trained networks, which addRow drops.
    row = {output.index: 1.0} | {values[i].index: -weight for weight, i in terms}

    def add(low: float, high: float, row: dict[int, float]) -> None:
        model.addRow(low, high, len(row), list(row), list(row.values()))

    add(neuron.bias, np.inf if neuron.unstable else neuron.bias, row)
    if neuron.unstable:
        active = model.addBinary().index
        add(-np.inf, neuron.bias - neuron.low, row | {active: -neuron.low})
        add(-np.inf, 0, {output.index: 1.0, active: -neuron.high})
    return output
