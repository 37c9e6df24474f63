"""Features that are computed from others."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

import fairtwin
from fairtwin import InputError
from fairtwin._analyses.spec import read_spec
from fairtwin._engines.audit import jobs
from tests.support.linked import Linked, forged, formula_case, near_worst, share_of
from tests.support.models import number, spec_of


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(x, marks=pytest.mark.listing_first) for x in range(18, 24))]
)
def test_verdicts_equal_enumeration_and_have_certificates(seed, tmp_path):
    case, proof = formula_case(seed), tmp_path / "proof.json"
    result = fairtwin.check(case.model, case.spec, certificate=proof, workers=1, **case.options)
    assert result.verdict == ("unfair" if case.witnesses() else "fair")
    assert not result.witness or case.is_witness(
        result.witness.a.features, result.witness.b.features
    )
    assert fairtwin.verify(proof, case.model, case.spec).valid


@pytest.mark.parametrize("seed", range(100, 108))
def test_the_worst_case_equals_enumeration(seed, tmp_path):
    case, proof = formula_case(seed), tmp_path / "proof.json"
    worst, options = near_worst(case, seed) if seed % 2 else (float(case.worst_margin() or 0), {})
    twins = {"tolerance": case.tolerance, "where": case.options["where"]}
    result = fairtwin.worst(case.model, case.spec, certificate=proof, workers=1, **twins, **options)
    assert result.lower <= worst + 1e-9
    assert worst <= result.upper <= 1.02 * result.lower + 0.01
    assert fairtwin.verify(proof, case.model, case.spec, data=options.get("data")).valid


@pytest.mark.parametrize("seed", range(200, 210))
def test_audits_equal_enumeration(seed, monkeypatch):
    case = formula_case(seed)
    if seed % 2:
        monkeypatch.setattr(jobs.Plan, "enumerates", False)
    rows = case.people()[:: 1 + len(case.people()) // 25]
    frame = pd.DataFrame(rows).drop(columns=["y0"] * (seed % 3 == 0)).round(3)
    found = fairtwin.audit(case.model, frame, case.spec, workers=1, **case.options)
    assert found.lines == tuple(k for k, row in enumerate(rows, 1) if case.affected(row))
    assert not found.unknown


@pytest.mark.parametrize("seed", range(301, 303))
def test_the_share_equals_enumeration(seed):
    case = formula_case(seed)
    result = fairtwin.measure(case.model, case.spec, workers=1, **case.options)
    assert result.lower == result.upper == pytest.approx(share_of(case))


def age_case(kind="integer", formula="age ** 2", **options):
    """A neuron is on only above the chord of the parabola, where no one is."""
    square = number("age_sq", 0, 9000, kind, formula=formula)
    features = [number("age", 18, 90, kind), square, number("income", -5, 5, "real")]
    layers = [([[-108, 1, 0], [0, 0, 1]], [1600, 5]), ([[0.01, 1]], [-5])]
    return Linked(layers, features, ["age"], **options)


def test_a_computed_value_is_short_in_print_and_exact_in_json():
    features = [number("age", 2, 3, "integer"), number("root", 0, 2, "real", formula="sqrt(age)")]
    case, rows = Linked([([[1, 0]], [-2.5])], features, ["age"]), pd.DataFrame({"age": [2]})
    result = fairtwin.check(case.model, case.spec)
    assert result.to_dict()["witness"]["a"]["features"]["root"] == math.sqrt(2)
    page = fairtwin.report(case.model, case.spec, data=rows, timeout=2).html
    for text in (str(result), str(fairtwin.audit(case.model, rows, case.spec)), page):
        assert "1.41421" in text
        assert "1.414213" not in text


@pytest.mark.parametrize("kind", ["integer", "real"])
def test_a_model_that_is_fair_only_by_the_formula_is_proved(kind, tmp_path):
    case, proof = age_case(kind), tmp_path / "proof.json"
    free = replace(
        case, features=[{k: x for k, x in f.items() if k != "formula"} for f in case.features]
    )
    assert fairtwin.check(free.model, free.spec, protected="age,age_sq").verdict == "unfair"
    result = fairtwin.check(case.model, case.spec, protected="age,age_sq", certificate=proof)
    assert result.verdict == "fair"
    assert "by formula in age_sq" in str(result)
    assert fairtwin.verify(proof, case.model, case.spec).valid
    assert not forged(proof, age_case(kind, "age ** 2 + 100")).valid


def test_a_witness_must_obey_the_formula(tmp_path):
    case, proof = age_case(formula="age ** 2 + 100"), tmp_path / "proof.json"
    assert fairtwin.check(case.model, case.spec, certificate=proof).verdict == "unfair"
    assert not forged(proof, age_case(formula="age ** 2 + 101")).valid


def test_a_model_that_gets_only_the_formula_of_a_protected_feature_is_not_blind():
    features = [
        number("age", 18, 90, "integer", input=False),
        number("x", 0, 5, "real", formula="log(age)"),
    ]
    case = Linked([([[1]], [-4])], features, ["age"])
    result = fairtwin.worst(case.model, case.spec)
    assert result.lower == pytest.approx(math.log(90) - 4, rel=0.01)
    assert result.upper <= 1.011 * result.lower


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.integers(18, 91, 200), "income": rng.uniform(-5, 5, 200)})
    return frame.assign(age_sq=frame.age**2)[["age", "age_sq", "income"]]


def test_a_black_box_is_tested_on_twins_that_obey(people):
    model = KNeighborsClassifier().fit(people, abs(people.age - 50) < 5 * people.income)
    spec = age_case().spec
    labels = [model.predict(people.assign(age=age, age_sq=age**2)) for age in range(18, 91)]
    expected = (labels != model.predict(people)).any(axis=0).sum()
    assert fairtwin.audit(model, people.drop(columns="age_sq"), spec).discriminated == expected
    twins = fairtwin.check(model, spec).witness
    assert all(x.features["age_sq"] == x.features["age"] ** 2 for x in (twins.a, twins.b))


def test_the_page_shows_the_formula(people):
    case = age_case(formula="age ** 2 + 100")
    page = fairtwin.report(case.model, case.spec, data=people.drop(columns="age_sq"), timeout=2)
    assert "age_sq = age ** 2 + 100" in page.html


def test_a_column_that_contradicts_its_formula_is_refused(people):
    case, rows = age_case(), people[:3].assign(age=20, age_sq=[400, 401, 400])
    with pytest.raises(InputError, match=r"line 2, 'age_sq' is 401, but by its formula.*400"):
        fairtwin.audit(case.model, rows, case.spec)


def test_a_draft_points_out_computed_columns(people):
    pay = people.income + 6
    rows = people.assign(income=pay, burden=(people.age / pay).round(2), size=np.log(pay))
    draft = " ".join(str(fairtwin.Spec.from_data(rows, protected="age")).replace("#", "").split())
    assert draft.count("looks computed") == 3
    for name, text in ("age_sq", "age ** 2"), ("burden", "age / income"), ("size", "log(income)"):
        assert f"'{name}' looks computed. If it is, add formula = \"{text}\"" in draft


def domain_of(formula, name="y", kind="real", low=-1e6, high=1e6, **others):
    features = [
        number("a", 1, 9, "integer"),
        number("b c", -2, 2, "real"),
        {"name": "sex", "type": "category", "encoding": "ordinal", "values": ["F", "M"]},
        number(name, low, high, kind, formula=formula),
        *(number(key, 0, 99, "real", formula=text) for key, text in others.items()),
    ]
    return read_spec(spec_of(features, protected=["sex"]))[0].domain


@pytest.mark.parametrize(
    "text",
    [
        "-a ** 2 + 2 ^ -b c ^ 2",
        "a - b c - 1 / a / 2",
        "b c ** 3 * min(a, 3, b c)",
        "sqrt(b c * b c) / log(1e1 + a)",
    ],
)
def test_values_are_pythons_and_boxes_enclose_them(text):
    (formula,), rng = domain_of(text).formulas, np.random.default_rng(0)
    points = np.sort(rng.uniform([1, -2, 0, 0], [9, 2, 0, 0], (3, 200, 4)), axis=0)
    python = text.replace("^", "**").replace("b c", "b")
    values = [
        eval(python, dict(vars(math)), {"a": a, "b": b}) for a, b in points[1, :, :2].tolist()
    ]
    assert formula.values(points[1]) == pytest.approx(values, rel=1e-14)
    low, high = formula.enclose(points[::2])
    assert ((low <= values) & (values <= high)).all()


def test_a_range_that_was_rounded_leaves_no_one_out():
    domain = domain_of("log(a)", "log(a)", low=0, high=2.1972)
    assert domain.valid(np.array([[9, 0, 0, math.log(9)]])).all()
    assert domain_of("log(a + 11.1)", low=0, high=3).features[3].high == 3


def test_a_missing_source_makes_the_value_missing(people, tmp_path):
    rows = people[["age"]].assign(pay=(people.income + 6).mask(people.age % 5 == 0))
    rows["size"] = np.log(rows.pay)
    model = make_pipeline(SimpleImputer(), LogisticRegression())
    model.fit(rows, rows["size"].fillna(0) + people.age / 50 > 2.5)
    size = number("size", 0, 3, formula="log(pay)", missing=True)
    features = [number("age", 18, 90, "integer"), number("pay", 1, 11, missing=True), size]
    spec, proof = spec_of(features, protected=["age"]), tmp_path / "proof.json"
    labels = [model.predict(rows.assign(age=age)) for age in range(18, 91)]
    expected = (labels != model.predict(rows)).any(axis=0).sum()
    assert fairtwin.audit(model, rows.drop(columns="size"), spec).discriminated == expected
    assert fairtwin.worst(model, spec, certificate=proof).closed
    assert fairtwin.verify(proof, model, spec).verdict == "fair"


def test_rows_for_which_a_formula_is_undefined_are_skipped_and_counted():
    features = [
        number("a", 1, 9, "integer"),
        number("s", 0, 1, "integer"),
        number("y", 0, 0.5, "real", formula="1 / a"),
    ]
    case = Linked([([[0, 1, 1]], [-1.3])], features, ["s"])
    found = fairtwin.audit(case.model, pd.DataFrame({"a": [0, 2, 9], "s": 0}), case.spec)
    assert (found.skipped, found.lines, found.complete) == (1, (2,), False)
    assert "the formula of y leaves its range" in str(found)
    assert "'y' is undefined" in str(found)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formula": "a / b c"}, "may be undefined.*a 1..9, b c -2..2"),
        ({"formula": "log(a - 1)"}, "may be undefined"),
        ({"formula": "b c ** 0.5"}, "may be undefined"),
        ({"formula": "b c ** -1"}, "may be undefined"),
        ({"formula": "a ** 999"}, "too large"),
        ({"formula": "y + 1"}, "circle"),
        ({"formula": "z + 1", "z": "y"}, "circle"),
        ({"formula": "a / 2", "kind": "integer"}, "fractions"),
        ({"formula": "a + 1e7"}, "outside the feature's range"),
        ({"formula": "2 * 3"}, "names no feature"),
        ({"formula": "sex + 1"}, "category"),
        ({"formula": "aa + 1"}, "no feature 'aa'"),
        ({"formula": "__import__('os')"}, "no function"),
        ({"formula": "log(a, 2)"}, "one value"),
        ({"formula": "min(a)"}, "two values"),
        ({"formula": "(a"}, "bracket"),
        ({"formula": "a % 2"}, "cannot read"),
        ({"formula": ""}, "expected a feature"),
        ({"formula": "(" * 99 + "a"}, "nested"),
        ({"formula": "a+" * 300 + "a"}, "Shorten"),
        ({"formula": 3}, "in quotes"),
    ],
)
def test_a_bad_formula_gets_a_clear_message(arguments, message):
    with pytest.raises(InputError, match=message):
        domain_of(**arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protected": "age_sq"}, "Protect one of those"),
        ({"tolerance": {"age_sq": 1}}, "to one of its sources"),
        ({"where": ["age>=50", "age_sq<=400"]}, "No twins could be found"),
    ],
)
def test_a_question_that_a_formula_makes_empty_is_refused(options, message):
    case = age_case()
    with pytest.raises(InputError, match=message):
        fairtwin.check(case.model, case.spec, **options)
