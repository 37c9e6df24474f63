"""The demo and the example that it runs on."""

import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest

from fairtwin import __version__, _example
from fairtwin._analyses.posing import read_classifier
from fairtwin._cli.invocation import command_line
from fairtwin._readers.tables.rows import read_rows


@pytest.fixture(scope="module")
def demo(cli):
    run = cli("demo", "--json")
    assert run.status == 0
    return run.json


def test_the_demo_finds_a_witness_and_a_proof(demo):
    plain, at_margin = demo["checks"]
    assert (plain["verdict"], at_margin["verdict"]) == ("unfair", "fair")
    a, b = plain["witness"]["a"], plain["witness"]["b"]
    assert (a["features"]["sex"], a["label"], b["label"]) == ("Female", 0, 1)
    assert b["features"] == a["features"] | {"sex": "Male"}


def test_the_screen_tells_the_story_in_order(cli, demo):
    screen = cli("demo").out
    parts = [
        "UNFAIR: ",
        "\nFAIR: ",
        "no one is moved from under 30.0% to over 70.0%",
        *demo["next"],
    ]
    places = list(map(screen.index, parts))
    assert places == sorted(places)


def test_the_next_commands_run_from_any_folder(cli, demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    *analyses, manual = (shlex.split(c.removeprefix(command_line())) for c in demo["next"])
    for arguments in analyses:
        run = cli(*arguments, "--timeout", 0.5)
        assert run.status in (0, 1, 3), run.err
    with pytest.raises(SystemExit, match="0"):
        cli(*manual)


@pytest.mark.parametrize("installed", [True, False])
def test_commands_run_when_fairtwin_is_not_on_the_path(tmp_path, monkeypatch, installed):
    monkeypatch.setenv("PATH", str(tmp_path))
    if not installed:
        monkeypatch.setattr(shutil, "which", lambda *_, **__: None)
        assert sys.executable in command_line()
    output = subprocess.check_output(command_line("--version"), shell=True, cwd=tmp_path, text=True)
    assert output == f"fairtwin {__version__}\n"


def test_the_bundled_rows_are_valid_and_the_model_has_learned_them():
    classifier, _ = read_classifier(_example.MODEL, _example.SPEC)
    domain, names = classifier.domain, classifier.label_names
    rows = read_rows(_example.DATA, domain, label="approved", label_names=names)
    assert (len(rows.points), rows.skipped) == (600, ())
    assert domain.valid(rows.points).all()
    assert np.mean(classifier.labels(rows.points) == rows.labels) > 0.75
