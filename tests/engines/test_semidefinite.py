"""The semidefinite bound, against enumeration, the best pattern of neurons, and the checker."""

import itertools
import math
from dataclasses import replace

import gmpy2
import numpy as np
import pytest

from fairtwin._base import exact
from fairtwin._checker.rejection import RejectedError
from fairtwin._checker.semidefinite_tree import check_semidefinite
from fairtwin._engines.pool import local_pool
from fairtwin._engines.semidefinite.certify import certify
from fairtwin._engines.semidefinite.chain import FREE, Chain, Nodes, establish
from fairtwin._engines.semidefinite.engine import SemidefiniteEngine, suits
from fairtwin._engines.semidefinite.visit import visit
from fairtwin._engines.setting import Setting
from fairtwin._model.activations import Activation
from fairtwin._model.slopes import smooth_slopes
from fairtwin._query.dual import Dual
from tests.support.cases import Case
from tests.support.hard_cases import FUNCTIONS, STRAINS, mixed_case, strained
from tests.support.layered import largest_gap, layered_case
from tests.support.ruled import ruled_case

SMOOTH = [kind for kind in Activation if kind.smooth]


def run(case, steps, **setting):
    dual = Dual(case.query())
    engine = SemidefiniteEngine(Setting(dual.query, record=True, **setting))
    while steps and not engine.done:
        engine.step(0)
        steps -= 1
    return dual, engine


def assert_sound(case, steps=14):
    """Return the ratio of the bound to the largest gap, after both trees pass the checker."""
    if not suits(Dual(case.query())):
        return None
    (dual, engine), gap = run(case, steps), largest_gap(case)
    for tree in engine.trees:
        assert tree.bound >= gap
        if tree.bound < 1e100:
            margin = exact.decimal(max(tree.bound, 1e-9) / 2 * (1 + 1e-9))
            check_semidefinite(dual.at_limit(margin), proof := tree.proof(tree.bound))
            if gap > 0:
                with pytest.raises(RejectedError):
                    check_semidefinite(dual.at_limit(exact.Rational(gap) / 2), proof)
    return 2 * engine.limit / gap if gap > 1e-6 else None


@pytest.mark.parametrize("strain", STRAINS)
def test_no_pair_exceeds_the_bound(strain):
    ratios = [assert_sound(strained(strain, seed, neurons=6), 8) for seed in range(12)]
    if strain in ("plain", "scaled"):
        assert min(ratio for ratio in ratios if ratio) < 1.2


def test_rules_and_alike_values():
    cases = [case for case in map(ruled_case, range(30)) if case.alike][:8]
    assert min(filter(None, (assert_sound(case, 8) for case in cases))) < 1.5


@pytest.mark.parametrize("kind", SMOOTH, ids=lambda kind: kind.name)
def test_smooth_activations_and_skips(kind):
    ratios = [assert_sound(mixed_case(seed, kind), 8) for seed in range(6)]
    assert min(ratio for ratio in ratios if ratio) < 2


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"protected": ["home"]},
        {"protected": ["age"]},
        {"protected": ["sex", "home"], "outputs": 3},
        {"tolerance": {"pay": 1}},
    ],
    ids=str,
)
def test_three_layers_of_every_kind_of_question(options):
    assert assert_sound(layered_case(0, [10, 6, 4], **options), steps=24) < 4


def test_a_real_protected_feature_is_bounded_like_its_whole_values():
    whole = layered_case(1, [8, 5], protected=["age"])
    features = [f | {"type": "real"} if f["name"] == "age" else f for f in whole.features]
    dual, engine = run(replace(whole, features=features), 20)
    assert largest_gap(whole) < 2 * engine.limit < 3 * largest_gap(whole)
    check_semidefinite(dual.at_limit(exact.decimal(engine.limit)), engine.proof())


@pytest.mark.parametrize("seed", range(4))
def test_pins_lead_to_the_best_pattern_and_no_further(seed):
    """On so wide a domain no neuron is stable."""
    case = layered_case(seed, [6, 4, 3], reach=10**6)
    weights = [np.array(w) for w, _ in case.layers]
    gaps = np.array([weights[0][:, 0], -weights[0][:, 0]])
    for layer in weights[1:]:
        patterns = np.array(list(itertools.product([0, 1], repeat=layer.shape[1])))
        gaps = (gaps[:, None] * patterns).reshape(-1, layer.shape[1]) @ layer.T
    _, engine = run(case, 0)
    tree = engine.trees[0]
    while nodes := tree.hand_out(8, 0):
        tree.take_in(nodes, visit(engine.chain, tree.job(nodes)))
        if tree.size > 200:
            break
    assert gaps.max() < tree.bound < 1.02 * gaps.max()


def test_boxes_go_under_the_best_pattern():
    case = layered_case(2, [32, 8], reach=5)
    _, engine = run(case, 40)
    pins, boxes = (tree.bound for tree in engine.trees)
    assert largest_gap(case) < boxes < 0.85 * pins


def test_any_multipliers_give_a_true_bound():
    """Those near the best are the likeliest to fall short. Damaged ones give no bound."""
    case, rng = layered_case(3, [8, 5, 3], reach=2), np.random.default_rng(0)
    dual = Dual(case.query())
    chain, (_, engine) = Chain(dual, Setting(dual.query).problem.network), run(case, 0)
    boxes = np.tile(chain.box, (2, 1, 1))
    boxes[:, :, :2] = np.eye(2)[:, None]
    nodes = Nodes(np.zeros(2, int), boxes, np.full((2, dual.hidden), FREE, np.int8))
    tree = engine.trees[1]
    job = tree.job(tree.hand_out(1, 0) * 2)
    best = visit(chain, replace(job, nodes=nodes)).multipliers
    gap, finite = largest_gap(case), 0
    with np.errstate(all="ignore"):
        facts = establish(chain, nodes, 1)
        for spread in np.geomspace(0.01, 1, 60):
            weights = best.weights * np.exp(spread * rng.normal(size=best.weights.shape))
            cuts = best.cuts + spread * rng.normal(size=best.cuts.shape) / 10
            bound = certify(chain, facts, replace(best, weights=weights, cuts=cuts)).max()
            assert bound > gap
            finite += bound < math.inf
        assert finite > 10
        for damage in (np.nan, np.inf, 0, -1):
            weights = np.where(np.arange(best.weights.shape[1]) >= 2, damage, best.weights)
            assert (certify(chain, facts, replace(best, weights=weights)) == math.inf).all()


def test_threads_prove_as_much():
    case, pool = layered_case(4, [12, 6]), local_pool(2)
    try:
        dual, engine = run(case, 25, pool=pool)
    finally:
        pool.close()
    assert largest_gap(case) < 2 * engine.limit < 2 * largest_gap(case)
    check_semidefinite(dual.at_limit(exact.decimal(engine.limit)), engine.proof())


def test_it_stands_aside_on_a_network_too_large_for_it():
    sizes = [(4, 2), *[(100, 4), (4, 100)] * 30, (1, 4)]
    layers = [(np.ones(size), np.zeros(size[0])) for size in sizes]
    features = [{"name": name, "type": "integer", "min": 0, "max": 1} for name in "ab"]
    assert not suits(Dual(Case(layers, features, ["a"]).query()))


@pytest.mark.parametrize("kind", SMOOTH, ids=lambda kind: kind.name)
def test_every_chord_lies_within_the_slopes(kind):
    rng = np.random.default_rng(0)
    least = rng.normal(size=400) * rng.choice([0.1, 2, 30], 400)
    most = least + 10 ** rng.uniform(-6, 1.5, 400)
    slopes = smooth_slopes(kind, least, most).T
    with gmpy2.context(precision=200):
        for (flat, steep), *ends in zip(slopes, least, most, strict=True):
            for z in map(gmpy2.mpfr, (*ends, sum(ends) / 2)):
                slope = (FUNCTIONS[kind](z + 1e-30) - FUNCTIONS[kind](z)) / 1e-30
                assert flat - 1e-20 <= slope <= steep + 1e-20
    assert np.median(np.diff(slopes)[most - least < 1e-3]) < 0.05
