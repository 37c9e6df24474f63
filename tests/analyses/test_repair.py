"""A repair writes a fairer model, and reports on that file."""

import dataclasses
import importlib.util
import os
import threading

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import recall_score, roc_auc_score
from sklearn.model_selection import FixedThresholdClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import fairtwin
from fairtwin import InputError
from fairtwin._analyses.posing import build_query
from fairtwin._analyses.repair.aims import KeepScores
from fairtwin._analyses.repair.api import run_repair
from fairtwin._analyses.repair.assessment import _gap, assess
from fairtwin._analyses.repair.methods import train
from fairtwin._analyses.repair.parts import Part, split_rows
from fairtwin._analyses.repair.subject import read_subject
from fairtwin._analyses.repair.tuning import Tunable
from fairtwin._base.clock import Clock
from fairtwin._example import DATA, MODEL, SPEC
from fairtwin._model.activations import Activation
from fairtwin._model.network import Layer, Network
from fairtwin._readers.models.load import read_model
from fairtwin._writers.choice import Writer, choose_writer
from fairtwin._writers.ties import untied
from tests.support.models import FIXTURES, NUMBERS, category, number, onnx_file, spec_of

PEOPLE = [
    number("income", 0, 100_000),
    category("sex", ["M", "F"]),
    category("region", ["W", "N", "S"]),
]


def repair(output, model=MODEL, data=DATA, spec=SPEC, **options):
    options = {"label": "approved", "workers": 1} | options
    return fairtwin.repair(model, data, spec, output=output, **options)


def people():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "income": rng.uniform(0, 100_000, 400),
            "note": 0.0,
            "sex": rng.choice(["F", "M", "X"], 400, p=[0.48, 0.48, 0.04]),
            "region": rng.choice(["N", "S", "W"], 400),
        }
    )
    merit = frame.income + 10_000 * (frame.sex == "M")
    return frame, np.array(["low", "mid", "top"])[np.digitize(merit, [35_000, 70_000])]


def pipeline(frame, outcomes, categories=("sex", "region"), numbers=("income",)):
    steps = (OneHotEncoder(), list(categories)), (StandardScaler(), list(numbers))
    return make_pipeline(make_column_transformer(*steps), LogisticRegression()).fit(frame, outcomes)


@pytest.fixture(scope="module")
def blind(tmp_path_factory):
    original = MODEL.read_bytes()
    result = repair(tmp_path_factory.mktemp("blind") / "fair.h5")
    assert MODEL.read_bytes() == original
    return result


@pytest.fixture(scope="module")
def blind_pipeline(tmp_path_factory):
    frame, outcomes = people()
    output, spec = tmp_path_factory.mktemp("raw") / "fair.onnx", spec_of(PEOPLE, protected=["sex"])
    return repair(output, pipeline(frame, outcomes), frame.assign(approved=outcomes), spec)


def test_blind_is_proved_fair_and_stays_accurate(blind):
    assert (blind.before.verdict, blind.after.verdict) == ("unfair", "fair")
    assert blind.before.discriminated > blind.after.discriminated == blind.after.share == 0
    assert blind.after.accuracy > blind.before.accuracy - 0.06
    assert fairtwin.check(blind.output, SPEC, workers=1).verdict == "fair"
    assert list(blind.output.parent.iterdir()) == [blind.output]


def test_the_result_is_frozen_and_warns_of_proxies(blind):
    assert "does not remove proxies" in str(blind)
    assert "difference in positive rates by sex" in blind._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        blind.method = "retrain"


def test_the_same_seed_writes_the_same_model(blind, tmp_path):
    again = repair(tmp_path / "again.h5").output
    assert read_model(again).network.fingerprint() == read_model(blind.output).network.fingerprint()


def test_retrain_keeps_the_inputs_and_makes_witnesses_rare(cli, tmp_path):
    output = tmp_path / "fairer.onnx"
    options = "--label=approved", "--method=retrain", "--workers=1", "--json"
    run = cli("repair", MODEL, DATA, "--spec", SPEC, "--output", output, *options)
    before, after = run.json["before"], run.json["after"]
    assert (run.status, run.json["format"]) == (0, 1)
    assert run.json["rows"] == {"training": 390, "validation": 90, "held_out": 120, "skipped": 0}
    assert after["discriminated"] <= before["discriminated"] / 3
    assert after["verdict"] == fairtwin.check(output, SPEC, workers=1).verdict
    assert read_model(output).network.layers[0].weights[:, 1].any()


def test_the_after_column_is_about_the_file(monkeypatch, tmp_path):
    def faulty(*_):
        return Writer(lambda _network: MODEL.read_bytes(), untied(read_model(MODEL).network))

    monkeypatch.setattr("fairtwin._analyses.repair.api.choose_writer", faulty)
    result = repair(tmp_path / "fair.h5")
    assert result.after == result.before


@pytest.mark.parametrize("name", ["keras3-graph.keras", "tf2onnx-smooth.onnx"])
def test_any_network_can_be_made_blind(name, tmp_path):
    rows = pd.DataFrame(np.random.default_rng(0).uniform(-4, 4, (300, 4)), columns=list("abcd"))
    rows["approved"] = (rows.b > rows.c).astype(int)
    result = repair(
        tmp_path / "fair.onnx", FIXTURES / name, rows, NUMBERS, protected="a,d", fit="labels"
    )
    assert result.after.verdict == "fair"
    assert result.after.accuracy > 0.85


@pytest.mark.parametrize("label", ["approved", None])
def test_a_class_weighted_model_keeps_its_recall(label, tmp_path):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform(-4, 4, (2000, 4)), columns=list("abcd"))
    rows["a"] = (rows.a + rows.c > 1).astype(int)
    truth = (rows.b + rows.c / 2 + rows.a + 2 * rng.logistic(size=2000) > 5).astype(int)
    model = LogisticRegression(class_weight="balanced").fit(rows.to_numpy(), truth)
    spec = spec_of([number("a", 0, 1, "integer"), *map(number, "bcd")], protected=["a"])
    result = repair(tmp_path / "fair.onnx", model, rows.assign(approved=truth), spec, label=label)
    before, twins = (model.predict(x.to_numpy()) for x in (rows, rows.assign(a=1 - rows.a)))
    after = build_query(result.output, spec).classifier.labels(rows.to_numpy())
    assert result.after.verdict == "fair"
    assert result.changed_in_all_rows == (before != after).sum() <= 0.75 * (before != twins).sum()
    recalls = [recall_score(truth, labels, average=None) for labels in (before, after)]
    np.testing.assert_allclose(*recalls, atol=0.03)
    assert f"Decisions changed: {result.changed} of" in str(result)
    assert ("recall of class 1" in str(result)) == (result.after.auc is not None) == bool(label)


@pytest.mark.parametrize("classes", [2, 3])
def test_recall_and_auc_are_scikit_learns(classes):
    rng = np.random.default_rng(0)
    points = rng.integers(-2, 3, (200, 4)).astype(float)
    truth = (points[:, 1] + rng.normal(size=200)).round().clip(0, classes - 1).astype(int)
    model = LogisticRegression().fit(points, truth)
    found = assess(build_query(model, NUMBERS), Part(points, truth), Clock(1), 0, 1)
    scores = model.predict_proba(points)[:, 1 if classes == 2 else slice(None)]
    assert found.auc == pytest.approx(roc_auc_score(truth, scores, multi_class="ovr"), abs=1e-4)
    recall = recall_score(truth, model.predict(points), average=None)
    assert list(found.recall.values()) == pytest.approx(recall)


def _normalised(layers, x):
    x = layers.Dense(6, "relu")(layers.BatchNormalization()(x))
    x = layers.Dense(5, use_bias=False)(layers.BatchNormalization()(x))
    return layers.ReLU()(layers.BatchNormalization()(x))


def _leaky(layers, x):
    return layers.LeakyReLU(0.1)(layers.BatchNormalization()(layers.Dense(6)(x)))


def _skipping(layers, x):
    hidden = layers.ReLU()(layers.BatchNormalization()(layers.Dense(6)(x)))
    return layers.Concatenate()([x, layers.Add()([hidden, layers.Dense(6, "relu")(hidden)])])


@pytest.mark.frameworks
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("body", "suffix"), [(_normalised, ".h5"), (_leaky, ".keras"), (_skipping, ".keras")]
)
def test_batch_normalisation_comes_back_in_a_keras_file(body, suffix, tmp_path):
    os.environ.setdefault("KERAS_BACKEND", "torch")
    keras, rng = pytest.importorskip("keras"), np.random.default_rng(0)
    x = keras.Input((4,))
    model = keras.Model(x, keras.layers.Dense(1, "sigmoid")(body(keras.layers, x)))
    for weight in model.weights:
        low = 0.5 if weight.name in ("gamma", "moving_variance") else -1
        weight.assign(rng.uniform(low, 1, weight.shape).astype(np.float32))
    model.save(tmp_path / f"old{suffix}")
    rows = pd.DataFrame(rng.uniform(-4, 4, (300, 4)), columns=list("abcd"))
    rows["a"] /= 8
    result = repair(tmp_path / f"new{suffix}", tmp_path / f"old{suffix}", rows, NUMBERS, label=None)
    repaired = keras.saving.load_model(result.output)
    before, after, twins = (
        each.predict(frame.to_numpy(), verbose=0)
        for each, frame in ((model, rows), (repaired, rows), (repaired, rows.assign(a=4)))
    )
    assert result.after.verdict == "fair"
    assert (after == twins).all()
    assert np.abs(after - before).mean() < before.std() / 4
    for old, new in zip(model.weights, repaired.weights, strict=True):
        if old.name in ("gamma", "beta", "moving_variance"):
            assert (old.numpy() == new.numpy()).all()


def test_a_models_own_threshold_is_written_too(tmp_path):
    frame, outcomes = people()
    inner = pipeline(frame, np.where(outcomes == "top", "yes", "no"))
    model = FixedThresholdClassifier(inner, threshold=0.1).fit(frame, inner.predict(frame))
    spec = spec_of(PEOPLE, protected=["sex"])
    result = repair(tmp_path / "fair.onnx", model, frame, spec, label=None)
    assert float(read_model(result.output).threshold) == pytest.approx(0.1)
    assert result.changed_in_all_rows <= 0.75 * fairtwin.audit(model, frame, spec).discriminated


@pytest.mark.parametrize("sex", [number("sex", 0, 1, "integer"), category("sex", ["F", "M"])])
def test_an_embedding_can_be_made_blind(sex, tmp_path):
    body = (
        "c = Gather<axis=1>(x, at) i = Cast<to=7>(c) e = Gather(table, i) "
        "h = MatMul(x, u) z = Add(h, e) y = Sigmoid(z)"
    )
    arrays = {"at": np.array(1), "table": [[-1], [1]], "u": [[1], [0]]}
    rows = pd.DataFrame({"x": np.linspace(-4, 4, 200), "sex": sex.get("values", [0, 1]) * 100})
    spec = spec_of([number("x"), sex], protected=["sex"])
    result = repair(
        tmp_path / "fair.onnx", onnx_file(tmp_path, body, **arrays), rows, spec, label=None
    )
    assert (result.before.verdict, result.after.verdict) == ("unfair", "fair")
    assert result.changed_in_all_rows <= 0.75 * 50


def test_a_pipeline_still_takes_raw_columns(blind_pipeline):
    written = read_model(blind_pipeline.output)
    assert [column.name for column in written.columns] == ["income", "note", "sex", "region"]
    assert written.labels == ("low", "mid", "top")
    assert blind_pipeline.after.verdict == "fair"
    assert blind_pipeline.after.accuracy > 0.8


@pytest.mark.frameworks
def test_onnxruntime_gives_twins_the_same_scores(blind_pipeline):
    session = pytest.importorskip("onnxruntime").InferenceSession(blind_pipeline.output)
    twins = {
        "income": np.full((3, 1), 95_000, np.float32),
        "note": np.zeros((3, 1), np.float32),
        # The spec does not list X, but the model knows it.
        "sex": np.array([["F"], ["M"], ["X"]], object),
        "region": np.full((3, 1), "N", object),
    }
    labels, scores = session.run(["label", "probabilities"], twins)
    assert labels.tolist() == ["top"] * 3
    assert (scores == scores[0]).all()


def test_columns_without_names_are_refused(tmp_path):
    frame, outcomes = people()
    model = pipeline(frame[["income", "sex", "region"]].to_numpy(), outcomes, (1, 2), (0,))
    with pytest.raises(InputError, match="columns that have no names"):
        repair(tmp_path / "fair.onnx", model, frame, spec_of(PEOPLE, protected=["sex"]))


def test_training_computes_the_network_that_is_written():
    rng, kinds = np.random.default_rng(0), list(Activation)
    hidden = Layer(rng.normal(size=(len(kinds), 3)) / [1, 1e5, 1], np.zeros(len(kinds)), kinds)
    network = Network((hidden, Layer(rng.normal(size=(2, len(kinds))), np.zeros(2))))
    inputs = rng.normal(size=(50, 3)) * [1, 1e5, 1]
    tunable = Tunable(network, inputs, np.array([True, False, False]), untied(network))
    changes = [tuple(rng.normal(size=x.shape) for x in pair) for pair in tunable.unchanged()]
    changed = tunable.network(changes)
    np.testing.assert_allclose(tunable.logits(changes, inputs), changed.forward(inputs))
    assert not changed.layers[0].weights[:, 0].any()
    assert np.abs(changed.layers[0].weights[:, 1]).max() < 1e-3


def test_the_gap_leaves_small_groups_out():
    groups = np.repeat([0, 1, 2], [20, 40, 5])
    labels = np.repeat([1, 0, 1, 0, 1], [10, 10, 10, 30, 5])
    assert _gap(groups, labels) == 0.25
    assert _gap(groups[20:], labels[20:]) is None


def test_a_time_out_keeps_the_best_step_and_says_so(tmp_path):
    result = repair(tmp_path / "fair.h5", timeout=0)
    assert (result.before.verdict, result.after.verdict) == ("unknown", "fair")
    assert "cut short" in str(result)


def test_an_interruption_writes_nothing(tmp_path):
    stop = threading.Event()
    clock = Clock(stop=stop, listener=lambda _: stop.set())
    options = {"label": "approved", "method": "blind", "protected": None, "seed": 0, "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        run_repair(MODEL, DATA, SPEC, clock, output=tmp_path / "fair.h5", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"output": MODEL}, "also uses that file"),
        ({"output": "fair.keras"}, r"Name the output .*fair\.h5"),
        ({"output": "absent/fair.h5"}, "folder does not exist"),
        ({"method": "blnd"}, "Did you mean 'blind'"),
        ({"label": "aproved"}, "Did you mean 'approved'"),
        ({"label": "sex"}, "is a feature"),
        ({"label": 3}, "name of a column"),
        ({"label": None, "fit": "labels"}, "Name it with --label"),
        ({"fit": "score"}, "Did you mean 'scores'"),
        ({"data": pd.read_csv(DATA).head(30)}, "only 30 rows"),
        ({"data": pd.read_csv(DATA).assign(approved=1)}, "nothing to learn"),
        ({"workers": 0}, "workers"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(options, words, tmp_path):
    with pytest.raises(InputError, match=words):
        repair(**options | {"output": tmp_path / options.get("output", "fair.h5")})
    assert not list(tmp_path.iterdir())


def test_the_missing_extra_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"pip install autograd"):
        repair(tmp_path / "fair.h5")


def test_the_work_before_training_shrinks_with_the_time_limit(tmp_path, monkeypatch):
    sizes, forward = [], Network.forward
    monkeypatch.setattr(Network, "forward", lambda *x: sizes.append(len(x[1])) or forward(*x))
    monkeypatch.setattr("fairtwin._analyses.repair.methods._WEIGHTS_A_SECOND", 1)
    monkeypatch.setattr("fairtwin._analyses.repair.methods._ROUNDS", ())
    subject, rng = read_subject(MODEL, SPEC, None), np.random.default_rng(0)
    parts = split_rows(DATA, subject.query.classifier, None, rng)
    ties = choose_writer(MODEL, subject.model, tmp_path / "fair.h5").ties
    sizes.clear()
    train(KeepScores(subject), parts, "blind", ties, rng, Clock(60))
    assert max(sizes) == 256 < len(parts.training.points)


@pytest.mark.parametrize(
    ("options", "told"),
    [((), False), (("--label", "approved"), True), (("--label=approved", "--fit=scores"), False)],
)
def test_a_label_without_a_fit_gets_a_notice(cli, tmp_path, options, told):
    output = "--output", tmp_path / "fair.h5"
    run = cli("repair", MODEL, DATA, "--spec", SPEC, *output, "--timeout=0", "--json", *options)
    assert (run.status, run.json["fit"], "--fit labels" in run.err) == (0, "scores", told)
