"""The gate for test suites, and its how-to."""

import re
import shlex
import shutil

import pytest

import fairtwin
from fairtwin import _example
from tests.support.places import ROOT
from tests.support.reports import UNFAIR

HOW_TO = (ROOT / "docs/how-to/test-gate.md").read_text(encoding="utf-8")


def gate(**options):
    return fairtwin.assert_fair(UNFAIR.model, UNFAIR.spec, workers=1, **options)


def test_a_proof_passes_and_is_returned():
    assert gate(margin=1.5).verdict == "fair"
    assert gate(where=["x<=2"]).verdict == "fair"


def test_a_witness_fails_with_the_twins_in_the_message():
    with pytest.raises(AssertionError, match=r"(?s)^UNFAIR.*\* sex +F +M\n.*decision"):
        gate()


def test_unknown_fails_too():
    with pytest.raises(AssertionError, match=r"(?s)^UNKNOWN.*To get a verdict"):
        gate(margin=1.5, timeout=0)


def test_bad_input_is_not_a_failed_assertion():
    with pytest.raises(fairtwin.InputError, match="gender"):
        gate(protected="gender")


def test_a_failed_gate_leaves_its_certificate(tmp_path):
    with pytest.raises(AssertionError):
        gate(certificate=tmp_path / "proof")
    assert fairtwin.verify(tmp_path / "proof", UNFAIR.model, UNFAIR.spec).verdict == "unfair"


@pytest.fixture
def project(tmp_path, monkeypatch):
    for path in (_example.MODEL, _example.SPEC):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)


def test_the_how_tos_test_passes_and_fails_as_it_says(project):
    code, message = (re.search(f"(?s)```{x}\n(.*?)```", HOW_TO)[1] for x in ("python", "text"))
    call = "\ntest_sex_alone_moves_no_score_far()"
    exec(code.replace("0.05", "0.35") + call, {})
    with pytest.raises(AssertionError, match="^" + re.escape(message)):
        exec(code + call, {})


def test_the_how_tos_commands_succeed_at_a_limit_that_holds(project, cli):
    commands = dict.fromkeys(re.findall(r"(?m)(?:^|run: )fairtwin (\w+ loan\..*)$", HOW_TO))
    assert [command.split()[0] for command in commands] == ["worst", "check", "verify", "report"]
    for command in commands:
        run = cli(
            *shlex.split(command.replace("0.05", "0.35")), *["--timeout", 5] * ("html" in command)
        )
        assert run.status == 0, run.out + run.err
