"""The examples in the pages on specs and tables work as written."""

import re
import shlex
import shutil

import pytest

from fairtwin import Spec, _example
from tests.support.places import ROOT

DOCS = ROOT / "docs"
PAGES = ("reference/spec.md", "reference/tables.md", "how-to/draft-a-spec.md")
TEXT = "".join((DOCS / page).read_text(encoding="utf-8") for page in PAGES)


def blocks(language):
    return re.findall(f"(?s)```{language}\n(.*?)```", TEXT)


@pytest.fixture(autouse=True)
def example(tmp_path, monkeypatch):
    shutil.copytree(_example.FOLDER, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("text", blocks("toml"), ids=len)
def test_specs(text):
    assert str(Spec(text)) == text


@pytest.mark.parametrize("text", blocks("sh"), ids=len)
def test_commands(cli, text):
    _, *arguments = shlex.split(text.replace("\\\n", ""))
    run = cli(*arguments)
    assert run.status == {"check": 1, "init": 0}[arguments[0]], run.err
    assert ("values of 'home' in the order" in run.out) == (arguments[0] == "init")


def test_python(capsys):
    (code,) = blocks("python")
    exec(code, {})
    draft = capsys.readouterr().out
    assert 'protected = ["sex"]' in draft
    # The example's model does not take age, which only its scores can tell.
    assert 'name = "income"' in draft
    assert 'name = "age"' not in draft
