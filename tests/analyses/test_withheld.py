"""Protected features that the model never receives: ``input = false``."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

import fairtwin
from fairtwin import InputError
from tests.support.audits import has_twin_by_listing, random_rows
from tests.support.cases import Case, random_case
from tests.support.models import number, spec_of
from tests.support.reports import Page

SEX = {"name": "sex", "type": "category", "values": ["F", "M"], "input": False}
FEATURES = [number("hours", 0, 9, "integer"), SEX, number("debt", 0, 5, "integer")]


class Withheld(Case):
    def inputs(self, person):
        return Case([], [f for f in self.features if f.get("input", True)], []).inputs(person)


def withheld_case(seed):
    """Add a feature that is no input to a random question, and protect it too or instead."""
    case = Withheld(**vars(random_case(seed)))
    extra = [SEX, SEX | {"encoding": "ordinal"}, number("sex", 1, 3, "integer", input=False)]
    case.features.insert(seed % (len(case.features) + 1), extra[seed % 3])
    case.protected = ["sex", *case.protected * (seed % 2)]
    return case


@pytest.mark.parametrize("seed", range(12))
def test_answers_equal_enumeration(seed, tmp_path):
    case, proof = withheld_case(seed), tmp_path / "proof.json"
    result = fairtwin.check(case.model, case.spec, certificate=proof, workers=1, **case.options)
    assert result.verdict == ("unfair" if case.witnesses() else "fair")
    assert fairtwin.verify(proof, case.model, case.spec).valid
    rows = random_rows(case, seed, 20)
    found = fairtwin.audit(case.model, pd.DataFrame(rows), case.spec, workers=1, **case.options)
    assert found.discriminated == sum(has_twin_by_listing(case, row) for row in rows)


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    sex = rng.choice(["F", "M"], 300)
    hours = rng.integers(0, 7, 300) + 3 * (sex == "M")
    frame = pd.DataFrame({"hours": hours, "sex": sex, "debt": rng.integers(0, 6, 300)})
    return frame, (frame.hours - frame.debt + rng.normal(size=300) > 2).astype(int)


def dropping(estimator, columns):
    return make_pipeline(make_column_transformer((StandardScaler(), columns)), estimator)


@pytest.mark.parametrize("kind", [LogisticRegression, KNeighborsClassifier])
@pytest.mark.parametrize("route", ["names", "positions", "dropped"])
def test_every_route_gives_the_models_own_decisions(people, kind, route):
    frame, outcome = people
    given, model = {
        "names": (frame[["hours", "debt"]], kind()),
        "positions": (frame[["hours", "debt"]].to_numpy(), kind()),
        "dropped": (frame, dropping(kind(), ["hours", "debt"])),
    }[route]
    decisions = model.fit(given, outcome).predict(given)
    result = fairtwin.audit(model, frame, spec_of(FEATURES, protected=["sex"]), workers=1)
    assert (result.discriminated, result.complete) == (0, True)
    rates = [decisions[frame.sex == value].mean() for value in "FM"]
    assert [group["rates"][1] for group in result.to_dict()["groups"]] == pytest.approx(rates)


BECAUSE = ", but only because the model never receives sex."


@pytest.mark.parametrize("kind", [LogisticRegression, DecisionTreeClassifier, KNeighborsClassifier])
def test_every_command_passes_and_says_why(people, kind, tmp_path):
    frame, outcome = people
    frame = frame.assign(sex=(frame.sex == "M") + np.linspace(0, 0.9, len(frame)))
    model, proof = kind().fit(frame[["hours", "debt"]], outcome), tmp_path / "proof.json"
    spec = spec_of([*FEATURES[::2], number("sex", 0, 2, input=False)], protected=["sex"])
    results = [
        check := fairtwin.check(model, spec, data=frame, timeout=0, certificate=proof),
        verify := fairtwin.verify(proof, model, spec),
        worst := fairtwin.worst(model, spec, of="gap", certificate=proof),
        fairtwin.verify(proof, model, spec),
        measure := fairtwin.measure(model, spec, witnesses=1, output=tmp_path / "twins.csv"),
        audit := fairtwin.audit(model, frame, spec, workers=1),
        report := fairtwin.report(model, spec, data=frame, workers=1),
    ]
    assert check.verdict == verify.verdict == report.verdict == "fair"
    assert (worst.upper, measure.upper, audit.discriminated, audit.complete) == (0, 0, 0, True)
    for result in results:
        assert BECAUSE in str(result).partition("\n")[0]
        assert result._shown().tone == "unsure"
    assert check.to_dict()["proxies"]["sex"]["strongest"][0]["feature"] == "hours"
    assert "--protected sex --shift hours\n" in str(check)
    assert BECAUSE in Page(report.html).text
    assert "fair" not in Page(report.html).attributes("class")


@pytest.mark.parametrize("kind", [LogisticRegression, KNeighborsClassifier])
@pytest.mark.parametrize(
    ("top", "options"),
    [
        ({}, {"tolerance": {"hours": 1}}),
        ({}, {"protected": ["sex", "debt"]}),
        ({"shifts": [{"feature": "hours", "by": "sex", "amounts": {"F": -3}}]}, {}),
    ],
)
def test_any_other_link_between_twins_is_searched(people, kind, top, options, tmp_path):
    frame, outcome = people
    model, spec = (
        kind().fit(frame[["hours", "debt"]], outcome),
        spec_of(FEATURES, protected=["sex"], **top),
    )
    assert fairtwin.check(model, spec, workers=1, **options).verdict == "unfair"
    if kind is LogisticRegression:
        fairtwin.check(model, spec, certificate=(proof := tmp_path / "proof.json"), **options)
        forged = json.loads(proof.read_text()) | {
            "verdict": "fair",
            "proof": {"method": "withheld"},
        }
        proof.write_text(json.dumps(forged))
        assert "but they are not" in fairtwin.verify(proof, model, spec).reason


def test_a_function_is_not_given_the_column(people):
    def model(rows):
        assert list(rows) == ["hours", "debt"]
        return 1 / (1 + np.exp(rows.debt - rows.hours))

    spec = spec_of(FEATURES, protected=["sex"])
    assert fairtwin.audit(model, people[0], spec).discriminated == 0


@pytest.mark.parametrize("kind", [LogisticRegression, KNeighborsClassifier])
@pytest.mark.parametrize("name", ["sex", "Sex_M"])
@pytest.mark.parametrize("pipeline", [False, True])
def test_a_model_that_takes_the_column_is_refused(people, kind, name, pipeline):
    frame, outcome = people
    given = frame[["hours", "debt"]].assign(**{name: 1 * (frame.sex == "M")})
    model = (dropping(kind(), list(given)) if pipeline else kind()).fit(given, outcome)
    spec = spec_of([*FEATURES, number("other")], protected=["sex"])
    with pytest.raises(InputError, match=f"has input = false, but .* takes the column '{name}'"):
        fairtwin.check(model, spec)


def test_a_proof_does_not_pass_to_a_spec_that_withholds_another_feature(tmp_path):
    case = Withheld([([[1]], [0])], [number("a"), number("b", input=False)], ["b"])
    fairtwin.check(case.model, case.spec, certificate=tmp_path / "proof.json")
    case.features = [number("a", input=False), number("b")]
    assert not fairtwin.verify(tmp_path / "proof.json", case.model, case.spec).valid


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ([number("a"), SEX | {"input": "false"}], "true or false"),
        ([number("a"), SEX | {"scale": {"mean": 0, "std": 1}}], "Remove the scale"),
        ([SEX], "from 1 to"),
    ],
)
def test_bad_specs(features, message):
    with pytest.raises(InputError, match=message):
        spec_of(features)
