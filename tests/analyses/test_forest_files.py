"""The files of forests on the command line, against the scores that their libraries gave."""

import itertools
import json
import re
import shlex
import shutil

import pandas as pd
import pytest

import fairtwin
from fairtwin import _example
from tests.support.libraries import FORESTS
from tests.support.places import ROOT

ROWS = pd.read_csv(FORESTS / "rows.csv")
FILES = ["xgboost.json", "xgboost.ubj", "lightgbm.txt", "catboost.json", "forest.onnx"]


@pytest.mark.parametrize("name", FILES)
def test_a_drafted_spec_needs_no_recipe(name):
    spec = fairtwin.Spec.from_data(ROWS.loc[:, :"approved"], model=FORESTS / name)
    result = fairtwin.audit(FORESTS / name, ROWS, spec, scores=name.partition(".")[0])
    assert (result.rows, result.complete) == (len(ROWS), True)
    assert not result.to_dict()["black_box"]


def test_an_mlflow_folder(tmp_path):
    shutil.copy(_example.FOLDER / "loan.json", tmp_path / "model.xgb")
    described = "flavors:\n  python_function:\n    data: {}\n    loader_module: mlflow.xgboost\n"
    (tmp_path / "MLmodel").write_text(described.format("model.xgb"))
    spec = fairtwin.Spec.from_data(_example.DATA, model=tmp_path)
    assert fairtwin.audit(tmp_path, _example.DATA, spec).discriminated == 63
    (tmp_path / "MLmodel").write_text(described.format(_example.FOLDER / "loan.json"))
    with pytest.raises(fairtwin.InputError, match="holds no model file"):
        fairtwin.check(tmp_path, spec)


def test_a_page_and_many_witnesses(tmp_path):
    model = _example.FOLDER / "loan.json"
    spec = fairtwin.Spec.from_data(_example.DATA, model=model)
    page = fairtwin.report(model, spec, data=_example.DATA, margin=0.847).html
    assert "60 trees" in page
    assert "missing values" not in page
    assert fairtwin.measure(model, spec, witnesses=9, output=tmp_path / "w.csv").witnesses == 9


@pytest.mark.frameworks
def test_the_how_to(cli, tmp_path, monkeypatch):
    pytest.importorskip("xgboost")
    shutil.copy(_example.DATA, tmp_path)
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs/how-to/boosted-trees.md").read_text(encoding="utf-8")
    names, statuses = {}, []
    for language, code in re.findall("(?s)```(python|sh)\n(.*?)```", text):
        if language == "python":
            exec(code, names)
        statuses += [cli(*shlex.split(x)).status for x in re.findall("(?m)^fairtwin (.*)", code)]
    assert statuses == [0, 1, 0, 1, 0, 0]
    assert "missing = true" in (tmp_path / "model.toml").read_text()


def changed(tmp_path, name, change):
    (tmp_path / name).write_text(change((FORESTS / name).read_text()))
    return tmp_path / name


def test_xgboost_categories_with_no_names_go_by_their_codes(tmp_path):
    def without_names(text):
        del (document := json.loads(text))["learner"]["gradient_booster"]["model"]["cats"]
        return json.dumps(document)

    model, rows = changed(tmp_path, "xgboost.json", without_names), ROWS.loc[:, :"xgboost"]
    rows = rows.assign(job=10 * pd.factorize(rows.job, sort=True)[0])
    spec = fairtwin.Spec.from_data(rows.drop(columns="xgboost"), model=model)
    assert "order of training" in str(fairtwin.audit(model, rows, spec, scores="xgboost"))


def test_xgboost_categories_with_accents(tmp_path):
    def accented(text):
        jobs = (document := json.loads(text))["learner"]["gradient_booster"]["model"]["cats"]
        stored = bytes(jobs["enc"][1]["values"])
        jobs["enc"][1]["values"] = list(stored.replace(b"cook", "coök".encode())[: len(stored)])
        return json.dumps(document)

    model, rows = changed(tmp_path, "xgboost.json", accented), ROWS.replace("cook", "coök")
    spec = fairtwin.Spec.from_data(rows.loc[:, :"approved"], model=model)
    assert fairtwin.audit(model, rows, spec, scores="xgboost").complete
    swapped = fairtwin.Spec(str(spec).replace('"clerk", "coök"', '"coök", "clerk"'))
    with pytest.raises(fairtwin.InputError, match="in the order of training"):
        fairtwin.check(model, swapped)


def test_a_lightgbm_category_without_a_name_is_not_fed_as_a_number(tmp_path):
    model = changed(tmp_path, "lightgbm.txt", lambda x: x.replace('"]]', '"], [30, 60]]'))
    with pytest.raises(fairtwin.InputError, match=r"values \[30, 60\], and does not name it"):
        fairtwin.Spec.from_data(ROWS.loc[:, :"approved"], model=model)


def test_catboost_is_given_no_blank_category():
    rows = ROWS.loc[:, :"approved"].assign(job=ROWS.job.shift())
    spec = fairtwin.Spec.from_data(rows, model=FORESTS / "catboost.json")
    assert fairtwin.audit(FORESTS / "catboost.json", rows, spec).rows == len(rows) - 1


@pytest.mark.frameworks
def test_a_blank_among_xgboost_categories_with_accents():
    rows = ROWS.loc[:, :"bureau"].replace({"cook": "coök", "nurse": None, "welder": None})
    rows = rows.astype({"sex": "category", "job": "category"})
    model = pytest.importorskip("xgboost").XGBClassifier(n_estimators=5, enable_categorical=True)
    model.fit(rows, ROWS.job.isin(["nurse", "welder"]) ^ (ROWS.age > 60))
    spec, scores = fairtwin.Spec.from_data(rows, model=model), model.predict_proba(rows)[:, 1]
    assert fairtwin.audit(model, rows.assign(p=scores), spec, scores="p").rows == len(rows)


def test_an_old_xgboost_file_keeps_its_mark_for_missing(tmp_path):
    def marked(text):
        settings = json.dumps({"_estimator_type": "classifier", "missing": -1})
        (document := json.loads(text))["learner"]["attributes"] = {"scikit_learn": settings}
        return json.dumps(document)

    model, rows = changed(tmp_path, "xgboost.json", marked), ROWS.fillna({"bureau": -1})
    spec = fairtwin.Spec.from_data(rows.loc[:, :"approved"], model=model)
    assert fairtwin.audit(model, rows, spec, scores="xgboost").complete


def by_sex_alone(tmp_path, sexes, grades, **options):
    """Return a LightGBM file whose ``grade`` has a list of categories, and is taken as a number."""
    rows = pd.DataFrame(list(itertools.product(sexes, grades)) * 20, columns=["sex", "grade"])
    rows["grade"] = pd.Categorical(rows.grade, grades, ordered=True)
    model = pytest.importorskip("lightgbm").LGBMClassifier(n_estimators=3, verbose=-1, n_jobs=1)
    model.fit(rows, rows.sex == sexes[1], **options).booster_.save_model(tmp_path / "model.txt")
    return tmp_path / "model.txt"


def spec_of(**features):
    kinds = {list: 'type = "category", encoding = "ordinal"', tuple: 'type = "integer"'}
    listed = (
        f'{{name = "{k}", {kinds[type(x)]}, values = {list(x)}}}' for k, x in features.items()
    )
    return fairtwin.Spec(f'format = 1\nprotected = ["sex"]\nfeatures = [{", ".join(listed)}]')


@pytest.mark.frameworks
@pytest.mark.parametrize("declared", ["auto", ["sex"]])
def test_a_lightgbm_list_is_not_given_to_a_column_with_some_of_its_values(declared, tmp_path):
    grades = [-2, -1, 0, 1, 2]
    model = by_sex_alone(tmp_path, [0, 1], grades, categorical_feature=declared)
    assert fairtwin.check(model, spec_of(sex=[0, 1], grade=grades)).verdict == "unfair"
    with pytest.raises(fairtwin.InputError, match="does not name it"):
        fairtwin.check(model, spec_of(sex=[0, 1], grade=tuple(grades)))


@pytest.mark.frameworks
def test_a_lightgbm_list_that_fits_two_columns_is_refused(tmp_path):
    model = by_sex_alone(tmp_path, [0, 1], [1, 0])
    with pytest.raises(fairtwin.InputError, match="which of its lists"):
        fairtwin.check(model, spec_of(sex=[0, 1], grade=[0, 1]))


@pytest.mark.frameworks
@pytest.mark.parametrize("sexes", [[1, 2], [-1, 1, 5]])
def test_a_category_of_numbers_is_not_passed_by_position_to_trees_of_those(sexes, tmp_path):
    model = by_sex_alone(tmp_path, sexes, ["low", "high"])
    with pytest.raises(fairtwin.InputError, match="split between its own numbers"):
        fairtwin.check(model, spec_of(sex=sexes, grade=["low", "high"]))
    assert fairtwin.check(model, spec_of(sex=(*sexes,), grade=["low", "high"])).verdict == "unfair"


@pytest.mark.frameworks
def test_a_linear_booster_is_run_as_a_black_box(tmp_path):
    rows = pd.DataFrame({"sex": [0, 1] * 20, "grade": [0, 0, 1, 1] * 10})
    model = pytest.importorskip("xgboost").XGBClassifier(booster="gblinear", n_jobs=1)
    model.fit(rows, rows.sex).save_model(tmp_path / "model.json")
    for given in (model, tmp_path / "model.json"):
        assert fairtwin.check(given, spec_of(sex=[0, 1], grade=[0, 1])).verdict == "unfair"
