"""ONNX tree ensembles are read as onnxruntime runs them."""

from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import TensorProto, helper, numpy_helper
from sklearn import ensemble
from sklearn import preprocessing as pre
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

from fairtwin._readers.models.forests.onnx_graph import read_onnx_forest
from fairtwin._readers.models.refusals import UnsupportedError
from tests.support.libraries import assert_agrees, table, target

MODES = ["LEQ", "LT", "GTE", "GT", "EQ", "NEQ"]
TYPES = {"float": np.float32, "double": np.float64, "int64": np.int64, "string": object}


def assert_runs_alike(model):
    session = onnxruntime.InferenceSession(model.SerializeToString())
    inputs = {x.name: TYPES[x.type[7:-1]] for x in session.get_inputs()}

    def predict(frame):
        parts = {name: frame[[name]] if len(inputs) > 1 else frame for name in inputs}
        found = session.run(None, {x: parts[x].to_numpy().astype(t) for x, t in inputs.items()})[-1]
        return [list(row.values()) for row in found] if isinstance(found, list) else found

    assert_agrees(read_onnx_forest(model, Path()), predict)


def graph(node, kind=TensorProto.FLOAT, version=3):
    given = helper.make_tensor_value_info("x", kind, [None, 2])
    outputs = [helper.make_empty_tensor_value_info(name) for name in node.output]
    versions = [helper.make_opsetid("", 17), helper.make_opsetid("ai.onnx.ml", version)]
    made = helper.make_graph([node], "trees", [given], outputs)
    return helper.make_model(made, opset_imports=versions, ir_version=10)


def stumps(modes, prefix, weights):
    """Two stumps for each mode: a missing value counts as true in one of them."""
    count = 2 * len(modes)
    return {
        "domain": "ai.onnx.ml",
        "nodes_treeids": np.repeat(range(count), 3).tolist(),
        "nodes_nodeids": [0, 1, 2] * count,
        "nodes_modes": [x for mode in modes * 2 for x in (f"BRANCH_{mode}", "LEAF", "LEAF")],
        "nodes_featureids": [0, 0, 0] * len(modes) + [1, 0, 0] * len(modes),
        "nodes_values": np.repeat(0.1 * np.arange(1, count + 1), 3).tolist(),
        "nodes_truenodeids": [1, 0, 0] * count,
        "nodes_falsenodeids": [2, 0, 0] * count,
        "nodes_missing_value_tracks_true": [0, 0, 0] * len(modes) + [1, 0, 0] * len(modes),
        f"{prefix}_treeids": np.repeat(range(count), 2).tolist(),
        f"{prefix}_nodeids": [1, 2] * count,
        f"{prefix}_ids": [0] * 2 * count,
        f"{prefix}_weights": weights(np.random.default_rng(0).random(2 * count)).tolist(),
    }


@pytest.mark.parametrize("modes", [MODES, *([mode] for mode in MODES)])
@pytest.mark.parametrize("kind", [TensorProto.FLOAT, TensorProto.DOUBLE])
def test_every_comparison(modes, kind):
    options = {"n_targets": 1, "aggregate_function": "AVERAGE", "base_values": [0.5]}
    options |= stumps(modes, "target", lambda x: x)
    assert_runs_alike(
        graph(helper.make_node("TreeEnsembleRegressor", ["x"], ["y"], **options), kind)
    )


@pytest.mark.parametrize(("transform", "weights"), [("LOGISTIC", np.abs), ("NONE", np.negative)])
def test_labels_that_do_not_follow_the_scores_are_not_read(transform, weights):
    options = {"classlabels_int64s": [0, 1], "post_transform": transform}
    options |= stumps(MODES, "class", weights)
    model = graph(helper.make_node("TreeEnsembleClassifier", ["x"], ["label", "y"], **options))
    with pytest.raises(UnsupportedError, match=transform):
        read_onnx_forest(model, Path())


def test_the_joined_operator_with_sets_and_shared_leaves():
    def tensor(values, kind=np.float32):
        return numpy_helper.from_array(np.array(values, kind))

    node = helper.make_node(
        "TreeEnsemble",
        ["x"],
        ["y"],
        domain="ai.onnx.ml",
        n_targets=1,
        tree_roots=[0, 2],
        nodes_modes=tensor([0, 6, 3, 6], np.uint8),
        nodes_featureids=[0, 1, 0, 1],
        nodes_splits=tensor([0.3, 0, -0.7, 0]),
        nodes_truenodeids=[1, 0, 3, 3],
        nodes_trueleafs=[0, 1, 0, 1],
        nodes_falsenodeids=[2, 1, 4, 4],
        nodes_falseleafs=[1, 1, 1, 1],
        nodes_missing_value_tracks_true=[1, 0, 0, 0],
        membership_values=tensor([1, 3, 4, np.nan, -2, 70, np.nan]),
        leaf_targetids=[0] * 5,
        leaf_weights=tensor([1, 2, 4, 8, 16]),
    )
    assert_runs_alike(graph(node, version=5))


@pytest.mark.frameworks
@pytest.mark.parametrize(
    ("kind", "last"),
    [
        ("two", ensemble.RandomForestClassifier(4)),
        ("three", ensemble.RandomForestClassifier(4)),
        ("two", ensemble.GradientBoostingClassifier(n_estimators=5)),
        ("three", ensemble.GradientBoostingClassifier(n_estimators=5)),
        ("price", ensemble.ExtraTreesRegressor(4, max_depth=5)),
    ],
)
def test_pipelines_from_skl2onnx(kind, last):
    frame, signal = table(text=True)
    frame = frame.astype({"income": "f", "debts": "f", "date": int, "job": object})
    text = SimpleImputer(missing_values="cook", strategy="most_frequent")
    steps = make_column_transformer(
        (make_pipeline(SimpleImputer(), pre.StandardScaler()), ["income"]),
        (make_pipeline(SimpleImputer(), pre.MinMaxScaler()), ["debts"]),
        (make_pipeline(text, pre.OneHotEncoder(drop="first")), ["job"]),
        (pre.OrdinalEncoder(), ["job"]),
        ("passthrough", ["date"]),
    )
    model = make_pipeline(steps, last).fit(frame, target(signal, kind))
    assert_runs_alike(pytest.importorskip("skl2onnx").to_onnx(model, frame[:1]))


@pytest.mark.frameworks
@pytest.mark.parametrize("kind", ["two", "three", "price"])
@pytest.mark.parametrize("library", ["xgboost", "lightgbm", "catboost"])
def test_exported_boosters(kind, library, tmp_path):
    module, tools = pytest.importorskip(library), pytest.importorskip("onnxmltools")
    frame, signal = table()
    x, y, job = (
        frame.to_numpy(),
        target(signal, kind),
        "Regressor" if kind == "price" else "Classifier",
    )
    given = [("x", tools.convert.common.data_types.FloatTensorType([None, 4]))]
    if library == "xgboost":
        options = {"objective": "count:poisson"} if kind == "price" else {}
        model = getattr(module, f"XGB{job}")(n_estimators=4, n_jobs=1, **options).fit(x, y)
        assert_runs_alike(tools.convert_xgboost(model, initial_types=given))
    elif library == "lightgbm":
        model = getattr(module, f"LGBM{job}")(
            n_estimators=4, n_jobs=1, verbose=-1, min_data_per_group=5
        )
        model.fit(x, y, categorical_feature=[3])
        assert_runs_alike(tools.convert_lightgbm(model, initial_types=given))
    else:
        model = getattr(module, f"CatBoost{job}")(5, verbose=0, allow_writing_files=False).fit(x, y)
        model.save_model(str(tmp_path / "m.onnx"), format="onnx")
        assert_runs_alike(onnx.load(tmp_path / "m.onnx"))
