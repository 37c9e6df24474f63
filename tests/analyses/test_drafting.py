"""``fairtwin init`` and ``Spec.from_data`` reproduce what pandas and scikit-learn feed a model."""

import random
import re
import shlex
import tomllib
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    MinMaxScaler,
    OneHotEncoder,
    OrdinalEncoder,
    RobustScaler,
    StandardScaler,
)

from fairtwin import InputError, Spec, _example, audit
from fairtwin._analyses.posing import read_classifier
from fairtwin._analyses.spec import read_spec
from fairtwin._readers.tables.rows import read_rows

LOAN = pd.read_csv(_example.DATA)
X, Y = LOAN.drop(columns="approved"), LOAN["approved"]
TEXT = ["sex", "region", "home"]
NUMBERS = [name for name in X if name not in TEXT]
LOAN_RECIPE = ("--encoding", "region=one-hot", "--encoding", "home=drop-first")


def features(spec):
    entries = tomllib.loads(str(spec))["features"]
    return {e["name"]: {k: e[k] for k in e if k not in ("name", "typical")} for e in entries}


def typical(spec):
    return {entry["name"]: entry["typical"] for entry in tomllib.loads(str(spec))["features"]}


def comments(spec):
    return " ".join(word for line in re.findall("(?m)^#(.*)", str(spec)) for word in line.split())


def inputs(spec, data):
    domain = read_spec(spec)[0].domain
    rows = read_rows(data, domain)
    assert domain.valid(rows.points).all()
    return domain.encode(rows.points)


def transformed(*steps):
    transformer = make_column_transformer(*steps, remainder="passthrough", sparse_threshold=0)
    return transformer.fit_transform(X)


def fitted(rows, labels=Y):
    return LogisticRegression(solver="newton-cholesky").fit(rows, labels)


RECIPES = {
    "label encoder": (
        {},
        X.assign(**{name: X[name].astype("category").cat.codes for name in TEXT}),
    ),
    "get_dummies": ({"encoding": "one-hot"}, pd.get_dummies(X)),
    "get_dummies, then a scaler": (
        {"encoding": "drop-first", "scale": "standard", "scale_categories": True},
        StandardScaler().fit_transform(pd.get_dummies(X, drop_first=True)),
    ),
    "encoder, then the rest": (
        {"encoding": "one-hot", "order": "one-hot-first"},
        transformed((OneHotEncoder(), TEXT)),
    ),
    "scaler, then codes": (
        {"scale": "min-max", "order": "numbers-first"},
        transformed((MinMaxScaler(), NUMBERS), (OrdinalEncoder(), TEXT)),
    ),
    "one column for two values": (
        {"encoding": ["one-hot", "sex=ordinal"], "scale": "standard", "order": "categories-first"},
        transformed((OneHotEncoder(drop="if_binary"), TEXT), (StandardScaler(), NUMBERS)),
    ),
    "chosen columns, and numbers as a category": (
        {"columns": "Income,age,sex", "encoding": {"age": "one-hot"}},
        np.column_stack([X["income"], pd.get_dummies(X["age"]), X["sex"] == "Male"]),
    ),
}


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_gives_the_inputs_that_the_libraries_give(name):
    options, expected = RECIPES[name]
    expected = np.asarray(expected, dtype=float)
    spec = Spec.from_data(LOAN, model=fitted(expected), **options)
    np.testing.assert_allclose(inputs(spec, LOAN), expected, atol=1e-8)


@pytest.mark.parametrize("name", list(RECIPES)[1:6])
def test_with_no_options_the_right_recipe_is_named_first(name):
    options, expected = RECIPES[name]
    model = fitted(np.asarray(expected, dtype=float))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            Spec.from_data(LOAN, model=model)
            advice = str(caught[-1].message).partition("): ")[2]
        except InputError as error:
            advice = str(error).splitlines()[1].partition("#")[0]
    assert f"with: {advice.strip()} " in comments(Spec.from_data(LOAN, **options))


def test_files_and_frames_give_the_same_spec(tmp_path):
    LOAN.to_csv(tmp_path / "german.csv", sep=";", decimal=",", encoding="utf-16")
    title = "Applicants,,\n\n" + _example.DATA.read_text().replace(
        "\n", "\n(years)" + ",-" * 8 + "\n", 1
    )
    (tmp_path / "titled.csv").write_text(title)
    expected = features(Spec.from_data(LOAN, scale="standard"))
    assert expected["age"] == {
        "type": "integer",
        "min": 18,
        "max": 75,
        "scale": pytest.approx({"mean": X["age"].mean(), "std": X["age"].std(ddof=0)}),
    }
    for data in (_example.DATA, pl.read_csv(_example.DATA), *tmp_path.iterdir()):
        assert features(Spec.from_data(data, scale="standard")) == expected


def test_columns_that_are_no_input_are_left_out_and_named():
    ids = np.random.default_rng(0).permutation(len(X))
    extra = {"RowNumber": range(len(X)), "CustomerId": ids, "name": [f"n{i // 2}" for i in ids]}
    frame = LOAN.assign(**extra, blank=None, region_id=ids % 9, price_index=ids)
    spec = Spec.from_data(frame)
    assert list(features(spec)) == [*X, "region_id", "price_index"]
    for name in (*extra, "blank", "approved"):
        assert repr(name) in comments(spec)
    assert list(features(Spec.from_data(frame, columns=["CustomerId"]))) == ["CustomerId"]


def test_what_a_column_is_taken_for():
    frame = pd.DataFrame(
        {
            "children": ["0", "1", "2", "3+"] * 10,
            "plan": ["None", "NA", "basic", ""] * 10,
            "gaps": ["1", "?", "n/a", "4.5"] * 9 + ["2", "", "", "1"],
            "flag": [True, False] * 20,
            "sign": [-1, 1] * 20,
            "same": 7,
        }
    )
    spec = Spec.from_data(frame)
    found = features(spec)
    assert found["children"]["values"] == ["0", "1", "2", "3+"]
    assert found["plan"]["values"] == ["NA", "None", "basic"]
    assert found["gaps"] == {"type": "real", "min": 1, "max": 4.5}
    assert found["flag"] == {"type": "integer", "min": 0, "max": 1}
    assert found["sign"]["values"] == [-1, 1]
    assert "'plan' (10), 'gaps' (20)" in comments(spec)
    assert "All rows agree on 'same'" in comments(spec)
    assert "Fill in 'protected'" in comments(spec)


def test_values_that_are_spelled_alike_are_pointed_out():
    spec = Spec.from_data(pd.DataFrame({"sex": ["Male", "MALE", "Male.", " Male ", "Female"]}))
    assert "kept apart: 'MALE', 'Male', 'Male.'." in comments(spec)


@pytest.mark.parametrize("drop_first", [False, True])
def test_ready_made_one_hot_groups_become_categories(tmp_path, drop_first):
    frame = pd.get_dummies(X.rename(columns={"home": "home_type"}), drop_first=drop_first)
    frame = frame.assign(has_car=Y, has_job=X["age"] < 65)
    frame.to_csv(tmp_path / "rows.csv")
    spec = Spec.from_data(tmp_path / "rows.csv")
    sex = "sex_Male" if drop_first else "sex"
    assert list(features(spec)) == [*NUMBERS, sex, "region", "home_type", "has_car", "has_job"]
    assert features(spec)["region"]["values"] == [
        "(other)" if drop_first else "North",
        "South",
        "West",
    ]
    assert f'protected = ["{sex}"]' in str(spec)
    assert (inputs(spec, tmp_path / "rows.csv") == frame.to_numpy(float)).all()


def test_standardised_codes_allow_no_values_in_between():
    frame = pd.DataFrame(
        StandardScaler().fit_transform(RECIPES["label encoder"][1]), columns=X.columns
    )
    spec = Spec.from_data(frame.round(4))
    assert [name for name, entry in features(spec).items() if "values" in entry] == TEXT
    np.testing.assert_allclose(inputs(spec, frame.round(4)), frame, atol=2e-4)


def test_any_text_survives_in_names_values_and_comments():
    values = ['say "hi"', "a\\b", "line\nbreak", "\x7f", "é€😀", "# ]"]
    frame = pd.DataFrame({'sex\n"]': values * 5, "x\nformat = 2": [1, None] * 15})
    assert features(Spec.from_data(frame))['sex\n"]']["values"] == sorted(values)


def test_a_label_of_any_name_is_found_by_the_models_width():
    rows = RECIPES["get_dummies"][1].to_numpy(float)
    frame = X.assign(verdict=Y.map({0: "bad", 1: "good"}))
    spec = Spec.from_data(frame, model=fitted(rows), encoding="one-hot")
    assert 'labels = ["bad", "good"]' in str(spec)
    assert f"'verdict' in {fitted(rows).score(rows, Y):.1%}" in comments(spec)


def test_swapped_labels_and_values_are_noticed():
    rows = RECIPES["label encoder"][1]
    with pytest.warns(UserWarning, match="not clearly better.*labels may be swapped"):
        Spec.from_data(X.assign(y=Y.map({0: "no", 1: "granted"})), model=fitted(rows.to_numpy()))
    labels = (X["sex"] == "Male") & (Y == 1)
    model = fitted(rows.assign(sex=1 - rows["sex"]).to_numpy(), labels)
    with pytest.warns(
        UserWarning, match="not clearly|values of 'sex' in the order 'Male', 'Fem"
    ) as caught:
        Spec.from_data(X.assign(y=labels), model=model)
    assert "in the order" in str(caught[-1].message)


def test_a_label_with_other_values_than_classes_is_not_scored():
    model = fitted(RECIPES["label encoder"][1].to_numpy())
    spec = Spec.from_data(X.assign(grade=X["age"] % 3), model=model, label="grade")
    assert "are not checked" in comments(spec)


def test_a_model_that_names_its_inputs_chooses_the_columns():
    model = fitted(X[["income", "credit_score", "age"]])
    assert list(features(Spec.from_data(LOAN, model=model))) == ["income", "credit_score", "age"]


@pytest.mark.parametrize("named", [True, False])
def test_a_pipeline_gives_the_columns_and_categories(named):
    frame = X[["home", "credit_score", "sex", "income"]]
    encoder = OneHotEncoder(categories=[["rent", "own", "mortgage", "boat"]], drop="first")
    steps = make_column_transformer((encoder, [0]), (StandardScaler(), [1, 3]))
    rows = frame if named else frame.to_numpy()
    model = make_pipeline(steps, LogisticRegression()).fit(rows, Y.map({0: "no", 1: "yes"}))
    data = LOAN if named else frame.assign(decided=Y)
    spec = Spec.from_data(data, model=model)
    assert list(features(spec)) == list(frame)
    assert features(spec)["home"]["values"] == ["rent", "own", "mortgage", "boat"]
    assert not any("scale" in entry for entry in features(spec).values())
    classifier, protected = read_classifier(model, spec)
    labels = classifier.labels(read_rows(data, classifier.domain).points)
    assert (model.classes_[labels] == model.predict(rows)).all()
    assert protected == (2,)
    assert f"in {np.mean(labels == Y):.1%} of the rows" in comments(spec)
    for option, value in [("scale", "standard"), ("encoding", "one-hot")]:
        with pytest.raises(InputError, match=f"itself. Remove --{option}"):
            Spec.from_data(data, model=model, **{option: value})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "standart"}, "Did you mean 'standard'?"),
        ({"scale_categories": True}, "needs a scale"),
        ({"order": "dummies"}, "There is no order"),
        ({"encoding": "onehot"}, "Did you mean 'one-hot'?"),
        ({"encoding": ["one-hot", "ordinal"]}, "Two encodings"),
        ({"encoding": {"regoin": "one-hot"}}, "Did you mean 'region'?"),
        ({"label": "aproved"}, "Did you mean 'approved'?"),
        ({"protected": "gender"}, "no feature 'gender'"),
        ({"columns": "age,Age"}, "named twice"),
        ({"columns": "age", "label": "age"}, "cannot be the label"),
        ({"drop": list(LOAN)}, "no named column is left"),
        ({"drop": list(X)}, "no column looks like an input"),
        ({"drop": 3}, "a name or a list of names"),
        ({"model": fitted(np.eye(600)[:, :40])}, "ordinal 8, one-hot 13, drop-first 10"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Spec.from_data(LOAN, **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LOAN.to_csv(header=False, index=False).encode(), "first row looks like data"),
        (b"age,sex\n", "no usable rows"),
        (b"age,sex,age\n1,F,2\n", "both named 'age'"),
        ("age,sex\n30,жен\n40,муж\n".encode("cp1251"), "Save it as UTF-8"),
        (b"age;pay\n30;1.234\n", "may mean 1.234 or 1234"),
    ],
    ids=range(5),
)
def test_bad_tables(tmp_path, content, message):
    (tmp_path / "rows.csv").write_bytes(content)
    with pytest.raises(InputError, match=f"rows.csv.*{message}"):
        Spec.from_data(tmp_path / "rows.csv")


def test_fuzzed_tables_give_a_spec_or_an_input_error(tmp_path):
    rng, model = random.Random(0), fitted(np.eye(600)[:, :3])
    names = ["sex", "a_1", "a_2", "a_", "a", "y", "id", "", "0", "A 1", "_"]
    pools = [
        ["0", "1"],
        ["0"],
        ["a", "B", "b", ""],
        [""],
        ["-1e100", "1e100", "1e-320"],
        ["1", "?", "x"],
    ]
    drafted = 0
    for _ in range(250):
        header = rng.sample(names, rng.randint(1, 5))
        columns = rng.choices(pools, [5, 1, 2, 1, 1, 1], k=len(header))
        rows = [list(map(rng.choice, columns)) for _ in range(rng.choice([1, 3, 25]))]
        (tmp_path / "rows.csv").write_text("\n".join(map(",".join, [header, *rows])))
        options = {
            "model": rng.choice([None, model]),
            "encoding": rng.choice(["ordinal", "one-hot", "drop-first", f"{header[0]}=one-hot"]),
            "scale": rng.choice(["standard", "min-max"]),
            "scale_categories": rng.random() < 0.5,
            rng.choice(["label", "drop", "columns"]): rng.choice([None, rng.choice(header)]),
        }
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                Spec.from_data(tmp_path / "rows.csv", **options)
        except InputError:
            continue
        drafted += 1
    assert drafted > 50


def test_init_names_a_recipe_then_writes_a_spec_that_check_takes(cli, tmp_path):
    output = tmp_path / "my spec.toml"
    command = ("init", _example.MODEL, _example.DATA, "--output", output)
    run = cli(*command)
    assert (run.status, output.exists()) == (2, False)
    assert re.search("gives 8 inputs .* takes 11", run.err)
    assert shlex.join([*LOAN_RECIPE, "--scale", "standard"]) in run.err

    run = cli(*command, *LOAN_RECIPE, "--scale", "standard")
    assert run.status == 0
    assert "Accuracy on 'approved'" in run.out
    words = shlex.split(run.out.splitlines()[-1])
    assert cli(*words[words.index("check") :]).status == 1


def test_init_warns_of_a_missing_scale(cli, tmp_path):
    command = ("init", _example.MODEL, _example.DATA, *LOAN_RECIPE, "--json")
    result = cli(*command, "--output", tmp_path / "spec.toml").json
    assert (result["rows"], result["label"], result["protected"]) == (600, "approved", ["sex"])
    assert result["accuracy"] <= result["majority"] == max(Y.mean(), 1 - Y.mean())
    assert result["warnings"][1].endswith("--scale standard")
    assert "# Warning: The accuracy" in (tmp_path / "spec.toml").read_text()


def test_init_overwrites_only_when_asked_and_never_its_input(cli, tmp_path):
    spec, data = tmp_path / "spec.toml", tmp_path / "rows.csv"
    spec.write_text("mine")
    data.write_bytes(_example.DATA.read_bytes())
    command = ("init", _example.MODEL, data, *LOAN_RECIPE, "--output")
    assert "--overwrite" in cli(*command, spec).err
    assert spec.read_text() == "mine"
    assert cli(*command, data, "--overwrite").status == 2
    assert cli(*command, spec, "--overwrite").status == 0
    assert list(features(Spec.load(spec))) == list(X)


@pytest.mark.parametrize(
    ("model", "data", "accuracy"),
    [
        ("wild/spexplain/heart_attack-10-20-10.h5", "wild/spexplain/heart_attack_full.csv", 0.812),
        ("wild/spexplain/obesity-10-20-10.nnet", "wild/spexplain/obesity_full.csv", 0.761),
        ("benchmark/models/AC1.h5", "benchmark/data/adult.csv", 0.845),
    ],
)
def test_public_models_need_no_options(cli, shared, tmp_path, model, data, accuracy):
    output = tmp_path / "spec.toml"
    result = cli("init", shared / model, shared / data, "--output", output, "--json").json
    assert result["accuracy"] == pytest.approx(accuracy, abs=1e-3)
    assert result["warnings"] == []
    assert [name.lower() for name in result["protected"]] in (["sex"], ["gender"])


@pytest.mark.parametrize("drop_first", [False, True])
def test_a_pipeline_s_ready_made_dummies_can_be_protected_by_their_prefix(drop_first):
    people = pd.DataFrame({"age": np.arange(20, 60), "sex": ["F", "M", "M", "F"] * 10})
    dummies = pd.get_dummies(people, drop_first=drop_first)
    pipeline = make_pipeline(StandardScaler(), LogisticRegression()).fit(dummies, people.age > 40)
    spec = Spec.from_data(dummies, model=pipeline, protected="sex")
    classifier, protected = read_classifier(pipeline, spec)
    assert (classifier.domain.names, protected) == (("age", "sex"), (1,))
    logits = classifier.logits(read_rows(dummies, classifier.domain).points)
    np.testing.assert_allclose(logits[:, 0], pipeline.decision_function(dummies))


def test_typical_values_are_medians_and_modes():
    found = typical(Spec.from_data(LOAN, scale="standard", encoding="one-hot"))
    assert {name: found[name] for name in TEXT} == X[TEXT].mode().iloc[0].to_dict()
    lower = X[NUMBERS].quantile(0.5, interpolation="lower")
    assert {name: found[name] for name in NUMBERS} == lower.to_dict()


def test_categoricals_keep_their_order_and_their_unused_values(tmp_path):
    names = ["young", "middle", "old", "ancient"]
    bands = pd.cut(X["age"], [0, 30, 50, 100, 200], labels=names)
    frame = pd.DataFrame({"band": bands, "income": X["income"]})
    frame.to_parquet(tmp_path / "rows.parquet")
    polars = pl.DataFrame(
        {"band": pl.Series(list(bands), dtype=pl.Enum(names)), "income": X.income}
    )
    for data in (frame, polars, tmp_path / "rows.parquet"):
        spec = Spec.from_data(data)
        assert features(spec)["band"]["values"] == names
        assert (inputs(spec, data)[:, 0] == bands.cat.codes).all()
    frame = frame.assign(band=pd.cut(X["age"] * 2, [9, 60, 100, 150]))
    spec = Spec.from_data(frame, encoding="one-hot")
    assert (inputs(spec, frame) == pd.get_dummies(frame).to_numpy(float)).all()


def test_a_column_may_have_its_own_scale():
    scale = ["standard", "age=none", "Income=robust", "home=min-max"]
    steps = {"age": "passthrough", "income": RobustScaler(), "credit_score": StandardScaler()}
    steps["home"] = make_pipeline(OrdinalEncoder(), MinMaxScaler())
    expected = make_column_transformer(*((step, [name]) for name, step in steps.items()))
    spec = Spec.from_data(LOAN, columns=list(steps), scale=scale)
    np.testing.assert_allclose(inputs(spec, LOAN), expected.fit_transform(X), atol=1e-8)


def suggestions(text):
    commands = [shlex.split(line) for line in text.splitlines() if " init " in line]
    return [words[words.index("init") :] for words in commands]


def test_flags_that_were_left_unscaled_are_found_for_a_class_weighted_model():
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"age": rng.normal(50, 15, 3000), "sugar": rng.normal(99, 30, 3000)})
    people = people.assign(smokes=rng.random(3000) < 0.05, male=rng.random(3000) < 0.5) * 1
    ill = people @ [0.05, 0.02, 2, 1] + rng.logistic(size=3000) > 8
    rows = make_column_transformer((StandardScaler(), [0, 1]), remainder="passthrough")
    model = LogisticRegression(class_weight="balanced").fit(rows.fit_transform(people), ill)
    data = people.assign(label=ill)
    with pytest.warns(UserWarning, match="Another recipe|not clearly") as caught:
        Spec.from_data(data, model=model)
    assert str(caught[-1].message).endswith("standard --scale smokes=none --scale male=none")
    with pytest.warns(UserWarning, match="class weights may explain") as caught:
        spec = Spec.from_data(data, model=model, scale=["standard", "smokes=none", "male=none"])
    assert len(caught) == 1
    auc = roc_auc_score(ill, model.decision_function(rows.transform(people)))
    assert f"AUC of {auc:.3f}" in comments(spec)


@pytest.mark.parametrize("options", [(), ("--columns", ",".join(X)), LOAN_RECIPE])
def test_each_suggestion_is_a_command_that_writes_a_spec(cli, tmp_path, options):
    output = tmp_path / "my spec.toml"
    run = cli("init", _example.MODEL, _example.DATA, "--output", output, *options)
    commands = suggestions(run.out + run.err)
    assert commands
    for command in commands:
        assert cli(*command).status == 0
    assert commands[0] not in suggestions(cli(*commands[0]).out)


def test_a_typo_that_widens_a_category_is_named_with_its_line():
    model = fitted(RECIPES["get_dummies"][1].to_numpy(float))
    mistyped = LOAN.assign(region=LOAN["region"].mask(LOAN.index == 41, "North."))
    with pytest.raises(InputError, match=r"'North\.' in 'region' \(line 42; like 'North'") as error:
        Spec.from_data(mistyped, model=model, encoding="one-hot")
    assert "--drop" not in str(error.value)


def test_recipes_that_only_have_the_right_width_are_not_said_to_fit():
    rng = np.random.default_rng(0)
    model = fitted(rng.normal(size=(600, 13)))
    for data, evidence in [
        (X, "A --label column would rank them"),
        (X.assign(label=rng.random(600) < 0.2), "accuracy .*, under the .* commonest class"),
    ]:
        with pytest.raises(
            InputError, match=f"(?s)match only its number of inputs.*{evidence}"
        ) as e:
            Spec.from_data(data, model=model)
        assert " fit" not in str(e.value)


def test_an_accuracy_under_the_majoritys_is_flagged_first(cli, tmp_path):
    # The model still ranks these labels well, so only its accuracy shows the fault.
    X.assign(label=Y & (X["credit_score"] > 740)).to_csv(tmp_path / "rows.csv", index=False)
    spec, options = tmp_path / "spec.toml", (*LOAN_RECIPE, "--scale", "standard")
    run = cli("init", _example.MODEL, tmp_path / "rows.csv", "--output", spec, *options)
    assert run.out.startswith("This draft may be wrong: its accuracy is under the majority's.")
    assert run.out.index("still beats guessing") < run.out.index("credit_score")
    assert spec.read_text().startswith("# Warning: The accuracy")


def test_a_black_box_keeps_the_spelling_of_a_frames_texts(tmp_path):
    people = pd.DataFrame(
        {"sex": [" Male", " Female"] * 20, "zone": ["01", "02", "10", "01"] * 10, "car": True}
    ).assign(job=pd.Categorical(["b ", "a "] * 20, ["b ", "a "], ordered=True))
    people.to_parquet(tmp_path / "rows.parquet")
    for data in (people, tmp_path / "rows.parquet"):
        found = features(Spec.from_data(data, model=lambda rows: 1 * (rows["zone"] == "01")))
        assert found["sex"]["values"] == [" Female", " Male"]
        assert found["zone"]["values"] == ["01", "02", "10"]
        assert found["job"]["values"] == ["b ", "a "]
        assert found["car"]["type"] == "integer"
    assert features(Spec.from_data(people))["zone"]["type"] == "integer"


@pytest.mark.parametrize("label", [None, "words", "letters", "numbers"])
def test_a_function_that_answers_in_words_is_drafted_and_audited(label):
    def model(people):
        return np.where(people["income"] + 9 * (people["sex"] == "Male") > 50, "yes", "no")

    people = X[["income", "sex"]]
    labels = {"words": model(people), "numbers": 1 * (model(people) == "yes")}
    labels["letters"] = np.where(labels["numbers"], "Y", "N")
    spec = Spec.from_data(people.assign(y=labels[label]) if label else people, model=model)
    assert ("in 100.0% of the rows" in comments(spec)) == bool(label)
    assert audit(model, people, spec).discriminated == X["income"].between(41, 50, "right").sum()


def test_an_onnx_model_whose_words_are_listed_nowhere(tmp_path):
    rows = RECIPES["label encoder"][1].to_numpy(np.float32)
    model = GaussianNB().fit(rows, words := np.where(Y, "yes", "no"))
    graph = pytest.importorskip("skl2onnx").to_onnx(model, rows[:1], options={"zipmap": False})
    (path := tmp_path / "model.onnx").write_bytes(graph.SerializeToString())
    spec = Spec.from_data(X.assign(label=words), model=path)
    assert f"in {model.score(rows, words):.1%} of the rows" in comments(spec)
    assert read_classifier(path, Spec.from_data(X, model=path))[0].label_names == ("no", "yes")
