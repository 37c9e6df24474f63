"""Forests through the commands, against the predictions of their own libraries."""

import copy
import functools
import itertools
import json

import numpy as np
import pandas as pd
import pytest
from sklearn import compose, ensemble, impute, model_selection, pipeline, preprocessing, tree

import fairtwin
from fairtwin._analyses.posing import build_query
from fairtwin._base.documents import DamagedError
from fairtwin._engines.pool import Pool
from fairtwin._engines.shares.forest import ForestShares, Pieces
from tests.support.models import spec_of

GRID = pd.DataFrame(
    itertools.product(range(2), range(12), range(9), range(5)), columns=["sex", "a", "b", "c"]
)
NOISE = np.random.default_rng(0).normal(size=len(GRID))
SIGNAL = (GRID.a - GRID.b + 3 * GRID.sex * (GRID.c > 1) + 2 * NOISE).to_numpy()
FEATURES = [
    {"name": name, "type": "integer", "min": 0, "max": int(GRID[name].max())} for name in GRID
]
SMALL = {"n_estimators": 4, "max_depth": 5, "random_state": 0}


@functools.cache
def fitted(name):
    """Return a model of the grid, what its spec adds, and its labels for the grid."""
    if name in ("prices", "logged", "scaled"):
        model = ensemble.HistGradientBoostingRegressor(loss="poisson", max_iter=8)
        trees, scaler = ensemble.ExtraTreesRegressor(**SMALL), preprocessing.MinMaxScaler()
        if name == "logged":
            model = compose.TransformedTargetRegressor(trees, func=np.log1p, inverse_func=np.expm1)
        if name == "scaled":
            model = compose.TransformedTargetRegressor(trees, transformer=scaler)
        model.fit(GRID, 300 + 10 * SIGNAL)
        return model, {"task": "regression", "threshold": 320}, model.predict(GRID) > 320
    model = {
        "boosted": ensemble.GradientBoostingClassifier(learning_rate=0.5, **SMALL),
        "votes": ensemble.RandomForestClassifier(4, random_state=0),
        "tree": tree.DecisionTreeClassifier(min_samples_leaf=2, random_state=0),
    }[name.removesuffix("-3")]
    model.fit(GRID, np.digitize(SIGNAL, [2, 6] if name.endswith("-3") else [2]))
    return model, {}, model.predict(GRID)


KINDS = ["boosted", "boosted-3", "votes", "votes-3", "tree", "prices", "logged", "scaled"]


def spec(features=FEATURES, **entries):
    return spec_of(features, protected=["sex"], **entries)


@pytest.mark.parametrize("name", KINDS)
def test_an_audit_names_the_rows_that_the_library_does(name):
    model, entries, labels = fitted(name)
    result = fairtwin.audit(model, GRID, spec(**entries))
    flips = np.tile(np.not_equal(*labels.reshape(2, -1)), 2)
    assert list(result.lines) == (np.flatnonzero(flips) + 1).tolist() != []
    assert result.complete
    assert not result.to_dict()["black_box"]


@pytest.mark.parametrize("name", ["boosted-3", "votes", "prices"])
def test_an_audit_settles_rows_with_a_continuum_of_twins(name):
    """The trees split halfway between whole numbers or at random, so a fine grid finds all."""
    model, entries, _ = fitted(name)
    features = [x | {"type": "real"} if x["name"] == "a" else x for x in FEATURES]
    rows = GRID[::29]
    result = fairtwin.audit(model, rows, spec(features, **entries), tolerance={"a": 1.25})
    shifts = np.linspace(-1.25, 1.25, 201)
    twins = pd.concat(rows.assign(sex=1 - rows.sex, a=(rows.a + x).clip(0, 11)) for x in shifts)
    own, theirs = (model.predict(x) for x in (rows, twins))
    if entries:
        own, theirs = own > 320, theirs > 320
    flips = (theirs.reshape(len(shifts), -1) != own).any(axis=0)
    assert list(result.lines) == (np.flatnonzero(flips) + 1).tolist()
    assert result.complete


def test_a_model_whose_answers_are_not_its_trees_is_run_instead():
    model = copy.copy(fitted("tree")[0])
    model.predict_proba = lambda rows: np.eye(2)[rows.sex.to_numpy(int)]
    model.predict = lambda rows: rows.sex.to_numpy(int)
    result = fairtwin.audit(model, GRID, spec())
    assert (result.discriminated, result.to_dict()["black_box"]) == (len(GRID), True)
    assert "its trees do not explain" in str(result)


def test_repair_says_to_train_again(tmp_path):
    with pytest.raises(fairtwin.InputError, match=r"made of trees.*without the protected"):
        fairtwin.repair(fitted("tree")[0], GRID, spec(), output=tmp_path / "fair.onnx")


@pytest.mark.frameworks
@pytest.mark.parametrize("trees", [10, 30])
def test_tied_votes_go_as_in_onnxruntime(trees, tmp_path):
    rows = GRID.to_numpy("float32")
    model = ensemble.RandomForestClassifier(trees, random_state=0).fit(rows[::7], SIGNAL[::7] > 2)
    content = pytest.importorskip("skl2onnx").to_onnx(model, rows[:1]).SerializeToString()
    (tmp_path / "m.onnx").write_bytes(content)
    runtime = pytest.importorskip("onnxruntime")
    (options := runtime.SessionOptions()).intra_op_num_threads = 1
    labels = runtime.InferenceSession(content, options).run(None, {"X": rows})[0]
    assert (model.predict_proba(rows) == 0.5).any()
    flips = np.tile(np.not_equal(*labels.reshape(2, -1)), 2)
    result = fairtwin.audit(tmp_path / "m.onnx", GRID, spec())
    assert list(result.lines) == (np.flatnonzero(flips) + 1).tolist()


@pytest.mark.parametrize("name", KINDS)
def test_the_share_is_that_of_the_library(name):
    model, entries, labels = fitted(name)
    shares = ForestShares(Pieces(build_query(model, spec(**entries))), Pool())
    while shares.step():
        pass
    assert set(shares.bounds()) == {np.not_equal(*labels.reshape(2, -1)).mean()}


def test_the_share_among_those_who_meet_a_constraint():
    model, _, labels = fitted("boosted")
    result = fairtwin.measure(model, spec(constraints=["a + b <= 12"]))
    valid = (GRID.a + GRID.b <= 12)[GRID.sex == 0]
    assert result.lower == result.upper == np.not_equal(*labels.reshape(2, -1))[valid].mean()


def test_the_share_at_a_margin_with_a_real_feature_and_a_blank():
    rows = GRID.assign(b=GRID.b.where(GRID.b < 8))
    model = ensemble.HistGradientBoostingClassifier(max_iter=9, learning_rate=0.5)
    women, men = model.fit(rows, SIGNAL > 2).decision_function(rows).reshape(2, -1)
    sex, a, b, c = FEATURES
    # The trees cut halfway between whole numbers, so these ranges weigh each value alike.
    features = [
        sex,
        a | {"type": "real", "min": -0.5, "max": 11.5},
        b | {"max": 7, "missing": True},
        c,
    ]
    result = fairtwin.measure(model, spec(features), margin=0.5)
    share = ((np.minimum(women, men) <= -0.5) & (np.maximum(women, men) > 0.5)).mean()
    assert 0 < share - 1e-9 < result.lower <= share <= result.upper < share + 1e-9


def test_a_share_goes_on_from_its_checkpoint():
    model, _, labels = fitted("votes")
    query = build_query(model, spec())
    first, second = (ForestShares(Pieces(query), Pool()) for _ in range(2))
    for _ in range(8):
        first.step()
    second.resume(json.loads(json.dumps(first.record())))
    assert 0 < second.bounds()[1] - second.bounds()[0] < 1
    while second.step():
        pass
    assert set(second.bounds()) == {np.not_equal(*labels.reshape(2, -1)).mean()}
    with pytest.raises(DamagedError, match="outside the domain"):
        ForestShares(Pieces(build_query(model, spec(), where="a<=1")), Pool()).resume(
            first.record()
        )


@pytest.mark.parametrize("positive", [0, 1])
def test_a_leaf_that_equals_the_threshold(positive):
    rows = GRID[:10].assign(sex=0)
    rows, labels = pd.concat([rows, rows.assign(sex=1)]), np.array([1] * 2 + [0] * 18)
    model = tree.DecisionTreeClassifier().fit(rows.assign(a=0, b=0, c=0), labels)
    assert fairtwin.audit(model, rows, spec(threshold=0.2)).discriminated == 0
    cut = {"threshold": (0.8, 0.2)[positive], "pos_label": positive}
    wrapped = model_selection.FixedThresholdClassifier(model, **cut)
    assert len(set(wrapped.fit(rows.assign(a=0, b=0, c=0), labels).predict(rows))) == 1 + positive
    assert fairtwin.audit(wrapped, rows, spec()).discriminated == 20 * positive


@pytest.mark.parametrize("name", ["votes", "logged", "prices"])
def test_the_margin_for_float32_is_a_little_wider(name):
    model, entries, _ = fitted(name)
    narrow = {"where": ["a=5", "b=4", "c=3"], "margin": 40 if entries else 1.5}
    result = fairtwin.check(model, spec(**entries), **narrow)
    assert narrow["margin"] < result.float32_margin < 1.01 * narrow["margin"]


def test_a_pipeline_gets_the_numbers_of_a_category_and_not_its_codes():
    rows = GRID.assign(sex=30 + 30 * GRID.sex)
    model = pipeline.make_pipeline(impute.SimpleImputer(), tree.DecisionTreeClassifier())
    features = [
        {"name": "sex", "type": "category", "values": [30, 60], "encoding": "ordinal"},
        *FEATURES[1:],
    ]
    assert fairtwin.check(model.fit(rows, GRID.sex), spec(features)).verdict == "unfair"


def test_codes_that_no_split_tells_apart_are_pointed_out():
    model = tree.DecisionTreeClassifier().fit(GRID.assign(sex=1 + GRID.sex), GRID.sex)
    assert "split on 'sex', but never between" in str(fairtwin.check(model, spec()))
    assert "never between" not in str(fairtwin.check(fitted("tree")[0], spec()))


@pytest.mark.parametrize(
    ("name", "asked"), [("votes-3", {"gap": 0.3}), ("prices", {"ratio": 1.02})]
)
def test_the_share_with_scores_far_apart(name, asked):
    model, entries, _ = fitted(name)
    scores = getattr(model, "predict_proba", model.predict)(GRID).reshape(2, len(GRID) // 2, -1)
    apart = np.ptp(scores, axis=0) if "gap" in asked else scores.max(axis=0) / scores.min(axis=0)
    shares = ForestShares(Pieces(build_query(model, spec(**entries), **asked)), Pool())
    while shares.step():
        pass
    (limit,) = asked.values()
    assert set(shares.bounds()) == {(apart > limit).any(axis=1).mean()} != {0}
