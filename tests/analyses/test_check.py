import itertools
import json
import signal
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairtwin
from fairtwin._analyses import check as analysis
from fairtwin._base.clock import Clock
from fairtwin._engines.search.engine import SearchEngine
from fairtwin._engines.setting import Setting
from fairtwin._example import MODEL, SPEC
from fairtwin._query.gate import Confirmed
from tests.support import processes
from tests.support.cases import Case, random_case

SEEDS = st.integers(0, 10**6)
SEX = {"name": "sex", "type": "category", "encoding": "ordinal", "values": ["F", "M"]}
X = {"name": "x", "type": "integer", "min": 0, "max": 9}


def linear(sex, x, bias, **more):
    return Case([([[sex, x]], [bias])], [SEX, X], ["sex"], **more)


def check(case, **options):
    return fairtwin.check(case.model, case.spec, **case.options, **{"workers": 1} | options)


@pytest.mark.parametrize("engine", ["auto", "bounds", "concolic"])
@settings(max_examples=60)
@given(seed=SEEDS, real=st.booleans())
def test_verdicts_agree_with_enumeration_and_z3(engine, seed, real):
    case = random_case(seed, real=real)
    result = check(case, engine=engine)
    assert result.verdict == ("unfair" if case.unfair() else "fair")
    if result.witness is not None and (result.witness.robust or not real):
        a, b = result.witness.a, result.witness.b
        assert case.is_witness(a.features, b.features)
        assert (a.label, b.label) == (case.label(a.features), case.label(b.features))
        assert a.inputs == pytest.approx(case.inputs(a.features))
        assert b.logits == pytest.approx(case.logits(b.features))


@settings(max_examples=60)
@given(seed=SEEDS)
def test_search_finds_the_witnesses_of_small_domains_and_no_others(seed):
    case = random_case(seed)
    engine = SearchEngine(Setting(case.query()))
    outcomes = [engine.step() for _ in range(5)]
    assert any(isinstance(outcome, Confirmed) for outcome in outcomes) == case.unfair()


def test_a_tie_along_a_whole_face_is_proved_with_a_certificate(tmp_path):
    case = replace(random_case(449, real=True, neurons=5), margin=0)
    assert not case.unfair()
    assert check(case, certificate=tmp_path / "proof").verdict == "fair"
    assert fairtwin.verify(tmp_path / "proof", case.model, case.spec).valid


def test_search_never_proves():
    assert check(linear(0, 1, -4), engine="search", timeout=0.05).verdict == "unknown"


@pytest.mark.parametrize(
    ("bias", "margin", "verdict"),
    [(-9, 0, "unfair"), (-10, 0, "fair"), (0, 0, "unfair"), (0.5, 0, "fair"), (-4.5, 0.5, "fair")],
)
def test_a_logit_on_the_boundary_is_label_zero(bias, margin, verdict):
    assert check(linear(1, 1, bias, margin=margin)).verdict == verdict


def test_a_boundary_witness_is_not_called_robust():
    result = check(linear(1, 1, -9))
    assert result.witness.a.logits == (0,)
    assert result.witness.robust is False
    assert "float32" in str(result)


def test_a_blind_model_is_fair_at_once():
    result = check(linear(0, 1, -4), timeout=0)
    assert (result.verdict, result.stats["nodes"]) == ("fair", 0)
    assert "blind" in result.reason


def test_a_tolerance_can_make_a_blind_model_unfair():
    witness = check(linear(0, 1, -4.5, tolerance={"x": 1})).witness
    assert (witness.a.features["x"], witness.b.features["x"]) == (4, 5)
    assert witness.a.features["sex"] != witness.b.features["sex"]


@pytest.mark.parametrize("seed", range(4))
def test_witnesses_are_plain_and_flip_in_float32(seed):
    age = {"name": "age", "type": "integer", "min": 18, "max": 90}
    income = {"name": "income", "type": "real", "min": 0, "max": 1e5}
    case = Case([([[1, 0, 1e-4]], [-5.5])], [SEX, age, income], ["sex", "age"])
    witness = check(case, seed=seed).witness
    assert witness.robust
    assert witness.a.features["age"] == witness.b.features["age"]
    assert witness.a.features["income"] % 1000 == 0
    logits = np.float32([witness.a.inputs, witness.b.inputs]) @ np.float32([1, 0, 1e-4]) - 5.5
    assert logits[0] < 0 < logits[1]


def test_one_worker_and_a_seed_repeat_exactly():
    case = processes.tangle([6, 16, 16, 1], margin=0.3)
    first, second = (check(case, seed=7).to_dict() | {"seconds": 0} for _ in range(2))
    assert first == second


def test_unknown_says_what_was_covered():
    case = processes.endless()

    class Steps(Clock):
        """Runs out after a count of steps, however slow the machine is."""

        left = 40

        def part(self, seconds=None):
            return self

        @property
        def expired(self):
            self.left -= 1
            return self.left < 0

    result = analysis.run_check(case.query(), Steps(), analysis.Settings(workers=1))
    assert result.verdict == "unknown"
    assert 0 <= result.proved_share < 1
    assert check(Case(case.layers, case.features, ["p"], result.proved_margin)).verdict == "fair"
    assert "--timeout" in str(result)


def test_a_result_cannot_be_mistaken_for_a_truth_value():
    with pytest.raises(TypeError, match="verdict"):
        bool(check(linear(1, 1, -4.5)))


@pytest.mark.parametrize(
    ("options", "status", "verdict"),
    [((), 1, "unfair"), (("--margin", 1), 0, "fair"), (("--timeout", 0), 3, "unknown")],
)
def test_exit_status_and_json(cli, options, status, verdict):
    run = cli("check", MODEL, "--spec", SPEC, "--json", *options)
    assert (run.status, run.json["verdict"], run.json["format"], run.err) == (
        status,
        verdict,
        1,
        "",
    )
    assert {"fq", "tests", "sat", "unsat"} <= set(run.json["stats"])
    assert (run.json["witness"] is None) == (verdict != "unfair")


def test_text_marks_the_differences(cli):
    marked = [
        line.split()[1]
        for line in cli("check", MODEL, "--spec", SPEC).out.splitlines()
        if line.startswith("*")
    ]
    assert marked == ["sex", "decision"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--margin", "-1"), "margin must be a number"),
        (("--margin", "nan"), "margin must be a number"),
        (("--timeout", "nan"), "timeout must be"),
        (("--workers", 0), "workers must be"),
        (("--seed", -1), "seed must be"),
        (("--engine", "fast"), "invalid choice"),
        (("--trace", "t.dot"), "need --engine concolic"),
        (("--certificate", SPEC), "also uses that file"),
        (("--checkpoint", "no/such/folder/file"), "folder does not exist"),
        (("--protected", "sx"), "Did you mean 'sex'"),
        (("--where", "sex=Male"), "one value"),
    ],
)
def test_bad_options(cli, options, message):
    run = cli("check", MODEL, "--spec", SPEC, *options)
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert message in run.err


def test_a_crash_has_no_verdicts_status(cli, monkeypatch):
    monkeypatch.setattr(SearchEngine, "step", lambda self: 1 / 0)
    assert cli("check", MODEL, "--spec", SPEC).status == 70


def test_the_trace_is_a_graph(cli, tmp_path):
    run = cli("check", MODEL, "--spec", SPEC, "--engine", "concolic", "--trace", tmp_path / "t.dot")
    assert run.status == 1
    assert (tmp_path / "t.dot").read_text().startswith("digraph")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_reports_what_it_covered(tmp_path, number):
    (model, spec), saved = processes.endless().save(tmp_path), tmp_path / "work.json"
    options = ("--margin", 1.5, "--json", "--workers", 1, "--checkpoint", saved)
    with processes.start("check", model, "--spec", spec, *options) as process:
        processes.wait_until(saved.exists)
        process.send_signal(number)
        out, err = process.communicate(timeout=processes.PATIENCE)
    result = json.loads(out)
    assert (process.returncode, err, result["reason"]) == (3, "", "The run was interrupted.")
    assert json.loads(saved.read_text())["work"]["visited"] == result["stats"]["nodes"] > 0


def test_the_papers_tasks(shared):
    folder = shared / "benchmark"
    for task in json.loads((folder / "tasks.json").read_text()):
        if task["group"] in ("rq1", "rq2", "rq3", "rq4", "tolerance", "profile"):
            options = {key: task[key] for key in ("protected", "where", "tolerance") if key in task}
            result = fairtwin.check(folder / task["model"], folder / task["spec"], **options)
            assert result.verdict == task["expected"], task["id"]


def test_a_peak_between_whole_numbers_is_no_witness():
    """The logit is 1/4 or -1/4 at every whole x, and three times that at x = 4.5."""
    hidden = [[1, 0], [0, 1], [0, 1], [0, 1]], [0, -4, -4.5, -5]
    signed = [[1, 1, -2, 1], [-1, 1, -2, 1]], [-0.75, 0.25]
    case = Case([hidden, signed, ([[1, -1]], [0])], [SEX, X], ["sex"], margin=0.3)
    result = check(case)
    assert (result.verdict, result.stats["exact_regions"]) == ("fair", 0)
    real = replace(case, features=[SEX, X | {"type": "real"}])
    assert check(real).verdict == "unfair"


def test_a_witness_that_is_not_whole_needs_no_exact_arithmetic(shared):
    """Just above this model's worst margin, only real-valued points between people reach it."""
    folder = shared / "benchmark"
    result = fairtwin.check(folder / "models/BM2.h5", folder / "specs/bank.toml", margin=1.208)
    assert (result.verdict, result.stats["exact_regions"]) == ("fair", 0)


def test_a_seeded_witness_does_not_depend_on_how_fast_time_passes(monkeypatch):
    case = replace(random_case(449, real=True, neurons=5), margin=0)
    options = {"workers": 1, "seed": 1, "timeout": None}
    alone = fairtwin.check(case.model, case.spec, **case.options, **options).witness
    ticks = itertools.count(step=10.0)
    monkeypatch.setattr("fairtwin._base.clock.time.monotonic", lambda: next(ticks))
    assert fairtwin.check(case.model, case.spec, **case.options, **options).witness == alone
