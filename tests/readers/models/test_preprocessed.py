"""A scikit-learn preprocessor and a network together are the function that they compute."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder, PowerTransformer, StandardScaler

from fairtwin import InputError, Spec, _example, check
from fairtwin._analyses.posing import read_classifier
from fairtwin._readers.tables.rows import read_rows

torch = pytest.importorskip("torch")

PEOPLE = pd.read_csv(_example.DATA)[["sex", "age", "income", "region"]]


def preprocessor(scaler):
    steps = (scaler, ["income", "age"]), (OneHotEncoder(sparse_output=False), ["region", "sex"])
    return make_column_transformer(*steps).fit(PEOPLE)


def module(inputs=7):
    torch.manual_seed(0)
    nn = torch.nn
    hidden = nn.Linear(inputs, 5), nn.LeakyReLU(), nn.Linear(5, 4), nn.Tanh()
    network = nn.Sequential(*hidden, nn.Linear(4, 1))
    network[-1].bias.data -= network(torch.zeros(inputs)).detach()
    return network


def keras_network():
    keras = pytest.importorskip("keras")
    keras.utils.set_random_seed(0)
    layers = [keras.layers.Dense(4, "relu"), keras.layers.Dense(1, "sigmoid")]
    return keras.Sequential([keras.Input((7,)), *layers])


@pytest.mark.parametrize(
    ("scaler", "build", "join"),
    [
        (StandardScaler, module, tuple),
        (
            StandardScaler,
            keras_network,
            lambda parts: Pipeline(list(zip("ab", parts, strict=True))),
        ),
        (PowerTransformer, module, tuple),
    ],
)
def test_the_pair_gives_the_frameworks_scores(scaler, build, join):
    prepare, network = preprocessor(scaler()), build()
    expected = network(torch.tensor(prepare.transform(PEOPLE), dtype=torch.float32)).detach()
    expected = expected.sigmoid() if build is module else expected
    model = join([prepare, network])
    spec = Spec.from_data(PEOPLE, model=model)
    classifier, _ = read_classifier(model, spec)
    logits = classifier.logits(read_rows(PEOPLE, classifier.domain).points)
    np.testing.assert_allclose(1 / (1 + np.exp(-logits)), expected, atol=1e-5)
    result = check(model, spec, margin=5, timeout=1, workers=1).to_dict()
    assert result["black_box"] == (scaler is PowerTransformer)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ((preprocessor(StandardScaler()), _example.MODEL), "gives 7 inputs, but .* takes 11"),
        ((module(), preprocessor(StandardScaler())), r"\(preprocessor, network\)"),
        ((StandardScaler(), module()), "has not been fitted"),
    ],
)
def test_parts_that_do_not_fit(model, message):
    with pytest.raises(InputError, match=message):
        Spec.from_data(PEOPLE, model=model)
