"""Models that look like something that they are not, and what a verdict leaves out."""

import json
import math
import os

import numpy as np
import pytest

import fairtwin
from fairtwin._readers.models.load import read_model
from tests.fixtures.models import zoo
from tests.support.models import NUMBERS, category, logits, number, onnx_file, refusal, spec_of

pytestmark = pytest.mark.filterwarnings("ignore")

TWO = spec_of([category("sex", ["F", "M"]), number("x")], protected=["sex"])
SUFFIXES = pytest.mark.parametrize("suffix", [".h5", ".keras"])


@pytest.fixture
def keras():
    os.environ.setdefault("KERAS_BACKEND", "torch")
    return pytest.importorskip("keras")


def saved(model, folder, suffix=".keras"):
    model.save(folder / f"model{suffix}")
    return folder / f"model{suffix}"


def assert_read_as_run(model, path):
    theirs = model.predict(zoo.ROWS, verbose=0)
    np.testing.assert_allclose(logits(path, zoo.ROWS), theirs, atol=1e-5)


def test_a_constant_with_a_row_for_each_of_a_fixed_batch(tmp_path):
    def model(body, offsets, inputs="float[2,2] x"):
        options = {"inputs": inputs, "outputs": "float[A,B] y", "v": [[3], [1]], "c": offsets}
        return onnx_file(tmp_path, f"z = MatMul(x, v) {body}", **options)

    path = model("y = Add(c, z)", [[-1], [-1]])
    assert logits(path, [[1, 2]]).tolist() == [[4]]
    assert fairtwin.check(path, TWO).verdict == "unfair"
    assert "rows of a batch differently" in refusal(model("y = Add(c, z)", [[0], [1]]))
    assert "along the batch" in refusal(model("y = Add(c, z)", [[0], [0]], "float[N,2] x"))
    assert "mixing the rows" in refusal(model("t = Transpose(z) y = Add(c, t)", [[0, 0]]))


@pytest.mark.frameworks
@pytest.mark.parametrize("name", ["Dense", "Dropout"])
def test_a_subclass_with_the_name_of_its_base(keras, name, tmp_path):
    own = type(name, (getattr(keras.layers, name),), {"__module__": "__main__"})
    model = keras.Sequential([keras.Input((2,)), own(1 if name == "Dense" else 0.5)])
    assert f"custom class '{name}'" in refusal(saved(model, tmp_path))


@pytest.mark.frameworks
@SUFFIXES
def test_functions_of_one_name_in_several_modules(keras, suffix, tmp_path):
    from keras.src.legacy import backend

    x, dense = keras.Input((4,)), keras.layers.Dense
    functions = ["hard_sigmoid", keras.ops.hard_sigmoid, "gelu", keras.ops.gelu]
    parts = keras.layers.Concatenate()([dense(2, function)(x) for function in functions])
    model = keras.Model(x, dense(1)(parts * 50))
    theirs = model.predict(zoo.ROWS, verbose=0)
    np.testing.assert_allclose(logits(saved(model, tmp_path, suffix), zoo.ROWS), theirs, atol=2e-4)
    # This one only runs on TensorFlow, where it is clip(0.2 x + 0.5, 0, 1).
    first = dense(1, backend.hard_sigmoid, kernel_initializer="ones")
    first.build((None, 1))
    model = keras.Sequential([keras.Input((1,)), first, dense(1, kernel_initializer="ones")])
    assert logits(saved(model, tmp_path, suffix), [[1]]) == pytest.approx(0.7)


@pytest.mark.frameworks
@SUFFIXES
def test_frozen_weights(keras, suffix, tmp_path):
    norm, dense = keras.layers.BatchNormalization(), keras.layers.Dense(1)
    model = keras.Sequential([keras.Input((4,)), norm, dense])
    norm.set_weights(np.random.default_rng(0).uniform(0.5, 2, (4, 4)))
    norm.gamma.trainable = dense.kernel.trainable = False
    assert_read_as_run(model, saved(model, tmp_path, suffix))


@pytest.mark.frameworks
def test_a_nested_model_that_is_given_a_dict(keras, tmp_path):
    z, a, x = keras.Input((2,), name="z"), keras.Input((2,), name="a"), keras.Input((4,))
    inner = keras.Model([z, a], z - 2 * a)
    outer = keras.Model(x, keras.layers.Dense(1)(inner({"a": x[:, :2], "z": x[:, 2:]})))
    assert_read_as_run(outer, saved(outer, tmp_path))


@pytest.mark.frameworks
@pytest.mark.parametrize("policy", ["mixed_bfloat16", "mixed_float16", "bfloat16"])
def test_a_keras_policy_of_half_precision(keras, policy, tmp_path):
    dense = keras.layers.Dense(1, kernel_initializer="ones", dtype=policy)
    model = keras.Sequential([keras.Input((2,)), dense])
    for source in (model, saved(model, tmp_path)):
        result = fairtwin.check(source, TWO, margin=2)
        assert (result.verdict, result.float32_margin) == ("fair", None)
        assert f"{policy}" in str(result).partition("Warning: The model computes in")[2]


@pytest.mark.frameworks
def test_a_module_in_half_precision():
    torch = pytest.importorskip("torch")

    class Mixed(torch.nn.Linear):
        def forward(self, x):
            with torch.autocast("cpu", torch.bfloat16):
                return super().forward(x).float()

    assert read_model(Mixed(4, 1)).half.kind == "bfloat16"
    assert read_model(torch.nn.Linear(4, 1).double()).half is None
    assert "computes in float16" in str(fairtwin.check(torch.nn.Linear(4, 1).half(), NUMBERS))


@pytest.mark.parametrize(
    ("body", "inputs"),
    [("y = MatMul(x, v)", "float16"), ("h = Cast<to=10>(x) y = MatMul(h, v)", "float")],
)
def test_onnx_in_half_precision(body, inputs, cli, tmp_path):
    options = {"inputs": f"{inputs}[N,2] x", "outputs": "float16[N,1] y"}
    path = onnx_file(tmp_path, body, **options, v=np.float16([[1], [1]]))
    TWO.save(spec := tmp_path / "spec.toml")
    (table := tmp_path / "people.csv").write_text("sex,x\nF,-0.5\nM,2\n")
    for command in (["check"], ["worst"], ["audit", table]):
        arguments = [command[0], path, *command[1:], "--spec", spec, "--workers", 1]
        assert "computes in float16" in " ".join(cli(*arguments).out.split())
        assert "float16" in cli(*arguments, "--json").json["question"]["caveats"][0]


def people(missing):
    """Women and men are mostly accepted, and those whose sex is missing mostly not."""
    pd, rng = pytest.importorskip("pandas"), np.random.default_rng(0)
    sex = pd.Series(["F", "M", missing] * 100, dtype=object)
    table = pd.DataFrame({"sex": sex, "x": rng.integers(0, 3, 300)})
    return table, rng.random(300) < np.where(sex.isna(), 0.2, 0.8)


def fitted(table, labels, sex, x="passthrough"):
    from sklearn import compose, linear_model, pipeline

    prepare = compose.make_column_transformer((sex, ["sex"]), (x, ["x"]))
    return pipeline.make_pipeline(prepare, linear_model.LogisticRegression()).fit(table, labels)


@pytest.mark.parametrize("missing", [np.nan, None])
def test_a_missing_value_that_an_encoder_knows(missing, tmp_path):
    from sklearn.preprocessing import OneHotEncoder

    table, labels = people(missing)
    model = fitted(table, labels, OneHotEncoder())
    spec = fairtwin.Spec.from_data(table, model=model, protected=["sex"])
    assert '"F", "M", nan' in str(spec)
    result = fairtwin.check(model, spec)
    twins = [result.witness.a.features, result.witness.b.features]
    assert model.predict(type(table)(twins, dtype=object)).tolist() == [False, True]
    assert "(missing)" in str(result)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["witness"]["a"][
        "features"
    ] == (twins[0] | {"sex": None})
    table.to_csv(tmp_path / "people.csv", index=False, na_rep="NA")
    for data in (table, tmp_path / "people.csv"):
        audit = fairtwin.audit(model, data, spec)
        assert (audit.rows, audit.discriminated, audit.skipped) == (300, 300, 0)
    both = [category("sex", ["F", "M"]), number("x", 0, 2, "integer")]
    narrow = fairtwin.check(model, spec_of(both), protected="sex")
    assert narrow.verdict == "fair"
    assert "missing 'sex' as a category of its own, which is not covered" in str(narrow)


@pytest.mark.frameworks
def test_a_missing_value_in_an_exported_pipeline(tmp_path):
    from sklearn.preprocessing import OneHotEncoder

    table, labels = people(np.nan)
    exported = pytest.importorskip("skl2onnx").to_onnx(
        fitted(table, labels, OneHotEncoder()), table
    )
    (path := tmp_path / "model.onnx").write_bytes(exported.SerializeToString())
    x = number("x", 0, 2, "integer")
    spec = spec_of([category("sex", ["F", "M", math.nan]), x], protected=["sex"])
    audit = fairtwin.audit(path, table, spec)
    assert (audit.rows, audit.discriminated, audit.skipped) == (300, 300, 0)
    narrow = fairtwin.check(path, spec_of([category("sex", ["F", "M"]), x]), protected="sex")
    assert "missing 'sex' as a category of its own" in str(narrow)


def test_imputed_values_are_not_covered(tmp_path):
    from sklearn import impute, pipeline, preprocessing

    table, labels = people(np.nan)
    codes = pipeline.make_pipeline(preprocessing.OrdinalEncoder(), impute.SimpleImputer())
    model = fitted(table, labels, codes, impute.SimpleImputer())
    assert "missing values of 'sex', 'x'. People who lack one are not" in str(
        fairtwin.check(model, TWO)
    )
    body = "h = ai.onnx.ml.Imputer<imputed_value_floats=[1.0], replaced_value_float=nan>(x)"
    path = onnx_file(tmp_path, f"{body} y = MatMul(h, v)", v=[[0], [1]])
    assert "missing values of 'sex', 'x'" in str(fairtwin.check(path, TWO))
    with pytest.raises(fairtwin.InputError, match="does not know the value nan"):
        fairtwin.check(model, spec_of([category("sex", ["F", math.nan]), number("x")]))
