"""The readers of XGBoost, LightGBM and CatBoost give what those give, beside every threshold."""

import json

import numpy as np
import pandas as pd
import pytest

from fairtwin._readers.models.forests.cityhash import category_hash
from fairtwin._readers.models.forests.files import load_with_library, read_forest_file
from fairtwin._readers.models.forests.live import read_live_forest
from fairtwin._readers.models.refusals import UnsupportedError
from tests.support.libraries import JOBS, assert_agrees, scores, table, target

pytestmark = pytest.mark.frameworks


def categorical(frame, values=JOBS):
    return frame.assign(job=pd.Categorical(frame.job, values))


def xgboost(kind, **options):
    library = pytest.importorskip("xgboost")
    make = library.XGBRegressor if kind == "price" else library.XGBClassifier
    return make(**{"n_estimators": 6, "max_depth": 4, "n_jobs": 1} | options)


def lightgbm(kind, **options):
    library = pytest.importorskip("lightgbm")
    make = library.LGBMRegressor if kind == "price" else library.LGBMClassifier
    small = {"min_child_samples": 5, "min_data_per_group": 5, "num_leaves": 12}
    return make(**{"n_estimators": 6, "n_jobs": 1, "verbose": -1} | small | options)


def catboost(kind, **options):
    library = pytest.importorskip("catboost")
    make = library.CatBoostRegressor if kind == "price" else library.CatBoostClassifier
    quiet = {"verbose": 0, "allow_writing_files": False, "thread_count": 1}
    return make(**{"iterations": 12, "depth": 4} | quiet | options)


def saved(model, path, **options):
    model.save_model(str(path), **options)
    return path.read_bytes()


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("two", {}),
        ("two", {"tree_method": "exact", "gamma": 3, "max_depth": 6}),
        ("two", {"booster": "dart", "rate_drop": 0.5}),
        ("two", {"num_parallel_tree": 3, "subsample": 0.5, "base_score": 0.2}),
        ("three", {}),
        ("three", {"multi_strategy": "multi_output_tree"}),
        ("price", {}),
        ("price", {"objective": "reg:absoluteerror"}),
        ("price", {"objective": "count:poisson"}),
        ("price", {"objective": "reg:gamma"}),
        ("price", {"objective": "reg:tweedie"}),
        ("price", {"objective": "survival:cox"}),
    ],
)
def test_xgboost(kind, options, tmp_path):
    frame, signal = table()
    model = xgboost(kind, **options).fit(frame, target(signal, kind))
    for name, form in (("m.json", "json"), ("m.ubj", "ubjson")):
        read = read_forest_file(saved(model, tmp_path / name), form)
        assert [x.name for x in read.inputs] == list(frame.columns)
        assert read.regression == (kind == "price")
        assert_agrees(read, scores(model))


@pytest.mark.parametrize("marker", [0, -2, 0.1])
def test_xgboost_with_its_own_mark_for_missing(marker):
    frame, signal = table(blanks=False)
    model = xgboost("two", missing=marker).fit(frame, target(signal, "two"))
    assert_agrees(read_live_forest(model), model.predict_proba)


@pytest.mark.parametrize("values", [JOBS[::-1], [9, 4, 70, 1, 3, 5]])
@pytest.mark.parametrize("most_one_hot", [1, 10])
def test_xgboost_categories(values, most_one_hot, tmp_path):
    frame, signal = table()
    frame["job"] = np.array(values)[frame.job.astype(int)]
    model = xgboost("two", enable_categorical=True, max_cat_to_onehot=most_one_hot)
    model.fit(categorical(frame, values), target(signal, "two"))
    read = read_forest_file(saved(model, tmp_path / "m.json"), "json")
    assert read.inputs[3].values == tuple(values)
    assert_agrees(read, lambda x: model.predict_proba(categorical(x, values)))


def test_xgboost_categories_by_code():
    frame, signal = table()
    model = xgboost("two", enable_categorical=True, feature_types=["q", "q", "q", "c"])
    model.fit(frame.to_numpy(), target(signal, "two"))
    assert_agrees(read_live_forest(model), lambda x: model.predict_proba(x.to_numpy()))


def test_xgboost_stops_early_as_the_class_that_saved_it_does(tmp_path):
    frame, signal = table()
    labels = target(signal, "three")
    model = xgboost("three", n_estimators=50, learning_rate=0.9, early_stopping_rounds=3)
    model.fit(frame[:100], labels[:100], eval_set=[(frame[100:], labels[100:])], verbose=False)
    booster = model.get_booster()
    for saver, predict, word in (
        (model, model.predict_proba, "uses the first"),
        (booster, booster.inplace_predict, "uses all"),
    ):
        read = read_forest_file(content := saved(saver, tmp_path / "m.json"), "json")
        assert word in read.caveats[0]
        assert type(load_with_library(content, "json")) is type(saver)
        assert_agrees(read, predict)
        assert_agrees(read_live_forest(saver), predict)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("two", {}),
        ("two", {"zero_as_missing": True}),
        ("two", {"use_missing": False}),
        ("two", {"sigmoid": 0.7}),
        ("two", {"boosting_type": "dart", "drop_rate": 0.5}),
        ("two", {"boosting_type": "rf", "subsample": 0.6, "subsample_freq": 1}),
        ("three", {}),
        ("three", {"boosting_type": "rf", "subsample": 0.6, "subsample_freq": 1}),
        ("price", {}),
        ("price", {"objective": "quantile"}),
        ("price", {"objective": "poisson"}),
        ("price", {"objective": "tweedie"}),
    ],
)
def test_lightgbm(kind, options, tmp_path):
    frame, signal = table(text=True)
    model = lightgbm(kind, **options).fit(categorical(frame, JOBS[::-1]), target(signal, kind))
    read = read_forest_file(saved(model.booster_, tmp_path / "m.txt"), "lightgbm")
    assert read.inputs[3].values == tuple(JOBS[::-1])
    assert_agrees(read, lambda x: scores(model)(categorical(x)))


def test_lightgbm_categories_by_code_and_early_stopping():
    frame, signal = table()
    x, labels = frame.to_numpy(), target(signal, "two")
    model = lightgbm("two", n_estimators=50, learning_rate=0.9, early_stopping_round=3)
    data = pytest.importorskip("lightgbm").Dataset
    parts = [data(x[part], labels[part], categorical_feature=[3]) for part in np.s_[:150, 150:]]
    options = model.get_params() | {"objective": "binary"}
    booster = pytest.importorskip("lightgbm").train(
        options, parts[0], valid_sets=parts[1:], keep_training_booster=True
    )
    assert booster.best_iteration < booster.num_trees()
    assert_agrees(read_live_forest(booster), lambda x: booster.predict(x.to_numpy()))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("two", {}),
        ("two", {"nan_mode": "Max", "one_hot_max_size": 10}),
        ("two", {"grow_policy": "Lossguide"}),
        ("three", {}),
        ("three", {"grow_policy": "Depthwise", "one_hot_max_size": 10}),
        ("price", {}),
        ("price", {"loss_function": "Poisson", "learning_rate": 0.1}),
        ("price", {"loss_function": "Tweedie:variance_power=1.5"}),
    ],
)
def test_catboost(kind, options, tmp_path):
    frame, signal = table(text=True)
    options = options | {"max_ctr_complexity": 1}
    model = catboost(kind, cat_features=["job"], **options).fit(frame, target(signal, kind))
    model.set_scale_and_bias(0.7, [0.25] * len(np.ravel(model.get_scale_and_bias()[1])))
    for form in ("json", "cbm"):
        read = read_forest_file(saved(model, tmp_path / "m", format=form), form)
        # CatBoost's exponential is a fast approximation.
        assert_agrees(read, scores(model), texts=[*JOBS, "unseen"], tolerance=1e-6)


def test_catboost_hashes_texts_of_every_length(tmp_path):
    library = pytest.importorskip("catboost")
    texts = [("aé b0Z" * 40)[:size] for size in range(170)]
    pool = library.Pool([[text] for text in texts], cat_features=[0], label=[0, 1] * 85)
    model = catboost("two", iterations=1, one_hot_max_size=200).fit(pool)
    document = json.loads(saved(model, tmp_path / "m", format="json", pool=pool))
    stored = document["features_info"]["cat_features_hash"]
    assert {x["value"]: x["hash"] for x in stored} == {x: category_hash(x) % 2**32 for x in texts}


@pytest.mark.parametrize(
    ("make", "options", "reason"),
    [
        (xgboost, {"booster": "gblinear", "max_depth": None}, "gblinear"),
        (xgboost, {"objective": "binary:logitraw"}, "logitraw"),
        (lightgbm, {"linear_tree": True}, "a linear model in each leaf"),
        (catboost, {"cat_features": ["job", "debts"], "iterations": 200}, "combining features"),
    ],
)
def test_what_is_not_constant_on_cells_is_named(make, options, reason):
    frame, signal = table(blanks=False)
    frame = frame.astype({"job": int, "debts": int})
    model = make("two", **options).fit(frame, target(signal, "two"))
    with pytest.raises(UnsupportedError, match=reason):
        read_live_forest(model)
