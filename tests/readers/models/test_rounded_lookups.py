"""Lookups pick the row that the framework picks, inside the spec and outside it."""

import csv
import os

import numpy as np
import pytest

import fairtwin
from fairtwin import InputError
from fairtwin._analyses.posing import read_classifier
from fairtwin._model.network_classifier import NetworkClassifier
from tests.support.models import category, number, onnx_file, spec_of

SEX = number("sex", 0, 1, "integer")
DAY = 20240100
live = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def keras():
    os.environ.setdefault("KERAS_BACKEND", "torch")
    return pytest.importorskip("keras")


def reading(model, feature, **top):
    """The exact reading's first logit for each of the feature's values, or None if it has none."""
    classifier, _ = read_classifier(model, spec_of([feature], **top))
    if not isinstance(classifier, NetworkClassifier):
        return None
    points = np.array(classifier.domain.features[0].options, np.float64)[:, None]
    return classifier.logits(points)[:, 0].tolist()


def in_onnxruntime(path, **inputs):
    return pytest.importorskip("onnxruntime").InferenceSession(path).run(None, inputs)[0].ravel()


def saved(keras, x, codes, folder):
    model = keras.Model(x, keras.ops.cast(codes, "float32"))
    model.save(folder / "model.keras")
    return model, folder / "model.keras"


@pytest.mark.frameworks
@live
@pytest.mark.parametrize("dtype", ["float32", "float64", "int32", "int64"])
def test_bins_of_large_whole_numbers(keras, dtype, tmp_path):
    x, days = keras.Input((1,), dtype=dtype, name="day"), list(range(DAY, DAY + 32))
    bins = keras.layers.Discretization([DAY + x for x in (3.0, 8.0, 15.0, 16.0, 21.0, 26.0)])
    model, path = saved(keras, x, bins(x), tmp_path)
    theirs = model.predict(np.array(days, dtype)[:, None], verbose=0).ravel().tolist()
    assert theirs != np.digitize(days, bins.bin_boundaries).tolist()
    for feature in (number("day", DAY, DAY + 31, "integer"), category("day", days)):
        assert reading(path, feature) == theirs


@pytest.mark.frameworks
@live
def test_bins_on_which_the_backends_differ_are_only_run(keras, tmp_path):
    x = keras.Input((1,), dtype="int64", name="day")
    model, path = saved(keras, x, keras.layers.Discretization([DAY + 16])(x), tmp_path)
    assert reading(path, category("day", [DAY + 14, DAY + 16])) == [0, 1]
    assert reading(model, number("day", DAY, DAY + 31, "integer")) is None
    with pytest.raises(InputError, match=r"20240115 of 'day', where rounding decides"):
        reading(path, number("day", DAY, DAY + 31, "integer"))


@pytest.mark.frameworks
@live
def test_bins_of_computed_values_are_right_or_refused(keras, tmp_path):
    rng, layers, codes, read = np.random.default_rng(0), keras.layers, np.arange(12), 0
    for case in range(24):
        factor, offset = rng.choice([0.1, 0.3, 0.7, 1.1]), rng.choice([0, 0, 0.2])
        x = keras.Input((1,), name="grade")
        values = layers.Discretization((codes[1:] - 0.5).tolist())(x)
        step = layers.Rescaling(float(factor), float(offset))
        if case % 4 == 3:
            step = layers.Normalization(axis=None, mean=-offset / factor, variance=factor**-2)
        edges = np.round(np.sort(rng.choice(codes, 3, replace=False)) * factor + offset, 6)
        model, path = saved(keras, x, layers.Discretization(edges.tolist())(step(values)), tmp_path)
        try:
            ours = reading(path, number("grade", 0, 11, "integer"))
        except InputError as error:
            assert "rounding decides" in str(error)  # noqa: PT017
            continue
        assert ours == model(codes[:, None].astype("f4")).ravel().tolist()
        read += 1
    assert read >= 12


@pytest.mark.parametrize("kind", ["float", "double", "int64"])
def test_an_embedding_of_a_large_number_less_a_constant(kind, tmp_path):
    dtype = {"float": "f4", "double": "f8", "int64": "i8"}[kind]
    body = "d = Sub(x, first)  k = Cast<to=7>(d)  y = Gather(table, k)"
    arrays = {"first": np.array([DAY], dtype), "table": list(range(40))}
    path = onnx_file(tmp_path, body, inputs=f"{kind}[N,1] x", **arrays)
    theirs = in_onnxruntime(path, x=np.arange(DAY, DAY + 32).astype(dtype)[:, None]).tolist()
    assert (theirs == list(range(32))) == (kind != "float")
    assert reading(path, number("x", DAY, DAY + 31, "integer")) == theirs


@pytest.mark.frameworks
@live
@pytest.mark.parametrize("early", [False, True])
def test_it_matters_when_a_module_casts(early):
    torch = pytest.importorskip("torch")

    class Far(torch.nn.Embedding):
        def forward(self, x):
            return super().forward(((x.long() if early else x)[:, 0] + DAY).long() - DAY)

    model = Far.from_pretrained(torch.arange(40.0)[:, None])
    theirs = model(torch.arange(32.0)[:, None]).ravel().tolist()
    assert (theirs == list(range(32))) == early
    assert reading(model, number("x", 0, 31, "integer")) == theirs


@pytest.mark.parametrize(
    "body",
    [
        "a = Mul(x, n)  b = Div(a, m)  c = Mul(b, m)  d = Div(c, n)  k = Cast<to=7>(d)"
        "  y = Cast<to=1>(k)",
        "a = Add(x, far)  b = Sub(a, far)  k = Cast<to=7>(b)  y = Gather(table, k)",
    ],
)
def test_steps_that_only_cancel_in_exact_arithmetic(body, tmp_path):
    arrays = {"n": [1], "m": [41], "far": [2**26], "table": list(range(80))}
    path = onnx_file(tmp_path, body, inputs="float[N,1] x", **arrays)
    assert in_onnxruntime(path, x=np.arange(64, dtype="f4")[:, None]).tolist() != list(range(64))
    assert reading(path, number("x", 0, 63, "integer"), task="regression") is None


def test_an_encoder_of_numbers_that_float32_cannot_tell_apart(tmp_path):
    body = f"h = ai.onnx.ml.OneHotEncoder<cats_int64s=[{DAY + 15},{DAY + 16}]>(x)"
    body += "  f = Flatten(h)  z = MatMul(f, w)  y = Sigmoid(z)"
    feature = category("x", [DAY + 15, DAY + 16])
    for kind, expected in (("int64", [-1, 1]), ("float", None)):
        path = onnx_file(tmp_path, body, inputs=f"{kind}[N,1] x", w=[[-1], [1]])
        assert reading(path, feature) == expected


def audited(model, features, rows, folder):
    """Return the audit, and each row's result in its file."""
    (folder / "rows.csv").write_text("x,sex\n" + "".join(f"{x},0\n" for x in rows))
    spec, output = spec_of(features, protected=["sex"]), folder / "out.csv"
    result = fairtwin.audit(model, folder / "rows.csv", spec, workers=1, output=output)
    return result, [row["result"] for row in csv.DictReader(output.read_text().splitlines())]


@pytest.mark.parametrize("values", [{"min": 3, "max": 5}, {"values": [3, 5, 8]}])
def test_rows_outside_the_spec_get_the_table_of_the_model(values, tmp_path):
    table = [[-1], [3], [-1], [-5], [-1], [4], [4], [-1], [3], [-1]]
    body = "e = Gather(table, x)  u = Mul(sex, two)  y = Add(e, u)"
    path = onnx_file(tmp_path, body, inputs="int64[N] x, float[N,1] sex", table=table, two=[2])
    features = [{"name": "x", "type": "integer", **values}, SEX]
    no, yes = (
        in_onnxruntime(path, x=np.arange(10), sex=np.full((10, 1), sex, "f4")) > 0 for sex in (0, 1)
    )
    result, found = audited(path, features, range(10), tmp_path)
    assert [x == "discriminated" for x in found] == (no != yes).tolist()
    assert result.complete
    result, found = audited(path, features, [3, 10, 3.5, -1, 1e300], tmp_path)
    assert found == ["not discriminated", *["skipped"] * 4]
    assert not result.complete
    assert "'x' is 10, for which the model's table has no entry" in str(result)
    with pytest.raises(InputError, match="No row can be tested"):
        audited(path, features, [10], tmp_path)


def test_rows_outside_the_spec_are_clipped_as_the_file_says(tmp_path):
    # The logit is 4 * sex - 2 + relu(x) - relu(-x), and x is clipped to -1..1.
    lines = "2,2,1,3 2,3,1 0 -1,0 1,1 0,0,0 1,1,1 1,0 -1,0 0,1 0 0 0 1,-1,4 -2"
    (path := tmp_path / "model.nnet").write_text(lines.replace(" ", ",\n") + ",\n")
    _, found = audited(path, [number("x", -1, 1), SEX], [-50, 0, 50], tmp_path)
    assert found == ["discriminated"] * 3


@pytest.mark.frameworks
@live
def test_fractions_in_an_integer_column_with_bins(keras, tmp_path):
    x, sex = keras.Input((1,), name="x"), keras.Input((1,), name="sex")
    older = keras.ops.cast(keras.layers.Discretization([40.2, 70.0])(x), "float32")
    keras.Model([x, sex], 10 * older + sex - 10.5).save(path := tmp_path / "model.keras")
    features = [number("x", 18, 60, "integer"), SEX]
    _, found = audited(path, features, [30.5, 40.5, 50.5, 65, 80], tmp_path)
    assert [x.split()[0] for x in found] == ["not", "skipped", *["discriminated"] * 2, "not"]
