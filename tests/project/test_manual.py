"""The README and the pages on commands run as written, and their links lead somewhere."""

import ast
import re
import shlex
import shutil
from pathlib import Path

import pytest

import fairtwin
from fairtwin import _example
from tests.support.places import ROOT

PAGES = [
    "README.md",
    "docs/reference/commands.md",
    "docs/reference/certificates.md",
    "docs/reference/measure.md",
    "docs/reference/audit.md",
    "docs/how-to/long-runs.md",
    *(
        f"docs/explanation/{name}.md"
        for name in ("verdicts", "real-people", "soundness", "concolic")
    ),
]


@pytest.mark.parametrize("page", PAGES)
def test_commands_and_code(cli, page, tmp_path, monkeypatch):
    shutil.copytree(_example.FOLDER, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    text = (ROOT / page).read_text(encoding="utf-8")
    commands = re.findall(r"(?m)^fairtwin (.*)", "".join(re.findall(r"(?s)```sh\n(.*?)```", text)))
    assert commands
    printed = []
    for arguments in (shlex.split(command, comments=True) for command in commands):
        hurry = ("--timeout", 2) if arguments[0] in ("measure", "report") else ()
        run = cli(*arguments, *hurry)
        assert run.status in ((0,) if arguments[0] == "verify" else (0, 1)), run.err
        printed += run.out.splitlines()
    for shown in re.findall(r"(?m)^(?:FAIR|VALID|Counting|UNFAIR: [0-9]+)\b.*", text):
        assert shown in printed
    for code in re.findall(r"(?s)```python\n(.*?)```", text):
        exec(code, {})


MANUAL = [*sorted(ROOT.glob("docs/**/*.md")), ROOT / "benchmarks/README.md"]


def test_the_readme_lists_every_page():
    table = (ROOT / "README.md").read_text(encoding="utf-8").partition("## Manual")[2]
    listed = {ROOT / name for name in re.findall(r"\]\(([^)]*\.md)\)", table)}
    assert listed == set(MANUAL)


@pytest.mark.parametrize("page", [ROOT / "README.md", *MANUAL], ids=lambda p: p.stem)
def test_links(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_type_checkers_see_the_names_that_load_lazily():
    tree = ast.parse(Path(fairtwin.__file__).read_text())
    typed = {n.names[0].name: n.module for n in ast.walk(tree) if isinstance(n, ast.ImportFrom)}
    del typed["__version__"]
    assert typed == {name: getattr(fairtwin, name).__module__ for name in fairtwin.__all__}
