"""Directions, group rates and proxies, against fairlearn, SciPy and scikit-learn."""

import threading

import numpy as np
import pandas as pd
import pytest
from fairlearn.metrics import MetricFrame, demographic_parity_ratio, selection_rate
from scipy.special import expit
from scipy.stats import binomtest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_score

import fairtwin
from fairtwin._analyses.audit.api import run_audit
from fairtwin._base.clock import Clock
from fairtwin._base.statistics import auc_influence, mean_auc, sign_test
from tests.support.cases import Case, toml
from tests.support.models import category, number
from tests.support.reports import BOTH_WAYS, UNFAIR, people

RACES = ["A", "B", "C", "D"]


def audit(case, rows):
    return fairtwin.audit(case.model, rows, case.spec, workers=1)


def decisions(case, rows):
    return np.array([case.lead(row)[0] for row in rows.to_dict("records")])


@pytest.mark.parametrize(
    ("wins", "losses"), [(1, 0), (5, 5), (251, 292), (0, 863), (40_000, 41_000)]
)
def test_the_sign_test_is_scipys(wins, losses):
    assert sign_test(wins, losses) == pytest.approx(binomtest(wins, wins + losses).pvalue, rel=1e-6)


def test_women_who_lose_and_men_who_gain_are_one_direction():
    rows = people(400)
    result = audit(UNFAIR, rows)
    found = result.to_dict()
    direction = found["statistics"][0]["direction"]
    assert (direction["label"], direction["to"], direction["rather_than"]) == (1, "M", "F")
    assert (direction["pairs"], direction["reverse"]) == (result.discriminated, 0)
    assert "By sex: one-sided. Class 1 goes to the twin with sex M" in str(result).split("\n\n")[1]
    logits = (rows.x + rows.y / 4 - 15).to_numpy()[np.array(result.lines) - 1]
    moved = 100 * (expit(logits + 2) - expit(logits))
    assert found["score_shift"] == pytest.approx(
        {"median": np.median(moved), "largest": max(moved)}
    )


def test_flips_both_ways_are_not_called_one_sided():
    rows = people(400)
    women, men = (decisions(BOTH_WAYS, rows.assign(sex=sex)) for sex in "FM")
    counts = sorted([(men > women).sum(), (women > men).sum()])
    result = audit(BOTH_WAYS, rows)
    direction = result.to_dict()["statistics"][0]["direction"]
    assert [direction["reverse"], direction["pairs"]] == counts
    assert direction["p_value"] == pytest.approx(binomtest(counts[0], sum(counts)).pvalue)
    assert not direction["one_sided"]
    assert "By sex: both ways." in str(result)


def test_the_one_value_that_is_singled_out_is_named():
    case = Case(
        [([[1, 0, 0, -3, 0]], [-10])],
        [number("x", 0, 20), category("race", RACES, "one-hot")],
        ["race"],
    )
    rows = people(400).assign(race=RACES * 100)
    result = audit(case, rows)
    direction = result.to_dict()["statistics"][0]["direction"]
    assert (direction["label"], direction["to"], direction["one_sided"]) == (0, "C", True)
    assert (direction["pairs"], direction["reverse"]) == (result.discriminated, 0)


def test_a_number_has_a_higher_and_a_lower_side():
    case = Case(UNFAIR.layers, UNFAIR.features, ["y"])
    assert "Class 1 goes to the twin with the higher y" in str(audit(case, people(100)))


@pytest.mark.parametrize("classes", [2, 3])
def test_rates_and_their_ratio_are_fairlearns(classes):
    layer = ([[1, 2]], [-12]) if classes == 2 else ([[-1, 0], [0, 0.5], [1, 1]], [6, 0, -14])
    case = Case([layer], [number("x", 0, 20), category("race", RACES)], ["race"])
    rows = people(500).assign(race=np.random.default_rng(1).choice(RACES, 500))
    found, labels = audit(case, rows).to_dict(), decisions(case, rows)
    for label in range(classes):
        got, groups = (labels == label).astype(int), {"sensitive_features": rows.race}
        rates = MetricFrame(metrics=selection_rate, y_true=got, y_pred=got, **groups).by_group
        assert {g["value"]: g["rates"][label] for g in found["groups"]} == pytest.approx(
            dict(rates)
        )
        ratio = demographic_parity_ratio(got, got, **groups)
        assert found["statistics"][0]["rate_ratios"][label] == pytest.approx(ratio)


def test_a_proxy_is_found_and_as_strong_as_scikit_learn_finds_it():
    rows, rng = people(3000), np.random.default_rng(1)
    rows["sex"] = np.where(rows.y / 8 - 2.5 + rng.logistic(size=3000) > 0, "M", "F")
    proxies = audit(UNFAIR, rows).to_dict()["statistics"][0]["proxies"]
    theirs = cross_val_score(LogisticRegression(), rows[["x", "y"]], rows.sex, scoring="roc_auc")
    assert proxies["auc"] == pytest.approx(theirs.mean(), abs=0.02)
    assert [entry["feature"] for entry in proxies["strongest"]] == ["y"]


def test_many_features_of_noise_make_no_proxy():
    names = [f"noise{n}" for n in range(150)]
    case = Case([([[1] * 151], [0])], [*map(number, names), UNFAIR.features[2]], ["sex"])
    rows = pd.DataFrame(np.random.default_rng(0).uniform(-4, 4, (600, 150)), columns=names)
    result = audit(case, rows.assign(sex=["F", "M"] * 300))
    assert result.to_dict()["statistics"][0]["proxies"]["strongest"] == []
    assert "no better than luck" in str(result)


def test_a_missing_value_is_named_and_is_no_change():
    values = ["F", float("nan")]
    features = [number("x", 0, 20), category("job", values), category("sex", values)]
    model = Case([([[1, 0, 2]], [-10])], features, ["sex"]).model
    text = 'format = 1\nprotected = ["sex"]'
    spec = fairtwin.Spec(f"{text}\nfeatures = {toml(features).replace('NaN', 'nan')}")
    rows = pd.DataFrame({"x": [9, 9], "job": [None, None], "sex": ["F", None]})
    shown = str(fairtwin.audit(model, rows, spec, workers=1))
    assert "goes to the twin with sex (missing)" in shown
    assert "sex: F -> (missing)" in shown
    assert "job:" not in shown


def test_one_group_has_no_ratio_and_no_proxy():
    found = audit(UNFAIR, people(100).assign(sex="F")).to_dict()["statistics"][0]
    assert (found["rate_ratios"], found["proxies"]) == ([None, None], None)


def test_an_audit_that_is_cut_short_has_settled_its_first_rows():
    rows, stop = people(20_000), threading.Event()

    def listen(progress):
        if "settled" in progress and not progress.startswith("0 "):
            stop.set()

    cut = run_audit(UNFAIR.query(), rows, Clock(stop=stop, listener=listen), workers=1)
    checked = cut.rows - cut.unknown
    assert 0 < checked < len(rows)
    assert cut.lines == audit(UNFAIR, rows[:checked]).lines
    assert f"of {checked:,} rows checked" in str(cut)
    assert f"Not checked: {cut.unknown:,} rows" in str(cut)


@pytest.mark.parametrize("average", ["macro", "weighted"])
def test_the_auc_is_scikit_learns_with_ties_too(average):
    rng = np.random.default_rng(0)
    classes = rng.choice(3, 200, p=[0.6, 0.3, 0.1])
    scores = rng.integers(0, 4, (200, 3)) + np.eye(3)[classes] * [1, 2, 0]
    expected = roc_auc_score(np.eye(3)[classes], scores, average=average)
    assert mean_auc(scores, classes, weighted=average == "weighted") == pytest.approx(expected)
    assert mean_auc(scores, 0 * classes) is None


def test_the_error_of_the_auc_is_its_spread_over_samples():
    classes = np.arange(300) % 3 // 2
    samples = np.random.default_rng(0).normal(classes, 1, (400, 300))[:, :, None] * [-1, 1]
    errors = [np.linalg.norm(auc_influence(scores, classes)) for scores in samples]
    spread = np.std([mean_auc(scores, classes) for scores in samples])
    assert np.mean(errors) == pytest.approx(spread, rel=0.1)
