"""Tables as people save them give the clean file's rows, or a message that names the cause."""

import csv
import gzip
import os
import pickle
import random
import re
import sys
import unicodedata
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from fairtwin import InputError, Spec, _example
from fairtwin._analyses.spec import read_spec
from fairtwin._readers.tables import workbook
from fairtwin._readers.tables.rows import read_batches, read_rows
from fairtwin._readers.tables.table import Skipped
from fairtwin._readers.tables.writer import csv_writer, write_csv
from tests.support.models import spec_of

SPEC = """
format = 1
features = [
  { name = "age", type = "integer", min = 18, max = 90 },
  { name = "net_pay", type = "real", min = 0, max = 5000 },
  { name = "plan", type = "category", encoding = "one-hot", values = ["None", "NA", "Café"] },
]
"""
CLEAN = "age,net_pay,plan,ok\n30,1250.5,None,yes\n41,-3,NA,no\n99,1200,Café,yes\n"
POINTS = [[30, 1250.5, 0], [41, -3, 1], [99, 1200, 2]]
FRAME = {"age": [30, 41, 99], "net_pay": [1250.5, -3.0, 1200.0], "plan": ["None", "NA", "Café"]}


def domain_of(text=SPEC):
    return read_spec(Spec(text))[0].domain


@pytest.fixture
def read(tmp_path):
    def read(content, spec=SPEC, **options):
        path = tmp_path / "rows.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_rows(path, domain_of(spec), **options)

    return read


def pays(read, *cells, separator=";", spec=SPEC):
    lines = ["age,net_pay,plan".replace(",", separator)]
    lines += [separator.join(("30", f'"{cell}"', "NA")) for cell in cells]
    return read("\n".join(lines), spec).points[:, 1].tolist()


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("cp1252", "mac-roman")},
    **{f"separator {sign!r}": CLEAN.replace(",", sign) for sign in (";", "\t", "|", "  ", " , ")},
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n \n", ",\n")},
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "one stray byte": CLEAN.encode().replace(b"yes", b"s\xed"),
    "title": 'sep=,\n"Pay" by age, 2024\nage,,,\n\n' + CLEAN,
    "bare separators": CLEAN + ",,,\n,\n",
    "separator after rows only": CLEAN.replace("\n", ",\n").replace("ok,", "ok"),
    "separator after header only": CLEAN.replace("ok", "ok,"),
    "upper case": CLEAN.upper(),
    "names as words": CLEAN.replace("net_pay", " Net Pay "),
    "reversed": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.split()),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "German": CLEAN.replace(",", ";").replace("1250.5", "1.250,50 €").replace("1200", "1.200"),
    "American": CLEAN.replace("1250.5", '"$1,250.50"').replace("1200", '"1,200"'),
    "French and Swiss": CLEAN.replace("1250.5", '"1\u202f250,5"').replace("1200", "1'200"),
    "other spellings": CLEAN.replace("30", "3.0E+1").replace("-3", "−3.").replace("41", "４１"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_give_the_clean_rows(read, name):
    rows = read(VARIANTS[name])
    assert rows.points.tolist() == POINTS
    assert (rows.labels, rows.skipped) == (None, ())


@pytest.mark.parametrize(
    ("word", "page"), [("Кафе", "cp1251"), ("咖啡", "gbk"), ("Łódź", "cp1250")]
)
def test_the_spec_tells_the_code_page(read, word, page):
    content = CLEAN.replace("Café", word).encode(page)
    assert read(content, SPEC.replace("Café", word)).points.tolist() == POINTS
    assert "Save the table as UTF-8" in read(content).skipped[0].reason


def test_skipped_rows_have_their_lines_and_reasons(read):
    rows = read(
        'Title\n\nage,net_pay,plan,note\n30,1,NA,"two\r\nlines"\n\n31,,NA,\n32,1,Cafe,\n'
        "33,1,200,NA,\n34,1\ninf,1,NA,\n18_25,1,NA,\n35,12%,NA,\n36.5,1,NA,\n"
    )
    assert rows.points.tolist() == [[30, 1, 1], [36.5, 1, 1]]
    assert rows.lines.tolist() == [4, 14]
    assert rows.skipped == (
        Skipped(7, "'net_pay' is empty"),
        Skipped(8, "'plan' has no value 'Cafe'. Did you mean 'Café'?"),
        Skipped(9, "it has 5 cells instead of 4"),
        Skipped(10, "it has 2 cells instead of 4"),
        Skipped(11, "'age' is 'inf', not a usable number"),
        Skipped(12, "'age' is '18_25', not a usable number"),
        Skipped(13, "'net_pay' is '12%', not a usable number"),
    )


def test_an_unquoted_thousands_separator_never_shifts_a_row(read):
    for header in ("plan,net_pay,age,", "plan,net_pay,age,note"):
        rows = read(f"{header}\nNA,1,250,30,\nNA,2,500,41,\nNA,900,52,\n")
        assert rows.points.tolist() == [[52, 900, 1]]


def test_batches_cover_every_row_once(tmp_path):
    lines = [f"{n},1,{'NA' if n % 1000 else '?'}" for n in range(2, 10_001)]
    (tmp_path / "long.csv").write_text("\n".join(["age,net_pay,plan", *lines]))
    batches = list(read_batches(tmp_path / "long.csv", domain_of()))
    assert len(batches) > 1
    assert all((rows.points[:, 0] == rows.lines).all() for rows in batches)
    assert sum(len(rows.points) for rows in batches) == 9989
    assert [s.line for rows in batches for s in rows.skipped] == list(range(1000, 10_001, 1000))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234", "0.5"], [1.234, 0.5]),
        (["1.234", "0,5"], [1234, 0.5]),
        (["1,234", "0,500"], [1.234, 0.5]),
        (["1,234", "1,23,456"], [1234, 123456]),
        (["1.234"] * 600 + ["1.234.567"], [1234] * 600 + [1234567]),
        (["6.234", "9.999"], [6.234, 9.999]),
    ],
)
def test_doubtful_numbers_follow_their_column_or_range(read, cells, values):
    assert pays(read, *cells) == values


def test_doubtful_numbers_follow_other_columns_types_and_the_separator(read):
    assert read("age;net_pay;plan\n30,0;1.234;NA").points[0, 1] == 1234
    assert pays(read, "1.000", "1.234", spec=SPEC.replace("real", "integer")) == [1000, 1234]
    assert pays(read, "1.234", "7", separator=",") == [1.234, 7]
    assert pays(read, "1,234", "7", separator=",") == [1234, 7]


@pytest.mark.parametrize(
    "cells", [["7", "1.234", "9.999"], ["7", "1,234"], ["0.5", "1,234", "0,5"]]
)
def test_a_truly_ambiguous_number_is_refused(read, cells):
    with pytest.raises(InputError, match=r"line 3: .* 'net_pay' may mean 1.234 or 1234\."):
        pays(read, *cells)


def test_a_category_matches_as_closely_as_it_can(read):
    spec = SPEC.replace('["None", "NA", "Café"]', '["ab", "AB", 1, 2.5]')
    cells = ["AB", "ab", "1.0", "true", "2,5", "Ab", "3"]
    rows = read("age;net_pay;plan\n" + "".join(f"30;1;{cell}\n" for cell in cells), spec)
    assert rows.points[:, 2].tolist() == [1, 0, 2, 2, 3]
    assert [skipped.line for skipped in rows.skipped] == [7, 8]


def test_a_category_may_come_as_one_column_for_each_value(read):
    text = "age,net_pay,plan_NA,plan=Café,plan_None\n30,1,True,False,False\n30,1,0,1.0,0\n"
    rows = read(text + "30,1,0,0,0\n30,1,1,1,0\n")
    assert rows.points[:, 2].tolist() == [1, 2]
    assert "exactly one 1 (it has 2)" in rows.skipped[1].reason
    spec = SPEC.replace("one-hot", "one-hot-drop-first")
    rows = read("age,net_pay,plan_NA,plan_Café\n30,1,0,0\n30,1,0,1\n30,1,1,1\n", spec)
    assert rows.points[:, 2].tolist() == [0, 2]


def test_labels_by_name_or_index(read):
    options = {"label": "OK", "label_names": ("no", "yes")}
    assert read(CLEAN, **options).labels.tolist() == [1, 0, 1]
    rows = read(CLEAN.replace("yes", "1.0").replace("no", "n/a"), **options)
    assert (rows.labels.tolist(), rows.lines.tolist()) == ([1, 1], [2, 4])
    assert rows.skipped == (Skipped(3, "the label 'OK' is missing"),)


def test_labels_that_are_numbers_are_never_taken_as_indices(read):
    text = CLEAN.replace("yes", "1").replace("no", "2")
    assert read(text, label="ok", label_names=("1", "2")).labels.tolist() == [0, 1, 0]
    with pytest.raises(InputError, match="line 3: '2' in the column 'ok' is none of the classes"):
        read(text, label="ok", label_names=("0", "1"))
    with pytest.raises(InputError, match="line 3: '0'"):
        read(text.replace(",2", ",0"), label="ok", label_names=("1", "2"))


@pytest.mark.parametrize(("label", "message"), [("okay", "mean 'ok'"), ("age", "is a feature")])
def test_a_wrong_label_column(read, label, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, label=label, label_names=("no", "yes"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\ufeff \n", "is empty"),
        ("age,net_pay,plan\n\n", "no rows below the header"),
        (CLEAN.partition("\n")[2], "no column 'age', 'net_pay', 'plan'"),
        (CLEAN.replace("plan", "plans"), "Did you mean 'plans'?"),
        (CLEAN.replace("ok", "age"), "columns 1 and 4 are both named 'age'"),
        ("age,net_pay,plan\n30,1,0\n", "no row can be used. On line 2, 'plan' has no value '0'"),
        (CLEAN.replace(",no", ',"no'), "line 3: cannot read this row"),
        (CLEAN.replace("no", "x" * 4_000_001), "at most 4,000,000 characters"),
        ("age,net_pay,plan" + ",x" * 50_000, "at most 50,000 columns"),
        (CLEAN.encode("utf-16")[:-1], "utf-16 text is damaged"),
        (gzip.compress(CLEAN.encode(), mtime=0), "Unpack it"),
        (pickle.dumps(FRAME), "never loaded"),
        (_example.MODEL.read_bytes(), "the model first"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"\x08\x07\x12\x00" * 2 + bytes(range(256)), "not a table"),
        (b"PK\x03\x04 cut short", "cannot read this as an xlsx workbook"),
        (b"PAR1\x15 cut short", "cannot read this as Parquet"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_an_unusable_file_is_named(read, content, message):
    with pytest.raises(InputError, match=f"rows.csv.*{re.escape(message)}"):
        read(content)


def test_data_that_is_no_table(tmp_path):
    for data, message in [
        (tmp_path / "absent.csv", "no such data file"),
        (tmp_path, "is a folder"),
        (np.zeros((2, 3)), "DataFrame with named columns, not a ndarray"),
    ]:
        with pytest.raises(InputError, match=message):
            read_batches(data, domain_of())


def test_one_column_cannot_serve_two_features(read):
    with pytest.raises(InputError, match="fits both 'age' and 'AGE'"):
        read(CLEAN.replace("age", "Age"), SPEC.replace("net_pay", "AGE"))


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs /dev/fd")  # noqa: PTH112
def test_a_pipe():
    outlet, inlet = os.pipe()
    with os.fdopen(outlet):
        with os.fdopen(inlet, "wb") as file:
            file.write(CLEAN.encode())
        assert read_rows(f"/dev/fd/{outlet}", domain_of()).points.tolist() == POINTS


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(FRAME, index=[7, 7, 1]),
        pd.DataFrame(FRAME).astype({"age": "Int8", "net_pay": "float32", "plan": "category"}),
        pd.DataFrame(FRAME).astype(str),
        pl.DataFrame(FRAME),
        pl.DataFrame(FRAME).cast({"net_pay": pl.Decimal(9, 2), "plan": pl.Categorical}),
    ],
)
def test_frames(frame):
    rows = read_rows(frame, domain_of())
    assert (rows.points.tolist(), rows.lines.tolist()) == (POINTS, [1, 2, 3])


def test_typed_numbers_are_never_doubtful():
    for pay in ([1.234, 2.345, 3], [1.234, "0,5", 3], [Decimal("1.234")] * 3):
        frame = pd.DataFrame(FRAME | {"net_pay": pay})
        assert read_rows(frame, domain_of()).points[0, 1] == 1.234


@pytest.mark.parametrize("library", [pd, pl])
def test_missing_values_in_frames(library):
    frame = library.DataFrame(FRAME | {"age": [30, None, 99], "plan": [None, "NA", "NA"]})
    first, second = read_rows(frame, domain_of()).skipped
    assert first.line == 1
    assert "keep_default_na=False" in first.reason
    assert second == Skipped(2, "'age' is empty")


def test_parquet(tmp_path):
    pl.DataFrame({"id": [[1], [2], []]} | FRAME).write_parquet(tmp_path / "rows")
    assert read_rows(tmp_path / "rows", domain_of()).points.tolist() == POINTS


def test_a_workbook_is_read_from_the_sheet_that_has_the_columns(tmp_path):
    rows = [["Title"], [], list(FRAME), *zip(*FRAME.values(), strict=True), [], [50, "#DIV/0!"]]
    save_workbook(tmp_path / "rows.xlsx", notes=[["age", "in years"]], people=rows)
    rows = read_rows(tmp_path / "rows.xlsx", domain_of())
    assert (rows.points.tolist(), rows.lines.tolist()) == (POINTS, [4, 5, 6])
    assert rows.skipped == (Skipped(8, "'net_pay' is '#DIV/0!', not a usable number"),)


def test_a_cover_sheet_is_passed_over_and_errors_name_the_sheet(tmp_path):
    path = tmp_path / "rows.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Columns": ["age", "plan"]}).to_excel(book, sheet_name="About", index=False)
        pd.DataFrame(FRAME).to_excel(book, sheet_name="Data", index=False)
    assert read_spec(Spec.from_data(path))[0].domain.names == tuple(FRAME)
    assert read_spec(Spec.from_data(path, label="plan"))[0].domain.names == ("age", "net_pay")
    with pytest.raises(InputError, match=r"rows.xlsx \(sheet 'Data'\): there is no column 'pay'"):
        Spec.from_data(path, label="pay")


def test_the_merged_cells_of_an_index_hold_its_values(tmp_path):
    frame = pd.concat([pd.DataFrame(FRAME)] * 70).sort_values(["plan", "age"])
    frame.set_index(["plan", "age", "net_pay"]).assign(ok=1).to_excel(tmp_path / "rows.xlsx")
    rows = read_rows(tmp_path / "rows.xlsx", domain_of())
    assert rows.points.tolist() == read_rows(frame, domain_of()).points.tolist()


def test_merged_titles_headers_and_cells(tmp_path):
    book = openpyxl.Workbook()
    rows = [["Applicants"], ["plan", "About them"], [None, "age", "net_pay"]]
    for row in (*rows, ["NA", 30, 5], [None, 41], ["None", 50, 7], [None, 60, 8]):
        book.active.append(row)
    for cells in ("A1:C1", "A2:A3", "B2:C2", "A4:A5", "B5:C5"):
        book.active.merge_cells(cells)
    book.save(path := tmp_path / "rows.xlsx")
    found = read_rows(path, domain_of())
    assert found.points.tolist() == [[30, 5, 1], [41, 41, 1], [50, 7, 0]]
    assert [row.line for row in found.skipped] == [7]
    assert read_spec(Spec.from_data(path))[0].domain.names == ("plan", "age", "net_pay")


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize("index", [(7, 2, 3), ("Ann Lee", "Bo", "Cy")])
def test_row_names_that_have_no_cell_in_the_header(read, tmp_path, separator, index):
    options = {"sep": separator, "index_label": False, "quoting": csv.QUOTE_NONNUMERIC}
    assert read(pd.DataFrame(FRAME, index).to_csv(**options)).points.tolist() == POINTS
    assert read_spec(Spec.from_data(tmp_path / "rows.csv"))[0].domain.names == tuple(FRAME)


@pytest.mark.parametrize("rows", ["30,1,250,NA\n30,2,500,NA", "30,1,NA,\n31,2,NA,\n32,3,NA,late"])
def test_other_rows_with_a_cell_too_many_are_never_shifted(read, rows):
    with pytest.raises(InputError, match="it has 4 cells instead of 3"):
        read(f"age,net_pay,plan\n{rows}")


@pytest.mark.parametrize("separator", ",\t")
@pytest.mark.parametrize("word", ["a, ", "a;|", "a\n"])
def test_one_long_cell_is_read_and_the_callers_limit_is_kept(read, separator, word):
    limit = csv.field_size_limit()
    frame = pd.DataFrame(FRAME).assign(notes=["ok", word * 70_000, "ok"])
    assert read(frame.to_csv(sep=separator, index=False)).points.tolist() == POINTS
    assert csv.field_size_limit() == limit < 140_000


def test_workbooks_that_cannot_be_read(tmp_path, monkeypatch):
    path = tmp_path / "rows.xlsx"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("rows.csv", CLEAN)
    with pytest.raises(InputError, match="not an xlsx workbook"):
        read_rows(path, domain_of())
    save_workbook(path)
    with pytest.raises(InputError, match="has no rows"):
        read_rows(path, domain_of())
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"pip install openpyxl pyarrow"):
        read_rows(path, domain_of())
    monkeypatch.setattr(workbook, "_LARGEST_UNPACKED", 1000)
    with pytest.raises(InputError, match="may unpack to at most"):
        read_rows(path, domain_of())


def test_fuzzed_files_give_rows_or_an_input_error(read, tmp_path):
    save_workbook(tmp_path / "seed.xlsx", people=[list(FRAME), POINTS[0]])
    pl.DataFrame(FRAME).write_parquet(tmp_path / "seed.parquet")
    texts = [text.encode() if isinstance(text, str) else text for text in VARIANTS.values()]
    binaries = [path.read_bytes() for path in sorted(tmp_path.glob("seed.*"))]
    rng = random.Random(0)
    for seed in texts * 25 + binaries * 40:
        mutant = bytearray(seed)
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(mutant) + 1)
            mutant[start : start + rng.randint(0, 2)] = rng.choices(b'",;.\n\r\0 e9\xff\xc3', k=1)
        try:
            rows = read(bytes(mutant))
        except InputError:
            continue
        assert np.isfinite(rows.points).all()
        assert set(rows.points[:, 2]) <= {0, 1, 2}
        assert set(rows.lines).isdisjoint(skipped.line for skipped in rows.skipped)


def test_a_census_table_reads_as_pandas_reads_it(tmp_path):
    """Public tables have names with dots and hyphens, and values that look missing or numeric."""
    texts = {"status": ["200+", "<200", "None"], "home.land": ["A&B", "US(Guam-etc)", "NA", "1-4"]}
    features = [
        {"name": "emp.var-rate", "type": "integer", "min": -3, "max": 20_000},
        *(
            {"name": name, "type": "category", "encoding": "ordinal", "values": values}
            for name, values in texts.items()
        ),
    ]
    rng, path = np.random.default_rng(0), tmp_path / "census.csv"
    columns = {"emp.var-rate": range(-3, 20_001), **texts, "label": [0, 1]}
    pd.DataFrame({k: rng.choice(x, 5000) for k, x in columns.items()}).to_csv(path, index=False)
    domain = read_spec(spec_of(features))[0].domain
    rows = read_rows(path, domain, label="label", label_names=("0", "1"))
    frame = pd.read_csv(path, keep_default_na=False)
    assert rows.labels.tolist() == frame["label"].tolist()
    for feature, column in zip(domain.features, rows.points.T.tolist(), strict=True):
        assert list(map(feature.show, column)) == frame[feature.name].tolist()


def written(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\tx", "＝1"])
def test_written_text_cannot_become_a_formula(tmp_path, text):
    write_csv(tmp_path / "out.csv", [text], [[text]])
    for (cell,) in written(tmp_path / "out.csv"):
        assert cell == "'" + text


def test_numbers_and_plain_text_are_written_as_they_are(tmp_path):
    row = [-1, -0.5, np.float64(-2.5), "-1.5e3", None, 'a "b", é-1', "x;=1"]
    write_csv(tmp_path / "out.csv", list("abcdefg"), [row])
    expected = ["-1", "-0.5", "-2.5", "-1.5e3", "", 'a "b", é-1', "x;'=1"]
    assert written(tmp_path / "out.csv")[1] == expected


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(ZeroDivisionError), csv_writer(path, ["a"]) as write_rows:
        write_rows([1 / n] for n in (1, 0))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
