"""Questions about real rows and their neighbourhoods, against enumeration."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairtwin
from fairtwin._base.errors import InputError
from fairtwin._example import DATA, MODEL, SPEC
from fairtwin._query import record
from tests.support import processes
from tests.support.cases import Case, random_case
from tests.support.neighbourhoods import Near, agrees_with_enumeration, random_near

SEX = {"name": "sex", "type": "integer", "min": 0, "max": 1}
# The logit is x + sex - 10.5, so the only witnesses have x in 9.5..10.5.
STEP = Case(
    [([[1, 1]], [-10.5])], [SEX, {"name": "x", "type": "real", "min": 0, "max": 20}], ["sex"]
)


def people(*values):
    return [{"sex": 0, "x": x} for x in values]


@settings(max_examples=50)
@given(seed=st.integers(0, 10**6))
def test_verdicts_margins_and_certificates_agree_with_enumeration(tmp_path_factory, seed):
    near = random_near(random_case(seed, widest=6), seed)
    agrees_with_enumeration(near, tmp_path_factory.mktemp("near"))


@settings(max_examples=20)
@given(seed=st.integers(0, 10**6))
def test_a_real_row_is_shown_and_worst_is_never_below_it(tmp_path_factory, seed):
    case = random_case(seed, widest=6)
    near = replace(random_near(case, seed), radius=None, changes=None)
    options = {**case.options, **near.options(tmp_path_factory.mktemp("rows")), "workers": 1}
    result = fairtwin.check(case.model, case.spec, **options)
    assert result.verdict == ("unfair" if case.unfair() else "fair")
    assert result.neighbourhoods is None
    if any(a in near.rows for a, _ in case.witnesses()):
        witness = result.witness
        assert near.rows[witness.line - 2] in (witness.a.features, witness.b.features)
    del options["margin"]
    pairs = case.twins(case.lead)
    best = [min(x[1], y[1]) for a, _, x, y in pairs if a in near.rows and x[0] != y[0]]
    assert fairtwin.worst(case.model, case.spec, **options).lower >= max(best, default=0) - 1e-12


@pytest.mark.parametrize("seed", range(6))
def test_coverage_agrees_with_trying_every_pair_of_rows(tmp_path, seed):
    rng = np.random.default_rng(seed)
    features = [SEX, *({"name": n, "type": "integer", "min": 0, "max": 30} for n in "uvw")]
    features.append({"name": "c", "type": "category", "encoding": "one-hot", "values": ["p", "q"]})
    case = Case([([[0, 1, 1, 1, 1, 1]], [0])], features, ["sex"])
    numbers = rng.integers(0, [2, 31, 31, 9], (90, 4)).tolist()
    rows = [dict(zip(("sex", *"uvw"), x, strict=True), c="pq"[x[1] % 2]) for x in numbers]
    near = Near(case, rows + rows[:3], radius=0.2 * (seed % 3), changes=seed % 2)
    result = fairtwin.check(case.model, case.spec, **near.options(tmp_path))
    others = ((x, near.rows[:i] + near.rows[i + 1 :]) for i, x in enumerate(near.rows))
    share = np.mean([any(near.holds(row, x) for row in rest) for x, rest in others])
    assert result.to_dict()["neighbourhoods"] == pytest.approx(
        {"rows": 93, "proved": 93, "coverage": share, "left_out": 0}
    )


@pytest.mark.parametrize(("radius", "verdict"), [(2.7499, "fair"), (2.7501, "unfair")])
def test_a_real_reach_is_in_standard_deviations_divided_by_n(tmp_path, radius, verdict):
    options = Near(STEP, people(0, 4), radius).options(tmp_path)
    assert fairtwin.check(STEP.model, STEP.spec, **options).verdict == verdict


def test_one_twin_in_a_neighbourhood_is_enough_whichever_label_it_has(tmp_path):
    for x in (8, 12):
        options = Near(STEP, people(x), 0).options(tmp_path)
        assert fairtwin.check(STEP.model, STEP.spec, **options).verdict == "fair"
        assert (
            fairtwin.check(STEP.model, STEP.spec, tolerance={"x": 2}, **options).witness.line == 2
        )


def test_a_row_is_found_among_endless_twins(tmp_path):
    """Only ages within 0.01 of 61.3 get another label, and only where x is near 7."""
    features = [{"name": n, "type": "real", "min": 0, "max": 100} for n in ("age", "x")]
    bump = [
        ([[1, 0], [-1, 0], [0, 1], [0, -1]], [-61.3, 61.3, -7, 7]),
        ([[-100, -100, -1, -1]], [1]),
    ]
    case = Case(bump, features, ["age"])
    rows = [{"age": 30, "x": x} for x in (50, 7.25, 20)]
    options = Near(case, rows, None, None).options(tmp_path)
    witness = fairtwin.check(case.model, case.spec, **options).witness
    assert (witness.line, witness.a.features) == (3, rows[1])


def test_a_witness_is_shrunk_towards_its_nearest_row(tmp_path):
    noise = [{"name": f"n{i}", "type": "integer", "min": 0, "max": 99} for i in range(6)]
    case = Case([([[1, 1, *[0.001] * 6]], [-10.5])], STEP.features + noise, ["sex"])
    rows = [row | {f"n{i}": 7 * i + row["x"] for i in range(6)} for row in people(2, 5)]
    result = fairtwin.check(case.model, case.spec, **Near(case, rows, None, None).options(tmp_path))
    row = rows[result.witness.line - 2]
    assert [name for name, x in result.witness.a.features.items() if x != row[name]] == ["x"]
    assert f"differs from the row on line {result.witness.line} only in x" in str(result)


def test_without_data_it_is_shrunk_towards_typical_values():
    noise = [
        {"name": f"n{i}", "type": "integer", "min": 0, "max": 99, "typical": 40} for i in range(6)
    ]
    case = Case([([[1, 1, *[0.001] * 6]], [-10.5])], STEP.features + noise, ["sex"])
    witness = fairtwin.check(case.model, case.spec).witness
    assert [witness.a.features[f"n{i}"] for i in range(6)] == [40] * 6
    assert witness.line is None


def test_rows_that_cannot_be_used_are_named_and_not_counted(tmp_path):
    options = Near(STEP, people(1, "", 2, 900), 0).options(tmp_path)
    result = fairtwin.check(STEP.model, STEP.spec, **options)
    assert (result.verdict, result.neighbourhoods.proved, result.neighbourhoods.left_out) == (
        "fair",
        2,
        2,
    )
    assert "1 row is left out as unreadable: on line 3" in str(result)
    assert "outside the spec's ranges, first on line 5" in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--radius", 1), "Name them with --data"),
        (("--changes", 1), "Name them with --data"),
        (("--data", DATA, "--radius", -1), "radius"),
        (("--data", DATA, "--radius", "nan"), "radius"),
        (("--data", DATA, "--changes", 4), "from 0 to 3"),
        (("--data", DATA, "--changes", -1), "from 0 to 3"),
        (("--data", DATA, "--radius", 1, "--engine", "concolic"), "--engine"),
        (("--data", DATA, "--certificate", DATA), "also uses that file"),
    ],
)
def test_bad_options_get_one_message(cli, options, message):
    run = cli("check", MODEL, "--spec", SPEC, *options)
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert message in run.err


@pytest.fixture
def proof(cli, tmp_path):
    """A certificate for the bundled rows, at a margin that only holds near them."""
    path, near = tmp_path / "proof.json", ("--data", DATA, "--radius", 0.25)
    margin = cli("worst", MODEL, "--spec", SPEC, *near, "--certificate", path, "--json").json[
        "margin"
    ]
    assert cli("check", MODEL, "--spec", SPEC, "--margin", margin["upper"]).status == 1
    return path


def test_a_certificate_is_for_its_own_rows_in_any_order(cli, tmp_path, proof):
    header, *rows = DATA.read_text().splitlines()
    (tmp_path / "turned.csv").write_text("\n".join([header, *rows[::-1]]))
    (tmp_path / "fewer.csv").write_text("\n".join([header, *rows[1:]]))
    verify = "verify", proof, MODEL, "--spec", SPEC
    run = cli(*verify, "--data", tmp_path / "turned.csv")
    assert run.status == 0
    assert "near the 600 rows" in run.out
    for options, message in [((), "--data"), (("--data", tmp_path / "fewer.csv"), "another table")]:
        run = cli(*verify, *options)
        assert (run.status, message in run.err) == (2, True)


@pytest.mark.parametrize("edit", ["radius", "changes", "everyone", "margin", "a root"])
def test_an_edited_certificate_is_rejected(proof, edit):
    document = json.loads(proof.read_text())
    question, tree = document["question"], document["proof"]
    if edit == "everyone":
        del question["radius"], question["changes"], document["table_sha256"]
    elif edit == "a root":
        roots = record.recorded_numbers(tree["roots"], 2**62)
        tree["roots"] = record.numbers_record(np.append(roots[:-1], roots[-1] + 4))
    else:
        question[edit] = {"radius": "3", "changes": 2, "margin": "0.2"}[edit]
    proof.write_text(json.dumps(document))
    assert not fairtwin.verify(proof, MODEL, SPEC, data=DATA).valid


def test_a_run_near_the_rows_goes_on_from_its_checkpoint(tmp_path, monkeypatch):
    case = processes.lengthy()
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (300, 6)).round(2).tolist()
    rows = [{"p": 0, **{f"x{i}": x for i, x in enumerate(point, 1)}} for point in points]
    files = {"checkpoint": tmp_path / "work.json", "certificate": tmp_path / "proof.json"}
    options = {**Near(case, rows, 0.6).options(tmp_path), **files, "margin": case.margin}
    proved, steps = [], iter(())
    monkeypatch.setattr("fairtwin._base.clock.Clock.expired", property(lambda _: next(steps, True)))
    while len(proved) < 200:
        steps = iter([False] * (8 + 4 * len(proved)))
        result = fairtwin.check(case.model, case.spec, engine="bounds", workers=1, **options)
        proved.append(result.neighbourhoods.proved)
        if result.verdict != "unknown":
            break
        assert f"{proved[-1]} of the 300 rows are proved" in str(result)
    assert (result.verdict, proved[-1]) == ("fair", 300)
    assert proved == sorted(proved)
    assert len(proved) > 1
    assert fairtwin.verify(files["certificate"], case.model, case.spec, data=options["data"]).valid
    with pytest.raises(InputError, match="another table"):
        fairtwin.check(
            case.model, case.spec, **options | Near(case, rows[1:], 0.6).options(tmp_path)
        )
