"""The report's verdict and the numbers behind its plots, against independent answers."""

import math
from dataclasses import replace

import numpy as np
import pytest

from fairtwin._analyses.report import gather
from fairtwin._base.clock import Clock
from fairtwin._results.pictures import Cell
from tests.support.cases import random_case
from tests.support.reports import CASES, UNFAIR


def findings(case, data=None):
    return gather.gather(case.query(), data, Clock(30), seed=0, workers=1)


def starve(monkeypatch, *names):
    """Give these analyses no time at all."""
    for name in names:
        analysis = getattr(gather, name)

        def starved(query, _clock, *rest, analysis=analysis, **options):
            return analysis(query, Clock(0), *rest, **options)

        monkeypatch.setattr(gather, name, starved)


def person(found, point):
    features = found.query.domain.features
    return {feature.name: feature.show(x) for feature, x in zip(features, point, strict=True)}


@pytest.mark.parametrize("seed", range(12))
def test_the_verdict_and_the_twins_agree_with_enumeration(monkeypatch, seed):
    starve(monkeypatch, "run_measure")
    case = random_case(seed)
    found = findings(case)
    assert found.check.verdict == ("unfair" if case.unfair() else "fair")
    if case.unfair():
        assert case.is_witness(found.twins.a.features, found.twins.b.features)


def test_a_sweep_holds_the_models_scores(monkeypatch):
    starve(monkeypatch, "run_measure")
    case = CASES["many values"]
    found = findings(case)
    (sweep,), start = found.pictures.sweeps, person(found, found.pictures.pair[0])
    lands = [sweep.feature.show(value) for value in sweep.values]
    logits = [case.logits(start | {"land": land})[0] for land in lands]
    assert sweep.lines[0].scores == pytest.approx([1 / (1 + math.exp(-x)) for x in logits])
    assert (lands[0], lands[-1], lands[sweep.own[0]]) == ("L0", "L79", start["land"])


def test_each_cell_of_the_slice_is_what_the_twins_get_there(monkeypatch):
    starve(monkeypatch, "run_measure")
    x, *others = UNFAIR.features
    case = replace(
        UNFAIR,
        layers=[([[1, 0.25, 2]], [-15.125])],
        features=[x | {"type": "integer"}, *others],
        constraints=[({"x": 2, "y": -1}, ">=", -10)],
        margin=0.5,
    )
    cut = findings(case).pictures.slice
    for place, cell in np.ndenumerate(cut.cells):
        shared = {k.feature.name: int(k.values[i]) for k, i in zip(cut.axes, place, strict=True)}
        a, b = shared | {"sex": "F"}, shared | {"sex": "M"}
        expected = case.lead(a)[0] if case.lead(a)[0] == case.lead(b)[0] else Cell.NARROW
        expected = Cell.WITNESS if case.is_witness(a, b) else expected
        assert cell == (expected if case.valid(a) else Cell.INVALID)
    assert set(cut.cells.ravel()) == {0, 1, *Cell}


@pytest.mark.parametrize(("margin", "verdict"), [(0, "unfair"), (0.5, "unfair"), (1.5, "fair")])
def test_the_worst_case_settles_what_check_left_open(monkeypatch, margin, verdict):
    starve(monkeypatch, "run_check", "run_measure")
    monkeypatch.setattr(gather, "draw_pair", lambda *_: None)
    assert findings(replace(UNFAIR, margin=margin)).check.verdict == verdict


def test_twins_drawn_by_chance_count_only_if_they_clear_the_margin(monkeypatch):
    starve(monkeypatch, "run_check", "run_worst", "run_measure")
    assert findings(replace(UNFAIR, margin=0.5)).check.verdict == "unfair"
    found = findings(replace(UNFAIR, margin=1.5))
    assert found.check.verdict == "unknown"
    assert UNFAIR.is_witness(found.twins.a.features, found.twins.b.features)


def test_a_share_above_zero_is_followed_up_with_a_witness(monkeypatch):
    starve(monkeypatch, "run_check", "run_worst", "run_measure")
    monkeypatch.setattr(gather, "draw_pair", lambda *_: None)
    found = findings(UNFAIR)
    assert found.check.verdict == "unfair"
    assert UNFAIR.is_witness(found.twins.a.features, found.twins.b.features)


def test_the_worst_twins_are_never_less_clear_than_the_best_row(monkeypatch, tmp_path):
    starve(monkeypatch, "run_worst", "run_measure")
    rows = tmp_path / "rows.csv"
    rows.write_text("x,y,sex\n14.5,0,F\n14,0,M\n")
    found = findings(UNFAIR, rows)
    assert (found.twins.a.logits, found.twins.b.logits) == ((-1,), (1,))
    assert found.worst.lower == 1


@pytest.mark.parametrize(("y", "verdict"), [(0, "unfair"), (-4, "unknown")])
def test_a_row_settles_the_verdict_only_from_within_the_domain(monkeypatch, tmp_path, y, verdict):
    starve(monkeypatch, "run_check", "run_worst", "run_measure")
    rare = replace(UNFAIR, layers=[([[1, 0.25, 2e-9]], [-15])])
    rows = tmp_path / "rows.csv"
    rows.write_text(f"x,y,sex\n{15 - y / 4},{y},F\n")
    found = findings(rare, rows)
    assert (found.audit.discriminated, found.check.verdict) == (1, verdict)
