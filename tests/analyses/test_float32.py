"""``float32_margin`` against real runs in float32."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import fairtwin
from fairtwin import _example
from fairtwin._analyses.posing import build_query, read_classifier
from fairtwin._base.documents import read_document, write_document
from fairtwin._query.float32 import float32_margin
from fairtwin._query.query import Query
from fairtwin._readers.models.load import read_model
from tests.support.models import (
    FIXTURES,
    NUMBERS,
    PEOPLE,
    category,
    copy_of,
    edit_config,
    number,
    onnx_file,
    spec_of,
)

SEX = number("sex", 0, 1, "integer")
INCOME = spec_of([number("income", 0, 100_000, "integer"), SEX], protected=["sex"])
EVERYONE = np.stack([np.repeat(np.arange(100_001), 2), np.tile([0, 1], 100_001)], axis=1)


def run(path, rows):
    onnxruntime = pytest.importorskip("onnxruntime")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(path, options)
    inputs = session.get_inputs()
    parts = np.split(rows.astype(np.float32), np.cumsum([x.shape[1] for x in inputs])[:-1], axis=1)
    return session.run(None, {x.name: part for x, part in zip(inputs, parts, strict=True)})[0]


def clearest_flip(logits):
    """The largest margin of twins who follow each other."""
    twins = logits.astype(np.float64).reshape(-1, 2)
    return np.minimum(twins.max(axis=1), -twins.min(axis=1)).max()


def cancelling(folder, sex=(0.3, 0.3)):
    """Two neurons of about 1e5 whose difference is 0 for everyone, if sex weighs on both alike."""
    body = "h = Gemm(x, w, b)  r = Relu(h)  y = Gemm(r, v, c)"
    weights = [[1.1, 1.1], list(sex)]
    return onnx_file(folder, body, w=weights, b=[0.125, 700.375], v=[[1], [-1]], c=[700.25])


def test_a_proved_gap_widens_by_the_rounding(tmp_path):
    model = cancelling(tmp_path)
    result = fairtwin.check(model, INCOME, gap=1e-6, workers=1)
    scores = 1 / (1 + np.exp(-run(model, EVERYONE).astype(np.float64).reshape(-1, 2)))
    assert result.verdict == "fair"
    assert 1e-6 < abs(scores[:, 0] - scores[:, 1]).max() < result.float32_margin < 0.5
    assert "Rounding in float32 weakens this" in str(result)


def test_twins_flip_in_float32_past_the_margin_asked_but_not_past_the_one_given(tmp_path):
    model = cancelling(tmp_path)
    result = fairtwin.check(model, INCOME, margin=0.001, workers=1)
    assert result.verdict == "fair"
    assert 0.001 < clearest_flip(run(model, EVERYONE)) < result.float32_margin < 1
    assert result.to_dict()["float32_margin"] == result.float32_margin
    assert "Rounding in float32 weakens this" in str(result)


def test_worst_gives_its_upper_bound_in_float32(tmp_path):
    result = fairtwin.worst(cancelling(tmp_path, sex=(1.3, 0.3)), INCOME, workers=1)
    assert result.upper < result.to_dict()["float32_margin"] < result.upper + 1


def test_a_blind_model_rounds_too(tmp_path):
    """Two rows of one batch may be added up in different orders."""
    model = onnx_file(tmp_path, "y = Gemm(x, w, b)", w=[[1e-3], [0]], b=[-50])
    result = fairtwin.check(model, INCOME, certificate=(path := tmp_path / "proof"))
    error = abs(run(model, EVERYONE) - (EVERYONE[:, :1] * float(np.float32(1e-3)) - 50)).max()
    assert result.verdict == "fair"
    assert 0 < error < result.float32_margin < 0.001
    # The first two formats state no loss for such a model. They open, and get the true figure.
    stored = read_document(path, "certificate") | {"float32_margin": 0.0}
    write_document(path, "certificate", stored)
    assert fairtwin.verify(path, model, INCOME).float32_margin == result.float32_margin


def test_a_scale_counts_beside_an_embedding(tmp_path):
    body = "e = Gather(table, sex)  y = Gemm(x, w, e)"
    arrays = {"table": [[0], [0.1]], "w": [[1], [0]]}
    model = onnx_file(tmp_path, body, inputs="int64[N] sex, float[N,2] x", **arrays)
    days, scale = np.arange(20240101, 20240132), {"mean": 20240117, "std": 9}
    day = number("day", 20240101, 20240131, "integer", scale=scale)
    spec = spec_of([category("sex", ["F", "M"]), day, number("other")], protected=["sex"])
    error = abs((days.astype("f4") - np.float32(20240117)) / 9 - (days - 20240117) / 9).max()
    assert 0.1 < error < float32_margin(build_query(model, spec), 0)


def test_sigmoids_that_saturate_get_no_claim(tmp_path):
    arrays = {"w": [[2**-12, 2**-12], [1, 1]], "b": [-5, 5]}
    body = "z = Gemm(x, w, b)  y = Sigmoid(z)"
    model = onnx_file(tmp_path, body, outputs="float[N,2] y", **arrays)
    result = fairtwin.check(model, INCOME)
    assert (result.verdict, result.float32_margin) == ("fair", None)
    assert "nothing is claimed for float32" in str(result)
    assert fairtwin.check(model, INCOME, where="income<=1000").float32_margin < 0.1
    labels = run(model, EVERYONE).argmax(axis=1)
    assert (labels[::2] != labels[1::2]).any()


def test_a_margin_that_a_float32_sigmoid_cannot_show_gets_no_claim(tmp_path):
    model = onnx_file(tmp_path, "z = Gemm(x, w, b)  y = Sigmoid(z)", w=[[1e-5], [1]], b=[0])
    query = build_query(model, INCOME)
    assert 5 < float32_margin(query, 5) < 5.01
    assert float32_margin(query, 18) is None


def test_an_overflow_gets_no_claim(tmp_path):
    body = "h = Mul(x, large)  g = Mul(h, small)  y = MatMul(g, w)"
    model = onnx_file(tmp_path, body, large=[1e35], small=[1e-35], w=[[1], [0]])
    assert float32_margin(Query(*read_classifier(model, INCOME)), 0) is None


def test_what_folding_cancels_is_still_counted(tmp_path):
    body = "h = Add(x, far)  g = Sub(h, far)  y = Gemm(g, w, b)"
    model = onnx_file(tmp_path, body, far=[2.0**26], w=[[1], [0.001]], b=[-50_001])
    # A run that strays this far from the reading would be refused.
    query = build_query(replace(read_model(model), runtime=None), INCOME)
    error = abs(run(model, EVERYONE) - query.classifier.logits(EVERYONE.astype(float))).max()
    assert 1 < error < float32_margin(query, 0)


@pytest.mark.parametrize(
    "name",
    sorted(x.name for tool in ("tf2onnx", "torch-script") for x in FIXTURES.glob(f"{tool}-*.onnx")),
)
def test_the_bound_holds_for_every_kind_of_layer(name):
    query = build_query(FIXTURES / name, NUMBERS)
    points = query.domain.sample(np.random.default_rng(0), 2000)
    logits = query.classifier.logits(points)
    scores = query.classifier.decision.scores(logits)[:, -logits.shape[1] :]
    real = run(FIXTURES / name, points).reshape(logits.shape)
    # Whichever of these the model returns. A probability moves a quarter as far as its logit.
    error = min(abs(x).max() for x in (real - logits, 4 * (real - scores), real - np.log(scores)))
    margin = float32_margin(query, 0)
    assert 0 < error < margin < 0.01


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_holds_for_any_order_of_summation(tmp_path, seed):
    rng = np.random.default_rng(seed)
    sizes = [2, *rng.integers(2, 17, 2), 1]
    layers = [rng.normal(size=(a + 1, b)).astype("f4") for a, b in pairwise(sizes)]
    arrays = {f"{k}{i}": x for i, m in enumerate(layers) for k, x in (("w", m[:-1]), ("b", m[-1]))}
    body = "h = Gemm(x, w0, b0) r = Relu(h) g = Gemm(r, w1, b1) s = Relu(g) y = Gemm(s, w2, b2)"
    query = Query(*read_classifier(onnx_file(tmp_path, body, **arrays), INCOME))
    values = EVERYONE[::37].astype("f4")
    exact = query.classifier.logits(values.astype(float))
    for depth, layer in enumerate(layers):
        values = np.c_[np.maximum(values, 0) if depth else values, np.ones(len(values), "f4")]
        values = sum(values[:, [i]] * layer[i] for i in rng.permutation(len(layer)))
    assert values.dtype == np.float32
    assert abs(values - exact).max() < float32_margin(query, 0)


def test_pipelines_get_a_bound_through_their_encoders():
    query = build_query(FIXTURES / "skl2onnx-mlp.onnx", spec_of(PEOPLE, protected=["sex"]))
    assert 0.1 < float32_margin(query, 0.1) < 0.101


def test_verify_derives_the_figure_again(tmp_path):
    model, path = cancelling(tmp_path), tmp_path / "proof.json"
    result = fairtwin.check(model, INCOME, margin=0.001, certificate=path, workers=1)
    assert fairtwin.verify(path, model, INCOME).to_dict()["float32_margin"] == result.float32_margin
    document = read_document(path, "certificate")
    assert document["float32_margin"] == result.float32_margin
    for claim, valid in [(0.9 * result.float32_margin, False), ("0", False), (None, True)]:
        write_document(path, "certificate", document | {"float32_margin": claim})
        assert fairtwin.verify(path, model, INCOME).valid == valid


def test_a_small_ordinary_model_loses_little():
    query = build_query(_example.MODEL, _example.SPEC)
    assert 1 < float32_margin(query, 1) < 1.01


def test_half_precision_gets_no_claim(tmp_path):
    def in_half(model):
        model["config"]["layers"][-1]["config"]["dtype"] = "mixed_bfloat16"

    path = copy_of("keras3-stack.keras", tmp_path)
    assert float32_margin(build_query(path, NUMBERS), 1) < 1.01
    assert float32_margin(build_query(edit_config(path, in_half), NUMBERS), 1) is None
