"""Missing values, against the real model's answers for every person of a small domain."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import GradientBoostingClassifier, HistGradientBoostingClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.svm import SVC

import fairtwin
from fairtwin import InputError, Spec
from tests.support.blanks import Blanks, forest, logits, network

MODELS = {"network": network, "small": lambda seed: network(seed, (2,)), "forest": forest}
# Among them are a protected number that may be missing, tolerances, rules, constraints and a shift.
CASES = [("network", 2, 0), ("small", 7, 0), ("small", 3, 1), ("forest", 2, 1)]

TABLE = pd.DataFrame({"bureau": [*np.linspace(300.5, 850, 30), *[np.nan] * 10], "sex": [0, 1] * 20})
APPROVED = np.where(TABLE.bureau.isna(), TABLE.sex, TABLE.bureau > 600).astype(int)
SPEC = """format = 1
protected = ["sex"]
features = [
  { name = "bureau", type = "real", min = 300, max = 850, missing = true },
  { name = "sex", type = "integer", min = 0, max = 1 },
]"""


@cache
def drawn(kind, seed, shift):
    return Blanks.draw(seed, MODELS[kind](seed), shift)


def require_worst(case, best, tmp_path, **options):
    """Twins just reach the margin ``best``, and a certificate rules out a larger one."""
    question = {"tolerance": case.tolerance, "workers": 1, "engine": "bounds"} | options
    if best > 0.01:
        found = fairtwin.check(case.model, case.spec, margin=best - 0.005, **question).witness
        assert case.margins[case.row_of(found.a), case.row_of(found.b)] > best - 0.006
    path, above = tmp_path / "proof.json", max(best, 0) + 0.005
    result = fairtwin.check(case.model, case.spec, margin=above, certificate=path, **question)
    assert result.verdict == "fair"
    assert fairtwin.verify(path, case.model, case.spec, data=options.get("data")).valid


@pytest.mark.parametrize("key", CASES, ids=str)
def test_the_worst_margin_is_found_and_proved(key, tmp_path):
    require_worst(drawn(*key), drawn(*key).margins.max(), tmp_path)


@pytest.mark.parametrize("key", CASES, ids=str)
def test_a_neighbourhood_keeps_a_value_missing(key, tmp_path):
    case, seed = drawn(*key), key[1]
    rows = np.random.default_rng(seed).choice(len(case.people), 4)
    best = case.margins[case.near(rows, 1.1, seed % 2)].max()
    require_worst(case, best, tmp_path, data=case.people.loc[rows], radius=1.1, changes=seed % 2)


@pytest.mark.parametrize("key", CASES, ids=str)
def test_an_audit_finds_just_the_rows_with_a_twin(key):
    case = drawn(*key)
    rows = case.people.sample(30, random_state=0)
    expected = tuple(1 + np.flatnonzero(case.margins[rows.index].max(axis=1) >= 0))
    ways = [(case.model, "auto")]
    ways += [(case.model, "concolic")] * (key[0] == "small")
    ways += [(lambda table: case.model.predict_proba(table), "auto")] * (key[0] == "network")
    for model, engine in ways:
        result = fairtwin.audit(model, rows, case.spec, tolerance=case.tolerance, engine=engine)
        assert (result.skipped, result.unknown, result.outside_domain) == (0, 0, 0)
        assert result.lines == expected


@pytest.mark.parametrize("key", CASES[:2], ids=str)
def test_the_share_counts_missing_as_one_more_value(key):
    case = drawn(*key)
    result = fairtwin.measure(case.model, case.spec, tolerance=case.tolerance, workers=1)
    assert (result.lower, result.upper) == pytest.approx((case.individuals().mean(),) * 2)


@pytest.mark.parametrize("trees", [False, True])
def test_a_formula_is_missing_where_its_source_is(trees, tmp_path):
    table = pd.DataFrame(itertools.product([1, 2, 3, np.nan], [1, 2, np.nan]), columns=["x", "age"])
    table = table.assign(both=table.x * table.age)
    model = make_pipeline(SimpleImputer(add_indicator=True), LogisticRegression(C=10))
    model = HistGradientBoostingClassifier(max_iter=8, min_samples_leaf=1) if trees else model
    model.fit(table, np.random.default_rng(0).permutation([0, 1] * 6))
    spec = Spec("""format = 1
    protected = ["age"]
    features = [
      { name = "x", type = "integer", min = 1, max = 3, missing = true },
      { name = "age", type = "integer", min = 1, max = 2, missing = true },
      { name = "both", type = "integer", min = 1, max = 6, missing = true, formula = "x * age" },
    ]""")
    z = logits(model, table).reshape(4, 3)
    margins = np.minimum(z.max(axis=1), -z.min(axis=1))
    expected = tuple(1 + np.flatnonzero(np.repeat(margins > 0, 3)))
    assert fairtwin.audit(model, table, spec).lines == expected
    result = fairtwin.worst(model, spec, certificate=tmp_path / "proof.json", timeout=10)
    found = result.to_dict()["margin"]
    assert (found["lower"] or 0) == pytest.approx(max(margins.max(), 0), rel=0.02)
    assert margins.max() <= found["upper"] + 1e-9
    assert fairtwin.verify(tmp_path / "proof.json", model, spec).valid


def refuses_women_with_no_score(table):
    return np.where(table.bureau.isna(), table.sex, table.bureau > 600)


@pytest.mark.parametrize("fitted", [False, True])
def test_refusing_every_woman_with_no_score_is_found_at_once(fitted):
    model = refuses_women_with_no_score
    if fitted:
        model = HistGradientBoostingClassifier(max_iter=20, min_samples_leaf=1).fit(TABLE, APPROVED)
    spec = Spec.from_data(TABLE.assign(approved=APPROVED), model=model, label="approved")
    assert "missing = true" in str(spec)
    twin = fairtwin.check(model, spec, margin=1).to_dict()["witness"]["a"]
    assert (twin["features"], twin["inputs"]) == ({"bureau": None, "sex": 0}, [None, 0])
    assert fairtwin.audit(model, TABLE, spec).lines == tuple(range(31, 41))
    narrowed = fairtwin.audit(model, TABLE, spec, where="bureau>=300")
    assert (narrowed.rows, narrowed.skipped, narrowed.discriminated) == (30, 0, 0)


@pytest.mark.parametrize("blank", ["", "NULL", "\\N", "(missing)"])
def test_a_file_may_spell_a_blank_in_several_ways(blank, tmp_path):
    TABLE.to_csv(tmp_path / "rows.csv", index=False, na_rep=blank)
    found = fairtwin.audit(refuses_women_with_no_score, tmp_path / "rows.csv", Spec(SPEC))
    assert found.lines == tuple(range(32, 42))


def test_a_certificate_does_not_cover_a_blank_that_its_spec_left_out(tmp_path):
    model = make_pipeline(SimpleImputer(), LogisticRegression()).fit(TABLE, APPROVED)
    path, complete = tmp_path / "proof.json", Spec(SPEC.replace(", missing = true", ""))
    assert fairtwin.check(model, complete, margin=5, certificate=path).verdict == "fair"
    assert not fairtwin.verify(path, model, Spec(SPEC)).valid


@pytest.mark.parametrize("blank", [None, pd.NA, "?"])
def test_a_black_box_receives_the_blank_that_the_table_holds(blank):
    table = pd.DataFrame({"job": pd.Series(["a", blank, "b"], dtype=object), "sex": [0, 0, 1]})
    job = '"job", type = "category", encoding = "ordinal", values = ["a", "b"]'
    spec = Spec(SPEC.replace('"bureau", type = "real", min = 300, max = 850', job))

    def model(rows):
        return np.array([repr(x) == repr(blank) for x in rows.job]) & (rows.sex == 1)

    assert fairtwin.audit(model, table, spec).lines == (2,)


@pytest.mark.parametrize("model", [LogisticRegression(), GradientBoostingClassifier(), SVC()])
def test_a_blank_that_the_model_cannot_take_is_refused_and_not_drafted(model):
    model.fit(TABLE[:30], APPROVED[:30])
    with pytest.raises(InputError, match=r"'bureau'.* missing = true"):
        fairtwin.check(model, Spec(SPEC))
    table = TABLE.assign(approved=APPROVED)
    assert "missing = true," not in str(Spec.from_data(table, model=model, label="approved"))


def test_a_blank_that_is_clipped_before_it_is_filled_is_only_run():
    steps = MinMaxScaler(clip=True), SimpleImputer(), LogisticRegression()
    result = fairtwin.audit(make_pipeline(*steps).fit(TABLE, APPROVED), TABLE, Spec(SPEC))
    assert (result.to_dict()["black_box"], result.skipped) == (True, 0)


def test_whole_numbers_stay_floats_in_a_batch_with_no_blank():
    table = TABLE.round()
    model = make_pipeline(SimpleImputer(strategy="constant", fill_value=0.5), LogisticRegression())
    spec = Spec(SPEC.replace('"real"', '"integer"'))
    assert fairtwin.check(model.fit(table, APPROVED), spec, where="bureau>0").witness.robust


def test_blanks_in_a_column_that_the_model_never_receives_are_drafted():
    table = TABLE[:30].assign(sex=TABLE.sex.where(TABLE.index > 4), approved=APPROVED[:30])
    model = LogisticRegression().fit(table[["bureau"]], table.approved)
    spec = Spec.from_data(table, model=model, label="approved", protected="sex")
    assert "input = false, missing = true" in str(spec)
    assert fairtwin.audit(model, table, spec).skipped == 0


def test_a_draft_needs_no_complete_row():
    table = TABLE.assign(never=np.nan)
    model = make_pipeline(SimpleImputer(keep_empty_features=True), LogisticRegression())
    model.fit(table, APPROVED)
    text = str(Spec.from_data(table.assign(approved=APPROVED), model=model, label="approved"))
    assert f"{model.score(table, APPROVED):.1%} of the rows" in text
    assert text.count("missing = true,") == 2


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('type = "real", min = 0, max = 1, missing = "yes"', "must be true or false"),
        ('type = "category", encoding = "ordinal", values = [1, nan], missing = true', "Keep one"),
    ],
)
def test_a_wrong_key_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        Spec(f'format = 1\nfeatures = [{{ name = "x", {entry} }}]')
