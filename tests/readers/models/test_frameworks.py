"""The readers against the real Keras, PyTorch, scikit-learn and onnxruntime."""

import copy
import os
import re
import shlex
import warnings

import numpy as np
import pytest

import fairtwin
from fairtwin._readers.models.load import read_model
from tests.fixtures.models import zoo
from tests.support.models import (
    FIXTURES,
    NUMBERS,
    PEOPLE,
    RECORDED,
    assert_scores,
    category,
    logits,
    number,
    refusal,
    scores,
    spec_of,
)
from tests.support.places import ROOT

# The frameworks warn of their own deprecations.
pytestmark = [pytest.mark.frameworks, pytest.mark.filterwarnings("ignore")]

HOW_TO = ROOT / "docs/getting-started/your-model.md"
ALL = "a,b,c,d"


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture
def keras(torch):
    os.environ.setdefault("KERAS_BACKEND", "torch")
    return pytest.importorskip("keras")


@pytest.fixture
def sklearn():
    pytest.importorskip("pandas")
    return pytest.importorskip("sklearn")


@pytest.fixture
def onnxruntime():
    return pytest.importorskip("onnxruntime")


def twins(model, spec, protected):
    witness = fairtwin.check(model, spec, protected=protected, timeout=10).witness
    assert witness.robust
    return witness.a, witness.b


def assert_replays(model, run):
    pair = twins(model, spec_of(number(name, -30, 30) for name in "abcd"), ALL)
    theirs = run([twin.inputs for twin in pair])
    labels = theirs.argmax(axis=1) if theirs.shape[1] > 1 else theirs.ravel() > 0.5
    assert labels.tolist() == [twin.label for twin in pair]


def module(torch, forward, **parts):
    result = type("Custom", (torch.nn.Module,), {"forward": forward})()
    torch.manual_seed(0)
    for name, part in {"last": torch.nn.Linear(4, 1), **parts}.items():
        setattr(result, name, part)
    return result


@pytest.mark.parametrize("name", zoo.KERAS)
def test_keras_live_and_saved(keras, name, tmp_path):
    model = zoo.keras_model(name)
    assert_scores(scores(model, zoo.ROWS), zoo.keras_scores(model, zoo.ROWS))
    assert_replays(model, lambda rows: zoo.keras_scores(model, rows))
    for path in (tmp_path / "model.h5", tmp_path / "model.keras"):
        model.save(path)
        assert read_model(path).network.fingerprint() == read_model(model).network.fingerprint()


def test_keras_inputs_by_key(keras, tmp_path):
    inputs = {name: keras.Input((1,), name=name) for name in ("sex", "age")}
    both = keras.layers.Concatenate()([inputs["sex"] * 2 - 1, keras.ops.relu(inputs["age"])])
    model = keras.Model(inputs, {"score": keras.layers.Dense(1)(both)})
    model.layers[-1].set_weights([np.array([[1.0], [10.0]]), np.zeros(1)])
    model.save(tmp_path / "model.keras")
    for source in (model, tmp_path / "model.keras"):
        assert read_model(source).input_names == ("age", "sex")
        assert logits(source, [[3, 1]]) == 31


def test_keras_refusals(keras):
    def stack(*layers):
        return keras.Sequential([keras.Input((2,)), *layers])

    class Subclassed(keras.Model):
        def call(self, x):
            return x

    (subclassed := Subclassed())(np.ones((1, 2)))
    assert "custom class 'Subclassed'" in refusal(subclassed)
    assert "'Lambda'" in refusal(stack(keras.layers.Lambda(lambda x: x)))
    x = keras.Input((2,))
    averaged = keras.Model(x, x + keras.ops.average(x))
    assert "layer type 'Average'" in refusal(averaged)
    assert "not a built model" in refusal(keras.Sequential([keras.layers.Dense(1)]))
    (regressor := stack(keras.layers.Dense(1))).compile(loss=keras.losses.Huber())
    assert read_model(regressor).regressor
    patched = stack(keras.layers.Dense(2))
    patched.layers[0].call = lambda x, training=None: x + 1
    with pytest.raises(fairtwin.InputError, match="does not compute what its layers describe"):
        fairtwin.check(patched, spec_of(map(number, "ab")), protected="a")


@pytest.mark.parametrize("name", zoo.TORCH)
def test_torch_live_and_exported(torch, name, tmp_path):
    model = zoo.torch_model(name)
    torch.onnx.export(model, (torch.zeros(1, 4),), tmp_path / "model.onnx", dynamo=False)
    for source in (model, tmp_path / "model.onnx"):
        assert_scores(scores(source, zoo.ROWS), zoo.torch_scores(model, zoo.ROWS))
    assert_replays(model, lambda rows: zoo.torch_scores(model, rows))


def test_a_module_is_read_in_evaluation_mode_and_left_alone(torch):
    model = zoo.torch_model("stack")
    expected, before = zoo.torch_scores(model, zoo.ROWS), copy.deepcopy(model.state_dict())
    random_state = torch.get_rng_state()
    assert_scores(scores(model.train(), zoo.ROWS), expected)
    assert all(part.training for part in model.modules())
    assert all(torch.equal(value, before[key]) for key, value in model.state_dict().items())
    assert torch.equal(random_state, torch.get_rng_state())


def test_torch_forward_methods(torch):
    functional = torch.nn.functional
    for forward in [
        lambda self, x: self.last(functional.relu(x, inplace=True) + x),
        lambda self, x: self.last(x * torch.sigmoid(x)).squeeze(),
        lambda self, x: self.last(functional.softplus(x, 2)).flatten(),
        lambda self, x: self.last(torch.cat([x.chunk(2, dim=1)[1], x[..., :2]], 1).abs()),
        lambda self, x: self.last(1 - x[:, [3, 3, 0, 1]].float() / 2).reshape(x.shape[0]),
        lambda self, x: x @ self.last.weight.T + x.sum(dim=1, keepdim=True),
    ]:
        model = module(torch, forward)
        expected = zoo.torch_scores(model, zoo.ROWS)
        np.testing.assert_allclose(logits(model, zoo.ROWS), expected, atol=1e-5)


def test_a_module_that_skips_its_last_column(torch):
    model = module(torch, lambda self, x: self.last(x[:, :4]))
    assert fairtwin.check(model, spec_of(map(number, "abcde")), protected="e").verdict == "fair"
    assert read_model(torch.compile(torch.nn.Linear(4, 3))).network.inputs == 4
    with pytest.raises(fairtwin.InputError, match=r"describes 4 inputs, but .* takes 3"):
        fairtwin.check(torch.nn.Linear(3, 1), NUMBERS)


def test_a_module_that_mixes_its_rows_is_refused(torch):
    with pytest.raises(fairtwin.InputError, match=r"does not compute what|answers differently"):
        fairtwin.check(module(torch, lambda self, x: self.last(x - x[0])), NUMBERS)


def test_torch_refusals(torch, tmp_path):
    nn = torch.nn
    hooked = nn.Linear(4, 1)
    hooked.register_forward_hook(lambda _, x, z: z.exp())
    torch.save(nn.Linear(4, 1), tmp_path / "model.pt")
    for model, words in [
        (module(torch, lambda self, x: self.last(x) if x[0, 0] > 0 else x), "in a branch"),
        (module(torch, lambda self, x: self.last(nn.functional.dropout(x))), "dropout stays on"),
        (module(torch, lambda self, x: self.last(x.sin())), "function 'sin'"),
        (module(torch, lambda self, x: self.last(x - x.sum(0))), "sum over anything"),
        (module(torch, lambda self, x: self.last(x).sum(1, dtype=x.dtype)), "these arguments"),
        (nn.Sequential(nn.LayerNorm(4), nn.Linear(4, 1)), "'LayerNorm'"),
        (nn.BatchNorm1d(4, track_running_stats=False), "each batch's own"),
        (nn.LazyLinear(1), "no weights yet"),
        (hooked, "ends in exponential values"),
        (tmp_path / "model.pt", "torch.load"),
    ]:
        assert words in refusal(model)


@pytest.mark.parametrize("name", zoo.PIPELINES)
def test_pipelines_live_and_exported(sklearn, name, tmp_path):
    import pandas as pd

    model, table = zoo.pipeline(name), zoo.people()
    assert_scores(scores(model, table.to_dict("records")), model.predict_proba(table))
    pair = twins(model, spec_of(PEOPLE), "sex")
    predicted = model.predict(pd.DataFrame([twin.features for twin in pair])[table.columns])
    assert predicted.tolist() == [model.classes_[twin.label] for twin in pair]
    exported = pytest.importorskip("skl2onnx").to_onnx(model, table[:1])
    (tmp_path / "model.onnx").write_bytes(exported.SerializeToString())
    assert_scores(
        scores(tmp_path / "model.onnx", table.to_dict("records")), model.predict_proba(table)
    )


def test_other_pipeline_steps(sklearn):
    from sklearn import compose, impute, linear_model, model_selection, pipeline
    from sklearn import preprocessing as steps

    table = zoo.people()
    table.loc[:5, ["net-income", "region"]] = np.nan
    prepare = compose.ColumnTransformer(
        [
            ("rare", steps.OneHotEncoder(max_categories=2), ["region"]),
            ("target", steps.TargetEncoder(), ["grade"]),
            ("fill", impute.SimpleImputer(add_indicator=True), slice(0, 2)),
        ],
        transformer_weights={"fill": 0.5},
    )
    model = pipeline.make_pipeline(
        prepare, "passthrough", steps.MaxAbsScaler(), linear_model.LogisticRegression()
    )
    search = model_selection.GridSearchCV(model, {}, cv=2).fit(table, table.age > 40)
    whole = table.dropna()
    assert_scores(scores(search, whole.to_dict("records")), search.predict_proba(whole))
    assert fairtwin.check(search, spec_of(PEOPLE), protected="sex").verdict == "fair"


def test_classifiers_fitted_on_arrays(sklearn):
    from sklearn import linear_model, neural_network, pipeline, preprocessing

    labels = np.arange(12) % 3
    alone = neural_network.MLPClassifier((3,), activation="logistic", random_state=0)
    assert_scores(scores(alone.fit(zoo.ROWS, labels), zoo.ROWS), alone.predict_proba(zoo.ROWS))
    rows = zoo.people()[["sex", "region"]][:12].to_numpy()
    encoded = pipeline.make_pipeline(
        preprocessing.OneHotEncoder(), linear_model.LogisticRegression()
    )
    features = [category("sex", ["M", "F"]), category("region", ["N", "S", "W"])]
    people = [{"sex": sex, "region": region} for sex, region in rows]
    assert_scores(scores(encoded.fit(rows, labels), people, features), encoded.predict_proba(rows))


def test_scikit_learn_refusals(sklearn):
    from sklearn import impute, linear_model, neural_network, pipeline, preprocessing, tree

    def fitted(*steps):
        model = pipeline.make_pipeline(*steps, linear_model.LogisticRegression())
        return model.fit(zoo.ROWS, np.arange(12) % 2)

    network = neural_network.MLPClassifier((2,), max_iter=2)
    for model, words in [
        (tree.DecisionTreeClassifier(), "not been fitted"),
        (neural_network.MLPRegressor(), "not been fitted"),
        (linear_model.LogisticRegression(), "not been fitted"),
        (network.fit(zoo.ROWS, zoo.ROWS > 0), "one label column"),
        (fitted(preprocessing.PolynomialFeatures()), "'PolynomialFeatures'"),
        (fitted(preprocessing.FunctionTransformer(np.tanh)), "with a function"),
        (fitted(impute.SimpleImputer(missing_values=0)), "imputing the number 0"),
        (fitted(preprocessing.StandardScaler(), preprocessing.OneHotEncoder()), "raw column"),
    ]:
        assert words in refusal(model)


@pytest.mark.parametrize("name", [name for name in RECORDED if name.endswith(".onnx")])
def test_witnesses_replay_in_onnxruntime(onnxruntime, name):
    path, first = FIXTURES / name, RECORDED[name]["rows"][0]
    if not isinstance(first, dict):
        assert_replays(path, lambda rows: zoo.onnx_scores(path, rows))
        return
    pair = twins(path, spec_of(PEOPLE), "sex")
    rows = [{column: twin.features[column] for column in first} for twin in pair]
    predicted = [label.item() for label, _ in zoo.onnx_outputs(path, rows)]
    assert predicted == [read_model(path).labels[twin.label] for twin in pair]


def test_public_models_in_their_frameworks(keras, onnxruntime, shared):
    for path in [*shared.glob("wild/*/*.keras"), *shared.glob("wild/*/*.onnx")]:
        rows = np.random.default_rng(0).normal(size=(20, read_model(path).network.inputs))
        if "diabetes" in path.name:
            rows = (1 + rows / 4) * [3, 120, 70, 20, 80, 32, 0.5, 33]
        if path.suffix == ".onnx":
            expected = zoo.onnx_scores(path, rows)
        else:
            expected = zoo.keras_scores(keras.saving.load_model(path, compile=False), rows)
        assert_scores(scores(path, rows), expected)


@pytest.mark.parametrize(
    ("section", "needs"), [("Keras", "keras"), ("PyTorch", "torch"), ("scikit-learn", "sklearn")]
)
def test_how_to(section, needs, request, cli, tmp_path, monkeypatch):
    request.getfixturevalue(needs)
    pytest.importorskip("skl2onnx" if needs == "sklearn" else "pandas")
    monkeypatch.chdir(tmp_path)
    opening, *sections = HOW_TO.read_text(encoding="utf-8").split("\n## ")
    text = opening + next(text for text in sections if text.startswith(section))
    names = {"__name__": "how_to"}
    for code in re.findall("(?s)```python\n(.*?)```", text):
        with warnings.catch_warnings(action="error" if "fairtwin." in code else "ignore"):
            exec(code, names)
    assert names["result"].verdict == "unfair"
    (command,) = re.findall("(?s)```sh\n(.*?)```", text)
    assert cli(*shlex.split(command)[1:]).status == 1
