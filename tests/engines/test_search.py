"""The search on its own."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fairtwin import InputError, _example
from fairtwin._analyses.posing import build_query
from fairtwin._engines.kernel.network import padded
from fairtwin._engines.search.local_search import LocalSearch
from fairtwin._engines.setting import Setting
from tests.support.cases import Case, random_case

SEX = {"name": "sex", "type": "integer", "min": 0, "max": 1}


def climber_of(query, seed=0):
    return LocalSearch(Setting(query), np.random.default_rng(seed))


def reaches(climber, margin, rounds):
    return any(climber.climb()[2].max() >= margin for _ in range(rounds))


@pytest.mark.parametrize("seed", range(12))
def test_it_reaches_the_enumerated_worst_margin_and_no_more(seed):
    case = replace(random_case(seed, neurons=6), margin=0)
    worst, climber = float(case.worst_margin() or 0), climber_of(case.query())
    for _ in range(3):
        climber.climb()
    assert max(climber.record, 0) == pytest.approx(worst, abs=1e-9)


def test_climbs_stay_in_their_box(monkeypatch):
    job = {"name": "job", "type": "category", "encoding": "one-hot", "values": list("abcd")}
    numbers = [{"name": name, "type": "real", "min": 0, "max": 1} for name in "xy"]
    layers = [([[1, 0, 0, 0, 0.5, 1, 1]], [-0.25]), ([[1]], [-2])]
    climber = climber_of(Case(layers, [SEX, job, *numbers], ["sex"]).query())
    box = padded(np.array([[0, 0, 0, 0, 0, 0, 0.75, 0], [1, 1, 0, 1, 1, 0, 0.75, 1]]))
    starts = np.tile([[[1, 1, 0.75, 0]], [[0, 1, 0.75, 0]]], (1, 32, 1))
    monkeypatch.setattr(climber, "_box", box)
    monkeypatch.setattr(climber, "_starts", lambda _: (starts, np.zeros(32, dtype=bool)))
    for _ in range(3):
        a, _, margins = climber.climb()
        assert set(a[:, 1]) <= {1, 2}
        assert (a[:, 2] == 0.75).all()
        assert margins.max() == pytest.approx(0.5)


def test_the_narrowest_range_is_searched_and_a_subnormal_one_refused():
    def case(high):
        x = {"name": "x", "type": "real", "min": 0, "max": high}
        return Case([([[1, 1]], [0]), ([[1]], [-0.5])], [SEX, x], ["sex"])

    climber = climber_of(case(2.3e-308).query())
    assert [climber.climb()[2].max() for _ in range(2)] == [0.5, 0.5]
    with pytest.raises(InputError, match=r"x.*Make them equal"):
        case(2.2e-308).query()


def test_it_reaches_the_proved_worst_strength_of_a_trained_network():
    # Branch and bound proves that no witness of the loan model has a margin over 0.6147.
    assert reaches(climber_of(build_query(_example.MODEL, _example.SPEC)), 0.98 * 0.6147, 120)


@pytest.mark.parametrize("name", ["credit-64-32", "bank-100"])
def test_it_reaches_the_known_margins_of_ordinary_networks(shared, name):
    folder = shared / "field"
    tasks = json.loads((folder / "tasks.json").read_text())
    (task,) = (task for task in tasks if task["id"].endswith(name))
    query = build_query(folder / task["model"], folder / task["spec"], protected=task["protected"])
    assert reaches(climber_of(query), 0.98 * task["known_margin"]["domain"], 120)
