import csv
import math
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairtwin
from fairtwin._analyses.measure.sampling import Sample
from fairtwin._engines.pool import Pool
from fairtwin._engines.shares import engine, refine
from fairtwin._engines.shares.population import Population
from fairtwin._example import MODEL, SPEC
from fairtwin._query.dual import Dual
from tests.support.cases import Case, random_case

SEEDS = st.integers(0, 10**6)
SEX = {"name": "sex", "type": "category", "encoding": "ordinal", "values": ["F", "M"]}


def numbers(kind, *highs):
    return [{"name": f"x{i}", "type": kind, "min": 0, "max": high} for i, high in enumerate(highs)]


def enumerated(case):
    def individual(person):
        return tuple(value for name, value in person.items() if name not in case.protected)

    harmed = {individual(a) for a, _ in case.witnesses()}
    return Fraction(len(harmed), len(set(map(individual, case.people()))))


def stops(case, most=200):
    """Yield the bounds at each point where a run could stop."""
    shares = engine.ShareEngine(Population(Dual(case.query())), Pool())
    for _ in range(most):
        more = shares.step()
        yield shares.bounds()
        if not more:
            return


def measure(case, **options):
    return fairtwin.measure(case.model, case.spec, **case.options, workers=1, **options)


@pytest.mark.parametrize("listing", [48, 0], ids=["listing", "bounds alone"])
@settings(max_examples=70)
@given(seed=SEEDS)
def test_the_bounds_always_hold_the_enumerated_share_and_then_meet(listing, seed):
    case = random_case(seed, widest=7)
    truth = float(enumerated(case))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(refine, "_FEW_EVALUATIONS", listing)
        patch.setattr(engine, "_EFFORT", 2e4)
        seen = list(stops(case, 5000))
    assert all(lower <= truth <= upper for lower, upper in seen)
    assert seen[-1] == (truth, truth)


def larger_case(seed):
    """Six features are enough for the convolution and the cut tails to matter.

    Returns the case, and for each individual whether a plain forward pass finds it harmed.
    """
    rng, shape = np.random.default_rng(seed), (9, 10, 7, 8, 6, 12)
    outputs, margin = 1 + seed % 3, 0.05 * (seed % 2)
    values, layers = np.indices([2, *shape]).reshape(7, -1).T, []
    for size in (12, 8, outputs):
        weights = rng.normal(size=(size, values.shape[1])) / 2
        bias = rng.normal(size=size) / 4 - weights @ values.mean(axis=0)
        layers.append((weights.tolist(), bias.tolist()))
        logits = values @ weights.T + bias
        values = np.maximum(logits, 0)
    if outputs == 1:
        logits = np.column_stack([0 * logits, logits])
    ranked = np.sort(logits, axis=1)
    labels = np.where(ranked[:, -1] - ranked[:, -2] > margin, logits.argmax(axis=1), -1)
    a, b = labels.reshape(2, *shape)
    features = [SEX, *numbers("integer", *(size - 1 for size in shape))]
    return Case(layers, features, ["sex"], margin), (a != b) & (a >= 0) & (b >= 0)


@pytest.mark.parametrize("keep", [1 << 27, 2000], ids=["roomy", "short of memory"])
@pytest.mark.parametrize("seed", range(6))
def test_each_tile_holds_its_count_in_a_larger_domain(seed, keep, monkeypatch):
    case, harmed = larger_case(seed)
    population = Population(Dual(case.query()))
    _, _, tiles = refine.split(population, refine.Task(population.root(), 0.002, 1e9, keep=True))
    for tile, box in zip(tiles, population.boxes(tiles).astype(int), strict=True):
        inside = harmed[tuple(slice(low, high + 1) for low, high in box.T[2:8])]
        weight, clear, proved = tile[:3] / population.grain
        assert weight == inside.size
        assert proved <= inside.sum() <= weight - clear
    monkeypatch.setattr(engine, "_TILE_BYTES", keep)
    assert all(lower <= harmed.mean() <= upper for lower, upper in stops(case, 8))


@pytest.mark.parametrize(
    ("kind", "highs", "weights", "bias", "truth"),
    [
        # The area between x + y = 0.5 and x + y = 1 in the unit square.
        ("real", (1, 1), [0.5, 1, 1], -1, 3 / 8),
        # 2^80 individuals, of whom the first feature alone picks a quarter.
        ("integer", (2**40 - 1, 2**40 - 1), [2**38, 1, 0], 0.5 - 2**39, 1 / 4),
    ],
)
def test_shares_known_from_geometry(kind, highs, weights, bias, truth):
    seen = list(stops(Case([([weights], [bias])], [SEX, *numbers(kind, *highs)], ["sex"]), 10))
    assert all(lower <= truth <= upper for lower, upper in seen)
    assert seen[-1][1] - seen[-1][0] < 1e-3


def test_the_share_is_of_valid_individuals():
    # Of the triangle x + y <= 1, the part beyond x + y = 0.5 is three quarters.
    features, inside = [SEX, *numbers("real", 1, 1)], ({"x0": 1, "x1": 1}, "<=", 1)
    result = measure(
        Case([([[1, 1, 1]], [-1.5])], features, ["sex"], constraints=[inside]), timeout=0.6
    )
    assert result.lower <= 0.75 <= result.upper
    assert result.estimate == pytest.approx(0.75, abs=0.03)


def test_a_real_protected_feature():
    case = Case([([[0.25, 1]], [-0.5])], numbers("real", 1, 1), ["x0"])
    lower, upper = list(stops(case, 6))[-1]
    assert 0.249 < lower <= 0.25 <= upper < 0.251


@settings(max_examples=15)
@given(seed=SEEDS)
def test_real_domains_agree_with_z3_and_sampling(seed):
    case = random_case(seed, real=True)
    lower, upper = list(stops(case, 3))[-1]
    assert lower == 0 or case.unfair()
    if case.constraints or case.tolerance:
        return
    rng, hits = random.Random(seed), 0

    def draw(f):
        return (
            rng.uniform(f["min"], f["max"]) if f["type"] == "real" else rng.choice(case.values(f))
        )

    for _ in range(100):
        person = {f["name"]: draw(f) for f in case.features}
        redrawn = (
            {f["name"]: draw(f) for f in case.features if f["name"] in case.protected}
            for _ in range(4)
        )
        hits += len({case.label(person | other) for other in redrawn} - {None}) > 1
    assert hits / 100 <= upper + 0.2


@pytest.mark.parametrize(("hits", "count"), [(0, 50), (7, 50), (50, 50)])
def test_the_interval_is_the_exact_binomial_one(hits, count):
    def chance(p, counts):
        return sum(math.comb(count, k) * p**k * (1 - p) ** (count - k) for k in counts)

    low, high = Sample(None, np.arange(count) < hits, 0, 0, None, None).interval()
    assert chance(low, range(hits, count + 1)) == pytest.approx(0.025 if hits else 1)
    assert chance(high, range(hits + 1)) == pytest.approx(0.025 if hits < count else 1)


def test_a_rule_names_the_place_and_the_direction_and_selects_it():
    case = Case([([[-20, 1, 0]], [-39.5])], [SEX, *numbers("integer", 99, 99)], ["sex"])
    result = measure(case)
    assert (result.lower, result.upper, result.estimate) == (0.2, 0.2, 0.2)
    (rule,) = result.rules
    assert (rule.text, rule.where, rule.rate) == ("x0 40..59", ("x0=40..59",), 1)
    assert rule.direction == "sex M gets class 0, not class 1"
    assert fairtwin.measure(case.model, case.spec, where=rule.where).lower == 1


@pytest.mark.parametrize(("high", "expected"), [(10**6, 300), (39, 40)], ids=["rare", "too few"])
def test_witnesses_are_distinct_and_real(tmp_path, high, expected):
    case = Case([([[1, 1, 0]], [-20.5])], [SEX, *numbers("integer", high, high)], ["sex"])
    result = measure(case, witnesses=300, output=tmp_path / "pairs.csv")
    with (tmp_path / "pairs.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert len({tuple(row.values()) for row in rows}) == len(rows) == result.witnesses == expected
    for row in rows:
        a, b = (
            {"sex": row[f"{t}_sex"], "x0": int(row[f"{t}_x0"]), "x1": int(row[f"{t}_x1"])}
            for t in "ab"
        )
        assert case.is_witness(a, b)
        assert (row["decision_of_a"], row["decision_of_b"]) == ("0", "1")


def test_the_command(cli):
    run = cli("measure", MODEL, "--spec", SPEC, "--timeout", 0.8, "--json")
    share = run.json["share"]
    assert run.status == 0
    assert (
        share["lower"]
        <= share["interval"][0]
        <= share["estimate"]
        <= share["interval"][1]
        <= share["upper"]
    )
    text = cli("measure", MODEL, "--spec", SPEC, "--timeout", 0.3).out
    assert "not proved" in text
    assert "fairtwin audit" in text
    assert cli("measure", MODEL, "--spec", SPEC, "--witnesses", 5).status == 2
