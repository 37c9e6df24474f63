"""Shifts: twins who also differ in what goes with a protected feature."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.neighbors import KNeighborsClassifier

import fairtwin
from fairtwin import InputError, Spec
from fairtwin._base.exact import add_decimals
from fairtwin._engines.audit import jobs
from tests.support.audits import random_rows
from tests.support.cases import rational
from tests.support.linked import Linked, forged, near_worst, share_of, shifted_case
from tests.support.models import number

SEX = {"name": "sex", "type": "category", "values": ["F", "M"], "input": False}


def hours_case(amount=-6, kind="integer", high=60, cut=40, **options):
    """The model approves over ``cut`` hours, and never receives sex."""
    features = [number("hours", 0, high, kind), SEX, number("debt", 0, 5, "integer")]
    shifts = [{"feature": "hours", "by": "sex", "amounts": {"F": amount}}]
    return Linked([([[1, 0]], [-cut])], features, ["sex"], shifts=shifts, **options)


@pytest.mark.parametrize("seed", range(16))
def test_verdicts_equal_enumeration_and_have_certificates(seed, tmp_path):
    case, proof = shifted_case(seed), tmp_path / "proof.json"
    engine = ("auto", "bounds", "bounds", "concolic")[seed % 4]
    result = fairtwin.check(
        case.model, case.spec, engine=engine, certificate=proof, workers=1, **case.options
    )
    assert result.verdict == ("unfair" if case.witnesses() else "fair")
    assert not result.witness or case.is_witness(
        result.witness.a.features, result.witness.b.features
    )
    assert fairtwin.verify(proof, case.model, case.spec).valid


@pytest.mark.parametrize("seed", range(100, 110))
def test_the_worst_case_near_the_rows_equals_enumeration(seed, tmp_path):
    case, proof = shifted_case(seed), tmp_path / "proof.json"
    worst, options = near_worst(case, seed)
    twins = {"tolerance": case.tolerance, "where": case.options["where"]}
    result = fairtwin.worst(case.model, case.spec, certificate=proof, workers=1, **twins, **options)
    assert result.lower <= worst + 1e-9
    assert worst <= result.upper <= 1.02 * result.lower + 0.01
    assert fairtwin.verify(proof, case.model, case.spec, data=options["data"]).valid


@pytest.mark.parametrize("seed", range(200, 212))
def test_audits_equal_enumeration(seed, monkeypatch):
    case = shifted_case(seed)
    if seed % 3 == 1:
        monkeypatch.setattr(jobs.Plan, "enumerates", False)
    rows, engine = random_rows(case, seed, 25, stray=0.1), "concolic" if seed % 3 == 2 else "auto"
    found = fairtwin.audit(
        case.model, pd.DataFrame(rows), case.spec, engine=engine, workers=1, **case.options
    )
    assert found.lines == tuple(k for k, row in enumerate(rows, 1) if case.affected(row))
    assert not found.unknown


@pytest.mark.parametrize("seed", range(304, 306))
def test_the_share_equals_enumeration(seed):
    case = shifted_case(seed)
    result = fairtwin.measure(case.model, case.spec, workers=1, **case.options)
    assert result.lower == result.upper == pytest.approx(share_of(case))


def test_a_blind_model_is_not_fair_under_a_shift_and_its_certificate_fails(tmp_path):
    case, proof = hours_case(), tmp_path / "proof.json"
    assert (
        fairtwin.check(case.model, replace(case, shifts=[]).spec, certificate=proof).verdict
        == "fair"
    )
    result = fairtwin.check(case.model, case.spec)
    assert result.witness.b.features["hours"] - result.witness.a.features["hours"] == 6
    assert not forged(proof, case).valid
    with pytest.raises(AssertionError):
        fairtwin.assert_fair(case.model, case.spec)


@pytest.mark.parametrize("engine", ["auto", "bounds", "concolic"])
def test_a_certificate_fails_for_another_amount(engine, tmp_path):
    case, proof = hours_case(), tmp_path / "proof.json"
    fairtwin.check(case.model, case.spec, margin=3.5, engine=engine, certificate=proof)
    assert fairtwin.verify(proof, case.model, case.spec).valid
    assert not forged(proof, hours_case(-9)).valid


def test_a_shift_by_a_feature_that_twins_share_does_nothing():
    case = hours_case()
    result = fairtwin.check(case.model, case.spec, protected="debt")
    assert result.verdict == "fair"
    assert "assumption" not in str(result)


def test_decimals_add_exactly():
    rng = np.random.default_rng(0)
    x, y = (rng.normal(size=2000).round(3) * 1.0 for _ in range(2))
    assert add_decimals(x, y).tolist() == [
        float(rational(a) + rational(b)) for a, b in zip(x, y, strict=True)
    ]


def test_real_amounts_survive_rounding(tmp_path):
    """A woman at 0.4 has a twin at exactly 0.5, who is denied too. At 0.9 hers is still valid."""
    case, proof = hours_case(-0.1, "real", high=1, cut=0.5), tmp_path / "proof.json"
    hours = [0.4, 0.41, 0.4567890123456789, 0.6, 0.61, 0.9, 0.95]
    rows = pd.DataFrame([{"hours": x, "sex": s, "debt": 0} for s in "FM" for x in hours])
    found = fairtwin.audit(case.model, rows, case.spec)
    assert (found.lines, found.without_twin, found.unknown) == ((2, 3, 11), 1, 0)
    assert "only because none has any twin" in str(fairtwin.audit(case.model, rows[6:7], case.spec))
    result = fairtwin.check(case.model, case.spec, data=rows[2:3], radius=0, certificate=proof)
    assert result.witness.a.features["hours"] == hours[2]
    assert fairtwin.verify(proof, case.model, case.spec, data=rows[2:3]).valid
    result = fairtwin.worst(case.model, case.spec)
    assert 0.0495 <= result.lower <= 0.05 <= result.upper <= 0.0506


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    sex = rng.choice(["F", "M"], 300, p=[0.4, 0.6])
    hours = rng.integers(20, 50, 300) + 6 * (sex == "M")
    frame = pd.DataFrame({"hours": hours, "sex": sex, "debt": rng.integers(0, 6, 300)})
    return frame.assign(pay=rng.normal(size=300) + 0.5 * (sex == "M"))


def test_a_black_box_is_tested_under_the_shift(people, tmp_path):
    columns, spec = ["hours", "debt"], hours_case().spec
    model = KNeighborsClassifier().fit(people[columns], people.hours - people.debt > 35)
    twins = people.assign(hours=people.hours + np.where(people.sex == "F", 6, -6))
    flipped = (model.predict(people[columns]) != model.predict(twins[columns])) & (
        twins.hours <= 60
    )
    assert fairtwin.audit(model, people, spec).discriminated == flipped.sum() > 0
    twins = fairtwin.check(model, spec).witness
    hours = {x.features["sex"]: x.features["hours"] for x in (twins.a, twins.b)}
    assert hours["M"] - hours["F"] == 6


def test_every_result_states_the_shift(people, tmp_path):
    case, proof = hours_case(), tmp_path / "proof.json"
    model, spec = case.model, case.spec
    results = [
        fairtwin.check(model, spec, margin=4, certificate=proof),
        fairtwin.verify(proof, model, spec),
        fairtwin.worst(model, spec),
        fairtwin.audit(model, people, spec),
        fairtwin.measure(model, spec),
        page := fairtwin.report(model, spec, data=people, timeout=3),
    ]
    for result in results:
        assert "hours is 6 lower for sex=F" in str(result)
        assert json.dumps(case.shifts) in json.dumps(result.to_dict())
    assert "Your assumption" in page.html
    assert "is blind" not in page.html


def test_shifts_are_drafted_from_the_means(people):
    spec = Spec.from_data(people, protected="sex", shift="hours,pay")
    means = people.groupby("sex")[["hours", "pay"]].mean()
    hours, pay = means.loc["F"] - means.loc["M"]
    assert f'{{ feature = "hours", by = "sex", amounts = {{ F = {round(hours)} }} }}' in str(spec)
    assert f"F = {pay:.3g}" in str(spec)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"feature": "hour"}, "hours"),
        ({"feature": "sex", "by": "debt"}, "only a number"),
        ({"by": "hours"}, "with itself"),
        ({"amounts": {"W": 1}}, "no value 'W'"),
        ({"amounts": {"F": 0.5}}, "must be whole"),
        ({"amounts": {"F": "6"}}, "must be a number"),
        ({"amounts": {}}, "one amount"),
        ({"amounts": 6}, "incomplete"),
        ({"amount": 6}, "unknown key"),
        ({"by": "debt", "amounts": {"9": 1}}, "0..5"),
        ({"amounts": {"F": 61}}, "no twins exist"),
    ],
)
def test_a_bad_shift_gets_a_clear_message(change, message):
    case = hours_case()
    case.shifts[0] |= change
    with pytest.raises(InputError, match=message):
        fairtwin.check(case.model, case.spec)


def test_repair_refuses_shifts(people, tmp_path):
    case = hours_case()
    with pytest.raises(InputError, match="spec that has none"):
        fairtwin.repair(case.model, people, case.spec, output=tmp_path / "model.onnx")
