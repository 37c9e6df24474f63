"""When a draft may say that the model never receives a protected column, and when it may not."""

import shlex

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

import fairtwin
from fairtwin import InputError, Spec
from tests.support.cases import Case
from tests.support.models import number

pytestmark = pytest.mark.filterwarnings("ignore:The accuracy")

INPUTS = ["hours", "debt"]


def table():
    rng = np.random.default_rng(0)
    sex = rng.choice(["F", "M"], 200)
    hours, debt = rng.integers(0, 7, 200) + 3 * (sex == "M"), rng.uniform(0, 6, 200).round(2)
    outcome = 1 * (hours - debt + rng.normal(size=200) > 2)
    return pd.DataFrame({"hours": hours, "sex": sex, "debt": debt, "y": outcome})


ROWS = table()


def withheld(spec):
    return [feature.name for feature in spec._content.domain.features if not feature.input]


def network(weights):
    """Return a network that has no names for its inputs."""
    return Case([([weights], [-2])], [number(f"x{i}") for i in range(len(weights))], ["x0"])


def scored(weights, columns, rows=ROWS):
    return rows.assign(p=1 / (1 + np.exp(2 - rows[columns].to_numpy(float) @ weights)))


@pytest.mark.parametrize("kind", [LogisticRegression, DecisionTreeClassifier, KNeighborsClassifier])
@pytest.mark.parametrize(("dropping", "protected"), [(False, "Sex"), (True, None)])
def test_a_model_that_names_its_columns(kind, dropping, protected):
    first = make_column_transformer((StandardScaler(), INPUTS))
    model = make_pipeline(first, kind()) if dropping else kind()
    model.fit(ROWS[[*INPUTS, *["sex"] * dropping]], ROWS.y)
    spec = Spec.from_data(ROWS, model=model, protected=protected)
    assert withheld(spec) == ["sex"]
    assert 'protected = ["sex"]' in str(spec)
    assert fairtwin.check(model, spec).verdict == "fair"


@pytest.mark.parametrize("hint", [{"drop": "sex"}, {"columns": INPUTS}, {"scores": "p"}])
def test_a_model_without_names_needs_a_word_or_scores(hint):
    rows = scored([1, -1], INPUTS) if "scores" in hint else ROWS
    spec = Spec.from_data(rows, model=network([1, -1]).model, protected="sex", **hint)
    assert withheld(spec) == ["sex"]


def test_a_width_alone_is_no_evidence(cli, tmp_path):
    model, _ = network([1, -1]).save(tmp_path)
    ROWS.to_csv(rows := tmp_path / "rows.csv", index=False)
    run = cli("init", model, rows, "--protected", "sex", "--output", spec := tmp_path / "new.toml")
    assert (run.status, spec.exists()) == (2, False)
    first = next(line for line in run.err.splitlines() if " init " in line)
    assert first.endswith("--drop sex")
    run = cli("init", *shlex.split(first.partition(" init ")[2]))
    assert "category, not an input" in run.out
    assert withheld(Spec.load(spec)) == ["sex"]


def test_a_function_may_use_any_column_that_it_is_given():
    def model(rows):
        return 1 / (1 + np.exp(2 + rows.debt - rows.hours))

    assert withheld(Spec.from_data(ROWS, model=model, protected="sex")) == []
    assert withheld(Spec.from_data(ROWS, model=model, protected="sex", drop="sex")) == ["sex"]


def test_a_pipeline_of_the_users_own_may_use_what_its_steps_drop():
    class Adjusted(Pipeline):
        def predict_proba(self, rows):
            scores = super().predict_proba(rows)[:, 1] * np.where(rows.sex == "F", 0.5, 1)
            return np.column_stack([1 - scores, scores])

        def predict(self, rows):
            return self.predict_proba(rows).argmax(axis=1)

    steps = make_pipeline(make_column_transformer((StandardScaler(), INPUTS)), LogisticRegression())
    model = Adjusted(steps.steps).fit(ROWS.drop(columns="y"), ROWS.y)
    spec = Spec.from_data(ROWS, model=model, protected="sex")
    assert fairtwin.check(model, spec).verdict == "unfair"
    with pytest.raises(InputError, match="has input = false"):
        fairtwin.check(model, Spec.from_data(ROWS, model=steps, protected="sex"))


def test_scores_do_not_tell_what_fills_an_input_that_no_row_shows():
    """The third input is sex, which counts only where the debt is higher than in any row."""
    layers = [([[1, -1, 0], [0, 1, 9]], [50, -20]), ([[1, 5]], [-52])]
    rows = scored([1, -1], INPUTS).assign(branch=np.random.default_rng(3).random(200))
    model = Case(layers, [], []).model
    with pytest.raises(InputError, match="so the model may take it there"):
        Spec.from_data(
            rows[[*INPUTS, "sex", "branch", "p"]], model=model, scores="p", protected="sex"
        )


@pytest.mark.parametrize(
    ("protected", "column"),
    [
        ("sex", lambda x: 1 * (x.sex == "M")),
        ("sex", lambda x: 2 * (x.sex == "M") + x.y),
        ("age", lambda x: np.log(x.age)),
        ("age", lambda x: 1 * (x.age > 40)),
    ],
)
def test_an_input_that_is_the_column_in_another_form_is_refused(protected, column):
    rows = ROWS.assign(age=np.random.default_rng(1).uniform(18, 80, 200), code=column)
    model = LogisticRegression().fit(rows[[*INPUTS, "code"]], rows.y)
    with pytest.raises(InputError, match="Protect 'code' instead"):
        Spec.from_data(rows, model=model, protected=protected)
    assert withheld(Spec.from_data(rows, model=model, protected=[protected, "code"])) == [protected]


def test_a_model_that_takes_the_column_keeps_it():
    dummies = pd.get_dummies(ROWS.drop(columns="y"), drop_first=True)
    model = LogisticRegression().fit(dummies, ROWS.y)
    assert withheld(Spec.from_data(ROWS, model=model, protected="sex")) == []
    with pytest.raises(InputError):
        Spec.from_data(ROWS, model=model, protected="sex", drop="sex")


def test_a_guess_prefers_what_the_model_takes():
    rows = ROWS.rename(columns={"hours": "age"})
    spec = Spec.from_data(rows, model=LogisticRegression().fit(rows[["age", "debt"]], rows.y))
    assert withheld(spec) == []
    assert 'protected = ["age"]' in str(spec)


@pytest.mark.parametrize(
    ("rows", "groups"),
    [
        (pd.get_dummies(ROWS, drop_first=True, dtype=int), ["(other)", "M"]),
        (ROWS.assign(sex=1 + (ROWS.sex == "M")), ["1", "2"]),
        (ROWS.assign(sex=ROWS.sex.where(ROWS.index > 9)), ["F", "M", "(missing)"]),
        (ROWS.assign(sex=(1 + (ROWS.sex == "M")).where(ROWS.index > 9)), ["1", "2", "(missing)"]),
    ],
)
def test_the_column_as_dummies_codes_or_with_blanks(rows, groups):
    model = LogisticRegression().fit(ROWS[INPUTS], ROWS.y)
    spec = Spec.from_data(rows, model=model, protected="sex", favourable=1)
    result = fairtwin.audit(model, rows, spec, workers=1)
    assert (result.rows, result.complete) == (200, True)
    assert [group["value"] for group in result.to_dict()["groups"]] == groups
    assert result.impact_ratio < 0.8
