"""Every reading is compared with the real model, and every witness is replayed there."""

import os
import pickle
from dataclasses import replace

import numpy as np
import pytest

import fairtwin
from fairtwin._analyses.posing import build_query
from fairtwin._model.network import Layer, Network
from fairtwin._readers.models.load import read_model
from tests.support.models import FIXTURES, NUMBERS, RECORDED, category, number, onnx_file, spec_of

pytestmark = pytest.mark.filterwarnings("ignore")

SEX = category("sex", ["F", "M"])
YEARS = spec_of([SEX, number("year", 2005, 2025, "integer")], protected=["sex"])
SCORED = "s = Sub(x, mean) z = MatMul(s, w) y = Sigmoid(z)"


def misread(model, change):
    """Return the model as a reader with a fault in its last layer would."""
    loaded = read_model(model)
    *rest, last = loaded.network.layers
    return replace(loaded, network=Network((*rest, Layer(*change(last.weights, last.bias)))))


def test_a_misreading_is_refused_with_the_input_and_both_outputs(tmp_path):
    path = onnx_file(tmp_path, SCORED, mean=[0.5, 2015], w=[[0.6], [1]])
    blind = misread(path, lambda w, b: (w * [0, 1], b))
    with pytest.raises(fairtwin.InputError) as caught:
        fairtwin.check(blind, YEARS)
    assert caught.match(
        r"model.onnx: .* For sex='M', year=20\d\d, onnxruntime gives 0\.\d+, and fairtwin's "
        r"reading gives 0\.\d+\."
    )


def test_a_misreading_shows_at_the_boundary_where_all_else_saturates(tmp_path):
    path = onnx_file(tmp_path, SCORED, mean=[0, 0], w=[[1], [1]])
    spec = spec_of([SEX, number("x", -1e4, 1e4)], protected=["sex"])
    with pytest.raises(fairtwin.InputError, match="does not compute"):
        fairtwin.check(misread(path, lambda w, b: (w * [0, 1], b)), spec)


def test_a_narrowed_domain_is_probed_too(tmp_path):
    body = "d = Sub(x, at) h = Abs(d) r = Sub(one, h) k = Relu(r) y = MatMul(k, w)"
    path = onnx_file(tmp_path, body, at=[1, 77777], one=[1], w=[[1], [1]])
    spec = spec_of([SEX, number("x", 0, 1e6, "integer")], protected=["sex"])
    with pytest.raises(fairtwin.InputError, match="x=77777"):
        fairtwin.check(misread(path, lambda w, b: (w * [1, 0], b)), spec, where="x=77777")


@pytest.mark.parametrize("name", ["numbers", "labels"])
def test_a_slight_misreading_is_refused(tmp_path, name):
    rng = np.random.default_rng(0)
    ending, outputs = {
        "numbers": ("y = Softmax(z)", "float[N,3] y"),
        "labels": ("y = ArgMax<axis=1>(z)", "int64[N,1] y"),
    }[name]
    body = f"a = MatMul(x, u) h = Relu(a) z = MatMul(h, v) {ending}"
    weights = {"u": rng.normal(size=(4, 32)).tolist(), "v": rng.normal(size=(32, 3)).tolist()}
    path = onnx_file(tmp_path, body, inputs="float[N,4] x", outputs=outputs, **weights)
    assert fairtwin.check(path, NUMBERS).witness.robust
    shift = np.array([0.02 if name == "numbers" else 0.2, 0, 0])
    with pytest.raises(fairtwin.InputError, match="does not compute"):
        fairtwin.check(misread(path, lambda w, b: (w, b + shift)), NUMBERS)


@pytest.mark.parametrize("reach", [1e-6, 1e3, 1e9, 1e100])
def test_rounding_is_not_taken_for_a_misreading(reach):
    spec = spec_of((number(name, -reach, reach) for name in "abcd"), protected=["a"])
    names = [
        n for n, x in RECORDED.items() if n.endswith(".onnx") and isinstance(x["rows"][0], list)
    ]
    assert names
    for name in names:
        build_query(FIXTURES / name, spec)


def test_a_witness_that_the_runtime_does_not_show_is_not_robust(tmp_path):
    # Both sigmoids round to 1, so the first class wins in float32 for everyone.
    body = "a = MatMul(x, w) z = Add(a, b) y = Sigmoid(z)"
    path = onnx_file(tmp_path, body, outputs="float[N,2] y", w=[[0, 2], [0, 0]], b=[31, 30])
    result = fairtwin.check(path, YEARS)
    assert (result.verdict, result.witness.robust) == ("unfair", False)


def test_a_graph_that_onnxruntime_lacks_is_run_by_the_reference(tmp_path):
    path = onnx_file(
        tmp_path,
        "h = Softplus(x) y = MatMul(h, w)",
        inputs="double[N,2] x",
        outputs="double[N,1] y",
        w=np.array([[1.0], [-1.0]]),
    )
    spec = spec_of(map(number, "ab"), protected=["a"])
    assert fairtwin.check(path, spec).witness.robust
    with pytest.raises(fairtwin.InputError, match="does not compute"):
        fairtwin.check(misread(path, lambda w, b: (w, b + 1)), spec)


def test_a_query_travels_without_its_runtime(tmp_path):
    query = build_query(onnx_file(tmp_path, SCORED, mean=[0.5, 2015], w=[[0.6], [1]]), YEARS)
    sent, points = pickle.loads(pickle.dumps(query)), np.array([[0.0, 2015], [1, 2015]])
    assert sent.classifier.labels(points).tolist() == [0, 1]
    assert query.classifier.runner is not None


def test_a_binary_multinomial_regression_scores_twice_its_logit(monkeypatch):
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression().fit([[0, 0], [1, 1]], [0, 1])
    model.coef_, model.intercept_ = np.array([[1.0, 0]]), np.zeros(1)
    spec = spec_of([SEX, number("x")], protected=["sex"], threshold=0.8)
    assert fairtwin.check(model, spec).verdict == "fair"

    def multinomial(self, rows):
        """As scikit-learn up to 1.7 computes with ``multi_class="multinomial"``."""
        odds = np.exp(np.outer(self.decision_function(rows), [-1, 1]))
        return odds / odds.sum(axis=1, keepdims=True)

    monkeypatch.setattr(LogisticRegression, "predict_proba", multinomial)
    witness = fairtwin.check(model, spec).witness
    assert (witness.b.logits, witness.robust) == ((2.0,), True)
    monkeypatch.setattr(LogisticRegression, "predict_proba", lambda *x: multinomial(*x) ** 2)
    with pytest.raises(fairtwin.InputError, match="does not compute"):
        fairtwin.check(model, spec)


@pytest.mark.frameworks
def test_a_sum_in_place_behind_a_saturated_sigmoid_is_never_fair():
    torch = pytest.importorskip("torch")

    class Net(torch.nn.Module):
        def forward(self, x):
            h = out = x[:, 1:] - 2015.2
            out += x[:, :1]
            return torch.sigmoid(h)

    try:
        outcome = fairtwin.check(Net(), YEARS).verdict
    except fairtwin.InputError as error:
        outcome = str(error)
    assert outcome == "unfair" or "PyTorch gives" in outcome


@pytest.mark.frameworks
@pytest.mark.parametrize("policy", ["mixed_bfloat16", "mixed_float16"])
def test_robust_is_judged_in_half_precision(tmp_path, policy):
    os.environ.setdefault("KERAS_BACKEND", "torch")
    keras = pytest.importorskip("keras")
    model = keras.Sequential([keras.Input((2,)), keras.layers.Dense(1, dtype=policy)])
    model.save(path := tmp_path / "model.keras")
    for weight, robust in [(0.25, False), (256, True)]:
        model.set_weights([np.array([[weight], [1]]), np.array([-2015 - weight / 2])])
        model.save(path)
        for source in (model, path):
            witness = fairtwin.check(source, YEARS).witness
            scores = model.predict(np.array([witness.a.inputs, witness.b.inputs]), verbose=0)
            assert witness.robust == robust == ((scores > 0).ravel().tolist() == [False, True])
