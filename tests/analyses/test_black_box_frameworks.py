"""Real models, most of which have no exact reading, against their own predictions."""

import functools
import os

import numpy as np
import pandas as pd
import pytest

import fairtwin
from benchmarks import black_boxes
from fairtwin import _example
from tests.support.models import category, number, spec_of

pytestmark = pytest.mark.filterwarnings("ignore")

LOANS = pd.read_csv(_example.FOLDER / "loan.csv")
PEOPLE, APPROVED = LOANS.drop(columns="approved"), LOANS.approved
CODED, _ = black_boxes.coded(_example.FOLDER / "loan.csv")
ROWS = CODED.to_numpy(np.float32)
TEXTS = ["sex", "region", "home"]


@functools.cache
def trained(kind):
    pytest.importorskip(black_boxes.KINDS[kind])
    return black_boxes.train(kind, ROWS, APPROVED.to_numpy(), 30)


@pytest.mark.frameworks
@pytest.mark.parametrize("form", black_boxes.FORMS)
@pytest.mark.parametrize("kind", black_boxes.KINDS)
def test_the_audit_names_the_rows_that_the_model_does(kind, form, tmp_path):
    model = trained(kind)
    if form == "onnx":
        pytest.importorskip("onnxmltools")
        model = black_boxes.export(kind, model, ROWS, tmp_path / "model.onnx")
    predict = black_boxes.predictor(kind, model)
    spec = fairtwin.Spec.from_data(CODED.assign(approved=APPROVED), model=model)
    result = fairtwin.audit(model, CODED, spec, output=tmp_path / "rows.csv")
    assert list(result.lines) == black_boxes.lines_with_twins(predict, ROWS, 1) != []
    assert result.complete
    found = pd.read_csv(tmp_path / "rows.csv").query("result == 'discriminated'")
    own, twins = (found.filter(regex=f"^{x}_").to_numpy(np.float32) for x in ("row", "twin"))
    assert (predict(own) != predict(twins)).all()
    witness = fairtwin.check(model, spec).witness
    assert predict(np.array([witness.a.inputs, witness.b.inputs], "f4")).tolist() == [0, 1]
    assert witness.robust


def assert_audited(model, predict, people=PEOPLE, **options):
    """Draft the spec, and compare the audit with ``predict`` on frames of both sexes."""
    spec = fairtwin.Spec.from_data(people.assign(approved=APPROVED), model=model, **options)
    first, second = (np.ravel(predict(people.assign(sex=sex))) for sex in people.sex.unique())
    result = fairtwin.audit(model, people, spec)
    assert list(result.lines) == (np.flatnonzero(first != second) + 1).tolist() != []
    assert result.complete


def pipeline(last):
    from sklearn import compose, pipeline, preprocessing

    prepare = compose.make_column_transformer(
        (preprocessing.OneHotEncoder(handle_unknown="ignore"), TEXTS),
        (preprocessing.StandardScaler(), ["age", "income", "credit_score"]),
    )
    return pipeline.make_pipeline(prepare, last)


@pytest.mark.parametrize("name", ["forest", "calibrated", "voting", "threshold", "svm", "classes"])
def test_pipelines_on_raw_columns(name):
    from sklearn import calibration, ensemble, model_selection, svm

    forest = pipeline(ensemble.RandomForestClassifier(10, random_state=0))
    model = {
        "calibrated": calibration.CalibratedClassifierCV(forest, cv=2),
        "voting": ensemble.VotingClassifier([("forest", forest), ("svm", pipeline(svm.SVC()))]),
        "threshold": model_selection.FixedThresholdClassifier(forest, threshold=0.3),
        "svm": pipeline(svm.SVC()),
    }.get(name, forest)
    model.fit(
        PEOPLE, APPROVED.map({0: "no", 1: "yes"}) + (PEOPLE.home if name == "classes" else "")
    )
    assert_audited(model, model.predict)


def test_a_tree_on_named_numbers_gets_the_codes_that_the_spec_says():
    from sklearn.tree import DecisionTreeClassifier

    codes = pd.DataFrame({"band": [0, 1, 0, 1], "x": [0, 0, 1, 1]})
    model = DecisionTreeClassifier().fit(codes, codes.band)
    for features in [
        [category("band", [30, 60]), number("x")],
        [category("band", ["young", "old"]), number("x")],
        [number("x"), category("band", ["young", "old"])],
    ]:
        assert fairtwin.check(model, spec_of(features), protected="band").verdict == "unfair"


@pytest.mark.frameworks
def test_a_pipeline_of_text_columns_as_onnx(tmp_path):
    from sklearn.ensemble import GradientBoostingClassifier

    # The table's reader drops the spaces that the model knows.
    people = PEOPLE.astype({x: "f4" for x in PEOPLE if x not in TEXTS}).assign(sex=" " + PEOPLE.sex)
    model = pipeline(GradientBoostingClassifier(n_estimators=30)).fit(people, APPROVED)
    exported = pytest.importorskip("skl2onnx").to_onnx(model, people[:1])
    (tmp_path / "model.onnx").write_bytes(exported.SerializeToString())
    assert_audited(tmp_path / "model.onnx", model.predict, people)


@pytest.mark.frameworks
@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize("library", ["xgboost", "lightgbm"])
def test_boosted_trees_on_categories_and_on_dummies(library, bare):
    module = pytest.importorskip(library)
    kinds = {name: pd.CategoricalDtype(PEOPLE[name].unique()) for name in TEXTS}
    for prepare, options in [
        (lambda people: people.astype(kinds), {}),
        (lambda people: pd.get_dummies(people.astype(kinds)), {"encoding": "one-hot"}),
    ]:
        if library == "xgboost":
            model = module.XGBClassifier(n_estimators=20, n_jobs=1, enable_categorical=True)
        else:
            model = module.LGBMClassifier(n_estimators=20, n_jobs=1, verbose=-1)
        model.fit(prepare(PEOPLE), APPROVED)
        booster = model.get_booster() if library == "xgboost" else model.booster_
        predict = lambda people: model.predict(prepare(people))  # noqa: B023, E731
        assert_audited(booster if bare else model, predict, **options)


@pytest.mark.frameworks
def test_keras_models():
    os.environ.setdefault("KERAS_BACKEND", "torch")
    keras = pytest.importorskip("keras")
    keras.utils.set_random_seed(0)

    class Subclassed(keras.Model):
        def call(self, x):
            return keras.ops.sigmoid(keras.ops.sin(x[:, :1] + x[:, 1:2]))

    layers = [keras.Input((8,)), keras.layers.LayerNormalization(), keras.layers.Dense(1)]
    normalised = keras.Sequential(layers)
    normalised.layers[-1].set_weights([np.eye(8)[:, 1:2], np.zeros(1)])
    normalised.layers[-1].bias.assign([-np.median(normalised.predict(ROWS, verbose=0))])
    (subclassed := Subclassed())(ROWS[:1])
    for model, cut in [(normalised, 0), (subclassed, 0.5)]:
        predict = functools.partial(model.predict, batch_size=1000, verbose=0)
        assert_audited(model, lambda rows: predict(rows.to_numpy("f4")) > cut, CODED)  # noqa: B023


@pytest.mark.frameworks
def test_a_module_that_takes_sequences_and_scores_everyone_between_0_and_1():
    torch = pytest.importorskip("torch")
    torch.manual_seed(0)

    class Steps(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.gru, self.last = torch.nn.GRU(2, 4, batch_first=True), torch.nn.Linear(4, 1)

        def forward(self, x):
            return self.last(self.gru(x)[1][0]).squeeze(1)

    model = Steps()
    model.last.weight.data, model.last.bias.data = torch.full((1, 4), 0.1), torch.tensor([0.5])
    spec = spec_of([*map(number, "abc"), category("sex", ["F", "M"])], protected=["sex"])
    people = pd.DataFrame({"a": np.linspace(-4, 4, 200), "b": 0, "c": 1, "sex": "F"})
    with pytest.raises(fairtwin.InputError, match="may be probabilities"):
        fairtwin.audit(model, people, spec)
    model.last.bias.data -= model(torch.tensor([[[0, 0], [1, 0.5]]])).detach()
    assert fairtwin.audit(model, people, spec).discriminated > 0
    assert model.training
