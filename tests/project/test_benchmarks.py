import importlib
import itertools
import json
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from benchmarks import synthetic
from benchmarks.__main__ import main
from benchmarks.baselines import MODULES
from benchmarks.baselines.crown import neuron_bounds
from benchmarks.baselines.run import run_baseline
from benchmarks.problem import Problem
from benchmarks.results import Results
from benchmarks.suites import SUITES
from benchmarks.tables import Row, markdown, timing
from benchmarks.tasks import Task, read_tasks
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Feature

SIZES = [2, 4, 3]
QUESTIONS = {
    "binary": ((0,), {}),
    "many values": ((1,), {}),
    "several": ((0, 2), {}),
    "tolerance": ((2,), {1: 1}),
}
POINTS = list(itertools.product(*map(range, SIZES)))


def tiny_problem(seed, protected=(0,), tolerances=None):
    """Return a random network whose boundary runs through the middle of its domain."""
    rng = np.random.default_rng(seed)
    shapes = [(4, len(SIZES)), (3, 4), (1, 3)]
    layers = [(rng.integers(-8, 9, s) / 4, rng.integers(-8, 9, s[0]) / 4) for s in shapes]
    features = tuple(Feature("x", "integer", Rational(0), Rational(n - 1)) for n in SIZES)
    problem = Problem(layers, features, protected, tolerances or {}, Fraction(0))
    layers[-1][1][0] -= round(problem.forward(np.array(POINTS, float)).mean() * 8) / 8
    return problem


def largest_margin(problem):
    logits = {point: problem.logit(point) for point in POINTS}
    twins = (pair for pair in itertools.product(POINTS, POINTS) if problem.are_twins(*pair))
    return max(min(logits[a], -logits[b]) for a, b in twins)


@pytest.mark.filterwarnings("ignore:Tensorflow parser is unavailable")
@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("tool", MODULES)
def test_baselines_agree_with_enumeration(tool, question):
    if tool == "marabou":
        pytest.importorskip("maraboupy")
    solve = importlib.import_module(f"benchmarks.baselines.{MODULES[tool]}").solve
    for seed in range(2):
        problem = tiny_problem(seed, *QUESTIONS[question])
        worst = largest_margin(problem)
        assert worst > 0
        reachable = replace(problem, margin=worst * Fraction(99, 100))
        assert reachable.is_witness(*solve(reachable))
        if tool != "sampling":
            assert solve(replace(problem, margin=worst * Fraction(101, 100))) is None


@pytest.mark.parametrize("seed", range(5))
def test_big_m_bounds_hold_every_value(seed):
    problem = tiny_problem(seed)
    values = np.array(POINTS, float)
    bounds = neuron_bounds(problem.layers, problem.box)
    for (weights, bias), (low, high) in zip(problem.layers, bounds, strict=True):
        z = values @ weights.T + bias
        assert ((low <= z) & (z <= high)).all()
        values = np.maximum(z, 0)


def test_replay_is_exact_about_ties_twins_and_the_domain():
    problem = replace(tiny_problem(0), layers=[(np.array([[2.0, 0, 0]]), np.array([0.0]))])
    assert problem.is_witness([0, 1, 1], [1, 1, 1])
    assert not replace(problem, margin=Fraction(1, 10**30)).is_witness([0, 1, 1], [1, 1, 1])
    assert not problem.is_witness([0, 1, 1], [1, 2, 1])
    assert not problem.is_witness([0, 9, 1], [1, 9, 1])


@pytest.fixture
def folder(tmp_path):
    """Two tasks on a model whose logit is 2 * group - 1."""
    hidden = np.array([[2.0, 0], [0, 1]]), np.zeros(2)
    synthetic.write_model(tmp_path / "m.onnx", [hidden, (np.array([[1.0, 0]]), -np.ones(1))])
    synthetic.write_spec(tmp_path / "s.toml", [5])
    common = {"model": "m.onnx", "spec": "s.toml", "protected": ["group"]}
    tasks = [
        {"id": "needle/a", "group": "needle", "margin": 0.9, "expected": "unfair"} | common,
        {"id": "proof/a", "group": "proof", "margin": 1.1, "expected": "fair"} | common,
    ]
    (tmp_path / "tasks.json").write_text(json.dumps(tasks))
    return tmp_path


def test_harness_runs_what_is_missing_and_rewrites_the_page(folder, capsys):
    results, page = folder / "results.jsonl", folder / "page.md"
    page.write_text("before\n<!-- table needle -->\nstale\n<!-- end -->\nafter\n")
    arguments = [str(folder), f"--results={results}", f"--docs={page}", "--suites=needle"]
    for tools in ["check"], ["check", "milp"]:
        main([*arguments, "--tools", *tools])
    records = [json.loads(line) for line in results.read_text().splitlines()]
    assert [(r["tool"], r["replayed"]) for r in records] == [("check", True), ("milp", True)]
    summary = "fairtwin 1 of 1; sampling not run, Z3 not run, MILP 1 of 1"
    assert summary in capsys.readouterr().out
    text = page.read_text()
    assert text.startswith("before\n<!-- table needle -->\nSolved: " + summary)
    assert text.endswith("marabou 10 s.\n<!-- end -->\nafter\n")


def test_a_baseline_is_killed_at_its_limit(folder):
    endless = read_tasks(folder)[1]
    assert run_baseline("sampling", endless, 0) == {"verdict": "unknown", "seconds": 0}


@pytest.mark.parametrize(
    ("expected", "record", "shown"),
    [
        ("fair", {"verdict": "fair", "seconds": 1.5}, "1.50"),
        (None, {"verdict": "fair", "seconds": 1.5}, "1.50 (fair)"),
        ("fair", {"verdict": "unfair", "seconds": 1.5, "replayed": True}, "1.50 (unfair)"),
        ("unfair", {"verdict": "fair", "seconds": 1.5}, "**wrong**"),
        ("unfair", {"verdict": "unfair", "seconds": 1.5, "replayed": False}, "**wrong**"),
        ("fair", {"verdict": "fair", "seconds": 31.0}, ">30"),
        ("fair", {"verdict": "unknown", "seconds": 1.5}, "gave up"),
        ("fair", {"error": "crash"}, "error"),
    ],
)
def test_only_a_right_answer_in_time_earns_its_time(tmp_path, expected, record, shown):
    task = Task(Path(), {"id": "a", "group": "proof", "expected": expected})
    Results(tmp_path / "results").add(task, "check", record)
    row = Row(task, Results(tmp_path / "results"))
    assert timing("check")(row) == shown
    assert row.cost("check") == (1.5 if shown.startswith("1.50") else 30)


def test_speed_up_is_over_the_best_baseline_with_time_outs_at_the_limit(tmp_path):
    results = Results(tmp_path / "results")
    rows = []
    for name, milp in ("a", "fair"), ("b", "unknown"):
        task = Task(Path(), {"id": name, "group": "proof", "expected": "fair", "margin": 1})
        results.add(task, "check", {"verdict": "fair", "seconds": 0.5, "wall": 1.0})
        results.add(task, "milp", {"verdict": milp, "seconds": 1.2})
        for tool in "z3", "marabou":
            results.add(task, tool, {"verdict": "unknown", "seconds": 30})
        rows.append(Row(task, results))
    assert "limit: 12.0, or 6.00 with" in markdown(SUITES["proof"], rows)
