"""The audit of gaps and ratios, and of regressors, against enumeration."""

import csv
import itertools
import random
import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

import fairtwin
from fairtwin._engines.audit import jobs
from fairtwin._example import FOLDER, MODEL, SPEC
from tests.support import audits
from tests.support.cases import Case
from tests.support.linked import shifted_case
from tests.support.models import category, number, spec_of
from tests.support.places import ROOT
from tests.support.ruled import ruled_case
from tests.support.scored_cases import LINKS, ScoredCase, limits_of, passes, scored_case

WAYS = "listing", "bisection", "paths"
SEX = category("sex", ["F", "M"])


@pytest.fixture
def run(tmp_path):
    """Audit some rows, and return the result and the lines of its output."""

    def run(model, spec, rows, **options):
        data, output = audits.write_rows(tmp_path / "rows.csv", rows), tmp_path / "out.csv"
        result = fairtwin.audit(model, data, spec, **{"workers": 1, **options}, output=output)
        assert str(result)
        with output.open(newline="") as file:
            return result, list(csv.DictReader(file))

    return run


def rows_and_pairs(scored, seed):
    """Return some valid rows, and each one's pairs of scores with its twins."""
    pairs, people = defaultdict(list), scored.case.people()
    for a, _, *scores in scored.case.twins(scored.scores):
        pairs[str(a)].append(scores)
    rows = random.Random(seed).choices(people, k=8)
    return rows, [pairs[str(row)] for row in rows]


def ways(monkeypatch, count, first):
    """Yield seeds, each with one way to settle a row made to handle even the small cases."""
    for seed, way in zip(range(first, first + count), itertools.cycle(WAYS)):
        with monkeypatch.context() as patch:
            if way != "listing":
                patch.setattr(jobs.Plan, "enumerates", False)
                patch.setattr(jobs, "measure", lambda *_: None)
            if way == "paths":
                patch.setattr(jobs, "_bound", lambda *_: None)
            yield seed, way


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("of", ["gap", "ratio"])
def test_every_way_agrees_with_enumeration(run, monkeypatch, of, link):
    for seed, way in ways(monkeypatch, 9 if link == "classifier" else 3, len(of + link)):
        scored = scored_case(seed, link)
        rows, pairs = rows_and_pairs(scored, seed)
        least = int(of == "ratio")
        sizes = [max((scored.between(of, *x) for x in each), default=least) for each in pairs]
        for limit in limits_of(sizes, of):
            result, lines = run(scored.model, scored.spec, rows, **scored.options, **{of: limit})
            for line, size in zip(lines, sizes, strict=True):
                expected = "not " * (not passes(size, limit)) + "discriminated"
                assert line["result"] in (expected, "unknown" * scored.blurs(of, [size], limit))
                if way == "listing":
                    assert float(line[of] or least) == pytest.approx(float(size), 1e-7, 1e-9)
            assert result.discriminated == sum(x["result"] == "discriminated" for x in lines)


@pytest.mark.parametrize("link", list(LINKS)[1:])
def test_a_regressor_with_a_threshold_has_margins_in_its_own_units(run, monkeypatch, link):
    for seed, _ in ways(monkeypatch, 3, len(link)):
        scored = scored_case(seed, link)
        rows, pairs = rows_and_pairs(scored, seed)
        low, high = sorted(float(x) for (x,) in next((x[-1] for x in pairs if x), [[2], [9]]))
        cut = round((low + high) / 2, 2) + 0.0071
        scored = replace(scored, threshold=cut)
        for margin in (0, round((high - low) / 3, 2), 1e6):
            result, _ = run(scored.model, scored.spec, rows, **scored.options, margin=margin)
            flips = [
                [any(min(x) <= [cut - m] and max(x) > [cut + m] for x in each) for each in pairs]
                for m in (margin, 0)
            ]
            assert result.complete
            assert result.lines == tuple(2 + np.flatnonzero(flips[0]))
            assert result.changed == sum(flips[1])


@pytest.mark.parametrize("draw", [ruled_case, shifted_case])
def test_rules_and_shifts_hold(run, monkeypatch, draw):
    for seed, _ in ways(monkeypatch, 9, 0):
        scored = ScoredCase(case := replace(draw(seed), threshold=None, margin=0), None)
        if not any(case.twins(str)):
            continue
        rows, pairs = rows_and_pairs(scored, seed)
        far = [any(passes(scored.between("gap", *x), 0.13) for x in each) for each in pairs]
        result, _ = run(case.model, case.spec, rows, **scored.options, gap=0.13)
        assert (result.lines, result.complete) == (tuple(2 + np.flatnonzero(far)), True)


def scorecard(people):
    return 500 + 2 * people.age + 20 * (people.sex == "M") * (people.age >= 40)


PEOPLE = [{"age": age, "sex": sex} for age in (30, 45, 60) for sex in "FM"]
POINTS = [number("age", 18, 80, "integer"), SEX]


@pytest.mark.parametrize("threshold", [{}, {"threshold": 600}])
def test_a_black_box_of_points_is_exact_at_a_tie(run, threshold):
    pytest.importorskip("pandas")
    spec = spec_of(POINTS, task="regression", protected=["sex"], **threshold)
    result, lines = run(scorecard, spec, PEOPLE, gap=20)
    assert (result.discriminated, result.complete) == (0, True)
    assert str(result).startswith("CLEAR: 0 of 6 rows have a twin with a prediction that differs")
    assert result.changed == 2 * bool(threshold)
    assert (result.bias_percent is None) == (not threshold)
    assert [lines[2][x] for x in ("score", "score_of_twin", "gap")] == ["590.0", "610.0", "20.0"]
    assert lines[2]["decision"] == "0" * bool(threshold)
    result, _ = run(scorecard, spec, PEOPLE, gap=19.99)
    assert result.lines == (4, 5, 6, 7)
    assert "The higher prediction goes to the twin with sex M" in str(result)
    assert result.to_dict()["differences"] == {
        "rows": 6,
        "median": 20,
        "percentile_95": 20,
        "largest": 20,
        "exact": True,
    }
    assert run(scorecard, spec, PEOPLE, ratio=1.033)[0].lines == (4, 5)
    assert run(scorecard, spec, PEOPLE, gap=25, tolerance={"age": 3})[0].lines == (4, 5, 6, 7)


def test_a_real_tolerance_is_settled_at_its_very_end(run):
    """The points are 2 x + 20 for a man, so twins within 1.5 of each other lie up to 23 apart."""
    case = Case([([[2, 20]], [0])], [number("x", 0, 10), SEX], ["sex"], tolerance={"x": 1.5})
    scored, rows = ScoredCase(case, LINKS["points"]), [{"x": x, "sex": "F"} for x in (4, 9.5)]
    for gap, expected in ((23, ()), (22.999999, (2,)), (21, (2,)), (20.9, (2, 3))):
        result, _ = run(scored.model, scored.spec, rows, **scored.options, gap=gap)
        assert (result.lines, result.complete) == (expected, True)


def test_a_row_that_is_priced_under_zero_has_no_ratio(run):
    pytest.importorskip("pandas")
    spec = spec_of(POINTS, task="regression", protected=["sex"])
    with pytest.raises(fairtwin.InputError, match=r"no finite ratio.*-100 for age=-300"):
        run(scorecard, spec, [*PEOPLE, {"age": -300, "sex": "F"}], ratio=1.1)


def test_a_regressor_needs_a_question(cli, tmp_path):
    case = Case([([[2, 20]], [500])], POINTS, ["sex"])
    model, spec = case.save(tmp_path)
    spec.write_text('task = "regression"\n' + spec.read_text())
    audit = "audit", model, audits.write_rows(tmp_path / "rows.csv", PEOPLE), "--spec", spec
    assert "fairtwin worst" in cli(*audit).err
    assert [cli(*audit, "--gap", gap).status for gap in (20, 19)] == [0, 1]


def test_workers_agree_and_changed_decisions_are_still_counted():
    results = [
        fairtwin.audit(MODEL, FOLDER / "loan.csv", SPEC, gap=0.1, tolerance={"age": 1}, workers=n)
        for n in (1, 2)
    ]
    plain = fairtwin.audit(MODEL, FOLDER / "loan.csv", SPEC, tolerance={"age": 1})
    assert results[0].lines == results[1].lines != ()
    assert (results[0].changed, results[0].bias_percent) == (plain.changed, plain.bias_percent)


@pytest.mark.frameworks
def test_the_how_to_on_pricing(tmp_path, monkeypatch, capsys):
    pytest.importorskip("sklearn")
    monkeypatch.chdir(tmp_path)
    text, names = (ROOT / "docs/how-to/pricing.md").read_text(encoding="utf-8"), {}
    for code in re.findall("(?s)```python\n(.*?)```", text):
        exec(code.replace("timeout=5", "timeout=2"), names)
    printed = capsys.readouterr().out
    for shown in re.findall("(?s)```text\n(.*?)\n```", text):
        assert shown.removesuffix("...") in printed
    model, spec, policies = (names[name] for name in ("model", "spec", "policies"))
    assert fairtwin.check(model, spec, ratio=1.2).verdict == "fair"
    women, men = (model.predict(policies.assign(sex=sex)) for sex in ("Female", "Male"))
    np.testing.assert_allclose(names["pd"].read_csv("gaps.csv").gap, men - women)
    top = re.search("(?s)```toml\n(.*?)```", text)[1]
    card = fairtwin.Spec(str(spec).replace('task = "regression"\n', top))
    clearly = (women <= 590) & (men > 610)
    assert fairtwin.audit(model, policies, card, margin=10).discriminated == clearly.sum() > 0


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_a_black_box_has_ratios_of_tiny_probabilities(run, precision, classes):
    def model(x):
        rare = 10.0 ** -(20 + 5 * np.asarray(x, dtype=float)[:, :1])
        return np.hstack([(1 - rare) / (classes - 1)] * (classes - 1) + [rare]).astype(precision)

    spec = spec_of([number("sex", 0, 1, "integer"), number("age", 0, 9)], protected=["sex"])
    rows = [{"sex": sex, "age": 3} for sex in (0, 1)]
    assert run(model, spec, rows, ratio=0.99e5)[0].discriminated == 2
    assert run(model, spec, rows, ratio=1.01e5)[0].discriminated == 0
