"""ONNX operators, heads and side files. The reference evaluator of ``onnx`` is the oracle."""

import numpy as np
import onnx
import pytest
from onnx.reference import ReferenceEvaluator

from fairtwin._readers.models.load import read_model
from tests.support.models import copy_of, logits, onnx_file, refusal

ROWS = np.array([[1, 2], [-3, 0.5], [0.25, -1.5], [-2, -2]], np.float32)
ARRAYS = {
    "w": [[1, -2], [0.5, 3]],
    "v": [[2], [-1]],
    "b": [0.5, -0.25],
    "p": [0.5, 2],
    "one": 1,
    "half": 0.5,
    "large": 20,
    "zero": np.array([0]),
    "first": np.array([1]),
    "back": np.array([-1]),
    "far": np.array([-9]),
    "swap": np.array([1, 0]),
    "same": np.array([0, -1]),
}


def graph(folder, body, **options):
    return onnx_file(folder, body, **ARRAYS, **options)


@pytest.mark.parametrize(
    "body",
    [
        "h = Gemm<alpha=2.0, beta=0.5, transB=1>(x, w, b)",
        "t = Transpose(x) h = Gemm<transA=1>(t, w, x)",
        "t = Transpose(x) m = MatMul(w, t) h = Transpose<perm=[1,0]>(m)",
        "m = Sub(b, x) n = Div(m, p) h = Neg(n)",
        "s = Sqrt(p) r = Reciprocal(s) q = Pow(r, p) h = Mul(q, x)",
        "h = BatchNormalization<epsilon=0.25>(x, b, p, b, p)",
        "h = Gather<axis=1>(x, swap)",
        "h = Slice(x, back, far, first, back)",
        "l, r = Split<axis=1>(x) h = Concat<axis=-1>(r, l)",
        "u = Unsqueeze(x, first) s = Squeeze(u, first) f = Flatten(s) h = Reshape(f, same)",
        "t = ReduceSum(x, first) s = Shape(x) h = Expand(t, s)",
        "s = Shape(x) z = ConstantOfShape<value=float[1] {2}>(s) h = Sum(x, z, x)",
        "n = IsNaN(x) h = Where(n, b, x)",
        "c = Constant<value_floats=[1.0, 2.0]>() d = Dropout(x) h = Add(d, c)",
        "r = Relu(x) m = MatMul(r, w) s = Relu(m) h = Add(s, x)",
        "h = LeakyRelu(x)",
        "h = PRelu(x, b)",
        "h = Abs(x)",
        "h = Clip(x, half, one)",
        'h = Clip(x, "", one)',
        "m = Max(x, b) h = Min(p, m)",
        "h = HardSigmoid(x)",
        "h = Elu<alpha=0.5>(x)",
        "h = Selu(x)",
        "s = Softplus(x) g = Greater(x, large) h = Where(g, x, s)",
        "s = Sigmoid(x) h = Mul(x, s)",
        "m = Mul(x, half) s = Sigmoid(m) h = Mul(s, x)",
        "s = Softplus(x) t = Tanh(s) h = Mul(x, t)",
        "d = Mul(x, half) e = Erf(d) a = Add(e, one) h = Mul(x, a)",
    ],
)
def test_operators(body, tmp_path):
    path = graph(tmp_path, f"{body} y = MatMul(h, v)")
    expected = ReferenceEvaluator(str(path)).run(None, {"x": ROWS})[0]
    np.testing.assert_allclose(logits(path, ROWS), expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("z = MatMul(x, v) y = Sigmoid(z)", [5]),
        ("z = MatMul(x, v) s = Sigmoid(z) y = Sub(one, s)", [-5]),
        ("z = MatMul(x, v) s = Sigmoid(z) n = Sub(one, s) y = Concat<axis=1>(n, s)", [5]),
        ("z = MatMul(x, v) s = Sigmoid(z) n = Sub(one, s) y = Concat<axis=1>(s, n)", [-5]),
        ("s = Softmax(x) y = Log(s)", [3, 1]),
        ("s = Softmax(x) y = Gather<axis=1>(s, first)", [-2]),
        ("s = Softmax(x) y = Gather<axis=1>(s, zero)", [2]),
        ("s = Sigmoid(x) y = ArgMax<axis=1>(s)", [3, 1]),
        ("n = Neg(x) r = Relu(n) y = Softmax(r)", [0, 0]),
    ],
)
def test_heads_are_stripped(body, expected, tmp_path):
    assert logits(graph(tmp_path, body), [[3, 1]]).tolist() == [expected]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("y = Conv(x, w)", "operator 'Conv'"),
        ("y = my.Relu(x)", "operator 'my.Relu'"),
        ("y = DynamicQuantizeLinear(x)", "quantised"),
        ("y = MatMul<broadcast=1>(x, v)", "attribute 'broadcast'"),
        ("y = Mul(x, x)", "multiplying two values"),
        ("s = Sigmoid(x) a = Add(x, one) y = Mul(s, a)", "multiplying two values"),
        ("t = Tanh(x) y = Mul(t, x)", "multiplying two values"),
        ("e = Erf(x) y = MatMul(e, v)", "outside a GELU"),
        ("y = Greater(x, half)", "a comparison"),
        ("s = Relu(x) g = Greater(x, large) y = Where(g, x, s)", "by a comparison"),
        ("y = Div(one, x)", "dividing by a value"),
        ("y = Div(x, first)", "division of whole numbers"),
        ("z = Sub(b, b) y = Div(x, z)", "divides by zero"),
        ("z = Sub(b, b) i = Div(one, z) y = Mul(x, i)", "NaN or infinite"),
        ("h = Mul(x, half) y = Cast<to=7>(h)", "rounding"),
        ("y = Cast<to=9>(x)", "cast to bool"),
        ("y = Clip(x, one, half)", "empty range"),
        ("y = Softmax<axis=0>(x)", "all the classes"),
        ("y = ReduceSum(x, zero)", "sum over anything but the features"),
        ("y = ArgMax<axis=1, select_last_index=1>(x)", "ties"),
        ("y = BatchNormalization<training_mode=1>(x, b, b, b, p)", "training mode"),
        ("y, m, s = BatchNormalization(x, b, b, b, p)", "further outputs"),
        ("t = Cast<to=9>(one) y = Dropout(x, half, t)", "training mode"),
        ("s = Sigmoid(x) t = ReduceSum(s, first) y = Mul(t, half)", "ends in sigmoid"),
        ("s = Softmax(x) y = Gather<axis=1>(s, swap)", "part of a softmax"),
        ("s = Softmax(x) y = MatMul(s, v)", "further with a softmax"),
        ('y = ai.onnx.ml.Normalizer<norm="L1">(x)', "normalising anything but"),
        ("y = ai.onnx.ml.Imputer<imputed_value_floats=[1.0]>(x)", "other than NaN"),
        ("a = Neg(x) y = ai.onnx.ml.OneHotEncoder<cats_int64s=[1,2]>(a)", "raw column"),
        ("y = Identity(b)", "neither scores nor a label"),
        ("y = Neg(nothing)", "'nothing' is not defined"),
        ("y = Neg(x) y = Relu(x)", "defined twice"),
        ("s = Constant<value_ints=[99999,99999]>() y = ConstantOfShape(s)", "parameters"),
        ("s = Constant<value_ints=[99999,2]>() y = Expand(x, s)", "values in one layer"),
    ],
)
def test_refusals(body, words, tmp_path):
    assert words in refusal(graph(tmp_path, body))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"inputs": "float[N,M] x"}, "width is not given"),
        ({"inputs": "uint8[N,2] x"}, "type uint8"),
        ({"inputs": "string[N,2] x"}, "as a number"),
        ({"inputs": "float[N,3,2] x"}, "several rows"),
        ({"opset": 6}, "opset is too old"),
        ({"q": np.ones(2, np.int8)}, "quantised"),
    ],
)
def test_bad_declarations(options, words, tmp_path):
    assert words in refusal(graph(tmp_path, "h = Add(x, b) y = MatMul(h, v)", **options))


def test_a_batch_that_the_exporter_fixed(tmp_path):
    body = "s = Constant<value_ints=[2,-1]>() h = Reshape(x, s) y = MatMul(h, v)"
    assert logits(graph(tmp_path, body, inputs="float[2,2] x"), [[3, 1]]) == 5


def test_outputs_must_decide_alike(tmp_path):
    outputs = "float[N,2] y, int64[N] z"
    same = graph(tmp_path, "y = Softmax(x) z = ArgMax<axis=1>(x)", outputs=outputs)
    assert read_model(same).network.outputs == 2
    other = graph(tmp_path, "y = Softmax(x) n = Neg(x) z = ArgMax<axis=1>(n)", outputs=outputs)
    assert "decide different things" in refusal(other)


def test_a_long_chain_of_products_is_cut_into_layers(tmp_path):
    chain = " ".join(f"h{i + 1} = MatMul(h{i}, turn)" for i in range(40))
    body = f"h0 = Identity(x) {chain} y = MatMul(h40, v)"
    path = graph(tmp_path, body, turn=[[0, 1], [-1, 0]])
    assert len(read_model(path).network.layers) > 1
    assert logits(path, [[3, 1]]) == 5


@pytest.mark.parametrize("way", ["relative", "absolute", "link", "missing", "short"])
def test_side_files(way, tmp_path):
    (tmp_path / "inner").mkdir()
    path = copy_of("torch-dynamo-stack.onnx", tmp_path / "inner")
    outside = copy_of("torch-dynamo-stack.onnx.data", tmp_path)
    beside = path.with_name(outside.name)
    if way == "link":
        beside.symlink_to(outside)
    if way == "short":
        beside.write_bytes(outside.read_bytes()[:-1])
    location = {"relative": f"../{outside.name}", "absolute": str(outside)}.get(way, outside.name)
    model = onnx.load(path, load_external_data=False)
    for entry in (entry for array in model.graph.initializer for entry in array.external_data):
        entry.value = location if entry.key == "location" else entry.value
    path.write_bytes(model.SerializeToString())
    words = {"missing": "is missing", "short": "does not hold"}.get(way, "leads outside")
    assert words in refusal(path)
