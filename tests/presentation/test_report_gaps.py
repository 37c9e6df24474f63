"""The page for a gap or a ratio, and for regressors."""

import html
import json
import re

import pytest

import fairtwin
from tests.support import audits
from tests.support.cases import Case
from tests.support.models import category, number
from tests.support.scored_cases import LINKS, ScoredCase

FEATURES = [category("sex", ["F", "M"]), number("x", 0, 8, "integer")]
ROWS = [{"sex": sex, "x": x} for x in range(9) for sex in "FM"]
# A man's raw output is higher by a half.
ONE, THREE = ([[0.5, 0.25]], [0]), ([[0.5, 0.25], [0, 0], [0, -0.25]], [0, 1, 1])


@pytest.mark.parametrize(
    ("layer", "link", "threshold", "question", "verdict", "words"),
    [
        (ONE, "price", None, {"ratio": 1.1}, "unfair", "higher for sex M: 18"),
        (ONE, "price", None, {"ratio": 1.65}, "fair", "by a factor of 1.649 (64.9%)"),
        (ONE, "points", 1, {"gap": 0}, "unfair", "the decision changes for 4 of 18 rows"),
        (ONE, "price", 10, {"margin": 1}, "unfair", "if the prediction is above 10,"),
        (THREE, "classifier", None, {"gap": 0.1}, "unfair", "Row higher for class 0"),
    ],
)
def test_the_page(layer, link, threshold, question, verdict, words, tmp_path):
    scored = ScoredCase(Case([layer], FEATURES, ["sex"]), LINKS[link], threshold)
    data = audits.write_rows(tmp_path / "rows.csv", ROWS)
    result = fairtwin.report(scored.model, scored.spec, data=data, workers=1, **question)
    text = html.unescape(re.sub(r"(?s)<style>.*?</style>|<[^>]*>", "", result.html))
    assert result.verdict == verdict
    assert words in text
    assert "{}={}".format(*question, *question.values()) in text
    assert ("class 1" in text) == (threshold is not None or link == "classifier")
    assert result.to_dict()["audit"]["complete"]
    assert str(result).startswith(verdict.upper())


@pytest.mark.frameworks
def test_a_tree_that_is_sure_has_an_infinite_ratio():
    pd, trees = pytest.importorskip("pandas"), pytest.importorskip("sklearn.tree")
    rows = pd.DataFrame(ROWS * 2).assign(sex=lambda x: 1 * (x.sex == "M"))
    outcomes = (rows.x + rows.sex > 5) | ((rows.index < 18) & (rows.x == 2) & (rows.sex == 1))
    model = trees.DecisionTreeClassifier(random_state=0).fit(rows, outcomes)
    spec = fairtwin.Spec.from_data(rows, model=model, protected="sex")
    result = fairtwin.report(model, spec, data=rows, ratio=2, workers=1)
    audit = json.loads(json.dumps(result.to_dict(), allow_nan=False))["audit"]
    assert (audit["discriminated"], audit["differences"]["largest"]) == (8, None)
    assert "by up to an infinite factor" in result.html
    assert "e+" not in str(result)
