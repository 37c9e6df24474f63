"""scikit-learn's trees, pipelines and scorecards are read as scikit-learn runs them."""

import warnings

import numpy as np
import pytest
from sklearn import ensemble, linear_model, tree
from sklearn import preprocessing as pre
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline, make_union

from fairtwin._readers.models.forests.live import is_forest, read_live_forest
from fairtwin._readers.models.refusals import UnsupportedError
from tests.support.libraries import JOBS, assert_agrees, scores, table, target

pytestmark = pytest.mark.filterwarnings("ignore:X does not have valid feature names")

NUMBERS = ["income", "debts", "date"]
FEW = {"n_estimators": 4, "random_state": 0}


@pytest.mark.parametrize(
    ("kind", "model"),
    [
        ("two", tree.DecisionTreeClassifier(max_depth=5)),
        ("price", tree.ExtraTreeRegressor(max_depth=6)),
        ("two", ensemble.RandomForestClassifier(class_weight="balanced", **FEW)),
        ("three", ensemble.ExtraTreesClassifier(**FEW)),
        ("price", ensemble.RandomForestRegressor(**FEW)),
        ("two", ensemble.GradientBoostingClassifier(**FEW)),
        ("two", ensemble.GradientBoostingClassifier(loss="exponential", **FEW)),
        ("three", ensemble.GradientBoostingClassifier(**FEW)),
        ("price", ensemble.GradientBoostingRegressor(loss="huber", init="zero", **FEW)),
        ("two", ensemble.HistGradientBoostingClassifier(max_iter=5)),
        ("three", ensemble.HistGradientBoostingClassifier(max_iter=4, categorical_features=[3])),
        ("price", ensemble.HistGradientBoostingRegressor(max_iter=5, loss="gamma")),
    ],
)
def test_estimators(kind, model):
    takes_missing = not type(model).__name__.startswith("Gradient")
    frame, signal = table(blanks=takes_missing)
    read = read_live_forest(model.fit(frame, target(signal, kind)))
    assert read.inputs[0].takes_missing == takes_missing
    assert_agrees(read, scores(model))


def preparations():
    imputer, hot = SimpleImputer(add_indicator=True), pre.OneHotEncoder(handle_unknown="ignore")
    filled = SimpleImputer(strategy="constant", fill_value="none")
    yield pre.StandardScaler(), pre.OneHotEncoder(drop="first"), 0
    yield make_pipeline(imputer, pre.MinMaxScaler(clip=True)), make_pipeline(filled, hot), 0
    yield pre.RobustScaler(), pre.OrdinalEncoder(), 0
    yield pre.MaxAbsScaler(), make_pipeline(hot, pre.StandardScaler(with_mean=False)), 1
    yield "passthrough", pre.OneHotEncoder(max_categories=4), 1
    yield make_union(imputer, make_pipeline(imputer, pre.Binarizer())), pre.TargetEncoder(), 0
    bins = pre.KBinsDiscretizer(6, encode="ordinal", strategy="uniform")
    yield make_pipeline(SimpleImputer(), SimpleImputer(missing_values=0), bins), hot, 0
    yield pre.FunctionTransformer(lambda x: x.astype(np.float32)), hot, 0


@pytest.mark.parametrize(("numbers", "texts", "sparse"), list(preparations()))
@pytest.mark.parametrize("library", ["sklearn", "xgboost"])
def test_pipelines(numbers, texts, sparse, library):
    """XGBoost's thresholds are values of its training rows, so the last bit of a step counts."""
    frame, signal = table(text=True, blanks=not sparse)
    last = ensemble.RandomForestRegressor(**FEW)
    if library == "xgboost":
        last = pytest.importorskip("xgboost").XGBRegressor(n_estimators=5, n_jobs=1)
    parts = (texts, ["job"]), (numbers, NUMBERS)
    steps = make_column_transformer(*parts, sparse_threshold=sparse)
    model = make_pipeline(steps, last).fit(frame, signal)
    read = read_live_forest(model)
    assert read.inputs[3].values == tuple(JOBS)
    assert_agrees(read, model.predict)


@pytest.mark.parametrize(
    ("kind", "last"),
    [
        ("two", linear_model.LogisticRegression()),
        ("three", linear_model.LogisticRegression()),
        ("price", linear_model.Ridge()),
        ("price", linear_model.PoissonRegressor()),
    ],
)
@pytest.mark.parametrize("encode", ["onehot", "ordinal"])
def test_scorecards(kind, last, encode):
    frame, signal = table(text=True)
    bins = pre.KBinsDiscretizer(5, encode=encode, strategy="uniform")
    numbers = make_pipeline(SimpleImputer(add_indicator=True), bins)
    steps = make_column_transformer((numbers, NUMBERS), (pre.OneHotEncoder(), ["job"]))
    model = make_pipeline(steps, SelectKBest(k=6), last)
    with warnings.catch_warnings(action="ignore"):
        model.fit(frame, target(signal, kind))
    read = read_live_forest(model)
    assert is_forest(model)
    assert [x.takes_missing for x in read.inputs] == [True, True, True, False]
    assert_agrees(read, scores(model))


@pytest.mark.parametrize(
    ("steps", "reason"),
    [
        ((PCA(2), tree.DecisionTreeRegressor()), "'PCA'"),
        ((pre.FunctionTransformer(np.sin), tree.DecisionTreeRegressor()), "FunctionTransformer"),
        ((make_union(pre.Binarizer(), pre.StandardScaler()), linear_model.Ridge()), "both bins"),
    ],
)
def test_steps_without_cells_are_named(steps, reason):
    with pytest.raises(UnsupportedError, match=reason):
        read_live_forest(make_pipeline(*steps).fit(*table(blanks=False)))
