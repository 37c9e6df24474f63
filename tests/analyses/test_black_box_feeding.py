"""A black box gets the rows as its user's table holds them. Its own predictions are the truth."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn import base, calibration, compose, ensemble, linear_model, model_selection
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import fairtwin
from tests.support.models import category, number, spec_of

pytestmark = pytest.mark.filterwarnings("ignore")

RNG = np.random.default_rng(1)
PEOPLE = pd.DataFrame(
    {
        "pay": RNG.integers(0, 101, 240),
        "sex": RNG.choice(["F", "M"], 240),
        "town": RNG.choice(["Ely", "Bath", "York"], 240),
    }
)
HIRED = (PEOPLE.pay + 25 * (PEOPLE.sex == "M") + 15 * (PEOPLE.town == "York") > 65).astype(int)
TYPED = PEOPLE.astype({"sex": "category", "town": pd.CategoricalDtype(["York", "Ely", "Bath"])})


def spec_with(sex=("F", "M")):
    sex = category("sex", list(sex)) if sex else number("sex", 0, 1, "integer")
    towns = category("town", ["Bath", "Ely", "York"])
    return spec_of([number("pay", 0, 100, "integer"), sex, towns], protected=["sex"])


SPEC = spec_with()


def assert_audited(model, predict, rows, spec=SPEC, data=None):
    twins = (rows.assign(sex=pd.Series(x, rows.index, rows.sex.dtype)) for x in rows.sex.unique())
    first, second = (np.ravel(predict(twin)) for twin in twins)
    result = fairtwin.audit(model, rows if data is None else data, spec)
    assert list(result.lines) == (np.flatnonzero(first != second) + 1).tolist() != []


def favouring(male):
    return lambda rows: rows.pay + 25 * (rows.sex == male) > 60


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ((" F", " M"), ("F", "M")),
        (("f", "m"), ("F", "M")),
        (("00", "01"), (0, 1)),
        (("00", "01"), None),
        (("FALSE", "TRUE"), (False, True)),
        ((1, 2), ("1", "2")),
    ],
)
def test_values_are_spelt_as_in_the_table(cells, values):
    rows = PEOPLE.assign(sex=PEOPLE.sex.map(dict(zip("FM", cells, strict=True))))
    assert_audited(favouring(cells[1]), favouring(cells[1]), rows, spec_with(values))


@pytest.mark.parametrize("stored", ["frame", "parquet"])
def test_names_and_types_are_the_tables(stored, tmp_path):
    rows = TYPED.assign(sex=PEOPLE.sex == "M").astype({"pay": "int16"})
    rows = rows.rename(columns={"town": "Town"})

    def model(given):
        # On integers, ~ would give -1 and -2.
        return given.pay - 25 * ~given.sex - 9 * given.Town.cat.codes > 30

    if stored == "parquet":
        pytest.importorskip("pyarrow")
        rows.to_parquet(tmp_path / "rows.parquet")
    data = tmp_path / "rows.parquet" if stored == "parquet" else rows
    assert_audited(model, model, rows, spec_with([False, True]), data)


def test_a_categorical_column_of_numbers_is_drafted_as_a_category():
    rows = PEOPLE.assign(town=TYPED.town.cat.rename_categories([30, 10, 20]))

    def model(given):
        assert list(given.town.cat.categories) == [30, 10, 20]
        return favouring("M")(given.assign(pay=given.pay - 9 * given.town.cat.codes))

    assert_audited(model, model, rows, fairtwin.Spec.from_data(rows, model=model, protected="sex"))


def test_a_function_gets_the_dummies_that_the_table_holds():
    rows = pd.get_dummies(PEOPLE, columns=["town"])
    model = lambda x: favouring("M")(x.assign(pay=x.pay - 20 * ~x.town_York))  # noqa: E731
    assert_audited(model, model, rows, fairtwin.Spec.from_data(rows, model=model, protected="sex"))


def test_a_function_of_polars_gets_polars():
    polars = pytest.importorskip("polars")
    pytest.importorskip("pyarrow")
    rule = polars.col("pay") + 25 * (polars.col("sex") == "M") > 60
    data = polars.from_pandas(PEOPLE)
    assert_audited(lambda x: x.select(rule).to_series(), favouring("M"), PEOPLE, data=data)


@pytest.mark.parametrize(
    ("cells", "male"),
    [
        ((" F", " M"), " M"),
        ((" F", " M"), "M"),
        (("01", "02"), "02"),
        (("01", "02"), 2),
        (("FALSE", "TRUE"), "TRUE"),
        (("FALSE", "TRUE"), True),
    ],
)
def test_a_text_file_is_spelt_in_the_way_that_the_model_knows(cells, male, tmp_path):
    path, model = tmp_path / "rows.csv", favouring(male)
    PEOPLE.replace({"sex": dict(zip("FM", cells, strict=True))}).to_csv(path, index=False)
    spec = fairtwin.Spec.from_data(path, model=model, protected="sex")
    found = fairtwin.audit(model, path, spec).discriminated
    assert found == PEOPLE.pay.between(36, 60).sum()


def test_a_row_that_the_model_answers_otherwise_when_rebuilt_is_shown():
    rows = pd.concat([PEOPLE] * 10, ignore_index=True)
    rows.loc[1234, ["pay", "sex"]] = 50, "m"
    with pytest.raises(fairtwin.InputError, match=r"row 1235 .* 'sex' is 'm' in the table"):
        fairtwin.audit(favouring("M"), rows, SPEC)
    careful = lambda x: favouring("M")(x.assign(sex=x.sex.str.upper()))  # noqa: E731
    assert fairtwin.audit(careful, rows, SPEC).discriminated == rows.pay.between(36, 60).sum()


@pytest.mark.parametrize("stored", ["frame", "csv"])
def test_a_rare_spelling_that_matters_only_for_a_twin_is_refused(stored, tmp_path):
    rows = PEOPLE.copy()
    rows.loc[100] = 50, "F", "york"
    rows.to_csv(tmp_path / "rows.csv", index=False)
    data = rows if stored == "frame" else tmp_path / "rows.csv"
    model = lambda x: x.pay + 25 * (x.sex == "M") * (x.town == "york") > 60  # noqa: E731
    with pytest.raises(fairtwin.InputError, match="'town' is 'york' in the table, and 'York'"):
        fairtwin.audit(model, data, SPEC)
    assert (
        fairtwin.audit(favouring("M"), data, SPEC).discriminated == rows.pay.between(36, 60).sum()
    )


def test_a_spelling_that_no_row_shows_is_not_guessed():
    with pytest.raises(fairtwin.InputError, match="no row shows how the model knows 'M'"):
        fairtwin.audit(favouring(" M"), PEOPLE.assign(sex=" F"), SPEC)


@pytest.mark.parametrize("codes", [False, True])
def test_an_estimator_of_arrays_gets_what_has_an_effect_on_it(codes):
    class Lenient:
        n_features_in_ = 3

        def predict(self, rows):
            return (rows[:, 0] + 25 * (rows[:, 1] == (1 if codes else "M")) > 60).astype(int)

    assert_audited(Lenient(), favouring("M"), PEOPLE)


@pytest.mark.frameworks
def test_statsmodels_gets_its_columns_by_name_and_its_intercept():
    statsmodels = pytest.importorskip("statsmodels.api")
    rows = PEOPLE[["pay"]].assign(sex=1 * (PEOPLE.sex == "M"))
    inputs = lambda x: statsmodels.add_constant(x[["sex", "pay"]], has_constant="add")  # noqa: E731
    model = statsmodels.Logit(HIRED, inputs(rows)).fit(disp=0)
    spec = fairtwin.Spec.from_data(rows, model=model, protected="sex")
    assert_audited(model, lambda x: model.predict(inputs(x)) > 0.5, rows, spec)


class Root(base.TransformerMixin, base.BaseEstimator):
    def fit(self, rows, labels=None):
        return self

    def transform(self, rows):
        return rows.assign(pay=np.sqrt(rows.pay))

    def __sklearn_is_fitted__(self):
        return True


def encoder(**options):
    texts = (OneHotEncoder(), ["sex", "town"])
    return compose.make_column_transformer(texts, remainder=StandardScaler(), **options)


@pytest.mark.parametrize("form", ["pipeline", "nested", "union", "parts"])
def test_a_model_may_start_with_a_transformer_of_the_users(form):
    inner = make_pipeline(Root(), encoder())
    steps = {"nested": [inner], "union": [make_union(inner)]}.get(form, [Root(), encoder()])
    model = make_pipeline(*steps, linear_model.LogisticRegression()).fit(PEOPLE, HIRED)
    given = tuple(step for _, step in model.steps) if form == "parts" else model
    spec = fairtwin.Spec.from_data(PEOPLE, model=given, protected="sex")
    assert_audited(given, model.predict, PEOPLE, spec)


def test_a_preprocessors_output_reaches_an_estimator_as_it_is():
    class Sparse(KNeighborsClassifier):
        def predict_proba(self, rows):
            assert rows.format == "csr"
            return super().predict_proba(rows)

    prepare = encoder(sparse_threshold=1).fit(PEOPLE)
    model = Sparse(3).fit(prepare.transform(PEOPLE), HIRED)
    assert_audited((prepare, model), lambda x: model.predict(prepare.transform(x)), PEOPLE)


@pytest.mark.frameworks
@pytest.mark.parametrize("wrapper", ["calibration", "search", "vote", "columns"])
@pytest.mark.parametrize("library", ["xgboost", "lightgbm"])
def test_boosted_trees_get_their_categories_inside_wrappers(library, wrapper):
    module = pytest.importorskip(library)
    if library == "xgboost":
        trees = module.XGBClassifier(n_estimators=8, n_jobs=1, enable_categorical=True)
    else:
        trees = module.LGBMClassifier(n_estimators=20, n_jobs=1, verbose=-1, min_data_per_group=5)
    scaling = compose.make_column_transformer((StandardScaler(), ["pay"]), remainder="passthrough")
    model = {
        "calibration": calibration.CalibratedClassifierCV(trees, cv=2),
        "search": model_selection.GridSearchCV(trees, {"max_depth": [3]}, cv=2),
        "vote": ensemble.VotingClassifier([("a", trees), ("b", trees)], voting="soft"),
        "columns": make_pipeline(scaling.set_output(transform="pandas"), trees),
    }[wrapper].fit(TYPED, HIRED)
    assert_audited(model, model.predict, TYPED)
    witness = fairtwin.check(model, SPEC).witness
    twins = pd.DataFrame([witness.a.features, witness.b.features]).astype(TYPED.dtypes)
    assert model.predict(twins).tolist() == [0, 1]


@pytest.mark.frameworks
def test_trees_that_store_no_categories_take_the_codes_of_the_table():
    xgboost = pytest.importorskip("xgboost")
    trees = xgboost.XGBClassifier(n_estimators=8, n_jobs=1, enable_categorical=True)
    saved = json.loads(trees.fit(TYPED, HIRED).get_booster().save_raw("json"))
    saved["learner"]["gradient_booster"]["model"].pop("cats", None)
    old = xgboost.Booster(model_file=bytearray(json.dumps(saved).encode()))
    assert_audited(old, trees.predict, TYPED)
    with pytest.raises(fairtwin.InputError, match="only by their codes"):
        fairtwin.audit(old, PEOPLE, SPEC)
