"""The models that the benchmarks train, and what is known about them."""

import importlib.util
import itertools

import numpy as np
import pytest

import fairtwin
from benchmarks.problem import load_problem
from benchmarks.tasks import read_tasks
from benchmarks.trained import prepare, search
from benchmarks.trained.models import KINDS


def train(cache, kind, monkeypatch):
    """Train on made-up people, few enough that all of them can be listed."""
    rng = np.random.default_rng(0)
    age, sex, job = rng.integers(0, [[20], [2], [3]], (3, 1500))
    label = age / 4 + 1.5 * sex + job + rng.logistic(size=1500) > 4
    rows = (
        f"{a},{'FM'[s]},{'abc'[j]},{y:d}\n" for a, s, j, y in zip(age, sex, job, label, strict=True)
    )
    cache.mkdir(exist_ok=True)
    (cache / "people.csv").write_text("age,sex,job,label\n" + "".join(rows))
    monkeypatch.setattr(search, "_ROUNDS", 5)
    monkeypatch.setattr(prepare, "PROTECTED", {"people": "sex"})
    monkeypatch.setattr(prepare, "KINDS", {kind: KINDS[kind]})
    (task,) = read_tasks(prepare.prepare(cache, cache))
    return task


def test_a_networks_known_margin_is_that_of_its_saved_file(tmp_path, monkeypatch):
    task = train(tmp_path, "64-32", monkeypatch)
    problem = load_problem(task)
    people = itertools.product(range(20), range(3))
    pairs = (sorted(problem.logit([age, sex, job]) for sex in (0, 1)) for age, job in people)
    worst = max(min(high, -low) for low, high in pairs)
    known = task["known_margin"]
    assert 0 < known["rows"] <= known["near"] <= known["domain"] <= worst < known["domain"] + 1e-3
    assert fairtwin.audit(task.files[0], task.data, task.files[2]).rows == 1500


def test_training_repeats_and_is_done_once(tmp_path, monkeypatch, capsys):
    tasks = [train(tmp_path / cache, "16-8", monkeypatch) for cache in "aba"]
    assert capsys.readouterr().err.count("Training") == 2
    assert tasks[0].fields == tasks[1].fields == tasks[2].fields
    assert tasks[0].files[0].read_bytes() == tasks[1].files[0].read_bytes()


@pytest.mark.frameworks
@pytest.mark.parametrize("kind", ["xgb100", "lgb100", "cat300", "rf100"])
def test_a_forests_known_figures_agree_with_each_other(kind, tmp_path, monkeypatch):
    if not all(map(importlib.util.find_spec, KINDS[kind].needs)):
        pytest.skip(f"needs {', '.join(KINDS[kind].needs)}")
    task = train(tmp_path, kind, monkeypatch)
    known = task["known"]
    assert task["discriminated"] > 0
    assert 0 < known["rows"] <= known["margin"]
    # Twins who are a margin away from the boundary on each side are at least this far apart.
    assert known.get("ratio", np.inf) >= np.exp(2 * known["margin"]) - 0.01
    assert known.get("gap", 1) >= np.tanh(known["margin"] / 2) - 0.01
