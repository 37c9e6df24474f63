"""Regressors, each against the predictions of its own framework."""

import os

import numpy as np
import pytest

from fairtwin import InputError, Spec
from fairtwin._analyses.posing import read_classifier
from fairtwin._analyses.scores import require_scores
from fairtwin._model.agreement import require_agreement
from fairtwin._model.black_box import BlackBox
from fairtwin._readers.running.probes import valid_probes
from fairtwin._readers.tables.rows import read_rows
from tests.support.models import category, number, onnx_file, spec_of

pd = pytest.importorskip("pandas")
compose = pytest.importorskip("sklearn.compose")
from sklearn import ensemble, linear_model, preprocessing, svm  # noqa: E402
from sklearn.model_selection import GridSearchCV  # noqa: E402
from sklearn.neural_network import MLPRegressor  # noqa: E402
from sklearn.pipeline import make_pipeline  # noqa: E402

pytestmark = [pytest.mark.frameworks, pytest.mark.filterwarnings("ignore")]

_RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {
        "age": _RNG.integers(18, 80, 300),
        "sex": _RNG.choice(["F", "M"], 300),
        "power": _RNG.uniform(40, 200, 300).round(1),
    }
)
PRICE = (300 + 4 * PEOPLE.power - PEOPLE.age) * np.where(PEOPLE.sex == "M", 1.35, 1)
#: The same people, as a network takes them.
INPUTS = np.c_[(PEOPLE.age - 50) / 20, PEOPLE.sex == "M", (PEOPLE.power - 120) / 50].astype("f4")
FEATURES = [
    number("age", 18, 80, "integer", scale={"mean": 50, "std": 20}),
    category("sex", ["F", "M"]),
    number("power", 40, 200, scale={"mean": 120, "std": 50}),
]
SPEC = spec_of(FEATURES, task="regression", protected=["sex"])


def assert_predicts(model, spec, expected, link):
    """``link`` is that of the exact reading, or ``None`` for a black box."""
    regressor, _ = read_classifier(model, spec)
    assert (None if isinstance(regressor, BlackBox) else regressor.decision.link.kind) == link
    raw = regressor.logits(read_rows(PEOPLE, regressor.domain).points)
    assert np.ptp(expected) > 0
    np.testing.assert_allclose(
        regressor.decision.link.scores(raw).ravel(),
        np.ravel(expected),
        2e-5,
        2e-5 * np.ptp(expected),
    )
    require_agreement(regressor, valid_probes(regressor.domain, 100))


def piped(last):
    encoder = (preprocessing.OneHotEncoder(drop="first"), ["sex"])
    steps = compose.make_column_transformer(encoder, remainder=preprocessing.StandardScaler())
    return make_pipeline(steps, last)


def target(regressor, transformer=None, **functions):
    return compose.TransformedTargetRegressor(regressor, transformer=transformer, **functions)


def mlp(**options):
    return MLPRegressor(hidden_layer_sizes=(5,), max_iter=5, random_state=0, **options)


LINEAR = [
    *("ARDRegression", "BayesianRidge", "ElasticNet", "ElasticNetCV", "HuberRegressor", "Lars"),
    *("LarsCV", "Lasso", "LassoCV", "LassoLars", "LassoLarsCV", "LassoLarsIC", "LinearRegression"),
    *("OrthogonalMatchingPursuit", "OrthogonalMatchingPursuitCV", "QuantileRegressor", "Ridge"),
    *("RidgeCV", "SGDRegressor", "TheilSenRegressor"),
]
_OPTIONS = {"QuantileRegressor": {"alpha": 0}, "TheilSenRegressor": {"max_subpopulation": 50}}
SCALERS = ["StandardScaler", "MinMaxScaler", "RobustScaler", "MaxAbsScaler"]
LOG = {"func": np.log, "inverse_func": np.exp}
ESTIMATORS = {
    **{x: (piped(getattr(linear_model, x)(**_OPTIONS.get(x, {}))), "identity") for x in LINEAR},
    **{x: (piped(target(mlp(), getattr(preprocessing, x)())), "identity") for x in SCALERS},
    "linear-svr": (piped(svm.LinearSVR()), "identity"),
    "svr": (piped(svm.SVR(kernel="linear")), "identity"),
    "gamma": (piped(linear_model.GammaRegressor()), "exp"),
    "poisson": (piped(linear_model.PoissonRegressor()), "exp"),
    "tweedie": (piped(linear_model.TweedieRegressor(power=1.5)), "exp"),
    "normal": (piped(linear_model.TweedieRegressor(power=0)), "identity"),
    "mlp": (piped(mlp(activation="tanh")), "identity"),
    "poisson-mlp": (piped(mlp(loss="poisson")), "exp"),
    "log": (target(piped(mlp()), **LOG), "exp"),
    "log1p": (piped(target(linear_model.Ridge(), func=np.log1p, inverse_func=np.expm1)), "exp"),
    "log-then-scaled": (
        target(
            piped(mlp()),
            make_pipeline(preprocessing.FunctionTransformer(**LOG), preprocessing.StandardScaler()),
        ),
        "exp",
    ),
    "nested": (target(piped(target(mlp(), preprocessing.StandardScaler())), **LOG), "exp"),
    "scaled-gamma": (
        target(piped(linear_model.GammaRegressor()), preprocessing.MaxAbsScaler()),
        "exp",
    ),
    "search": (GridSearchCV(piped(linear_model.Ridge()), {"ridge__alpha": [1, 2]}), "identity"),
    "root": (target(piped(linear_model.Ridge()), func=np.sqrt, inverse_func=np.square), None),
    "log-of-gamma": (target(piped(linear_model.GammaRegressor()), **LOG), None),
    "bagging": (piped(ensemble.BaggingRegressor(svm.SVR(), 2)), None),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_scikit_learn(name):
    model, link = ESTIMATORS[name]
    spec = Spec.from_data(PEOPLE, model=model.fit(PEOPLE, PRICE))
    assert 'task = "regression"' in str(spec)
    assert_predicts(model, spec, model.predict(PEOPLE), link)


@pytest.mark.parametrize(
    ("last", "link"),
    [
        (linear_model.Ridge(), "identity"),
        (linear_model.GammaRegressor(), "exp"),
        (mlp(), "identity"),
    ],
)
def test_skl2onnx(last, link, tmp_path):
    exported = pytest.importorskip("skl2onnx").to_onnx(last.fit(INPUTS, PRICE), INPUTS[:1])
    (path := tmp_path / "model.onnx").write_bytes(exported.SerializeToString())
    assert_predicts(path, SPEC, last.predict(INPUTS), link)
    with pytest.raises(InputError, match="is a regressor"):
        read_classifier(path, spec_of(FEATURES))


def module(finish):
    torch = pytest.importorskip("torch")
    nn = torch.nn

    class Pricing(nn.Sequential):
        def forward(self, x):
            return finish(super().forward(x), nn.functional)

    torch.manual_seed(0)
    model = Pricing(nn.Linear(3, 6), nn.ReLU(), nn.Linear(6, 1)).eval().requires_grad_(False)
    model[-1].bias -= model[-1](model[1](model[0](torch.tensor(INPUTS)))).median()
    return model, model(torch.tensor(INPUTS)).numpy()


@pytest.mark.parametrize(
    ("finish", "link"),
    [
        (lambda z, f: z * 200 + 900, "identity"),
        (lambda z, f: f.relu(z), "identity"),
        (lambda z, f: z.sigmoid(), "logistic"),
        (lambda z, f: 300 + 550 * z.sigmoid(), "logistic"),
        (lambda z, f: (z + 7).exp().squeeze(1), "exp"),
        (lambda z, f: (1000 * z.exp() - 25) / 12, "exp"),
        (lambda z, f: z.expm1(), "exp"),
        (lambda z, f: 50 + 100 * f.softplus(z), "softplus"),
        (lambda z, f: f.softplus(z, beta=3), "softplus"),
        (lambda z, f: 5 - f.softplus(z), "identity"),
        (lambda z, f: 5 - z.exp(), None),
        (lambda z, f: z.exp() + z, None),
    ],
)
def test_pytorch(finish, link):
    model, expected = module(finish)
    assert_predicts(model, SPEC, expected, link)


@pytest.mark.parametrize(
    ("finish", "link"),
    [(lambda z, f: 900 * z.exp() + 5, "exp"), (lambda z, f: f.softplus(z), "softplus")],
)
def test_pytorch_as_onnx(finish, link, tmp_path):
    torch, (model, expected) = pytest.importorskip("torch"), module(finish)
    torch.onnx.export(model, torch.tensor(INPUTS[:1]), tmp_path / "model.onnx", dynamo=False)
    assert_predicts(tmp_path / "model.onnx", SPEC, expected, link)


@pytest.mark.parametrize(
    ("activation", "link"),
    [
        ("linear", "identity"),
        ("relu", "identity"),
        ("exponential", "exp"),
        ("softplus", "softplus"),
    ],
)
def test_keras(activation, link, tmp_path):
    os.environ.setdefault("KERAS_BACKEND", "torch")
    keras = pytest.importorskip("keras")
    keras.utils.set_random_seed(1)
    layers = keras.layers
    hidden = [keras.Input((3,)), layers.Dense(6, "relu")]
    model = keras.Sequential([*hidden, layers.Dense(1, activation), layers.Rescaling(500, 20)])
    model.compile(loss="mse")
    expected = model(INPUTS).detach().numpy()
    for suffix in ("keras", "h5"):
        model.save(path := tmp_path / f"model.{suffix}")
        assert_predicts(path, SPEC, expected, link)
    assert_predicts(model, SPEC, expected, link)
    with pytest.raises(InputError, match="is a regressor"):
        read_classifier(path, spec_of(FEATURES))
    # Behind a preprocessor that is read, and one that is not.
    numbers = PEOPLE.assign(sex=1 * (PEOPLE.sex == "M"))
    for step, kept in ((preprocessing.StandardScaler(), link), (preprocessing.Normalizer(), None)):
        pair = step.fit(numbers), path
        features = [{k: v for k, v in x.items() if k != "scale"} for x in FEATURES]
        expected = model(step.transform(numbers).astype("f4")).detach().numpy()
        assert_predicts(pair, spec_of(features, task="regression"), expected, kept)


@pytest.mark.parametrize("kind", [float, int])
def test_a_function_of_points(kind):
    def points(people):
        return (520 + people.age + 40 * (people.sex == "M")).to_numpy().astype(kind)

    spec = Spec.from_data(PEOPLE, model=points, task="regression")
    assert_predicts(points, spec, points(PEOPLE), None)


def test_what_is_no_regressor(tmp_path):
    classifier = linear_model.LogisticRegression().fit(INPUTS, PRICE > 800)
    with pytest.raises(InputError, match="is a classifier"):
        read_classifier(classifier, SPEC)
    for several in (linear_model.Ridge(), ensemble.BaggingRegressor(linear_model.Ridge(), 2)):
        with pytest.raises(InputError, match="predicts 2 numbers"):
            read_classifier(several.fit(INPUTS, np.c_[PRICE, PRICE]), SPEC)
    with pytest.raises(InputError, match="Did you mean 'regression'"):
        spec_of(FEATURES, task="regresion")
    with pytest.raises(InputError, match='write task = "regression"'):
        spec_of(FEATURES, threshold=600)


def test_a_misread_regressor_is_refused():
    model = linear_model.GammaRegressor().fit(INPUTS, PRICE)
    model.predict = lambda x, own=model.predict: 1.001 * own(x)
    regressor, _ = read_classifier(model, SPEC)
    with pytest.raises(InputError, match="does not compute what its layers describe"):
        require_agreement(regressor, valid_probes(regressor.domain, 100))


def pricing_file(folder, head):
    """Return a network that takes power, age and sex, all standardised, and its predictions."""
    rng = np.random.default_rng(1)
    w, v = rng.normal(size=(3, 8)).astype("f4"), rng.normal(size=(8, 1)).astype("f4") / 8
    body = f"h = MatMul(x, w)  r = Relu(h)  z = MatMul(r, v)  e = {head}(z)  y = Mul(e, unit)"
    path = onnx_file(folder, body, inputs="float[N,3] x", w=w, v=v, unit=[900])
    inputs = np.c_[preprocessing.scale(PEOPLE[["power", "age"]]), PEOPLE.sex == "F"].astype("f4")
    session = pytest.importorskip("onnxruntime").InferenceSession(path)
    return path, session.run(None, {"x": inputs})[0].ravel()


@pytest.mark.parametrize(("head", "decimals"), [("Exp", 2), ("Softplus", 0), ("Identity", 9)])
def test_init_finds_the_spec_from_predictions(cli, head, decimals, tmp_path):
    model, predicted = pricing_file(tmp_path, head)
    table, output = tmp_path / "rows.csv", tmp_path / "spec.toml"
    PEOPLE.assign(quoted=predicted.astype(float).round(decimals)).to_csv(table, index=False)
    task = ["--task", "regression"] * (head == "Identity")
    run = cli("init", model, table, "--output", output, "--scores", "quoted", "--json", *task)
    assert (run.json["task"], run.json["features"]) == ("regression", ["power", "age", "sex"])
    assert run.json["scores"]["largest_error"] < 0.6 * 10.0**-decimals + 0.01
    regressor, _ = read_classifier(model, output)
    require_scores(regressor, table, "quoted")
    with pytest.raises(InputError, match="300 of 300 rows are off"):
        require_scores(regressor, PEOPLE.assign(quoted=predicted + 20), "quoted")


def test_init_judges_a_recipe_by_the_outcomes(cli, tmp_path):
    model, predicted = pricing_file(tmp_path, "Exp")
    rows = PEOPLE.assign(sex=1 * (PEOPLE.sex == "F"), cost=predicted)[
        ["power", "age", "sex", "cost"]
    ]
    rows.to_csv(table := tmp_path / "rows.csv", index=False)
    init = "init", model, table, "--output", tmp_path / "spec.toml", "--overwrite"
    right = cli(*init, "--scale", "power=standard", "--scale", "age=standard", "--json").json
    assert (right["label"], right["warnings"]) == ("cost", [])
    assert right["r2"] == pytest.approx(1)
    wrong = cli(*init).out
    assert wrong.startswith("This draft may be wrong")
    assert "fairtwin worst" in wrong
