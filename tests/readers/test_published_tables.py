"""Tables as they are published and as frames hold them, for ``init`` and for the other commands."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from benchmarks.synthetic import write_model
from fairtwin import InputError, Spec, audit, check
from fairtwin._analyses.spec import read_spec
from fairtwin._readers.tables import delimited, fields
from fairtwin._readers.tables.rows import read_rows

SPEC = Spec("""format = 1
protected = ["sex"]
features = [
  { name = "age", type = "integer", min = 0, max = 90 },
  { name = "sex", type = "category", encoding = "ordinal", values = ["F", "M"] },
]""")
DOMAIN = read_spec(SPEC)[0].domain
MODEL = LogisticRegression().fit([[0, 0], [50, 1]], [0, 1])
PEOPLE = pd.DataFrame({"age": [30, 41, 52], "sex": ["F", "M", "F"]})
POINTS = [[30, 0], [41, 1], [52, 0]]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "rows.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def names(data, **options):
    return list(read_spec(Spec.from_data(data, **options))[0].domain.names)


def test_equal_copies_count_as_one_and_unused_repeats_are_ignored(saved):
    table = saved("age,sex,x,x,age\n30,F,1,2,30\n41,M,3,4,41\n52,F,5,6,52\n")
    assert read_rows(table, DOMAIN).points.tolist() == POINTS
    assert names(table, drop="x") == names(table, columns="age,sex") == ["age", "sex"]
    with pytest.raises(InputError, match="columns 3 and 4 are both named 'x', and they differ"):
        names(table)


def test_names_below_a_row_of_placeholders_are_the_header(saved):
    table = saved(",X1,X2,Y\nID,age,sex,label\n1,30,F,0\n2,41,M,1\n3,52,F,0\n")
    assert names(table) == names(table, columns="age,sex") == ["age", "sex"]
    assert read_rows(table, DOMAIN).points.tolist() == POINTS
    assert names(saved("X1,X2\n(years),(kg)\n" + "30,60\n41,70\n" * 9)) == ["X1", "X2"]
    assert names(saved("X1,X2\nlow,3\nhigh,4\nmid,5\n")) == ["X1", "X2"]


def test_a_missing_header_is_named_as_such(saved):
    table = saved("30, F, 0, 0, no\n41, M, 7, 0, yes\n52, F, 0, 3, no\n")
    for read in (names, lambda data: read_rows(data, DOMAIN)):
        with pytest.raises(InputError, match="first row looks like data"):
            read(table)


@pytest.mark.parametrize("word", ["テスト", "女性", "東京都", "北海道", "有"])
def test_shift_jis_is_not_read_as_western_text(saved, word):
    with pytest.raises(InputError, match="Save it as UTF-8"):
        names(saved(f"age,place\n30,{word}\n41,x\n".encode("cp932")))


def test_a_regressor_is_pointed_out(cli, saved, tmp_path):
    import onnx

    write_model(tmp_path / "m.onnx", [(np.array([[2.0, 1.0]]), np.array([5.0]))])
    model = onnx.load(tmp_path / "m.onnx")
    model.graph.node[-1].op_type = "Identity"
    onnx.save(model, tmp_path / "m.onnx")
    table = saved(PEOPLE.assign(pay=[65, 88, 109]).to_csv(index=False))
    run = cli("init", tmp_path / "m.onnx", table, "--label", "pay", "--output", tmp_path / "s.toml")
    assert "looks like a regressor" in run.out


def test_frames_with_numbered_columns_or_an_index(tmp_path):
    assert names(pd.DataFrame(np.eye(3), columns=[1, 2, 3])) == ["1", "2", "3"]
    assert names(pd.DataFrame(np.eye(2), columns=[7, 9])) == ["7", "9"]
    for index in (pd.Index([7, 3, 5]), pd.Index([7, 3, 5], name="customer")):
        PEOPLE.set_index(index).to_parquet(tmp_path / "rows.parquet")
        assert names(tmp_path / "rows.parquet") == ["age", "sex"]
    for read in (lambda x: read_rows(x, DOMAIN), lambda x: names(x, protected="sex")):
        with pytest.raises(InputError, match=r"'sex' is in its index.*reset_index"):
            read(PEOPLE.set_index("sex"))


def test_a_float32_cell_matches_its_category():
    text = str(SPEC).replace('["F", "M"]', "[0.1, 0.7]")
    frame = PEOPLE.assign(sex=np.float32([0.1, 0.7, 0.1]))
    assert read_rows(frame, read_spec(Spec(text))[0].domain).points.tolist() == POINTS
    assert tomllib.loads(text)["features"][1]["values"] != frame["sex"].unique().tolist()


def test_a_series_is_a_tolerance():
    result = check(MODEL, SPEC, tolerance=pd.Series({"age": 2}), workers=1)
    assert result.to_dict()["question"]["tolerance"] == {"age": 2}


@pytest.mark.parametrize(("where", "rows"), [("age<6", 2), ("age>5", 2), ("age=5,6", 2)])
def test_a_fraction_in_an_integer_column_meets_a_condition_as_it_is(where, rows):
    frame = PEOPLE.assign(age=[5, 5.5, 6])
    assert audit(MODEL, frame, SPEC, where=where, workers=1).to_dict()["rows"] == rows


def test_lines_and_columns_are_limited(saved, monkeypatch):
    monkeypatch.setattr(delimited, "_LONGEST_LINE", 40)
    monkeypatch.setattr(delimited, "_MOST_COLUMNS", 4)
    assert len(read_rows(saved("age,sex,a,b\n30,F,1," + "x" * 32 + "\n"), DOMAIN).points) == 1
    with pytest.raises(InputError, match="at most 40 characters"):
        read_rows(saved("age,sex,a,b\n30,F,1," + "x" * 33 + "\n"), DOMAIN)
    with pytest.raises(InputError, match="at most 4 columns"):
        read_rows(saved("age,sex,a,b,c\n30,F,1,2,3\n"), DOMAIN)


def test_only_the_first_unknown_cells_get_a_suggestion(monkeypatch):
    monkeypatch.setattr(fields, "_MOST_COMPARISONS", 4)
    frame = pd.DataFrame({"age": 30, "sex": ["F", *(f"M{n}" for n in range(9))]})
    reasons = [row.reason for row in read_rows(frame, DOMAIN).skipped]
    assert ["Did you mean 'M'" in reason for reason in reasons] == [True] * 3 + [False] * 6
