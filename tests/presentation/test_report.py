"""The report command, and what its page says."""

import hashlib
import os
import re
import shlex
import shutil
import signal
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fairtwin
from fairtwin import __version__, _example
from fairtwin._analyses.report import gather
from fairtwin._cli.invocation import command_line
from tests.support.places import ROOT
from tests.support.reports import (
    BOTH_WAYS,
    CASES,
    FORMULA,
    LONG,
    MARKUP,
    SCRIPTS,
    UNFAIR,
    Page,
    people,
    report,
)

#: The exit status, the number of plots, and what the page must say.
EXPECTED = {
    "unfair": (1, 3, "Unfair Two people who differ only in sex can get different decisions."),
    "unfair at a margin": (1, 3, "Someone is moved from under 37.8% to over 62.2%"),
    "fair at a margin": (0, 2, "They do not clear the margin, so they do not count."),
    "fair": (0, 2, "There are none to show: all twins get the same decision."),
    "blind": (0, 2, "The model is blind to sex"),
    "classes": (1, 4, "whichever of class 0, class 1 and class 2 has the highest score"),
    "many values": (1, 3, "of the 80 values of land are shown"),
    "tolerance and constraint": (1, 3, "Constraints 2 × x + 10 ≥ y Decision class 1 if the score"),
    "one other feature": (1, 3, "Here x changes for both twins"),
    "no other feature": (1, 2, "There is no map to draw"),
    "100 features": (1, 3, "What they have in common feature_0"),
    "hostile names": (1, 3, f"{SCRIPTS} differs {MARKUP} $1 & $2"),
}


def read(path):
    return Page(path.read_text(encoding="utf-8"))


@pytest.fixture(scope="module", autouse=True)
def brief_shares():
    """The share's bounds never meet on a real feature, so they would use up any time limit."""

    def briefly(query, clock, pool, run_measure=gather.run_measure, **options):
        return run_measure(query, clock.part(0.05), pool, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gather, "run_measure", briefly)
        yield


@pytest.fixture(scope="module")
def made(cli, tmp_path_factory):
    """Write the report of a named case, once."""
    return cache(lambda name: report(cli, CASES[name], tmp_path_factory.mktemp("page"), "--json"))


@pytest.mark.parametrize("name", CASES)
def test_every_kind_of_outcome_has_its_page(made, name):
    (run, path), (status, plots, phrase) = made(name), EXPECTED[name]
    page = read(path)
    assert (run.status, run.err) == (status, "")
    assert run.json["verdict"] == run.json["check"]["verdict"] == ["fair", "unfair"][status]
    assert phrase in page.text
    assert "Proxies." in page.text
    assert len(page.attributes("aria-label")) == plots


@pytest.mark.parametrize("name", CASES)
def test_the_page_is_self_contained(made, name):
    _, path = made(name)
    page, html = read(path), path.read_text(encoding="utf-8")
    ids = page.attributes("id")
    targets = {*page.attributes("href"), *re.findall(r"url\((.*?)\)", html)}
    assert len(ids) == len(set(ids))
    assert targets <= {f"#{name}" for name in ids}
    assert not {tag for tag, _ in page.elements} & {"script", "link", "img", "image", "iframe"}
    assert path.stat().st_size < 2_000_000


def test_names_stay_text_in_tables_and_plots(made):
    page = read(made("hostile names")[1])
    assert all(name in page.text for name in (FORMULA, LONG, MARKUP))
    assert {FORMULA, "$1 & $2"} <= set(page.plot_texts)
    assert any(text.startswith("<script>") for text in page.plot_texts)
    assert max(map(len, page.plot_texts)) <= 70


def test_control_characters_are_spelled_out(cli, tmp_path):
    x, *others = UNFAIR.features
    case = replace(UNFAIR, features=[x | {"name": "x\u202e\x01"}, *others], margin=1.5)
    page = read(report(cli, case, tmp_path)[1])
    assert "x\\u202e\\x01" in page.text
    assert "x\\u202e\\x01" in page.plot_texts


def test_unknown_is_not_a_pass(cli, tmp_path):
    run, path = report(cli, CASES["fair at a margin"], tmp_path, "--timeout", 0)
    assert (run.status, run.out.split(":")[0]) == (3, "UNKNOWN")
    assert "This is not a pass." in read(path).text


def test_an_interrupted_run_writes_what_it_has(cli, tmp_path, monkeypatch):
    def interrupted(*arguments, run_worst=gather.run_worst, **options):
        signal.raise_signal(signal.SIGINT)
        return run_worst(*arguments, **options)

    monkeypatch.setattr(gather, "run_worst", interrupted)
    run, path = report(cli, UNFAIR, tmp_path, "--timeout", "inf")
    assert run.status == 1
    assert "interrupted" in run.out
    assert "The run was interrupted." in read(path).text
    assert "The worst twins found" in read(path).text


def test_the_audit_is_shown_by_group(cli, tmp_path):
    rows = tmp_path / "rows.csv"
    rows.write_text("x,y,sex\n14,0,F\n14,0,M\n1,0,F\n1,0,?\n")
    run, path = report(cli, CASES["unfair at a margin"], tmp_path, "--data", rows)
    text = read(path).text
    assert "Rows of data affected: 2 of 3" in run.out
    assert "F 2 1 (50%) 1 0 M 1 1 (100%) 0 1" in text
    assert "sex: F → M class 0 → class 1 26.9% → 73.1%" in text
    assert "were not tested: 1. The first is on line 5" in text


@pytest.mark.parametrize(("case", "words"), [(UNFAIR, "one-sided"), (BOTH_WAYS, "both ways")])
def test_from_python_the_page_leads_with_real_people(case, words, tmp_path):
    rows, output = people(400), tmp_path / "page.html"
    result = fairtwin.report(case.model, case.spec, data=rows, output=output, workers=1)
    text, count = Page(result.html).text, result.to_dict()["audit"]["discriminated"]
    assert (result.verdict, output.read_text(encoding="utf-8")) == ("unfair", result.html)
    assert str(result).startswith(f"UNFAIR: {count} of the 400 people in the data")
    parts = f"{count} of the 400", f"By sex: {words}", "statistics of the data, not", "worst twins"
    assert list(map(text.index, parts)) == sorted(map(text.index, parts))
    assert "fairtwin.report(model, spec, data=data, protected=['sex']," in text


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        (("--radius", 0), 0, ["Fair near the rows", "everyone among the 2 rows"]),
        (("--radius", 0.1), 0, ["within 0.1 standard deviations", "0% of the rows lie in"]),
        (("--changes", 1), 1, ["None of the 2 people", "only in x.", "Twin B Line", "--changes 1"]),
    ],
)
def test_near_the_rows_the_page_says_whom_it_covers(cli, tmp_path, options, status, words):
    rows = tmp_path / "rows.csv"
    rows.write_text("x,y,sex\n1,2,F\n19,3,M\n")
    run, path = report(cli, UNFAIR, tmp_path, "--data", rows, *options, "--json")
    page = read(path)
    assert (run.status, run.json["measure"]) == (status, None)
    assert [part for part in words if part not in page.text] == []
    assert "How many possible people" not in page.text
    assert set(page.attributes("href")) <= {f"#{name}" for name in page.attributes("id")}


@pytest.mark.parametrize("weight", [0, 2])
@pytest.mark.parametrize("scored", [True, False])
def test_the_page_of_a_black_box_claims_no_proof(scored, weight):
    def model(frame):
        score = 1 / (1 + np.exp(15 - frame.x - frame.y / 4 - weight * (frame.sex == "M")))
        return score if scored else (score > 0.5).astype(int)

    result = fairtwin.report(model, UNFAIR.spec, data=people(100), timeout=4, workers=1)
    text = Page(result.html).text
    assert result.verdict == ("unfair" if weight else "unknown")
    assert not re.search("Proved|proved:|It is proved|exact arithmetic|longer --timeout", text)
    assert ("Score for" in text) == ("points at the median" in text) == bool(scored and weight)


def test_rows_that_were_not_reached_are_not_called_unaffected():
    result = fairtwin.report(UNFAIR.model, UNFAIR.spec, data=people(50), timeout=0, workers=1)
    assert "Rows of data affected: Not checked" in str(result)
    assert "Not checked: 50 of the rows" in Page(result.html).text


def test_rows_beyond_the_domain_do_not_change_a_proof(cli, tmp_path):
    rows = tmp_path / "rows.csv"
    rows.write_text("x,y,sex\n-5,0,F\n")
    run, path = report(cli, CASES["fair"], tmp_path, "--data", rows)
    assert run.status == 0
    assert "The data goes beyond the proof." in read(path).text


def test_the_page_says_how_to_repeat_it(cli, tmp_path):
    options = "--where", "x <= 2", "--protected", "sex", "--seed", 7, "--json"
    run, path = report(cli, replace(UNFAIR, tolerance={"y": 1}), tmp_path, *options)
    text = read(path).text
    assert hashlib.sha256((tmp_path / "model.h5").read_bytes()).hexdigest() in text
    assert f"fairtwin {__version__}" in text
    command = re.search(f"{re.escape(command_line())} (report .*?) How far", text)[1]
    path.unlink()
    again = cli(*shlex.split(command), "--json")
    assert again.json["check"]["question"] == run.json["check"]["question"]
    assert read(path).text == text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--output", "model.h5"), "also uses that file"),
        (("--data", "report.html"), "also uses that file"),
        (("--output", "absent/report.html"), "folder does not exist"),
        (("--data", "absent.csv"), "absent.csv: there is no such data file"),
        (("--timeout", "-1"), "timeout must be"),
        (("--seed", "-1"), "seed must be"),
        (("--radius", "1"), "Name them with --data"),
    ],
)
def test_bad_input_leaves_the_old_page(cli, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "report.html").write_text("old")
    run, path = report(cli, UNFAIR, tmp_path, *options)
    assert (run.status, run.out, path.read_text()) == (2, "", "old")
    assert message in run.err


def test_the_documented_command_runs(cli, tmp_path, monkeypatch):
    manual = (ROOT / "docs/reference/report.md").read_text(encoding="utf-8")
    _, *arguments = shlex.split(re.search("(?s)```sh\n(.*?)```", manual)[1].replace("\\\n", ""))
    shutil.copytree(_example.FOLDER, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    assert cli(*arguments).status == 1
    assert "Score for approved" in read(tmp_path / "loan.html").text


# The page allows no scripts, so one that frames it does the measuring.
PROBE = """<iframe src="report.html" width="{width}" height="600" onload="
  const page = this.contentDocument, box = element => element.getBoundingClientRect();
  const within = (a, b) => a.left > b.left - 12 && a.right < b.right + 12 && a.width > 0;
  const plots = [...page.querySelectorAll('svg')];
  document.body.textContent = [
    page.title.split(':')[0],
    page.querySelector('.verdict').innerText,
    page.documentElement.scrollWidth <= this.width ? 'fits' : 'overflows',
    plots.filter(plot => box(plot).height > 50).length + ' plots',
    plots.flatMap(plot => [...plot.querySelectorAll('text')].filter(
      text => !within(box(text), box(plot)))).length + ' stray labels',
  ].join(', ')"></iframe>"""
QUIET = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)


@pytest.mark.frameworks
@pytest.mark.parametrize("width", [1000, 380])
def test_chromium_renders_the_page(made, tmp_path, width):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not on the PATH")
    shutil.copy(made("hostile names")[1], tmp_path)
    probe = tmp_path / "probe.html"
    probe.write_text(PROBE.format(width=width))
    flags = [*QUIET, f"--user-data-dir={tmp_path / 'profile'}", "--allow-file-access-from-files"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = [browser, *flags, "--dump-dom", probe.as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=60)
    assert Page(shown.stdout).text == "Unfair, ✗ UNFAIR, fits, 3 plots, 0 stray labels"
