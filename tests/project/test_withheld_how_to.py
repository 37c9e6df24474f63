"""The how-to on a model that never sees sex runs as written, and prints what it shows."""

import re
import shlex
from pathlib import Path

import pytest

from tests.support.places import ROOT
from tests.support.reports import Page

TEXT = (ROOT / "docs/how-to/withheld.md").read_text(encoding="utf-8")


# skl2onnx uses parts of its dependencies that are on their way out.
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_from_a_draft_to_a_page(cli, tmp_path, monkeypatch):
    pytest.importorskip("skl2onnx")
    monkeypatch.chdir(tmp_path)
    runs = []
    for language, block in re.findall(r"(?s)```(\w+)\n(.*?)```", TEXT):
        if language == "python":
            exec(block, {})
        elif language == "toml":
            Path("shifted.toml").write_text(Path("shifted.toml").read_text() + block)
        elif language == "text":
            assert [line for line in block.splitlines() if line not in runs[-1].out] == []
        else:
            for _, *words in map(shlex.split, block.splitlines()):
                runs.append(cli(*words, *("--timeout", 3) * (words[0] == "report")))
    assert [run.status for run in runs] == [0, 0, 1, 0, 1, 1, 1, 1]
    page = Page(Path("credit.html").read_text(encoding="utf-8")).text
    parts = "made on", "under four fifths", "Unfair 1,183 of", "hours is 6 higher", "What carries"
    assert sorted(parts, key=lambda part: page.index(part, page.index("Fairness"))) == list(parts)
