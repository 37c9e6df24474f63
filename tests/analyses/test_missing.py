"""Missing values, against the real model's answers for every person of a small domain."""

import numpy as np
import pytest

import fairtwin
from tests.support.blanks import Blanks, network

SEEDS = range(2)


def require_worst(case, best, tmp_path, **options):
    """Twins just reach the margin ``best``, and a certificate rules out a larger one."""
    question = {
        "tolerance": case.tolerance,
        "workers": 1,
        "timeout": 15,
        "engine": "bounds",
    } | options
    if best > 0.01:
        found = fairtwin.check(case.model, case.spec, margin=best - 0.005, **question).witness
        assert case.margins[case.row_of(found.a), case.row_of(found.b)] > best - 0.006
    path, above = tmp_path / "proof.json", max(best, 0) + 0.005
    result = fairtwin.check(case.model, case.spec, margin=above, certificate=path, **question)
    assert result.verdict == "fair"
    assert fairtwin.verify(path, case.model, case.spec, data=options.get("data")).valid


@pytest.mark.parametrize("engine", ["bounds", "concolic", "auto"])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_network_behind_an_imputer_is_proved(seed, engine, tmp_path):
    case = Blanks.draw(seed, network(seed, (2,)) if engine == "concolic" else network(seed))
    require_worst(case, case.margins.max(), tmp_path, engine=engine)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_neighbourhood_keeps_a_value_missing(seed, tmp_path):
    case, rng = Blanks.draw(seed, network(seed)), np.random.default_rng(seed)
    rows, radius, changes = rng.choice(len(case.people), 4), 1.1 * (seed % 3), seed % 2
    best = case.margins[case.near(rows, radius, changes)].max()
    require_worst(case, best, tmp_path, data=case.people.loc[rows], radius=radius, changes=changes)


@pytest.mark.parametrize("engine", ["auto", "concolic", "function"])
@pytest.mark.parametrize("seed", SEEDS)
def test_an_audit_finds_just_the_rows_with_a_twin(seed, engine):
    case = Blanks.draw(seed, network(seed))
    rows = case.people.sample(40, random_state=seed)
    model, options = case.model, {"engine": engine}
    if engine == "function":
        model, options = lambda table: case.model.predict_proba(table), {}
    result = fairtwin.audit(model, rows, case.spec, tolerance=case.tolerance, workers=1, **options)
    assert (result.skipped, result.unknown, result.outside_domain) == (0, 0, 0)
    assert list(result.lines) == list(1 + np.flatnonzero(case.margins[rows.index].max(axis=1) >= 0))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_share_counts_missing_as_one_more_value(seed):
    case = Blanks.draw(seed, network(seed))
    result = fairtwin.measure(case.model, case.spec, tolerance=case.tolerance, workers=1, timeout=5)
    truth = case.individuals().mean()
    assert (result.lower, result.upper) == pytest.approx((truth, truth))
