"""An audit does not pass without having looked, and says what a pass leaves out."""

import itertools

import numpy as np
import pytest

import fairtwin
from fairtwin._example import DATA, MODEL, SPEC
from tests.support.cases import Case

pd = pytest.importorskip("pandas")

SCORE = {"name": "score", "type": "integer", "min": 0, "max": 9}
SEX = {"name": "sex", "type": "category", "encoding": "ordinal", "values": [0, 1]}
BLIND = Case([([[1, 0]], [-4.5])], [SCORE, SEX], ["sex"])


@pytest.mark.parametrize(
    ("line", "status"), [(",1", 0), ("3,other", 0), ("3,1,1", 0), (",2", 0), ("3,2", 3)]
)
def test_a_plain_network_can_score_a_skipped_row_only_if_it_is_all_numbers(
    cli, tmp_path, line, status
):
    model, spec = BLIND.save(tmp_path)
    (tmp_path / "rows.csv").write_text(f"score,sex\n1,0\n8,1\n{line}\n")
    run = cli("audit", model, tmp_path / "rows.csv", "--spec", spec)
    assert run.status == status
    assert run.out.splitlines()[0].endswith("1 more row was skipped.")


def test_a_black_box_may_score_any_skipped_row():
    table = pd.DataFrame({"score": [1, 8, None], "sex": [0, 1, 0]})
    result = fairtwin.audit(lambda x: (x.score.fillna(9 * x.sex) + 0.5) / 10, table, BLIND.spec)
    assert (result.discriminated, result.skipped, result.complete) == (0, 1, False)
    assert "Not checked: 1 row. The model may be able to decide" in str(result)


@pytest.mark.parametrize(
    ("row", "complete"),
    [({"filled": None}, False), ({"region": "new"}, False), ({"plain": None}, True)],
)
def test_a_pipeline_can_score_what_it_imputes_or_encodes(row, complete):
    pytest.importorskip("sklearn")
    from sklearn import compose, impute, linear_model, pipeline, preprocessing

    people = itertools.product(range(4), range(3), "ab", (0, 1))
    table = pd.DataFrame(people, columns=["filled", "plain", "region", "sex"])
    columns = compose.make_column_transformer(
        (impute.SimpleImputer(), ["filled"]),
        (preprocessing.OneHotEncoder(handle_unknown="ignore"), ["region"]),
        remainder="passthrough",
    )
    model = pipeline.make_pipeline(columns, linear_model.LogisticRegression())
    model.fit(table, table.filled > 1)
    spec = fairtwin.Spec.from_data(table, model=model, protected="sex")
    more = pd.DataFrame([*table.to_dict("records"), table.iloc[0].to_dict() | row])
    result = fairtwin.audit(model, more, spec)
    assert not result.to_dict()["black_box"]
    assert (result.discriminated, result.skipped, result.complete) == (0, 1, complete)


def test_a_proof_near_the_rows_counts_the_skipped_ones_first():
    table = pd.DataFrame({"score": [1, 8, None, 40], "sex": [0, 1, 0, 0]})
    result = fairtwin.check(BLIND.model, BLIND.spec, data=table, radius=0)
    assert str(result).splitlines()[0].endswith("2 more rows were skipped.")


@pytest.mark.parametrize(
    ("scores", "weight", "warned"), [([1, 2], 0, True), ([1, 8], 0, False), ([1, 4], 1, False)]
)
def test_it_warns_if_every_row_and_twin_gets_one_class(scores, weight, warned):
    case = Case([([[1, weight]], [-4.5])], [SCORE, SEX], ["sex"])
    table = pd.DataFrame({"score": scores, "sex": 0})
    result = fairtwin.audit(case.model, table, case.spec, margin=1)
    assert str(result).startswith("CLEAR")
    assert ("gets the same class (class 0)" in str(result)) == warned


@pytest.mark.parametrize(
    "options", [{}, {"tolerance": {"credit_score": 3}}, {"protected": "income"}], ids=str
)
def test_a_margin_does_not_hide_how_many_decisions_change(options):
    table = pd.read_csv(DATA).head(60)
    table.loc[:9, "age"] = 90
    plain = fairtwin.audit(MODEL, table, SPEC, **options)
    result = fairtwin.audit(MODEL, table, SPEC, margin=0.6, **options)
    assert result.discriminated < result.changed == plain.changed == plain.discriminated
    assert f"changes for {plain.discriminated} of 60 rows" in str(result)


def test_the_page_says_how_many_decisions_change_and_what_was_skipped():
    table = pd.read_csv(DATA)
    table.loc[0, "income"] = np.nan
    changed = fairtwin.audit(MODEL, table, SPEC).discriminated
    result = fairtwin.report(MODEL, SPEC, data=table, margin=2, timeout=None)
    for text in result.html, str(result):
        assert f"changes for {changed} of 599 rows" in text
        assert "1 more row was skipped." in text
