"""Impact ratios, errors by group and attribution, against fairlearn and enumeration."""

import datetime
import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from fairlearn import metrics
from scipy.optimize import minimize_scalar
from scipy.special import expit
from scipy.stats import binom, chi2
from sklearn.linear_model import LinearRegression
from sklearn.metrics import accuracy_score, mean_absolute_error

import fairtwin
from fairtwin import InputError, Spec
from fairtwin._base.statistics import ratio_interval
from tests.support.cases import Case
from tests.support.models import category, number
from tests.support.reports import Page

RACES = ["A", "B", "C"]
FEATURES = [
    *(number(x, 0, 9, "integer") for x in ("hours", "debt", "luck")),
    category("race", RACES),
]
#: It gives race no weight, and debt more than the hours, which go with race.
BLIND = Case([([[1, -2, 0.5, 0]], [2.25])], FEATURES, ["race"])


def spec_for(case, top='labels = ["denied", "approved"]\nfavourable = "approved"'):
    return Spec(f"{top}\n{case.spec}")


def decisions(case, rows):
    return np.array([case.lead(row)[0] for row in rows.to_dict("records")])


def audit(rows, case=BLIND, spec=None, **options):
    return fairtwin.audit(case.model, rows, spec or spec_for(case), workers=1, **options)


def with_rates(*counts):
    """Return rows in which each race has this many approved, of this many."""
    return pd.DataFrame(
        {"hours": 5, "debt": 9 * (row >= approved), "luck": 0, "race": race}
        for race, (approved, rows) in zip(RACES, counts, strict=False)
        for row in range(rows)
    )


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    race = rng.integers(0, 3, 900)
    hours, (debt, luck) = rng.integers(0, 4, 900) + 3 * race, rng.integers(0, 10, (2, 900))
    repaid = (hours - debt + rng.normal(0, 3, 900) > 0).astype(int)
    columns = {"hours": hours, "debt": debt, "luck": luck, "repaid": repaid}
    return pd.DataFrame(columns).assign(race=np.array(RACES)[race])


@pytest.mark.parametrize("favourable", [0, 1])
def test_ratios_and_errors_are_fairlearns(rows, favourable):
    spec, given = spec_for(BLIND, f"favourable = {favourable}"), decisions(BLIND, rows)
    result = audit(rows, spec=spec, label="repaid")
    theirs = metrics.MetricFrame(
        metrics={
            "accuracy": accuracy_score,
            "false_positive_rate": metrics.false_positive_rate,
            "false_negative_rate": metrics.false_negative_rate,
            "impact_ratio": lambda _, y: metrics.selection_rate(y, y, pos_label=favourable),
        },
        y_true=rows.repaid,
        y_pred=given,
        sensitive_features=rows.race,
    ).by_group
    theirs.impact_ratio /= theirs.impact_ratio.max()
    ours = pd.DataFrame(result.to_dict()["groups"]).set_index("value")[list(theirs)]
    np.testing.assert_allclose(ours, theirs)
    wanted = given == favourable
    lowest = metrics.demographic_parity_ratio(wanted, wanted, sensitive_features=rows.race)
    assert result.impact_ratio == pytest.approx(lowest)


def test_several_classes_and_ranges_of_a_number(rows):
    rows = rows.assign(age=np.arange(900) % 50 + 20, grade=rows.luck % 3)
    layer = [[-1, 0, 0, 0, 0], [0, 0.5, 0, 0, 0], [1, 0, 0, 0, 0.01]], [3, -2, -6]
    case = Case([layer], [*FEATURES, number("age", 20, 69, "integer")], ["race", "age"])
    found = audit(rows, case, spec_for(case, "favourable = 2"), label="grade").to_dict()["groups"]
    rows["given"], ranges = decisions(case, rows), [group["value"] for group in found[3:]]
    bands = pd.cut(rows.age, [19, *(int(x[-2:]) for x in ranges)], labels=ranges).astype(str)
    assert len(ranges) == 5
    for group in found:
        by = rows.race if group["feature"] == "race" else bands
        own, rates = rows[by == group["value"]], (rows.given == 2).groupby(by).mean()
        assert group["impact_ratio"] == pytest.approx(rates[group["value"]] / rates.max())
        errors = (own.given != own.grade).groupby(own.grade).mean()
        assert group["error_rates"] == pytest.approx(list(errors))


def test_rows_without_an_outcome_are_still_audited(rows):
    known = rows.assign(repaid=rows.repaid.where(rows.race != "A"))
    result = audit(known, label="repaid")
    assert (result.rows, result.skipped, result.complete) == (900, 0, True)
    assert result.impact_ratio == audit(rows).impact_ratio
    first, second, _ = result.to_dict()["groups"]
    assert (first["labelled"], first["accuracy"], first["error_rates"]) == (0, None, [None, None])
    assert second["labelled"] == second["rows"]


@pytest.mark.parametrize(
    "counts", [(8, 100, 27, 100), (0, 5, 3, 4), (0, 10**6, 1, 10**6), (1, 1, 9, 9), (6, 7, 90, 90)]
)
def test_the_interval_ends_where_the_score_test_rejects(counts):
    hits, tries, other_hits, other_tries = counts
    low, high = ratio_interval(*counts)
    assert low <= hits / tries * other_tries / other_hits < high
    for ratio in filter(None, (low, high)):

        def loss(log_rate, ratio=ratio):
            rates = np.exp(log_rate) * np.array([ratio, 1])
            return -binom.logpmf([hits, other_hits], [tries, other_tries], rates).sum()

        bounds = -20, -max(0, math.log(ratio))
        best = minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-9})
        seen = zip(
            (hits, other_hits),
            (tries, other_tries),
            np.exp(best.x) * np.array([ratio, 1]),
            strict=True,
        )
        pearson = sum((x - n * p) ** 2 / (n * p * (1 - p)) for x, n, p in seen)
        assert pearson == pytest.approx(chi2.ppf(0.95, 1), rel=1e-3)


@pytest.mark.parametrize(
    ("counts", "least", "ratio", "gate", "status", "words"),
    [
        (((40, 100), (50, 100)), 0.8, 0.8, "passed", 0, "different decision.\n"),
        (((399, 1000), (50, 100)), 0.8, 0.798, "failed", 1, "0.798 times as often as race=B: an"),
        (((45, 100), (50, 100)), 0.95, 0.9, "failed", 1, "under the 0.95 asked for"),
        (((30, 100), (50, 100)), 0.5, 0.6, "passed", 0, "under four fifths"),
        (((0, 3), (1, 2), (9, 99)), 0.8, 0, "failed", 1, "0.00 times as often"),
        (((0, 50), (0, 50)), 0.8, None, "unknown", 3, "could not be checked"),
        (((20, 50),), 0.8, None, "unknown", 3, "could not be checked"),
    ],
)
def test_the_gate(cli, tmp_path, counts, least, ratio, gate, status, words):
    model, spec = BLIND.save(tmp_path)
    spec.write_text(str(spec_for(BLIND)))
    with_rates(*counts).to_csv(table := tmp_path / "rows.csv")
    command = "audit", model, table, "--spec", spec, "--workers", 1
    run = cli(*command, "--min-impact-ratio", least)
    assert (run.status, run.err) == (status, "")
    assert words in run.out.partition("\n")[0] + "\n"
    found = cli(*command, "--min-impact-ratio", least, "--json").json
    assert (found["impact_ratio"], found["impact_gate"]) == (pytest.approx(ratio), gate)
    assert cli(*command).status == 0


def test_the_gate_does_not_pass_over_rows_that_were_skipped():
    rows = with_rates((5, 10), (5, 10)).assign(luck=[None, *[0] * 19])
    result = fairtwin.audit(
        lambda x: expit(5 - x.debt), rows, spec_for(BLIND), min_impact_ratio=0.5
    )
    assert (result.skipped, result.impact_gate) == (1, "unknown")


def test_few_rows_are_flagged_with_their_doubt():
    text = str(audit(with_rates((0, 3), (1, 2), (9, 99))))
    assert "so chance could explain it. Also too low: C (0.18)." in text
    assert "2 groups have under 30 rows" in text


def test_rows_that_lack_the_value_are_compared_with_none():
    case = replace(BLIND, features=[*FEATURES[:3], category("race", ["A", "B", math.nan])])
    result = audit(with_rates((4, 10), (5, 10), (10, 10)).replace("C", None), case)
    assert [x["impact_ratio"] for x in result.to_dict()["groups"]] == [0.8, 1, None]


@pytest.mark.parametrize(
    ("top", "options", "message"),
    [
        ('favourable = "yes"', {}, "none of the labels"),
        ("favourable = [1]", {}, "must be one label"),
        ("", {"min_impact_ratio": 0.8}, "which label a person wants"),
        ("favourable = 1", {"min_impact_ratio": 80}, "at most 1"),
        ("favourable = 1", {"min_impact_ratio": math.nan}, "at most 1"),
        ("", {"label": "luck"}, "is a feature"),
        ("", {"label": "outcome"}, "no column 'outcome'"),
    ],
)
def test_bad_input(rows, top, options, message):
    with pytest.raises(InputError, match=message):
        audit(rows, spec=spec_for(BLIND, top), **options)


def test_the_planted_proxy_comes_first_with_its_shapley_value(rows):
    found = audit(rows).to_dict()["statistics"][0]["attribution"]
    assert (found["lowest"], found["highest"]) == ("A", "C")
    low, high = (rows[rows.race == x].to_numpy()[:, :3].astype(float) for x in "AC")

    def rate(changed):
        mixed = np.where(np.isin(range(3), changed), high[None], low[:, None])
        return (mixed @ [1, -2, 0.5] + 2.25 > 0).mean()

    values = dict.fromkeys(("hours", "debt", "luck", "race"), 0)
    for order in itertools.permutations(range(3)):
        for step, index in enumerate(order):
            values[FEATURES[index]["name"]] += (rate(order[: step + 1]) - rate(order[:step])) / 6
    assert found["carriers"][0]["features"] == ["hours"]
    for carrier in found["carriers"]:
        expected = values.pop(*carrier["features"])
        assert abs(carrier["amount"] - expected) <= 3 * carrier["standard_error"] < 0.03
    assert not values
    assert sum(x["amount"] for x in found["carriers"]) == pytest.approx(
        found["difference"], abs=1e-3
    )


@pytest.fixture(scope="module")
def priced(rows):
    """Return rows with true prices, and a regressor that never sees race."""
    rows = rows.assign(price=900 - 40 * rows.hours + 25 * rows.debt + 7 * rows.luck**2)
    return rows, LinearRegression().fit(rows[["hours", "debt"]], rows.price)


def test_a_regressors_groups_are_compared_in_its_predictions(priced):
    rows, model = priced
    spec, predicted = (
        Spec.from_data(rows, model=model, protected="race"),
        model.predict(rows[["hours", "debt"]]),
    )
    result = fairtwin.report(model, spec, data=rows, gap=0, label="price", workers=1)
    found, means = result.to_dict()["audit"], rows.assign(p=predicted).groupby("race").mean()
    theirs = metrics.MetricFrame(
        metrics={
            "mean_prediction": metrics.mean_prediction,
            "mean_absolute_error": mean_absolute_error,
        },
        y_true=rows.price,
        y_pred=predicted,
        sensitive_features=rows.race,
    ).by_group.assign(mean_error=means.p - means.price)
    np.testing.assert_allclose(pd.DataFrame(found["groups"])[list(theirs)], theirs)
    # A linear model's parts are its weights times the differences of the groups' means.
    parts = model.coef_ * (means.loc["A"] - means.loc["C"])[["hours", "debt"]]
    for carrier in found["statistics"][0]["attribution"]["carriers"]:
        assert (
            abs(carrier["amount"] - parts.pop(*carrier["features"])) < 3 * carrier["standard_error"]
        )
    assert parts.empty
    assert "Predictions by group" in Page(result.html).text
    assert "How often" not in Page(result.html).text
    with pytest.raises(InputError, match="a regressor has none"):
        fairtwin.audit(model, rows, Spec(f"favourable = 0\n{spec}"), gap=0)


@pytest.mark.parametrize("label", ["price", "dear"])
def test_with_a_threshold_the_outcomes_are_amounts_or_classes(priced, label):
    rows, model = priced
    rows, dear = rows.assign(dear=rows.price > 1000), model.predict(rows[["hours", "debt"]]) > 1000
    draft = Spec.from_data(rows, model=model, protected="race", label="price", favourable=0)
    spec = Spec(f"threshold = 1000\n{draft}")
    found = fairtwin.audit(model, rows, spec, label=label, workers=1).to_dict()
    accuracies, rates = (x.groupby(rows.race).mean() for x in (rows.dear == dear, pd.Series(~dear)))
    assert [group["accuracy"] for group in found["groups"]] == pytest.approx(list(accuracies))
    assert found["impact_ratio"] == pytest.approx(rates.min() / rates.max())
    assert (found["groups"][0]["mean_error"] is None) == (label == "dear")


def test_a_black_box_is_only_given_valid_mixes(rows):
    def model(frame):
        assert (frame.luck <= frame.hours).all()
        return 1 / (1 + np.exp(2 * frame.debt - frame.hours - 2.5))

    spec = spec_for(replace(BLIND, constraints=[({"hours": 1, "luck": -1}, ">=", 0)]))
    result = fairtwin.audit(model, rows[rows.luck <= rows.hours], spec)
    assert "\n  hours and luck  " in str(result)


@pytest.mark.parametrize(
    ("top", "words"),
    [("favourable = 1", "under four fifths."), ("", "times as often as race=C.")],
)
def test_the_page_is_not_green_over_unequal_rates(rows, top, words):
    result = fairtwin.report(
        BLIND.model, spec_for(BLIND, top), data=rows, label="repaid", workers=1
    )
    page = Page(result.html)
    assert result.verdict == "fair"
    assert "fair" not in page.attributes("class")
    assert page.text.index(words) < page.text.index("! Fair between twins only")
    assert words in str(result).partition("\n")[0]
    assert "Accuracy and errors by group" in page.text
    made = datetime.date.fromisoformat(page.text.partition("made on ")[2][:10])
    assert abs(made - datetime.date.today()).days <= 1
