import importlib
import itertools
import json
import random
import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from benchmarks import page, synthetic
from benchmarks.__main__ import main
from benchmarks.baselines import MODULES, margins
from benchmarks.baselines.crown import neuron_bounds
from benchmarks.baselines.run import run_baseline
from benchmarks.baselines.twin_trees import twin_trees
from benchmarks.commands import verdict_of
from benchmarks.comparison import versus
from benchmarks.problem import Problem
from benchmarks.runs import Runs, cost, read_runs, store
from benchmarks.tasks import Task, read_tasks
from fairtwin._base.exact import Rational
from fairtwin._engines.forest.people import twins_in
from fairtwin._model.feature import Feature
from fairtwin._query.cells import TwinCells
from tests.support.forests import forest_of, random_trees
from tests.support.places import ROOT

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
    docs = folder / "page.md"
    docs.write_text("before\n<!-- results -->\nstale\n<!-- end -->\nafter\n")
    arguments = [str(folder), f"--results={folder}", f"--docs={docs}", "--suites=needle"]
    for tools in ["check"], ["check", "milp"]:
        main([*arguments, "--tools", *tools])
    runs = [(r["tool"], r["verdict"], r["wrong"]) for r in read_runs(folder / "needle.csv")]
    assert runs == [("check", "unfair", False), ("milp", "unfair", False)]
    printed, summary = (
        capsys.readouterr(),
        "answers **1 of 1**. The other tools answer: MILP 1 of 1.",
    )
    assert printed.err.count("needle/a check") == 1
    text = docs.read_text()
    assert summary in printed.out
    assert summary in text
    assert text.startswith("before\n<!-- results -->\n\n![")
    assert text.endswith(".\n\n<!-- end -->\nafter\n")
    assert "Rare witnesses (1)" in (folder / "images/solved.svg").read_text()


def test_the_page_says_what_the_stored_rows_say(tmp_path):
    text = (ROOT / "docs/benchmarks.md").read_text(encoding="utf-8")
    (tmp_path / "page.md").write_text(text, encoding="utf-8")
    main([f"--docs={tmp_path / 'page.md'}"])
    assert (tmp_path / "page.md").read_text(encoding="utf-8") == text


def test_a_baseline_is_killed_at_its_limit(folder):
    endless = read_tasks(folder)[1]
    assert run_baseline("sampling", endless, 0) == {"verdict": "unknown", "seconds": 0}


def run(tool, verdict, seconds, task="a", **more):
    return dict(task=task, tool=tool, limit=30, verdict=verdict, seconds=seconds, **more)


@pytest.mark.parametrize(
    ("expected", "verdict", "replayed", "seconds", "charged"),
    [
        ("fair", "fair", False, 1.5, 1.5),
        (None, "fair", False, 1.5, 1.5),
        ("fair", "unfair", True, 1.5, 1.5),
        ("unfair", "fair", False, 1.5, 30),
        ("unfair", "unfair", False, 1.5, 30),
        ("fair", "fair", False, 31.0, 30),
        ("fair", "unknown", False, 1.5, 30),
    ],
)
def test_only_a_right_answer_in_time_earns_its_time(
    tmp_path, expected, verdict, replayed, seconds, charged
):
    judged = verdict_of(Task(Path(), {"expected": expected}), verdict, replayed)
    store(tmp_path / "runs.csv", run("check", verdict, seconds) | judged)
    assert cost(*read_runs(tmp_path / "runs.csv")) == charged


def test_refuted_proofs_and_failed_runs_show_in_the_summary(tmp_path):
    failed = {"task": "b", "tool": "check", "limit": 30, "error": 'a "crash", at 1'}
    for each in run("check", "fair", 1.0), run("milp", "unfair", 2.0), failed:
        store(tmp_path / "open.csv", each)
    summary = page.summary("open", page.stored(tmp_path, "open"))
    assert summary.startswith("fairtwin answers **0 of 2**. The other tools answer: MILP 1 of 1.")
    assert summary.endswith("**Wrong: a (check).** **Failed to run: b (check).**")


def test_a_baseline_is_never_told_a_margin_that_a_stored_witness_exceeds(folder, capsys):
    """The model's worst margin is 1, which beats the task's known one."""
    (folder / "rows.csv").write_text("group,x0\nA,1\nB,3\n")
    task = {"id": "small/a", "group": "small", "data": "rows.csv", "known_margin": {"near": 0.5}}
    (folder / "tasks.json").write_text(json.dumps([read_tasks(folder)[0].fields | task]))

    def near(tool):
        main([str(folder), f"--results={folder}", "--suites=near", "--tools", tool])
        return read_runs(folder / "near.csv").find("small/a", "crown-milp"), capsys.readouterr()

    assert near("baselines")[0]["margin"] == 0.505
    summary = near("fairtwin")[1].out
    assert "all the rows for 0 of 1" in summary
    assert "have to be run again" in summary
    rerun, printed = near("baselines")
    assert (rerun["margin"], rerun["unfair"]) == (pytest.approx(1.01), 0)
    assert "all the rows for 1 of 1" in printed.out
    assert "run again" not in printed.out
    assert near("baselines")[1].err == ""


def test_gaps_and_ratios_are_held_against_the_known_witnesses(folder, capsys):
    """The twins' logits are -1 and 1, so no witness has the second task's margin."""
    common = read_tasks(folder)[0].fields | {"group": "small"}
    tasks = [common | {"id": f"small/{x}", "known_margin": {"domain": x}} for x in (0.9, 1.1)]
    (folder / "tasks.json").write_text(json.dumps(tasks))
    main([str(folder), f"--results={folder}", "--suites=domain-gaps"])
    ratio, gap = read_runs(folder / "domain-gaps.csv")[:2]
    assert (ratio["lower"], gap["lower"]) == pytest.approx((np.exp(2), np.tanh(0.5)))
    assert capsys.readouterr().out.endswith("**Wrong: small/1.1 (ratio), small/1.1 (gap).**\n")


def test_two_folders_may_not_share_a_task(folder):
    with pytest.raises(SystemExit, match="Two folders have a task needle/a"):
        main([str(folder), str(folder), f"--results={folder}"])


def test_speed_up_is_over_the_best_baseline_with_time_outs_at_the_limit():
    runs = Runs()
    for task, milp in ("a", "fair"), ("b", "unknown"):
        runs += [run("check", "fair", 0.5, task, wall=1.0), run("milp", milp, 1.2, task)]
        runs += [run(tool, "unknown", 30, task) for tool in ("z3", "marabou")]
    assert re.search(r"is 12\.0 times as fast .* or 6\.00 times if", versus(runs))


@pytest.mark.parametrize("protected", [0, 2])
@pytest.mark.parametrize("seed", range(3))
def test_margin_baselines_agree_with_enumeration_on_scaled_and_one_hot_inputs(seed, protected):
    problem = tiny_problem(seed, (protected,))
    binary, number, category = problem.features
    features = (
        binary,
        replace(number, scale=((Rational(1), Rational(2)),)),
        replace(category, kind="category", values=tuple("abc"), encoding="one-hot-drop-first"),
    )
    (weights, bias), *rest = problem.layers
    first = weights[:, [0, 1, 2, 2]] * [1, 2, 2, 1], bias + weights[:, 1]
    problem = replace(problem, features=features, layers=[first, *rest])
    worst = largest_margin(problem)
    assert worst > 0
    found = margins.bound_domain(problem, 10)
    assert (found["lower"], found["upper"]) == pytest.approx((worst, worst), rel=1e-3)
    for factor in Fraction(99, 100), Fraction(101, 100):
        asked = replace(problem, margin=worst * factor)
        settled = margins.bound_rows(asked, np.array(POINTS), 1, 10)
        assert (
            settled["by_crown"] + settled["by_milp"] + settled["unfair"]
            == len(POINTS) // SIZES[protected]
        )
        assert bool(settled["unfair"]) == (factor < 1)


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("tool", ["milp", "veritas"])
def test_the_baselines_for_forests_find_the_largest_difference(tool, paired):
    if tool == "veritas":
        pytest.importorskip("veritas")
    solve = importlib.import_module(f"benchmarks.baselines.forest_{tool}").solve
    job = {"name": "job", "type": "category", "encoding": "one-hot", "values": list("pqrs")}
    sex, age = ({"name": x, "type": "integer", "min": 0, "max": n} for x, n in [("s", 1), ("a", 5)])
    for seed in range(2):
        trees = random_trees(random.Random(seed), [[0], range(5), *[[0.5]] * 4], 6, 4)
        case = forest_of([sex, age, job], ["s"], trees)
        largest = max(x[0] - y[0] for *_, x, y in case.twins(case.logits))
        cells = TwinCells(query := case.query(), query.classifier.forest)
        answer = solve(cells, twin_trees(cells, paired=paired), 10)
        a, b = (cells.forest.replay(x)[0] for x in next(twins_in(cells, answer.point, None)))
        assert answer.claimed == pytest.approx(float(a - b))
        assert largest - 1e-5 <= answer.upper <= 1.0101 * answer.claimed
