"""What a black box returns is never cut at 0 unless it behaves like a logit."""

import os
import re

import numpy as np
import pandas as pd
import pytest
from sklearn import compose, ensemble, linear_model, model_selection
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import fairtwin
from tests.support.models import number, onnx_file, spec_of

pytestmark = pytest.mark.filterwarnings("ignore")

SPEC = spec_of([number("sex", 0, 1, "integer"), number("x", -3, 3)], protected=["sex"])
PEOPLE = pd.DataFrame({"sex": np.arange(60) % 2, "x": np.linspace(-2.95, 2.95, 60)})
FLIPPED = tuple(np.flatnonzero(PEOPLE.x.between(-1, 0)) + 1)


def logit(rows):
    return rows.x + rows.sex


def chance(rows):
    return 1 / (1 + np.exp(-logit(rows)))


def refusal(model):
    with pytest.raises(fairtwin.InputError) as caught:
        fairtwin.audit(model, PEOPLE, SPEC)
    return str(caught.value)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda x: np.log(chance(x)), "log-probabilities"),
        (lambda x: 100 * chance(x), "points or prices"),
        (lambda x: 1000 + 400 * logit(x), "too large for logits"),
        (lambda x: (600 + 20 * logit(x)).astype(int), "look like points"),
        (lambda x: 1.0 + (logit(x) > 0), "numbers of classes"),
        (lambda x: np.sign(logit(x).round()), "numbers of classes"),
        (lambda x: 0.5 + logit(x) / 5, "may estimate probabilities"),
        (lambda x: np.c_[90 + logit(x), 110 + logit(x)], "may be amounts"),
        (lambda x: (logit(x), chance(x.assign(x=-x.x))), "several outputs"),
    ],
)
def test_an_output_in_doubt_is_refused(model, words):
    assert words in refusal(model)


@pytest.mark.parametrize(
    "model",
    [
        logit,
        lambda x: np.sign(logit(x)),
        lambda x: (logit(x), chance(x)),
        lambda x: np.log(np.c_[1 - chance(x), chance(x)]),
        lambda x: np.where(logit(x) > 0, "hire", "decline"),
    ],
)
def test_an_output_that_decides_is_taken(model):
    result = fairtwin.audit(model, PEOPLE, SPEC)
    assert result.lines == FLIPPED
    assert model is not logit or "taken as a logit" in " ".join(str(result).split())


def test_words_name_the_classes():
    witness = fairtwin.check(lambda x: np.where(logit(x) > 0, "yes", "no"), SPEC).witness
    assert witness.a.features["sex"] < witness.b.features["sex"]
    assert re.search(r"\bno\b.*\byes\b", str(witness))


@pytest.mark.parametrize(
    "model",
    [
        linear_model.LinearRegression(),
        make_pipeline(StandardScaler(), linear_model.PoissonRegressor()),
        compose.TransformedTargetRegressor(),
        model_selection.GridSearchCV(ensemble.RandomForestRegressor(2), {}, cv=2),
    ],
)
def test_a_regressor_is_refused_even_between_0_and_1(model):
    model.fit(PEOPLE, chance(PEOPLE) / 4 + 0.1)
    assert "is a regressor" in refusal(model)
    assert "is a regressor" in refusal((StandardScaler().fit(PEOPLE), model))


@pytest.mark.frameworks
def test_a_booster_says_whether_it_is_a_regressor():
    xgboost, lightgbm = map(pytest.importorskip, ("xgboost", "lightgbm"))
    rates = chance(PEOPLE) / 4
    for model in [
        xgboost.train({"objective": "count:poisson"}, xgboost.DMatrix(PEOPLE, rates), 2),
        lightgbm.train({"objective": "gamma", "verbose": -1}, lightgbm.Dataset(PEOPLE, rates), 2),
    ]:
        assert "is a regressor" in refusal(model)


@pytest.mark.parametrize("last", ["Exp", "Softplus", "Tanh"])
def test_a_graph_that_ends_in_an_activation_is_refused(last, tmp_path):
    body = f"s = Sin(x) m = MatMul(s, w) z = Add(m, b) y = {last}(z)"
    path = onnx_file(tmp_path, body, w=[[0.3], [0.1]], b=[-2.0])
    assert "neither logits nor" in refusal(path)


@pytest.mark.frameworks
def test_what_keras_and_pytorch_tell_about_the_output():
    os.environ.setdefault("KERAS_BACKEND", "torch")
    keras, torch = map(pytest.importorskip, ("keras", "torch"))
    layers, nn = keras.layers, torch.nn
    pricing = keras.Sequential([keras.Input((2,)), layers.LayerNormalization(), layers.Dense(1)])
    pricing.compile(loss="mse")
    assert "is a regressor" in refusal(pricing)
    assert "softplus" in refusal(nn.Sequential(nn.LayerNorm(2), nn.Linear(2, 1), nn.Softplus()))
    dense = nn.Linear(2, 1)
    dense.weight.data, dense.bias.data = torch.ones(1, 2), torch.zeros(1)
    frozen = torch.jit.freeze(torch.jit.script(nn.Sequential(dense).eval()))
    assert fairtwin.audit(frozen, PEOPLE, SPEC).lines == FLIPPED


def test_a_model_that_depends_on_its_batch_is_refused():
    def dummies(rows):
        male = pd.get_dummies(rows.sex, drop_first=True).reindex(columns=[1], fill_value=0)[1]
        return chance(rows.assign(sex=male))

    assert "depends on its batch" in refusal(dummies)


def test_a_witness_that_cannot_be_replayed_shows_that_too():
    def crowded(rows):
        """It discriminates only in batches larger than the trial's."""
        return chance(rows.assign(sex=rows.sex * (len(rows) > 251)))

    with pytest.raises(fairtwin.InputError, match="depends on its batch"):
        fairtwin.check(crowded, SPEC)
