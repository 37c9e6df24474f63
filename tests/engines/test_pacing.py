"""Proofs near the rows whose limit rises as they go."""

from types import SimpleNamespace

import numpy as np
import pytest

from fairtwin._analyses.posing import build_query
from fairtwin._base import exact
from fairtwin._checker.splits import check_splits
from fairtwin._engines.bounds import engine, upper_bound
from fairtwin._engines.bounds.pacing import Pacer, first_limit
from fairtwin._engines.bounds.root_table import RootTable
from fairtwin._engines.bounds.upper_bound import UpperBoundSearch
from fairtwin._engines.setting import Setting
from tests.support.cases import Case
from tests.support.neighbourhoods import Near

ROOTS = 2000


class Attempt:
    """All its roots together take the effort ``limit ** -power``."""

    tied = False

    def __init__(self, limit, power):
        self.effort, self.waiting, self.power = 0.0, ROOTS, power
        self.raise_limit(limit)

    def raise_limit(self, limit):
        self.limit, self.dual = float(limit), SimpleNamespace(query=SimpleNamespace(limit=limit))

    def run(self, budget, proved, floor=0):
        pacer = Pacer(self, floor)
        while self.waiting:
            self.waiting -= 1
            self.effort += self.limit**-self.power / ROOTS
            if not pacer.keep_within(budget, proved):
                return False
        return True


@pytest.mark.parametrize(("power", "floor"), [(2, 0.1), (3, 0.4), (6, 0.8), (10, 0.85)])
def test_a_proof_ends_within_its_budget_near_the_lowest_limit_that_fits(power, floor):
    attempt = Attempt(0.9, power)
    assert attempt.run(budget=1, proved=2, floor=floor)
    assert attempt.effort < 1
    assert 1 < attempt.limit < 1.08


def test_a_limit_that_fits_is_kept():
    attempt = Attempt(1.1, 6)
    assert attempt.run(budget=1, proved=2)
    assert attempt.limit == 1.1


def test_the_next_proof_starts_from_what_the_last_one_cost_even_if_that_failed():
    attempt = Attempt(1, 2)
    pacer, attempt.effort, attempt.waiting = Pacer(attempt, 0), 0.1, ROOTS * 9 // 10
    assert first_limit(floor=0.01, proved=1, budget=4 / 3, last=pacer) == pytest.approx(0.5)


def test_a_hopeless_proof_stops_within_its_budget():
    attempt = Attempt(0.5, 3)
    assert not attempt.run(budget=0.5, proved=1.2)
    assert attempt.effort < 0.51


@pytest.mark.parametrize("seed", range(2))
def test_a_paced_proof_is_true_and_its_certificate_is_accepted(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    features = [{"name": "sex", "type": "integer", "min": 0, "max": 1}]
    features += [{"name": name, "type": "integer", "min": -4, "max": 4} for name in "uvw"]
    sizes = [(12, 4), (8, 12), (1, 8)]
    layers = [(rng.integers(-8, 9, x) / 8, rng.integers(-2, 3, x[0]) / 8) for x in sizes]
    case = Case([(w.tolist(), b.tolist()) for w, b in layers], features, ["sex"])
    rows = [dict(zip("uvw", x, strict=True), sex=0) for x in rng.integers(-4, 5, (40, 3)).tolist()]
    near = Near(case, rows, radius=0.9)
    query = build_query(case.model, case.spec, **case.options, **near.options(tmp_path))
    setting, worst = Setting(query, record=True, maximising=True), float(near.worst_margin())
    # Jobs of a few nodes, and too little patience for the first limits.
    monkeypatch.setattr(engine, "_FIRST_EFFORT", 1e3)
    monkeypatch.setattr(engine, "_FULL_EFFORT", 1e3)
    monkeypatch.setattr(upper_bound, "_FIRST_PATIENCE", 2e4)
    table = RootTable(setting)
    while not table.ready:
        table.screen(0)
    search, mixed = UpperBoundSearch(setting, table, lambda *_: None), 0
    for _ in range(20_000):
        before = search.limit
        assert search.step(worst + 1e-6) is None
        if search.limit < before:
            proof = search.proof()
            mixed += len(set(proof.steps.limits)) > 1
            check_splits(setting.dual.at_limit(exact.decimal(search.limit)), proof)
        if search.limit < 1.1 * worst:
            break
    assert worst <= search.limit < 1.1 * worst
    assert mixed
