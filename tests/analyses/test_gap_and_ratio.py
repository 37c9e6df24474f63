import json
import math
from dataclasses import replace

import numpy as np
import pytest

import fairtwin
from fairtwin import InputError
from fairtwin._base.exact import Rational, floats
from fairtwin._example import MODEL, SPEC
from fairtwin._model.decision import Decision
from fairtwin._model.link import IDENTITY, Link
from fairtwin._query.gap import Gap
from fairtwin._query.ratio import Ratio
from tests.support.cases import Case
from tests.support.neighbourhoods import random_near
from tests.support.scored_cases import LINKS, ScoredCase, real, scored_case

SEX = {"name": "sex", "type": "integer", "min": 0, "max": 1}
AGE = {"name": "age", "type": "integer", "min": 0, "max": 9}
BOTH = pytest.mark.parametrize("of", ["gap", "ratio"])


def linear(link, sex=5, age=1, bias=20, threshold=None, kind="integer"):
    case = Case([([[sex, age]], [bias])], [SEX, AGE | {"type": kind}], ["sex"])
    return ScoredCase(case, LINKS[link], threshold)


def check(scored, **options):
    return fairtwin.check(scored.model, scored.spec, **scored.options, workers=1, **options)


def worst(scored, **options):
    return fairtwin.worst(scored.model, scored.spec, **scored.options, workers=1, **options)


@BOTH
@pytest.mark.parametrize("link", LINKS)
def test_check_agrees_with_enumeration_on_either_side_of_the_largest(link, of, tmp_path):
    path = tmp_path / "proof.json"
    for seed in range(4 if link == "classifier" else 2):
        scored = scored_case(seed, link)
        largest, lowest = float(scored.largest(of)), of == "ratio"
        for share in (0.999999, 1.000001, 1.05):
            limit = lowest + share * (largest - lowest)
            if link == "classifier" and of == "gap" and limit >= 1:
                continue
            result = check(scored, **{of: limit}, certificate=path)
            assert result.verdict == ("unfair" if limit < largest else "fair"), (seed, share)
            assert result.witness is None or scored.of_witness(of, result.witness) > limit
            assert fairtwin.verify(path, scored.model, scored.spec).verdict == result.verdict


@BOTH
@pytest.mark.parametrize("link", LINKS)
def test_worst_closes_on_the_largest_and_its_certificate_fails_below(link, of, tmp_path):
    path = tmp_path / "proof.json"
    for seed in range(10, 12):
        scored = scored_case(seed, link)
        result, largest = worst(scored, of=of, certificate=path), scored.largest(of)
        assert result.closed
        assert result.lower * (1 - 1e-15) <= largest <= result.upper
        bounds = fairtwin.verify(path, scored.model, scored.spec).to_dict()[of]
        if result.witness is None:
            continue
        scale = math.log if of == "ratio" else float
        assert scale(result.upper) <= 1.0101 * scale(result.lower)
        assert bounds == pytest.approx(result.to_dict()[of])
        document = json.loads(path.read_text())
        document["question"]["log_ratio" if of == "ratio" else of] = str(0.999 * scale(largest))
        path.write_text(json.dumps(document))
        assert not fairtwin.verify(path, scored.model, scored.spec).valid


@BOTH
@pytest.mark.parametrize("seed", range(8))
def test_worst_near_the_rows_equals_enumeration(seed, of, tmp_path):
    scored = scored_case(seed, list(LINKS)[seed % 5], widest=6)
    near, path = random_near(scored.case, seed), tmp_path / "proof.json"
    pairs = [(x, y) for a, _, x, y in scored.case.twins(scored.scores) if near.covers(a)]
    options = near.options(tmp_path)
    result = worst(scored, of=of, certificate=path, **options)
    largest = max((scored.between(of, *pair) for pair in pairs), default=result.lower)
    assert result.closed
    assert result.lower * (1 - 1e-15) <= largest <= result.upper
    assert fairtwin.verify(path, scored.model, scored.spec, data=options["data"]).valid


@BOTH
def test_short_runs_on_two_workers_go_on_from_a_checkpoint(of, tmp_path):
    files = {"checkpoint": tmp_path / "work", "certificate": tmp_path / "proof"}
    for timeout in (0.01, 0.05, None):
        result = fairtwin.worst(MODEL, SPEC, of=of, timeout=timeout, workers=2, **files)
    assert result.closed
    assert fairtwin.verify(files["certificate"], MODEL, SPEC).valid
    with pytest.raises(InputError, match="another question"):
        fairtwin.worst(MODEL, SPEC, **files)


@pytest.mark.parametrize("engine", ["auto", "bounds", "concolic"])
@pytest.mark.parametrize("kind", ["integer", "real"])
def test_a_tie_is_no_witness(engine, kind):
    points = linear("points", kind=kind)
    for of, limit in (("gap", 5), ("ratio", 1.25)):
        assert check(points, **{of: limit}, engine=engine).verdict == "fair"
        assert check(points, **{of: limit - 1e-12}, engine=engine).verdict == "unfair"


@BOTH
@pytest.mark.parametrize("link", ["classifier", "price", "log1p", "softplus"])
def test_worst_closes_on_a_real_feature(link, of):
    scored = linear(link, sex=0.5, age=0.5, bias=-3 if link == "classifier" else 1, kind="real")
    people = ({"sex": sex, "age": age / 20} for age in range(181) for sex in (0, 1))
    scores = list(map(scored.scores, people))
    largest = max(scored.between(of, *scores[k : k + 2]) for k in range(0, len(scores), 2))
    result = worst(scored, of=of)
    assert result.closed
    assert largest <= result.upper
    assert result.lower <= scored.of_witness(of, result.witness) * (1 + 1e-12)


def test_a_gap_that_linear_bounds_cannot_tell_from_the_largest_is_unknown():
    scored = linear("classifier", sex=1, bias=-12, kind="real")
    result = check(scored, gap=1 / (1 + math.exp(2)) - 1 / (1 + math.exp(3)) + 1e-9, timeout=None)
    assert result.verdict == "unknown"
    assert "It is proved that no two people" in str(result)


DECISIONS = [
    Decision(1),
    Decision(3),
    Decision(1, link=IDENTITY),
    Decision(3, link=IDENTITY),
    *(Decision(1, None, Link(x[0], *map(Rational, x[1:])), True) for x in LINKS.values() if x),
    Decision(1, None, Link("logistic", Rational(4), Rational(1)), True),
]


@pytest.mark.parametrize("question", [Gap, Ratio])
@pytest.mark.parametrize("decision", DECISIONS)
def test_the_goals_hold_every_pair_of_outputs_that_is_a_witness(question, decision):
    rng = np.random.default_rng(0)
    a = rng.normal(0, 4, (3000, decision.outputs))
    b = a + rng.normal(0, 1, a.shape) * 10 ** rng.uniform(-2, 1, (len(a), 1))
    if decision.link == IDENTITY and not decision.regression:
        a, b = (Decision(decision.outputs).scores(x)[:, -decision.outputs :] for x in (a, b))
    first, second = decision.scores(a), decision.scores(b)
    with np.errstate(all="ignore"):
        if question is Ratio:
            odds = (x if decision.regression else x / (1 - x) for x in (first, second))
            first, second = (np.log(np.maximum(x, 0)) for x in odds)
        strengths = np.nan_to_num(abs(first - second), nan=np.inf).max(axis=1)
    for limit in (0, 0.01, 0.3, 0.9):
        covered = np.zeros(len(a), dtype=bool)
        for goal in question(decision, Rational(limit)).goals(symmetric=False):
            rows = goal.exact_inequalities
            covered |= (np.hstack([a, b]) @ floats(rows.matrix).T >= floats(rows.bound)).all(axis=1)
        assert covered[strengths > limit + 1e-6].all()
        if decision.outputs == 1 and (decision.link.offset >= 0 or decision.link.kind == "exp"):
            moderate = (abs(a[:, 0]) < 3) & (abs(b[:, 0]) < 3)
            assert (covered & moderate & (strengths < 0.9 * limit)).mean() < 0.02


@pytest.mark.parametrize("link", ["points", "price", "softplus"])
def test_a_regressor_with_a_threshold_has_margins_in_its_own_units(link):
    scored = linear(link, sex=2, age=0.25, bias=1)
    pairs = [(x[0], y[0]) for *_, x, y in scored.case.twins(scored.scores)]
    scored = replace(scored, threshold=round(float(sum(pairs[9]) / 2), 1))
    level = real(str(scored.threshold))
    largest = float(max(min(x - level, level - y) for x, y in pairs))
    result = worst(scored)
    assert result.closed
    assert result.lower <= largest * (1 + 1e-15) <= result.upper
    assert check(scored, margin=largest * 0.9999).verdict == "unfair"
    assert check(scored, margin=largest * 1.0001).verdict == "fair"


def test_a_regressor_that_ends_in_a_sigmoid_is_no_classifier(tmp_path):
    scored, path = (
        linear("share", sex=2, age=0.25, bias=-1, threshold=0.5, kind="real"),
        tmp_path / "p",
    )
    assert worst(scored, of="ratio").lower == pytest.approx(math.e, 1e-3)
    assert check(scored, margin=0.24, engine="bounds", certificate=path).verdict == "fair"
    assert fairtwin.verify(path, scored.model, scored.spec).valid


def test_results_speak_in_the_users_units():
    premium = linear("points", sex=84.2, age=0, bias=1203)
    result = worst(premium)
    assert "sex alone moves a prediction by at most 84." in str(result)
    assert "from 1,203.00 to 1,287.20" in str(result)
    found = result.to_dict()
    assert (found["margin"], found["ratio"]) == (None, None)
    assert [found["witness"][twin]["score"] for twin in "ab"] == [1203, 1287.2]
    assert found["witness"]["a"]["label"] is None
    result = check(premium, ratio=1.05)
    assert "get predictions that differ by more than a factor of 1.05 (5%)" in str(result)
    assert (
        result.to_dict()["question"] | {"margin": 0, "gap": None, "ratio": 1.05}
        == (result.to_dict()["question"])
    )
    scores = check(linear("classifier", sex=0.1, bias=-3), gap=0.05)
    assert "get scores that differ by more than 5 percentage points" in str(scores)


def test_a_model_without_probabilities_has_no_gap():
    ridge = pytest.importorskip("sklearn.linear_model").RidgeClassifier()
    ridge.fit([[0, 1], [1, 2], [0, 8], [1, 9]], [0, 0, 1, 1])
    with pytest.raises(InputError, match="gives no probabilities"):
        fairtwin.check(ridge, linear("classifier").spec, gap=0.1)


def test_a_black_box_is_judged_on_its_own_scores():
    def steps(rows):
        return 0.25 + 0.25 * np.asarray(rows, dtype=float)[:, 0]

    spec = linear("classifier").spec
    assert fairtwin.check(steps, spec, gap=0.25).verdict == "unknown"
    assert fairtwin.check(steps, spec, gap=0.2499).witness.b.score == pytest.approx(0.5)
    assert fairtwin.worst(steps, spec, of="ratio").lower == pytest.approx(3)


@pytest.mark.parametrize(
    ("link", "options", "message"),
    [
        ("classifier", {"gap": -0.1}, "gap must be a number from 0"),
        ("classifier", {"gap": 5}, "--gap 0.05"),
        ("classifier", {"ratio": 0.9}, "--ratio 1.1"),
        ("classifier", {"gap": 0.1, "margin": 1}, "--margin and --gap ask different questions"),
        ("classifier", {"gap": 0.1, "ratio": 2}, "--gap and --ratio ask different questions"),
        ("classifier", {"gap": 0.1, "engine": "concolic"}, "linear in the model's outputs"),
        ("points", {}, "no threshold.*--gap.*--ratio.*fairtwin worst"),
        ("points", {"ratio": 2}, "no finite ratio.*-3 for sex=0, age=0"),
    ],
)
def test_bad_questions_get_one_message(link, options, message):
    with pytest.raises(InputError, match=message):
        check(linear(link, bias=-3), **options)


def test_an_audit_needs_only_its_rows_to_be_priced_above_zero(tmp_path):
    points, table = linear("points", bias=-3), tmp_path / "rows.csv"
    table.write_text("sex,age\n0,4\n1,9\n")
    assert fairtwin.audit(points.model, table, points.spec, ratio=2).lines == (2,)


def test_a_rare_prediction_of_zero_is_found_by_the_engines():
    case = linear("points", bias=0, kind="real")
    with pytest.raises(InputError, match="no finite ratio"):
        worst(case, of="ratio")
