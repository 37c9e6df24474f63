"""Questions with every kind of outcome, and a way to read their reports."""

from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd

from tests.support.cases import Case
from tests.support.models import category, number

SEX = category("sex", ["F", "M"])
X, Y = number("x", 0, 20), number("y", 0, 40, "integer")
#: The logit is x + y / 4 + 2 sex - 15, so the largest margin is 1.
UNFAIR = Case([([[1, 0.25, 2]], [-15])], [X, Y, SEX], ["sex"])
#: Being M adds 2 where y is high, and takes 2 away where it is low.
BOTH_WAYS = Case(
    [([[1, 0, -2], [0, 1, 100], [0, 1, 100]], [100, -119, -120]), ([[1, 4, -4]], [-110])],
    [X, Y, SEX],
    ["sex"],
)

MARKUP = "<script>document.title='x'</script>"
FORMULA = '$\\frac{a}$ & "b"'
SCRIPTS = "性別 قيمة Ελλάδα"
LONG = "a_very_long_name_" * 12

_WIDE = np.random.default_rng(0).normal(size=100).round(2).tolist()

CASES = {
    "unfair": UNFAIR,
    "unfair at a margin": replace(UNFAIR, margin=0.5),
    "fair at a margin": replace(UNFAIR, margin=1.5),
    "fair": replace(UNFAIR, layers=[([[0.1, 0.05, 0.5]], [0.25])]),
    "blind": replace(UNFAIR, layers=[([[1, 0.25, 0]], [-15])]),
    "classes": Case(
        [([[-1, 0, 0, 0], [0, 0.2, 1, 0.1], [1, 0, 2, 0.05]], [8, -5, -13])],
        [X, Y, SEX, number("age", 18, 60, "integer")],
        ["sex", "age"],
    ),
    "many values": Case(
        [([[1, 0.5, 0.1]], [-12])],
        [X, category("job", list("abcdef")), category("land", [f"L{n}" for n in range(80)])],
        ["land"],
    ),
    "tolerance and constraint": replace(
        UNFAIR, tolerance={"x": 1}, constraints=[({"x": 2, "y": -1}, ">=", -10)], threshold=0.7
    ),
    "one other feature": Case([([[1, 2]], [-10])], [X, SEX], ["sex"]),
    "no other feature": Case([([[1]], [-10])], [X], ["x"]),
    "100 features": Case(
        [([_WIDE], [0])], [SEX, *(number(f"feature_{n}", -1, 1) for n in range(99))], ["sex"]
    ),
    "hostile names": Case(
        UNFAIR.layers,
        [X | {"name": FORMULA}, Y | {"name": LONG}, category(SCRIPTS, [MARKUP, "$1 & $2"])],
        [SCRIPTS],
    ),
}


def people(count):
    """Return random rows for ``UNFAIR`` and its kin."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 20, count).round(2), rng.integers(0, 41, count)
    return pd.DataFrame({"x": x, "y": y, "sex": rng.choice(["F", "M"], count)})


def report(cli, case, folder, *options):
    """Run the command on a case. Return the run, and the path of the page."""
    model, spec = case.save(folder)
    output = folder / "report.html"
    tolerances = (f"--tolerance={name}={amount}" for name, amount in case.tolerance.items())
    question = model, "--spec", spec, "--margin", case.margin, *tolerances
    return cli("report", *question, "--output", output, "--workers", 1, *options), output


class Page(HTMLParser):
    """The elements of a page, and its text outside and inside the plots."""

    def __init__(self, html):
        super().__init__()
        self.elements, self._open = [], []
        self._texts = {"page": [], "svg": [], "style": []}
        self.feed(html)
        self.text = " ".join("".join(self._texts["page"]).split())
        self.plot_texts = [text for text in self._texts["svg"] if text.strip()]

    def attributes(self, name):
        return [attributes[name] for _, attributes in self.elements if name in attributes]

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self._texts["page"].append(" " * (tag in ("td", "th", "dt", "dd", "br")))
        if tag in self._texts:
            self._open.append(tag)

    def handle_endtag(self, tag):
        if tag in self._texts:
            self._open.pop()

    def handle_data(self, data):
        self._texts[self._open[-1] if self._open else "page"].append(data)
