"""The files of forests on the command line, against the scores that their libraries gave."""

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


@pytest.mark.parametrize("name", ["xgboost.json", "xgboost.ubj", "lightgbm.txt", "catboost.json"])
def test_a_drafted_spec_needs_no_recipe(name):
    spec = fairtwin.Spec.from_data(ROWS[COLUMNS], model=FORESTS / name)
    result = fairtwin.audit(FORESTS / name, ROWS, spec, scores=name.partition(".")[0])
    assert (result.rows, result.complete) == (len(ROWS), True)
    assert not result.to_dict()["black_box"]


def test_an_mlflow_folder(cli, tmp_path):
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
    assert "63" in fairtwin.report(model, spec, data=_example.DATA, timeout=4).html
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
