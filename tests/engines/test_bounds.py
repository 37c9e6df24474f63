"""The bounds engine on its own, so that no search can hide a wrong proof."""

import math
import random
from dataclasses import replace

import gmpy2
import numpy as np
import pytest

from fairtwin._base import exact
from fairtwin._checker.lines import diff_lines, twin_lines
from fairtwin._model import activations
from fairtwin._model.activations import BEND, LIBRARY_ERROR, STEEPEST, Activation
from tests.support.cases import Case, random_case
from tests.support.hard_cases import (
    FUNCTIONS,
    STRAINS,
    bounds_verdict,
    cancelling,
    margins_near_the_worst,
    mixed_case,
    strained,
)

SMOOTH = [kind for kind in Activation if kind.smooth]
SEX = {"name": "sex", "type": "integer", "min": 0, "max": 1}
each_smooth = pytest.mark.parametrize("kind", SMOOTH, ids=lambda kind: kind.name)


def assert_settled(case):
    assert bounds_verdict(case.query()) == ("unfair" if case.unfair() else "fair"), case


def test_every_kernel_variant_agrees_with_enumeration(variant):
    for seed in range(100, 125):
        assert_settled(random_case(seed, neurons=9))


def test_real_features_agree_with_z3():
    for seed in range(25):
        assert_settled(random_case(seed, real=True))


@pytest.mark.parametrize("strain", STRAINS)
def test_margins_within_one_float_of_the_worst(strain):
    for seed in (1, 4, 7, 8, 13, 14):
        case = strained(strain, seed, neurons=3, widest=3)
        for margin in margins_near_the_worst(case):
            assert_settled(replace(case, margin=margin))


@pytest.mark.parametrize(("bias", "margin", "verdict"), [
    (0, 0, "unfair"),
    (-1, 0, "fair"),
    (-1 + 2.0**-53, 0, "unfair"),
    (5e-324, 0, "fair"),
    (-0.5, 0.5, "fair"),
    (-0.5, 0.49999999999999994, "unfair"),
])  # fmt: skip
def test_a_logit_on_the_boundary_has_the_lower_label(bias, margin, verdict):
    case = Case([([[1]], [0]), ([[1]], [bias])], [SEX], ["sex"], margin=margin)
    assert bounds_verdict(case.query()) == verdict


@pytest.mark.parametrize(("bias", "verdict"), [(-0.3, "unfair"), (-0.30000000000000004, "fair")])
def test_a_decimal_end_counts_where_no_float_reaches_it(bias, verdict):
    x = {"name": "x", "type": "real", "min": 0, "max": 0.3}
    case = Case([([[1, 1]], [-1]), ([[1]], [bias])], [SEX, x], ["sex"])
    assert bounds_verdict(case.query()) == verdict


def test_an_irrational_threshold_is_told_from_the_floats_around_it():
    with gmpy2.context(precision=200):
        cut = gmpy2.mpq(gmpy2.log(4))
    for top, verdict in [(exact.below(cut), "fair"), (exact.above(cut), "unfair")]:
        case = Case([([[top]], [0])], [SEX], ["sex"], threshold=0.8)
        assert bounds_verdict(case.query()) == verdict


def test_one_witness_among_a_quadrillion_values_is_found():
    x = {"name": "x", "type": "integer", "min": -(2**50), "max": 2**50}
    spot = 987_654_321_987_654
    layers = [([[0, 1], [0, -1], [1, 0]], [-spot, spot, 0]), ([[-1, -1, 1]], [-0.5])]
    assert bounds_verdict(Case(layers, [SEX, x], ["sex"]).query()) == "unfair"


def test_a_node_that_is_trimmed_and_then_handed_over_passes_the_checker():
    assert_settled(strained("scaled", 3, real=True, neurons=4))
    assert_settled(replace(random_case(10), margin=5e-324))


@pytest.mark.parametrize("seed", [5, 20])
def test_cancellation_does_not_make_exact_arithmetic_give_up(seed):
    sizes = {"neurons": 7, "widest": 10} if seed == 5 else {}
    assert_settled(replace(strained("cancelling", seed, **sizes), margin=0))


def test_the_checker_trims_huge_whole_ranges_as_the_kernel_does():
    rng = random.Random(580)
    size = 10 ** rng.choice([3, 6, 9, 12, 14])
    case = random_case(580, real=True, neurons=5, tolerance=False)
    for feature in case.features:
        if feature["type"] == "integer":
            feature |= {"min": feature["min"] * size, "max": feature["max"] * size}
            feature["scale"] = {"mean": 0, "std": size}
    case = replace(cancelling(case, rng), margin=1, constraints=[], only={})
    assert bounds_verdict(case.query()) == "fair"


def test_a_tie_along_a_face_is_handed_over_in_a_few_pieces():
    case = replace(random_case(50, real=True, neurons=5), margin=0)
    assert bounds_verdict(case.query(), steps=40) == "fair"


def test_an_axis_that_hardly_matters_is_not_split_for_ever():
    assert bounds_verdict(strained("cancelling", 18, real=True).query(), steps=1500) == "fair"


@each_smooth
def test_mixed_activations_agree_with_precise_enumeration(kind):
    for seed in range(8):
        case = mixed_case(10 * kind + seed, kind)
        worst = float(case.worst_margin() or 0)
        assert bounds_verdict(replace(case, margin=worst * 1.001 + 1e-6).query()) == "fair"
        if worst > 1e-3:
            assert bounds_verdict(replace(case, margin=worst * 0.999).query()) == "unfair"


@each_smooth
def test_smooth_proofs_over_real_features_agree_with_a_dense_grid(kind):
    rng = random.Random(kind)
    x = {"name": "x", "type": "real", "min": -4, "max": 4}
    case = replace(mixed_case(0, kind), features=[SEX, x], protected=["sex"], only={})
    case.constraints, case.tolerance, case.kinds = [], {}, [[kind] * 3]
    first = [[rng.gauss(0, 1), rng.gauss(0, 1)] for _ in range(3)]
    case.layers = [(first, [0.5, 0, -0.5]), ([[1, -1, 1]], [0])]
    middle = sum(case.logits({"sex": sex, "x": 1})[0] for sex in (0, 1)) / 2
    case.layers[1] = [[1, -1, 1]], [-float(middle)]
    pairs = [[case.lead({"sex": s, "x": x / 100}) for s in (0, 1)] for x in range(-400, 401)]
    worst = float(max(min(a[1], b[1]) for a, b in pairs if a[0] != b[0]))
    assert bounds_verdict(replace(case, margin=worst * 0.999).query()) == "unfair"
    assert bounds_verdict(replace(case, margin=worst + 0.03).query()) == "fair"


@each_smooth
def test_slope_and_curvature_are_as_proofs_assume(kind):
    overshoot = 0 if kind in (Activation.TANH, Activation.ELU, Activation.SOFTPLUS) else 0.13
    with gmpy2.context(precision=400):
        step = gmpy2.mpfr(2) ** -60
        for z in map(gmpy2.mpfr, [*np.linspace(-8, 8, 801), *np.linspace(-120, 120, 241)]):
            before, here, after = (FUNCTIONS[kind](z + k * step) for k in (-1, 0, 1))
            slope, bend = (after - before) / (2 * step), (after - 2 * here + before) / step**2
            assert -overshoot <= slope <= min(1 + overshoot, STEEPEST)
            assert abs(bend) <= BEND * math.exp(-abs(z) / 2)


@each_smooth
def test_evaluations_are_as_accurate_as_proofs_assume(kind):
    sizes = np.concatenate([np.linspace(0, 40, 81), np.logspace(-300, 100, 41)])
    points = np.concatenate([sizes, -sizes])
    for z, value in zip(points.tolist(), activations.evaluate(kind, points).tolist(), strict=True):
        centre, radius = activations.enclose(kind, exact.Rational(z), exact.ZERO)
        with gmpy2.context(precision=800):
            truth = FUNCTIONS[kind](gmpy2.mpfr(z))
            assert abs(value - truth) <= LIBRARY_ERROR * (1 + abs(z)) / 100
            assert abs(centre - truth) <= radius


@pytest.mark.parametrize("kind", Activation, ids=lambda kind: kind.name)
def test_the_checkers_lines_enclose_the_activation(kind):
    rng = np.random.default_rng(kind)
    shape = (2, 400)
    centre = rng.normal(size=shape) * 10 ** rng.uniform(-2, 3, shape)
    radius = 10 ** rng.uniform(-6, 3, shape)
    z = centre + radius * rng.uniform(-1, 1, (200, *shape))
    z = np.concatenate([z, z[:, :1] - z[:, 1:]], axis=1)
    h, least, most = activations.evaluate(kind, z[:, :2]), z.min(axis=0), z.max(axis=0)
    with np.errstate(all="ignore"):
        lines = twin_lines(kind, least[0], most[0]), diff_lines(kind, least, most)
    rounding = 1e-13 * (1 + np.abs(z).max(axis=(0, 1)))
    for (slope, offset), x, y in zip(
        lines, (z[:, 0], z[:, 2]), (h[:, 0], h[:, 0] - h[:, 1]), strict=True
    ):
        assert (slope[0] * x + offset[0] <= y + rounding).all()
        assert (slope[1] * x + offset[1] >= y - rounding).all()
