"""Each stated limit on a spec, from both sides, in a process with little memory."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest

import fairtwin
from benchmarks.synthetic import write_model
from fairtwin._analyses.posing import build_query
from fairtwin._base import exact
from fairtwin._base.clock import Clock
from fairtwin._cli import running
from fairtwin._engines import z3_terms
from fairtwin._example import MODEL, SPEC
from fairtwin._query import dual
from tests.support.cases import Case

# Libraries reserve far more address space than they use, so the cap is on what may be written.
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
from fairtwin._cli.main import main
sys.exit(main())
"""


def spec_text(numbers=2, values=2, constraints=0, rules=0):
    names = json.dumps([f"v{k}" for k in range(values)])
    features = [f'{{name="p", type="category", encoding="one-hot", values={names}}}']
    features += [f'{{name="x{i}", type="integer", min=0, max=9}}' for i in range(numbers)]
    laws = {
        "constraints": [f"x0 <= x1 + {1 + k / 1000}" for k in range(constraints)],
        "rules": [f"x0=0 -> x1<={5 + k}" for k in range(rules)],
    }
    lines = [f"{key} = {json.dumps(texts)}" for key, texts in laws.items()]
    return "\n".join(
        ["format = 1", 'protected = ["p"]', *lines, f"features = [{','.join(features)}]"]
    )


LIMITS = [
    ("check", "values", {"values": 9_998}, "10000 inputs"),
    ("measure", "numbers", {"numbers": 9_998}, "10000 inputs"),
    ("worst", "constraints", {"constraints": 25_000}, "the limit is 25,000"),
    ("check", "constraints", {"numbers": 1_998, "constraints": 1_000}, "the limit is 1,000"),
    ("check", "rules", {"rules": 5_000}, "over 5,000 rules"),
]


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
@pytest.mark.parametrize(("command", "key", "sizes", "refusal"), LIMITS)
def test_a_spec_at_a_limit_is_answered_and_one_past_it_refused(
    tmp_path, command, key, sizes, refusal
):
    with pytest.raises(fairtwin.InputError, match=refusal):
        fairtwin.Spec(spec_text(**sizes | {key: sizes[key] + 1}))
    model, spec, rng = tmp_path / "m.onnx", tmp_path / "s.toml", np.random.default_rng(0)
    shapes = [(4, sizes.get("numbers", 2) + sizes.get("values", 2)), (1, 4)]
    write_model(model, [(rng.normal(size=shape) / 9, np.zeros(shape[0])) for shape in shapes])
    spec.write_text(spec_text(**sizes))
    arguments = [command, model, "--spec", spec, "--timeout=1", "--workers=1", "--json"]
    run = subprocess.run([sys.executable, "-c", CAPPED, *arguments], capture_output=True, text=True)
    assert (run.returncode in (0, 1, 3), run.stderr) == (True, "")
    assert json.loads(run.stdout)["question"]["protected"] == ["p"]


def test_set_up_in_steps_gives_the_same_network_and_stops_with_the_clock(monkeypatch):
    query = build_query(MODEL, SPEC, tolerance={"income": 2})
    whole = dual.Dual(query).entry
    monkeypatch.setattr(dual, "_WEIGHTS_IN_A_STEP", 50)
    for ours, theirs in zip(dual.Dual(query).entry, whole, strict=True):
        for name in ("exact_weights", "exact_bias", "weights", "bias", "activations"):
            assert np.array_equal(getattr(ours, name), getattr(theirs, name))
    assert not dual.Dual(query).prepare(Clock(0))
    assert fairtwin.check(MODEL, SPEC, timeout=0).verdict == "unknown"
    assert fairtwin.worst(MODEL, SPEC, timeout=0).upper == np.inf
    measured = fairtwin.measure(MODEL, SPEC, timeout=0)
    assert (measured.lower, measured.upper) == (0, 1)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_reading_of_the_files(cli, monkeypatch, number):
    monkeypatch.setattr(running, "build_query", lambda *_, **__: signal.raise_signal(number))
    run = cli("check", MODEL, "--spec", SPEC)
    assert (run.status, run.err) == (130, "fairtwin: interrupted before there was a result.\n")


@pytest.mark.parametrize("last", [0, -1])
def test_the_solver_heeds_constraints_that_it_was_not_told_at_first(monkeypatch, last):
    monkeypatch.setattr(z3_terms, "_LAWS_AT_ONCE", 1)
    features = [{"name": name, "type": "integer", "min": 0, "max": 10**6} for name in "pxyz"]
    case = Case([([[1, 0, 0, 0]], [0])], features, ["p"])
    case.constraints = [({"x": 1, "y": -1}, "==", 7), ({"y": 1, "z": -1}, "==", 0)]
    case.constraints.append(({"x": 1, "z": -1}, "<=", 7 + last))
    if last:
        with pytest.raises(fairtwin.InputError, match="domain is empty"):
            build_query(case.model, case.spec)
    else:
        assert build_query(case.model, case.spec).protected == (0,)


def test_rationals_become_the_nearest_float():
    """Python divides integers with correct rounding. The bounds on rounding rely on the same."""
    pairs = [(top, bottom) for top in (-7, 1, 2, 10**30 + 1) for bottom in range(1, 50)]
    assert [float(exact.Rational(*pair)) for pair in pairs] == [a / b for a, b in pairs]


def test_floats_become_the_rationals_that_they_are():
    values = np.array([0, -0.0, 0.1, -5e-324, 2.0**-1030, 2.0**53 - 1, -1e-300, np.float32(1 / 3)])
    for array in values, np.append(values, 1e308):
        assert exact.rationals(array).tolist() == [exact.Rational(x) for x in array.tolist()]
        assert exact.floats(exact.rationals(array)).tolist() == array.tolist()
    tiny, huge = exact.Rational(1, 10**400), exact.Rational(10**400)
    assert exact.floats(np.array([tiny, exact.ONE])).tolist() == [5e-324, 1]
    assert exact.floats(np.array([-huge, exact.ZERO])).tolist() == [-np.inf, 0]
