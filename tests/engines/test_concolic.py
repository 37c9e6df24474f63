"""The concolic engine against enumeration and Z3, and on the paper's tasks."""

import itertools
import json
import random
import re
from fractions import Fraction

import numpy as np
import pytest

from fairtwin import InputError
from fairtwin._analyses.posing import build_query
from fairtwin._base import exact
from fairtwin._base.clock import Clock
from fairtwin._checker.paths import check_paths
from fairtwin._engines.concolic.engine import ConcolicEngine
from fairtwin._engines.concolic.lp import LinearSolver, Optimum
from fairtwin._engines.concolic.smt import ExactSolver
from fairtwin._engines.protocol import GaveUp, Proved
from fairtwin._model.activations import Activation
from fairtwin._model.network import Layer, Network
from fairtwin._query.dual import Dual
from fairtwin._query.gate import Confirmed
from fairtwin._query.region import Region
from fairtwin._readers.models.model import Model
from tests.support.cases import Case, random_case

MOST_STEPS = 2000


def number(name, low, high, kind="integer"):
    return {"name": name, "type": kind, "min": low, "max": high}


def solve(dual, **options):
    """Run to the end. A proof must pass the checker, after a trip through JSON."""
    engine = ConcolicEngine(dual, Clock(), record=True, **options)
    outcome = next(filter(None, (engine.step() for _ in range(MOST_STEPS))))
    if isinstance(outcome, Proved):
        region = options.get("region") or Region(dual.space.low, dual.space.high)
        goals = options.get("goals", range(len(dual.query.goals)))
        check_paths(dual, region, goals, json.loads(json.dumps(engine.proof())))
    return outcome, engine


def person(case, values):
    return {
        f["name"]: f["values"][int(x)] if "values" in f else Fraction(str(x))
        for f, x in zip(case.features, values, strict=True)
    }


def assert_right(case, **options):
    outcome, _ = solve(Dual(case.query()), **options)
    if isinstance(outcome, Confirmed):
        assert case.is_witness(person(case, outcome.a), person(case, outcome.b))
    else:
        assert isinstance(outcome, Proved)
        assert not case.unfair()


@pytest.mark.parametrize("real", [False, True], ids=["whole", "real"])
@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_enumeration_or_z3(seed, real):
    case = random_case(seed, real=real, neurons=3)
    assert_right(case, seed=seed, order="fifo" if seed % 2 else "mixed", share=seed % 5 > 0)


@pytest.mark.parametrize("scale", [1e-170, 1e-9, 1e9, 1e170])
def test_badly_scaled_weights_change_nothing(scale):
    for seed in range(6):
        case = random_case(seed, neurons=2, widest=2)
        case.layers = [((np.array(w) * scale).tolist(), b) for w, b in case.layers]
        assert_right(case)


@pytest.mark.parametrize("fault", ["fails", "says infeasible", "says feasible"])
def test_a_wrong_float_solver_cannot_change_a_verdict(monkeypatch, fault):
    def maximise(self, box, forms, slack):
        point, room = (box.high, 1.0) if fault == "says feasible" else (None, -1.0)
        return None if fault == "fails" else Optimum(point, room, np.ones(len(forms)))

    monkeypatch.setattr(LinearSolver, "maximise", maximise)
    for seed in range(10):
        assert_right(random_case(seed, neurons=2, widest=2))


def test_solvers_that_never_answer_never_prove(monkeypatch):
    monkeypatch.setattr(LinearSolver, "maximise", lambda *_: None)
    monkeypatch.setattr(ExactSolver, "_solve", lambda *_: None)
    case = Case([([[1, 1]], [-5])], [number("sex", 0, 1), number("x", 0, 9)], ["sex"], margin=0.25)
    engine = ConcolicEngine(Dual(case.query()), Clock(), record=True)
    assert not any(engine.step() for _ in range(5))
    with pytest.raises(ValueError, match="not exhausted"):
        engine.proof()


def hidden_inputs(case, somebody):
    values, found = case.inputs(somebody), []
    for weights, bias in case.layers[:-1]:
        rows = zip(weights, bias, strict=True)
        z = [sum(map(lambda w, x: Fraction(w) * x, row, values)) + Fraction(b) for row, b in rows]
        values, found = [max(x, 0) for x in z], found + z
    return found


@pytest.mark.parametrize("seed", range(60))
def test_a_region_is_proved_only_if_it_holds_no_witness(seed):
    case, rng = random_case(seed, widest=3), random.Random(seed)
    dual = Dual(case.query())
    space, hidden = dual.space, sum(layer.size for layer in dual.layers[:-1])
    signs = np.array([[rng.choice([-1, 0, 0, 1]) for _ in range(hidden)] for _ in "ab"], dtype=int)
    low, high = space.low.copy(), space.high.copy()
    for variable in rng.sample(range(space.size), 2):
        low[variable] += rng.randint(0, int(high[variable] - low[variable]))
        high[variable] = low[variable]
    pairs = list(itertools.combinations(range(dual.query.classifier.decision.classes), 2))
    goal = rng.randrange(len(pairs))
    outcome, _ = solve(dual, region=Region(low, high, signs), goals=[goal], share=seed % 3 > 0)
    if isinstance(outcome, Confirmed):
        assert case.is_witness(person(case, outcome.a), person(case, outcome.b))
        return
    assert isinstance(outcome, Proved)
    ranges = [range(int(start), int(end) + 1) for start, end in zip(low, high, strict=True)]
    for v in map(exact.rationals, itertools.product(*ranges)):
        if all(sum(v[group]) == 1 for group in space.groups):
            a, b = (person(case, twin) for twin in space.people(v))
            if case.is_witness(a, b) and (case.label(b), case.label(a)) == pairs[goal]:
                assert (signs * [hidden_inputs(case, a), hidden_inputs(case, b)] < 0).any()


def test_a_witness_that_no_float_can_hold_is_found():
    # The logit is |3 x - 1| + sex, which is 0 only for a woman whose x is one third.
    layers = [([[0, 3], [0, -3], [1, 0]], [-1, 1, 0]), ([[1, 1, 1]], [0])]
    case = Case(layers, [number("sex", 0, 1), number("x", 0, 1, "real")], ["sex"])
    outcome, _ = solve(Dual(case.query()))
    assert outcome.a[1] == exact.Rational(1, 3)


def test_witnesses_have_short_decimals():
    case = Case(
        [([[0.37, 0.913]], [-3.1])], [number("sex", 0, 1), number("x", 0, 9, "real")], ["sex"]
    )
    outcome, _ = solve(Dual(case.query()))
    assert (outcome.a[1] * 10).denominator == 1


def test_twins_with_a_tolerance_must_still_differ_in_a_protected_feature():
    # Two women with x at 2 and 3 get different labels, but a man's x is 0.
    features = [number("sex", 0, 1), number("x", 0, 3)]
    case = Case([([[0, 1]], [-2.5])], features, ["sex"], tolerance={"x": 1})
    case.constraints = [({"sex": 3, "x": 1}, "<=", 3)]
    outcome, engine = solve(Dual(case.query()))
    assert isinstance(outcome, Proved)
    assert ["differ"] in engine.proof()


def test_an_irrational_threshold_within_reach_is_no_proof():
    # Twin a's logit can lie between the rationals on either side of logit(0.8), and no higher.
    case = Case([([[1]], [0])], [number("sex", 0, 1)], ["sex"], threshold=0.8)
    top = sum(case.query().classifier.decision.cut) / 2
    model = Model(Network((Layer(np.array([[top]], dtype=object), [0.0]),)), "close")
    outcome, _ = solve(Dual(build_query(model, case.spec)))
    assert "too near the threshold" in outcome.reason
    assert isinstance(outcome, GaveUp)


def test_gives_up_on_smooth_activations_and_refuses_an_unknown_order():
    layers = Layer([[1.0]], [0.0], Activation.TANH), Layer([[1.0]], [0.0])
    spec = Case([], [number("sex", 0, 1)], ["sex"]).spec
    dual = Dual(build_query(Model(Network(layers), "smooth"), spec))
    assert solve(dual)[0] == GaveUp(
        "The concolic engine needs a ReLU network, and this one uses tanh."
    )
    with pytest.raises(InputError, match="Did you mean 'fifo'"):
        ConcolicEngine(dual, Clock(), order="fifi")


def test_a_seeded_run_repeats_and_an_expired_clock_does_nothing():
    dual = Dual(random_case(10).query())
    first, second = (solve(dual, seed=4)[1] for _ in range(2))
    assert (first.stats(), first.proof()) == (second.stats(), second.proof())
    late = ConcolicEngine(dual, Clock(0))
    assert late.step() is None
    assert late.progress() == "0 paths run, 1 still to try"


def test_trace_is_a_tree_of_bounded_size():
    rng = np.random.default_rng(0)
    layers = [(rng.normal(size=(90, 2)), rng.normal(size=90)), (rng.normal(size=(1, 90)), [1e4])]
    features = [number('s"ex\\', 0, 1), number("x", -9, 9)]
    engine = ConcolicEngine(Dual(Case(layers, features, ['s"ex\\']).query()), Clock(), record=True)
    assert 'label="open"' in engine.trace()
    for _ in range(40):
        engine.step()
    text = engine.trace()
    shapes = re.findall(r'^  n\d+ \[label="(?:[^"\\]|\\.)*"[^"]*\];$', text, re.MULTILINE)
    assert len(shapes) == text.count(" -> ") + 1
    assert 100 < len(shapes) <= 600
    assert 'label="no solution"' in text


@pytest.fixture(scope="module")
def tasks(shared):
    folder = shared / "benchmark"

    def dual(task):
        model, spec = folder / task["model"], folder / task["spec"]
        return Dual(build_query(model, spec, protected=task["protected"]))

    listed = json.loads((folder / "tasks.json").read_text())
    return {task["id"]: (task, dual(task)) for task in listed if task["group"].startswith("rq")}


def test_answers_all_tasks_of_the_paper(tasks):
    assert len(tasks) == 51
    for name, (task, dual) in tasks.items():
        outcome, engine = solve(dual)
        assert isinstance(outcome, Proved if task["expected"] == "fair" else Confirmed), name
        if task["group"] in ("rq2", "rq3"):
            assert engine.stats()["fq"] == task["paper"]["fq"], name


@pytest.mark.parametrize("seed", range(2))
def test_exhausts_the_paths_of_a_blind_network_without_sharing(seed):
    rng = np.random.default_rng(seed)
    first = rng.normal(size=(6, 4)) * [0, 1, 1, 1]
    layers = [(first, rng.normal(size=6)), (rng.normal(size=(1, 6)), [0.25])]
    features = [number("sex", 0, 1), *(number(name, -50, 50) for name in "xyz")]
    outcome, engine = solve(Dual(Case(layers, features, ["sex"]).query()), share=False)
    assert isinstance(outcome, Proved)
    assert engine.stats()["tests"] > 10
    assert ["same"] not in engine.proof()
