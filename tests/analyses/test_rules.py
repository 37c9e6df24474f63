"""Rules, alike values and sets of integers in every analysis, against enumeration and Z3."""

import itertools
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairtwin
from fairtwin._engines.audit import jobs, twinless
from fairtwin._engines.pool import Pool
from fairtwin._engines.shares import engine, refine
from fairtwin._engines.shares.population import Population
from fairtwin._model.activations import Activation
from fairtwin._model.network import Layer, Network
from fairtwin._query.dual import Dual
from fairtwin._readers.models.model import Model
from tests.support import audits
from tests.support.neighbourhoods import agrees_with_enumeration, random_near
from tests.support.ruled import ruled_case

SEEDS = st.integers(0, 10**6)


def ask(analysis, case, **options):
    return analysis(case.model, case.spec, **case.options, workers=1, **options)


@pytest.mark.parametrize("real", [False, True], ids=["whole", "real"])
@pytest.mark.parametrize("way", ["bounds", "concolic"])
@settings(max_examples=8)
@given(seed=SEEDS)
def test_verdicts_are_right_and_their_certificates_hold(tmp_path_factory, way, real, seed):
    case, path = ruled_case(seed, real=real), tmp_path_factory.mktemp("rules") / "proof.json"
    result = ask(fairtwin.check, case, engine=way, certificate=path)
    assert result.verdict == ("unfair" if case.unfair() else "fair")
    if result.witness and not real:
        assert case.is_witness(result.witness.a.features, result.witness.b.features)
    assert fairtwin.verify(path, case.model, case.spec).verdict == result.verdict


@settings(max_examples=6)
@given(seed=SEEDS)
def test_the_search_alone_finds_a_witness_where_there_is_one(seed):
    case = next(c for c in map(ruled_case, itertools.count(seed)) if c.witnesses())
    witness = ask(fairtwin.check, case, engine="search", timeout=20).witness
    assert case.is_witness(witness.a.features, witness.b.features)


@settings(max_examples=6)
@given(seed=SEEDS)
def test_worst_closes_on_the_enumerated_margin(seed):
    case = replace(ruled_case(seed), margin=0)
    options = {key: value for key, value in case.options.items() if key != "margin"}
    result = fairtwin.worst(case.model, case.spec, **options, workers=1)
    assert result.closed
    assert result.lower - 1e-15 <= (case.worst_margin() or 0) <= result.upper


@settings(max_examples=14)
@given(seed=SEEDS)
def test_verdicts_and_margins_near_the_rows_agree_with_enumeration(tmp_path_factory, seed):
    case = ruled_case(seed)
    near = random_near(case, seed)
    near.rows += random.Random(seed).choices(case.people(), k=2)
    agrees_with_enumeration(near, tmp_path_factory.mktemp("rules"))


def enumerated_share(case):
    def individual(person):
        return tuple(value for name, value in person.items() if name not in case.protected)

    harmed = {individual(a) for a, _ in case.witnesses()}
    return float(Fraction(len(harmed), len(set(map(individual, case.people())))))


@pytest.mark.parametrize("listing", [48, 0], ids=["listing", "bounds alone"])
@settings(max_examples=14)
@given(seed=SEEDS)
def test_shares_always_hold_the_enumerated_one_and_then_meet(listing, seed):
    case = ruled_case(seed, widest=6)
    truth, shares = (
        enumerated_share(case),
        engine.ShareEngine(Population(Dual(case.query())), Pool()),
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(refine, "_FEW_EVALUATIONS", listing)
        patch.setattr(engine, "_EFFORT", 2e4)
        while shares.step():
            assert shares.bounds()[0] <= truth <= shares.bounds()[1]
    assert shares.bounds() == (truth, truth)


def lawful(case, row, other):
    kept = zip(case.obeyed(row), case.obeyed(other), strict=True)
    return all(after or not before for before, after in kept) and audits._lawful(case, row, other)


def twins_of(case, row):
    moving = [
        f for f in case.features if f["name"] in (*case.protected, *case.tolerance, *case.alike)
    ]
    choices = {f["name"]: {*case.values(f), row[f["name"]]} for f in moving}
    for values in itertools.product(*choices.values()):
        other = row | dict(zip(choices, values, strict=True))
        if case.are_twins(row, other) and lawful(case, row, other):
            yield other


def flips(case, row, other):
    return len({case.label(row), case.label(other)} - {None}) == 2


@pytest.mark.parametrize("way", ["listing", "bisection", "paths alone"])
@settings(max_examples=8)
@given(seed=SEEDS)
def test_audit_agrees_with_enumeration_also_on_rows_that_break_rules(tmp_path_factory, way, seed):
    case, folder = ruled_case(seed), tmp_path_factory.mktemp("rules")
    rows = audits.random_rows(case, seed, 4) + random.Random(seed).choices(case.people(), k=3)
    data, output = audits.write_rows(folder / "rows.csv", rows), folder / "out.csv"
    options = {**case.options, "workers": 1, "output": output}
    with pytest.MonkeyPatch.context() as patch:
        if way == "bisection":
            patch.setattr(jobs.Plan, "enumerates", False)
            patch.setattr(twinless, "_MOST_LISTED", 0)
            patch.setattr(twinless, "_DRAWS", 1)
        if way == "paths alone":
            patch.setattr(jobs, "_bound", lambda *_: None)
            options["engine"] = "concolic"
        result = fairtwin.audit(case.model, data, case.spec, **options)
    twins = [list(twins_of(case, row)) for row in rows]
    for row, others, line in zip(rows, twins, audits.read_results(output, case), strict=True):
        flipped = [other for other in others if flips(case, row, other)]
        assert line["twin"] in (flipped or [None])
    assert result.unknown == 0
    assert result.without_twin == result.to_dict()["without_twin"] == twins.count([])
    assert result.outside_domain == sum(not case.valid(row) for row in rows)


@settings(max_examples=6)
@given(seed=SEEDS)
def test_audit_of_real_features_agrees_with_z3(tmp_path_factory, seed):
    case, folder = ruled_case(seed, real=True), tmp_path_factory.mktemp("rules")
    rows = random.Random(seed).choices(case.people(), k=3)
    data = audits.write_rows(folder / "rows.csv", rows)
    result = fairtwin.audit(case.model, data, case.spec, **case.options, workers=1)
    assert result.complete
    assert result.lines == tuple(n for n, row in enumerate(rows, 2) if case.unfair(row))


@settings(max_examples=14)
@given(seed=SEEDS)
def test_the_result_says_if_some_people_have_no_twin(seed):
    case = ruled_case(seed)
    paired = {tuple(a.values()) for a, *_ in case.twins(len)}
    said = any("without a twin" in caveat for caveat in case.query().classifier.caveats)
    assert said == (bool(case.rules) and len(paired) < len(case.people()))


@settings(max_examples=4)
@given(seed=SEEDS)
def test_a_black_box_gets_only_witnesses_that_keep_the_rules(seed):
    cases = (replace(ruled_case(n), margin=0) for n in itertools.count(seed))
    case = next(c for c in cases if len(c.layers[-1][1]) < 3 and c.witnesses())
    plain = [{k: v for k, v in feature.items() if k != "scale"} for feature in case.features]
    spec = replace(case, features=plain, threshold=None).spec

    def model(table):
        return [case.lead(person)[0] for person in table.to_dict("records")]

    witness = fairtwin.check(model, spec, **case.options, timeout=20).witness
    assert case.is_witness(witness.a.features, witness.b.features)


@pytest.mark.parametrize("seed", [516, 542, 544])
def test_a_smooth_network_is_settled_with_a_real_protected_feature(seed):
    case, rng = ruled_case(seed, widest=6, real=True), np.random.default_rng(seed)
    sizes = len(case.layers[0][0][0]), 6, 5
    hidden = [
        Layer(rng.normal(size=(after, before)), rng.normal(size=after), Activation.TANH)
        for before, after in itertools.pairwise(sizes)
    ]
    model = Model(Network((*hidden, Layer(rng.normal(size=(1, 5)), [0.0]))), "smooth")
    spec = replace(case, threshold=None).spec
    result = fairtwin.check(model, spec, margin=0.7, engine="bounds", workers=1)
    assert result.verdict == "fair"
    assert result.stats["nodes"] < 3000
