"""Results as a notebook shows them."""

import pytest

import fairtwin
from fairtwin._results.view import Command, Lines, Note, Table, View
from tests.support.reports import CASES, FORMULA, LONG, MARKUP, SCRIPTS, Page

CASE = CASES["hostile names"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder, question = tmp_path_factory.mktemp("notebook"), (CASE.model, CASE.spec)
    rows = folder / "rows.tsv"
    rows.write_text(f"{LONG}\t{FORMULA}\t{SCRIPTS}\n0\t14\t{MARKUP}\n", encoding="utf-8")
    checked = fairtwin.check(*question, certificate=folder / "proof")
    return {
        "check": checked,
        "witness": checked.witness,
        "verify": fairtwin.verify(folder / "proof", *question),
        "worst": fairtwin.worst(*question),
        "measure": fairtwin.measure(*question, timeout=0.1),
        "audit": fairtwin.audit(CASE.model, rows, CASE.spec),
    }


@pytest.mark.parametrize("name", ["check", "witness", "verify", "worst", "measure", "audit"])
def test_the_display_says_what_the_text_says(results, name):
    page = Page(results[name]._repr_html_())
    assert "".join(page.text.split()) == "".join(str(results[name]).split())
    assert SCRIPTS in page.text


def test_users_text_stays_text():
    table = Table((MARKUP,), ((MARKUP,),), MARKUP)
    page = Page(View(MARKUP, "bad", (MARKUP, table, Note(MARKUP), Command(MARKUP + "\x1b"))).html())
    assert page.text.count(MARKUP) == 7
    assert page.text.endswith("\\x1b")
    assert "mathjax_ignore" in page.attributes("class")[0]


def test_a_list_keeps_its_lines():
    page = View("Tips", "neutral", (Lines("- one", "- two"),)).html()
    assert "white-space:pre-line" in page
    assert "- one\n- two" in page
