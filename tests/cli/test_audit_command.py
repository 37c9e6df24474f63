"""``fairtwin audit`` as a user meets it."""

import csv

import pytest

import fairtwin
from tests.support.cases import Case

# Men score 2 more, and a score above 5 is approved.
CASE = Case(
    [([[2, 1]], [-5])],
    [
        {"name": "sex", "type": "category", "encoding": "ordinal", "values": ["=F()", "M"]},
        {"name": "score", "type": "integer", "min": 0, "max": 9},
    ],
    ["sex"],
)
TABLE = "id,score,sex\n1,4,M\n2,5,=F()\n3,9,M\n4,,M\n5,12,=F()\n6,4,X\n7,4,=F()\n"


@pytest.fixture
def audit(cli, tmp_path):
    model, spec = CASE.save(tmp_path)
    spec.write_text('labels = ["denied", "approved"]\n' + spec.read_text())
    (tmp_path / "rows.csv").write_text(TABLE)
    return lambda *options: cli("audit", model, tmp_path / "rows.csv", "--spec", spec, *options)


def test_json_counts_rows_groups_and_cases(audit):
    run = audit("--json")
    found = run.json
    assert run.status == 1
    counts = ("format", "rows", "discriminated", "unknown", "skipped", "outside_domain")
    assert [found[name] for name in counts] == [1, 5, 3, 0, 2, 1]
    assert (found["bias_percent"], found["bias_exact"]) == (pytest.approx(30), True)
    groups = [(group["value"], group["rows"], group["by_label"]) for group in found["groups"]]
    assert groups == [("=F()", 3, [2, 0]), ("M", 2, [0, 1])]
    assert [row["line"] for row in found["skipped_rows"]] == [5, 7]
    assert [case["line"] for case in found["cases"]] == [2, 8, 3]
    twin = {"features": {"sex": "=F()", "score": 4}, "inputs": [0, 4], "logits": [-1], "label": 0}
    assert found["cases"][0]["twin"] == twin | {"score": pytest.approx(0.26894142)}


def test_text_says_who_gains_and_what_was_skipped(audit):
    text = audit().out
    assert text.startswith("UNFAIR: 3 of 5 rows (60%) have a twin with a different decision.")
    for part in ("denied -> approved", "sex: M -> =F()", "30% of the time (exact)", "- line 7: "):
        assert part in text


def test_output_has_every_line_and_no_formula(audit, tmp_path):
    audit("--output", tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as file:
        lines = list(csv.DictReader(file))
    assert [line["line"] for line in lines] == list("2345678")
    assert [line["result"][:3] for line in lines] == [
        "dis",
        "dis",
        "not",
        "ski",
        "not",
        "ski",
        "dis",
    ]
    assert lines[0] == {
        "line": "2",
        "result": "discriminated",
        "note": "",
        "outside_domain": "false",
        "decision": "approved",
        "decision_of_twin": "denied",
        "row_sex": "M",
        "row_score": "4",
        "twin_sex": "'=F()",
        "twin_score": "4",
    }
    assert "score" in lines[3]["note"]
    assert lines[4]["outside_domain"] == "true"


def test_exit_statuses(audit):
    clear, late = audit("--margin", "1.5"), audit("--timeout", "0", "--json")
    assert (clear.status, clear.out[:6]) == (0, "CLEAR:")
    assert (late.status, late.json["unknown"], late.json["bias_percent"]) == (3, 5, None)
    assert audit("--timeout", "0").out.startswith("UNKNOWN")


def test_many_values_are_grouped_in_ranges(audit, tmp_path):
    (tmp_path / "rows.csv").write_text("sex,score\n" + "".join(f"M,{n}\n" for n in range(20)))
    groups = audit("--protected", "score", "--json").json["groups"]
    assert [group["value"] for group in groups] == ["0..2", "3..6", "7..10", "11..14", "15..19"]


@pytest.mark.parametrize("name", ["rows.csv", "model.h5", "spec.toml", "missing/out.csv"])
def test_output_never_replaces_an_input(audit, tmp_path, name):
    run = audit("--output", tmp_path / name)
    assert (run.status, run.out) == (2, "")
    assert (tmp_path / "rows.csv").read_text() == TABLE


def test_library_takes_a_frame_and_refuses_bad_options():
    frame = pytest.importorskip("pandas").DataFrame({"score": [9, 4], "sex": ["M", "M"]})
    result = fairtwin.audit(CASE.model, frame, CASE.spec)
    assert result.lines == (2,)
    assert "<table" in result._repr_html_()
    with pytest.raises(fairtwin.InputError, match="Did you mean 'concolic'"):
        fairtwin.audit(CASE.model, frame, CASE.spec, engine="concolik")
    with pytest.raises(fairtwin.InputError, match="seed"):
        fairtwin.audit(CASE.model, frame, CASE.spec, seed=-1)
