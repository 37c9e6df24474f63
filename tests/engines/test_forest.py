"""The prover for forests, against enumeration."""

import itertools
import json
import math
import random
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import fairtwin
from fairtwin import InputError
from fairtwin._analyses.posing import build_query
from fairtwin._base.exact import decimal
from fairtwin._checker.forest.check import check_forest
from fairtwin._checker.rejection import RejectedError
from fairtwin._engines.forest import engine, frontier, pairing, problem
from fairtwin._engines.protocol import Proved
from fairtwin._engines.provers import prover_for
from fairtwin._engines.search import black_box
from fairtwin._engines.setting import Setting
from fairtwin._query.gate import Confirmed
from tests.support.forests import forest_case, forest_of, large_forest, random_trees, scored_forest
from tests.support.neighbourhoods import agrees_with_enumeration, random_near
from tests.support.scored_cases import LINKS, ScoredCase

SEX = {"name": "sex", "type": "integer", "min": 0, "max": 1}
X, Y = ({"name": name, "type": "real", "min": 0, "max": 1} for name in "xy")


def checked(case, folder, **options):
    """Return the result of ``check``, once its certificate and its witness have held."""
    path, model, spec = folder / "proof.json", case.model, case.spec
    result = fairtwin.check(model, spec, **case.options, certificate=path, workers=1, **options)
    assert fairtwin.verify(path, model, spec).verdict == result.verdict
    if result.witness:
        assert case.is_witness(result.witness.a.features, result.witness.b.features)
    return result


def agrees(case, folder):
    assert checked(case, folder).verdict == ("unfair" if case.unfair() else "fair")
    path, options = folder / "proof.json", case.options
    del options["margin"]
    worst = fairtwin.worst(case.model, case.spec, **options, certificate=path, workers=1)
    truth = case.worst_margin() or 0
    assert worst.closed
    assert worst.lower - 1e-12 <= truth <= worst.upper + 1e-12
    assert fairtwin.verify(path, case.model, case.spec).valid
    if truth and not case.threshold:
        # At the worst margin itself, and one float to either side, ties decide.
        for margin in (math.nextafter(truth, 0), float(truth), math.nextafter(truth, 9e9)):
            tied = replace(case, margin=margin)
            assert checked(tied, folder).verdict == ("unfair" if tied.unfair() else "fair")


@pytest.mark.parametrize("seed", range(16))
def test_verdicts_and_worst_margins_equal_enumeration(seed, tmp_path):
    agrees(forest_case(seed), tmp_path)


@pytest.mark.parametrize("seed", range(12))
def test_so_do_those_near_the_rows(seed, tmp_path):
    agrees_with_enumeration(random_near(forest_case(seed), seed), tmp_path)


@pytest.mark.parametrize("seed", range(12))
def test_with_real_features_no_witness_on_a_grid_is_missed(seed, tmp_path):
    case = forest_case(seed, real=True)
    if checked(case, tmp_path).verdict == "fair":
        assert not case.witnesses()


@pytest.mark.parametrize("of", ["gap", "ratio"])
@pytest.mark.parametrize("link", LINKS)
def test_so_do_gaps_and_ratios_under_each_link(link, of, tmp_path):
    scored, path = scored_forest(f"1 {link} {of}", link), tmp_path / "proof.json"
    model, spec, largest, lowest = scored.model, scored.spec, scored.largest(of), of == "ratio"
    options = {**scored.options, "certificate": path, "workers": 1}
    worst = fairtwin.worst(model, spec, of=of, **options)
    assert worst.closed
    assert worst.lower * (1 - 1e-15) <= largest <= worst.upper * (1 + 1e-15)
    assert fairtwin.verify(path, model, spec).valid
    for share in (0.999999, 1.000001) if largest - lowest > 1e-6 else ():
        limit = lowest + share * float(largest - lowest)
        result = fairtwin.check(model, spec, **{of: limit}, **options)
        assert result.verdict == ("unfair" if share < 1 else "fair")
        assert result.witness is None or scored.of_witness(of, result.witness) > limit
        assert fairtwin.verify(path, model, spec).verdict == result.verdict


@pytest.mark.parametrize("of", ["gap", "ratio"])
def test_three_classes_close_on_real_features_by_listing_the_cells(of, tmp_path):
    cuts = [[0.5], [0.25, 0.5, 0.75], [0.25, 0.5, 0.75]]
    trees = random_trees(random.Random(1), cuts, 8, 3, outputs=3)
    scored = ScoredCase(forest_of([SEX, X, Y], ["sex"], trees, base=(0, 0, 0)), None)
    grid = itertools.product([0.1, 0.4, 0.6, 0.9], repeat=2)
    pairs = ([scored.scores({"sex": sex, "x": x, "y": y}) for sex in (0, 1)] for x, y in grid)
    largest, path = max(scored.between(of, *pair) for pair in pairs), tmp_path / "proof.json"
    worst = fairtwin.worst(scored.model, scored.spec, of=of, certificate=path, workers=1)
    assert worst.closed
    assert worst.lower * (1 - 1e-15) <= largest <= worst.upper
    assert fairtwin.verify(path, scored.model, scored.spec).valid


@pytest.mark.parametrize("classes", [2, 3])
def test_so_do_those_of_a_random_forest_by_its_own_probabilities(classes, tmp_path):
    ensemble, rng = pytest.importorskip("sklearn.ensemble"), np.random.default_rng(classes)
    people = np.indices((2, 6, 6)).reshape(3, -1).T
    model = ensemble.RandomForestClassifier(5, min_samples_leaf=12, random_state=0)
    model.fit(np.tile(people, (3, 1)), rng.integers(classes, size=3 * len(people)))
    spec = forest_of([SEX, *(SEX | {"name": x, "max": 5} for x in "xy")], ["sex"], []).spec
    a, b = np.split(model.predict_proba(people), 2)
    odds = a / (1 - a) / (b / (1 - b))
    leads = np.minimum(*(np.diff(np.log(np.sort(x)))[:, -1] for x in (a, b)))
    margin = leads[a.argmax(axis=1) != b.argmax(axis=1)].max()
    largest = {"gap": abs(a - b).max(), "ratio": max(odds.max(), 1 / odds.min()), "margin": margin}
    for of, truth in largest.items():
        worst = fairtwin.worst(model, spec, of=of, certificate=tmp_path / "p.json", workers=1)
        assert worst.closed
        assert worst.lower - 1e-9 <= truth <= worst.upper + 1e-9
        assert fairtwin.verify(tmp_path / "p.json", model, spec).valid


@pytest.mark.parametrize("tolerance", [{}, {"x": 0.1}])
def test_twins_between_a_curve_and_its_tangents_are_decided(tolerance, tmp_path):
    case, path = (
        forest_of([SEX, X], ["sex"], [(0, 0, [0.25], [2]), (1, 0.5, [0], [1])]),
        tmp_path / "p",
    )
    (rows := tmp_path / "rows.csv").write_text("sex,x\n0,0.48\n")
    options = {"tolerance": tolerance, "data": rows, "radius": 0, "certificate": path}
    largest = expit(3 if tolerance else 2) - expit(0.25)
    for gap, verdict in (largest - 1e-12, "unfair"), (largest + 1e-12, "fair"):
        assert fairtwin.check(case.model, case.spec, gap=gap, **options).verdict == verdict
    assert fairtwin.verify(path, case.model, case.spec, data=rows).valid
    query = build_query(
        case.model, case.spec, gap=largest - 1e-12, tolerance=tolerance, data=rows, radius=0
    )
    with pytest.raises(RejectedError, match="does not rule out"):
        check_forest(query, json.loads(path.read_text())["proof"] | {"limits": [str(query.limit)]})


@pytest.mark.parametrize(("of", "limit"), [("gap", 0.75), ("ratio", 1.5)])
def test_twins_whose_predictions_are_exactly_at_the_limit_are_no_witness(of, limit, tmp_path):
    # The tenths cancel, but not once each is rounded up.
    trees = [(0, 0, [0], [x]) for x in (0.1, 0.75, -0.1)] + [(1, 0.5, [0], [1])]
    case, path = forest_of([SEX, X], ["sex"], trees, [1.5], link="identity"), tmp_path / "p.json"
    model, spec = case.model, fairtwin.Spec(f'task = "regression"\n{case.spec}')
    assert fairtwin.check(model, spec, **{of: limit}, certificate=path).verdict == "fair"
    assert fairtwin.verify(path, model, spec).valid
    assert fairtwin.check(model, spec, **{of: math.nextafter(limit, 0)}).verdict == "unfair"


@pytest.mark.parametrize(
    ("laws", "options", "verdict"),
    [
        ("", {}, "unfair"),
        ('rules = ["sex=1 -> x<=0.5"]', {"tolerance": {"x": 0.1}}, "unfair"),
        ('constraints = ["x + y <= 0.5", "x - y >= 0.25"]', {}, "unfair"),
        ("", {"where": "x>=0"}, "fair"),
        ("", {"rows": "0,0.9,0.9\n1,0.1,0.1", "radius": 9}, "fair"),
        ("", {"rows": "0,0.9,0.9\n1,,0.1", "radius": 0.1}, "fair"),
        ("", {"rows": "0,0.9,0.1\n1,,0.9", "radius": 0.1}, "unfair"),
    ],
)
def test_a_missing_value_is_one_more_value_that_breaks_no_law(laws, options, verdict, tmp_path):
    # In these trees a missing value goes right, and no other value of x does.
    trees = [(1, 1, [1], (2, 0.5, [1], (0, 0, [-1], [1])))]
    case, path = forest_of([SEX, X | {"missing": True}, Y], ["sex"], trees), tmp_path / "p.json"
    lines = (line for line in str(case.spec).splitlines() if not line.endswith("= []"))
    spec, options, data = fairtwin.Spec("\n".join([laws, *lines])), dict(options), None
    if "rows" in options:
        (data := tmp_path / "rows.csv").write_text("sex,x,y\n" + options.pop("rows"))
    options |= {"data": data, "certificate": path}
    assert fairtwin.worst(case.model, spec, **options).lower == (verdict == "unfair")
    result = fairtwin.check(case.model, spec, **options)
    assert fairtwin.verify(path, case.model, spec, data=data).verdict == result.verdict == verdict


@pytest.mark.parametrize("seed", range(4))
def test_trees_with_too_many_pairs_of_leaves_count_for_each_twin_alone(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(pairing, "_MOST_PAIRS", 0)
    monkeypatch.setattr(pairing, "_PAIRS_FOR_A_LEAF", 1)
    agrees(forest_case(seed), tmp_path)


@pytest.fixture(scope="module")
def large():
    """A question with a margin that is just too large for any witness, and the worst one."""
    case = large_forest()
    worst = fairtwin.worst(case.model, case.spec, workers=1)
    return replace(case, margin=worst.upper), worst


def test_each_build_of_the_kernel_finds_the_same_worst_margin(variant, large, tmp_path):
    case, path = large[0], tmp_path / "proof.json"
    worst = fairtwin.worst(case.model, case.spec, certificate=path, workers=2, seed=1)
    assert worst.closed
    assert max(worst.lower, large[1].lower) <= min(worst.upper, large[1].upper)
    assert fairtwin.verify(path, case.model, case.spec).valid


def test_a_proof_that_has_no_memory_left_goes_on_depth_first(large, tmp_path, monkeypatch):
    monkeypatch.setattr(frontier, "_MOST_BYTES", 0)
    monkeypatch.setattr(engine, "_MOST_BUDGET", 1e6)
    assert checked(large[0], tmp_path).verdict == "fair"


def test_work_that_is_saved_after_every_step_adds_up_to_a_proof(large):
    query, work, outcome, shares, uppers = large[0].query(), {}, None, [], [math.inf]
    while outcome is None:
        prover = prover_for(Setting(query, record=True))
        prover.resume(json.loads(json.dumps(work)))
        while outcome is None and prover.stats()["nodes"] < 60:
            outcome = prover.step()
        work = prover.work()
        shares.append(prover.proved_share())
        uppers.append(prover.upper)
        if len(shares) == 2:
            check_forest(query.at(decimal(prover.upper)), prover.proof().record())
    assert isinstance(outcome, Proved)
    check_forest(query, outcome.proof().record())
    assert len(shares) > 2
    assert shares == sorted(shares)
    assert shares[0] < shares[-1] == 1
    assert uppers == sorted(uppers, reverse=True)


def test_a_checkpoint_keeps_the_open_part_that_holds_a_witness(large):
    case, worst = large
    query = replace(case, margin=worst.lower * 0.999).query()
    first, second = (prover_for(Setting(query, seed=seed)) for seed in (0, 1))
    while not isinstance(outcome := first.step(), Confirmed):
        assert outcome is None
    second.resume(first.work())
    while (outcome := second.step()) is None:
        pass
    assert isinstance(outcome, Confirmed)


def test_a_finished_checkpoint_gives_its_result_with_no_more_work(large, tmp_path):
    case, path = large[0], tmp_path / "work.json"
    assert checked(case, tmp_path, checkpoint=path).stats["nodes"] > 0
    again = checked(case, tmp_path, checkpoint=path)
    assert (again.verdict, again.stats["nodes"]) == ("fair", 0)
    path.unlink()
    for _ in range(2):
        assert fairtwin.worst(case.model, case.spec, checkpoint=path, workers=1).closed
    with pytest.raises(InputError, match="made without --certificate"):
        fairtwin.worst(case.model, case.spec, checkpoint=path, certificate=tmp_path / "late.json")


def test_only_rows_whose_neighbourhoods_hold_no_witness_count_as_proved(tmp_path):
    x = {"name": "x", "type": "integer", "min": 0, "max": 9}
    case = forest_of([SEX, x], ["sex"], [(1, 6, [-1], (0, 0, [-1], [1]))])
    (path := tmp_path / "rows.csv").write_text("sex,x\n0,1\n1,1\n0,2\n0,8\n")
    query = build_query(case.model, case.spec, data=path, radius=0)
    prover = prover_for(Setting(query, maximising=True))
    counts = {(prover.step(), prover.proved_rows(0.0))[1] for _ in range(8)}
    assert max(counts) == 3


def test_a_forest_that_never_splits_on_a_protected_feature_is_proved_at_once(tmp_path):
    case = forest_of([SEX, X], ["sex"], [(1, 0.5, [-1], [1])])
    result = checked(case, tmp_path)
    assert (result.verdict, result.stats["nodes"]) == ("fair", 0)
    assert "none of its trees splits on them" in result.reason
    assert fairtwin.worst(case.model, case.spec).upper == 0
    assert checked(replace(case, tolerance={"x": 0.01}), tmp_path).verdict == "unfair"


def test_a_witness_is_found_in_the_corner_of_a_cell_that_a_constraint_leaves(tmp_path):
    case = forest_of([SEX, X, Y], ["sex"], [(1, 0.5, (0, 0, [-1], [1]), [1])])
    for bound, verdict in ((1.499, "unfair"), (1.501, "fair")):
        case.constraints = [({"x": 1000, "y": 1000}, ">=", round(1000 * bound))]
        assert checked(case, tmp_path).verdict == verdict


def test_a_cell_that_only_two_constraints_together_rule_out_stays_unknown(monkeypatch):
    monkeypatch.setattr(black_box, "_PAIRS", 3000)
    z = {**X, "name": "z"}
    case = forest_of([SEX, X, Y, z], ["sex"], [(3, 0.5, (0, 0, [-1], [1]), [1])])
    case.constraints = [({"x": 4, "y": -4, "z": 4}, ">=", 3), ({"x": -4, "y": 4, "z": 4}, ">=", 3)]
    result = fairtwin.check(case.model, case.spec)
    assert result.verdict == "unknown"
    assert "to a constraint" in result.reason


def test_a_forest_that_is_too_large_for_a_proof_is_still_searched(large, monkeypatch):
    monkeypatch.setattr(black_box, "_PAIRS", 3000)
    monkeypatch.setattr(problem, "_MOST_ENTRIES", 100)
    result = fairtwin.check(large[0].model, large[0].spec, margin=large[0].margin)
    assert result.verdict == "unknown"
    assert "too many leaves" in result.reason
    assert fairtwin.check(large[0].model, large[0].spec, margin=0.5).verdict == "unfair"
