"""The files of forests on the command line, against the scores that their libraries gave."""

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
    assert statuses == [0, 1, 0, 1, 0, 0, 0]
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
