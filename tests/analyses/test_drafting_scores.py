"""Given the user's own scores, a draft is the function that their code computes."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.projects import HABITS, train_project
from benchmarks.tasks import read_tasks
from fairtwin import InputError, Spec, _example, audit, check
from fairtwin._analyses.drafting.recovery import search, starts
from fairtwin._analyses.posing import read_classifier
from fairtwin._analyses.scores import Agreement, Scores
from fairtwin._model.decision import Decision
from fairtwin._readers.tables.rows import read_rows

LOAN = pd.read_csv(_example.DATA)
NUMBERS = ["age", "income", "credit_score"]


def probabilities(model, spec, people):
    classifier, _ = read_classifier(model, spec)
    rows = read_rows(people, classifier.domain)
    assert not rows.skipped
    return classifier.decision.scores(classifier.logits(rows.points))


@pytest.fixture
def scored(tmp_path):
    table = LOAN.assign(p=probabilities(_example.MODEL, _example.SPEC, LOAN)[:, 1])
    table.to_csv(tmp_path / "scored.csv", index=False)
    return tmp_path / "scored.csv"


# The two slowest are left to the benchmark.
@pytest.mark.parametrize("name", [x for x in HABITS if x not in ("shuffled-min-max", "logistic")])
def test_the_spec_agrees_with_the_project_on_new_people_too(name):
    project = train_project(LOAN, HABITS[name])
    spec = Spec.from_data(project.table, model=project.model, scores=project.scores)
    rng = np.random.default_rng(0)
    others = project.table.apply(lambda column: rng.permutation(column))
    found = probabilities(project.model, spec, others)
    np.testing.assert_allclose(
        found, project.predict(others), atol=2e-3 if name == "rounded" else 1e-3
    )


def test_init_finds_the_bundled_models_own_spec(cli, scored, tmp_path):
    output = tmp_path / "spec.toml"
    result = cli("init", _example.MODEL, scored, "--scores", "p", "--output", output, "--json").json
    assert result["scores"]["rows"] == 600
    assert result["scores"]["largest_error"] < 1e-4
    assert result["warnings"] == []
    assert 'values = ["rent", "mortgage", "own"]' in output.read_text()


def test_nothing_is_written_if_some_rows_are_off(cli, scored, tmp_path):
    table = pd.read_csv(scored)
    table.loc[10, "p"] = 1 - table.loc[10, "p"]
    table.to_csv(scored, index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "_SECONDS", 2)
        run = cli("init", _example.MODEL, scored, "--scores", "p", "--output", tmp_path / "s.toml")
    assert (run.status, (tmp_path / "s.toml").exists()) == (2, False)
    assert "The worst:\n  line 12: 'p' is" in run.err


@pytest.mark.parametrize("own_input", [True, False])
def test_missing_cells_that_the_encoder_knew_are_a_value(own_input):
    people = LOAN[[*NUMBERS, "sex"]].assign(sex=LOAN["sex"].mask(LOAN.index % 7 == 0))
    inputs = pd.get_dummies(people, dummy_na=own_input).to_numpy(float)
    model = LogisticRegression(solver="newton-cholesky").fit(inputs, LOAN["approved"])
    table = people.assign(p=model.predict_proba(inputs)[:, 1])
    spec = Spec.from_data(table, model=model, scores="p")
    np.testing.assert_allclose(probabilities(model, spec, people)[:, 1], table["p"], atol=1e-6)


def test_a_black_box_and_a_pipeline_are_checked_too():
    inputs = pd.get_dummies(LOAN.drop(columns="approved"), drop_first=True).to_numpy(float)
    trees = GradientBoostingClassifier(n_estimators=10).fit(inputs, LOAN["approved"])
    table = LOAN.assign(p=trees.predict_proba(inputs)[:, 1])
    spec = Spec.from_data(table, model=trees, scores="p")
    np.testing.assert_allclose(probabilities(trees, spec, LOAN)[:, 1], table["p"], atol=1e-6)
    pipeline = make_pipeline(StandardScaler(), LogisticRegression()).fit(
        LOAN[NUMBERS], LOAN.approved
    )
    own = LOAN.assign(p=pipeline.predict_proba(LOAN[NUMBERS])[:, 0])
    assert "The spec reproduces 'p'" in str(Spec.from_data(own, model=pipeline, scores="p"))
    with pytest.raises(InputError, match="no spec was found"):
        Spec.from_data(table, model=pipeline, scores="p")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scores": "q"}, "there is no column 'q'"),
        ({"scores": "income"}, "line 2: 41.8 in 'income' is no probability"),
        ({"scores": "sex"}, "does not hold numbers"),
        ({"scores": "p", "label": "p"}, "holds the scores"),
        ({"scores": "p", "model": None}, "needs the model"),
    ],
)
def test_bad_scores(scored, options, message):
    with pytest.raises(InputError, match=message):
        Spec.from_data(scored, **{"model": _example.MODEL} | options)


@pytest.mark.parametrize("command", ["check", "worst", "verify", "audit", "report", "repair"])
def test_every_command_refuses_a_spec_that_was_edited_wrongly(cli, scored, tmp_path, command):
    spec, proof = tmp_path / "edited.toml", tmp_path / "proof.json"
    spec.write_text(_example.SPEC.read_text().replace('"rent", "mortgage"', '"mortgage", "rent"'))
    words = [_example.MODEL, *["--data"] * (command not in ("audit", "repair")), scored]
    words += ["--output", tmp_path / "out.onnx"] * (command in ("report", "repair"))
    if command == "verify":
        check(_example.MODEL, _example.SPEC, certificate=proof, workers=1)
        words.insert(0, proof)
    run = cli(command, *words, "--spec", spec, "--scores", "p")
    wrong = (LOAN["home"] != "own").sum()
    assert run.status == 2
    assert wrong / 2 < int(re.search(r"(\d+) of 600 rows are off", run.err)[1]) <= wrong


def test_the_true_spec_passes_with_either_class_and_with_rounding(scored):
    table = pd.read_csv(scored)
    table = table.assign(other=1 - table["p"], short=table["p"].round(2), off=table["p"] * 0.99)
    for scores in ("p", "other", "short", "other,p"):
        assert audit(_example.MODEL, table, _example.SPEC, scores=scores).to_dict()["rows"] == 600
    for scores, message in [
        ("off", "not reproduce"),
        ("approved", "not decisions"),
        ("age", "is a f"),
    ]:
        with pytest.raises(InputError, match=message):
            check(_example.MODEL, _example.SPEC, data=table, scores=scores)
    with pytest.raises(InputError, match="Give the table with --data"):
        check(_example.MODEL, _example.SPEC, scores="p")


def project(people, shown=None, **extra):
    inputs = StandardScaler().fit_transform(pd.get_dummies(people))
    model = MLPClassifier((8,), solver="lbfgs", alpha=3, max_iter=30, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        model.fit(inputs, LOAN["approved"])
    table = (people if shown is None else shown).assign(p=model.predict_proba(inputs)[:, 1])
    return model, table.assign(**extra)


def test_an_input_that_is_named_like_a_label_and_columns_made_from_the_scores():
    people = LOAN[[*NUMBERS, "home"]].assign(**{"class": 1 * (LOAN["sex"] == "Male")})
    model, table = project(people, decided=lambda t: t.p > 0.5, other=lambda t: 1 - t.p)
    names = read_classifier(model, Spec.from_data(table, model=model, scores="p"))[0].domain.names
    assert names == (*NUMBERS, "class", "home")


def test_placeholders_that_training_imputed_are_gaps(monkeypatch):
    monkeypatch.setattr(search, "_SECONDS", 2)
    people, unknown = LOAN[[*NUMBERS, "home"]], LOAN.index % 9 == 0
    model, table = project(people, people.assign(home=people["home"].mask(unknown, "?")))
    spec = Spec.from_data(table, model=model, scores="p")
    assert f"in all {(~unknown).sum()} rows" in str(spec)


def test_a_column_that_training_transformed_is_named(monkeypatch):
    monkeypatch.setattr(search, "_SECONDS", 1)
    people = LOAN[[*NUMBERS, "home"]]
    model, table = project(people.assign(income=np.log(people["income"])), people)
    with pytest.raises(InputError, match=r"The errors follow 'income'\."):
        Spec.from_data(table, model=model, scores="p")


def test_values_that_the_scored_rows_lack_keep_their_inputs():
    people = LOAN[[*NUMBERS, "home"]].assign(
        job=(LOAN["loan_amount"] // 1 % 6).map("j{:.0f}".format)
    )
    model, table = project(people)
    table = table[(table["job"] != "j2") & (table["home"] != "own")]
    spec = Spec.from_data(table, model=model, scores="p")
    home, job = (f.values for f in read_classifier(model, spec)[0].domain.features[-2:])
    assert home == ("mortgage", "(unseen 1)", "rent")
    assert job == ("j0", "j1", "(unseen 2)", "j3", "j4", "j5")


def test_a_category_with_one_value_fills_no_input_when_its_first_is_dropped(monkeypatch):
    monkeypatch.setattr(search, "_SECONDS", 1)
    people = LOAN[[*NUMBERS, "home"]]
    model, table = project(people.assign(income=np.log(people["income"])), people, branch="north")
    with pytest.raises(InputError, match="no spec was found"):
        Spec.from_data(table, model=model, scores="p", encoding="drop-first")


@pytest.mark.parametrize(
    ("table", "habits"),
    [("bank", "partly-scaled"), ("bank", "identifier-used"), ("adult", "resampled")],
)
def test_a_first_guess_with_a_wrong_scale_or_without_a_column_is_corrected(shared, table, habits):
    task = next(t for t in read_tasks(shared / "field") if t["id"] == f"small/{table}-16-8")
    people = pd.read_csv(task.data, keep_default_na=False)
    found = train_project(people, HABITS[habits])
    spec = Spec.from_data(found.table, model=found.model, scores=found.scores)
    given = found.table[found.scores[0]]
    np.testing.assert_allclose(
        probabilities(found.model, spec, found.table)[:, 1], given, atol=1e-3
    )


@pytest.mark.parametrize(
    ("scaled", "groups"),
    [
        (["age", "income", "credit_score"], ("scaled", "plain", "dummies")),
        (["income", "credit_score", "loan_amount"], ("scaled", "dummies", "plain")),
        (["age", "credit_score", "years_employed"], ("numbers", "dummies")),
    ],
)
def test_a_scaler_that_saw_oversampled_rows_of_only_some_numbers(scaled, groups):
    rng = np.random.default_rng(0)
    people = LOAN.drop(columns="approved").assign(years_employed=LOAN["years_employed"] / 4)
    people["loan_amount"] /= 8
    people["age"] //= 1 if "age" in scaled else 10
    numbers = list(people.select_dtypes("number"))
    risk = StandardScaler().fit_transform(people[numbers]).sum(axis=1) + rng.normal(size=600)
    rare = risk > np.quantile(risk, 0.93)
    drawn = np.append(np.flatnonzero(~rare), rng.choice(np.flatnonzero(rare), (~rare).sum()))
    scaler = StandardScaler().fit(people[scaled].iloc[drawn])
    assert ((scaler.mean_ - people[scaled].mean()) / people[scaled].std()).max() > 0.5

    def prepared(rows):
        table = pd.get_dummies(rows[list(people)]).astype(float)
        table[scaled] = scaler.transform(rows[scaled])
        names = {"scaled": scaled, "numbers": numbers, "dummies": list(table)[len(numbers) :]}
        names["plain"] = [name for name in numbers if name not in scaled]
        return table[[name for group in groups for name in names[group]]].to_numpy()

    model = MLPClassifier((16,), solver="lbfgs", alpha=10, max_iter=40, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        model.fit(prepared(people)[drawn], rare[drawn])
    table = people.assign(label=rare, p=model.predict_proba(prepared(people))[:, 1])
    table.insert(0, "id", rng.permutation(70_000)[:600])
    spec = Spec.from_data(table, model=model, scores="p")
    features = read_classifier(model, spec)[0].domain.features
    assert {feature.name for feature in features if feature.scale} == set(scaled)
    others = people.apply(rng.permutation)
    expected = model.predict_proba(prepared(others))
    np.testing.assert_allclose(probabilities(model, spec, others), expected, atol=1e-3)


def test_a_start_with_shifted_scales_outranks_one_that_gives_everyone_the_usual_class():
    """After oversampling, the table's own means shift all logits, and few people score high."""
    logits = np.random.default_rng(0).normal(-4, 3, (96, 1))
    scores = Scores.of(
        "rows", ["p"], Decision(1).scores(logits)[:, 1:], np.arange(96), regression=False
    )
    shifted, flat = (Agreement.of(scores, Decision(1).scores(x)) for x in (logits + 3, logits - 99))
    assert shifted.errors.mean() > flat.errors.mean()
    assert starts._unexplained(shifted) < starts._unexplained(flat)


@pytest.mark.parametrize("blank", ["income", "home"])
def test_blank_cells_in_a_short_table_do_not_move_the_scales(blank):
    model, table = project(LOAN[[*NUMBERS, "home"]])
    table = table.head(100)
    spec = Spec.from_data(
        table.assign(**{blank: table[blank].mask(table.index < 9)}), model=model, scores="p"
    )
    np.testing.assert_allclose(probabilities(model, spec, table)[:, 1], table["p"], atol=1e-4)


def test_scores_check_a_model_that_refuses_numbers_for_its_categories():
    catboost = pytest.importorskip("catboost")
    people = LOAN[[*NUMBERS, "sex", "home"]]
    options = {"verbose": 0, "thread_count": 1, "allow_writing_files": False}
    model = catboost.CatBoostClassifier(5, cat_features=["sex", "home"], **options)
    table = people.assign(p=model.fit(people, LOAN["approved"]).predict_proba(people)[:, 1])
    assert "in all 600 rows" in str(Spec.from_data(table, model=model, scores="p"))
    with pytest.raises(InputError, match="no spec was found"):
        Spec.from_data(table.assign(p=table["p"] ** 2), model=model, scores="p")
