"""The share of individuals whose twins' scores lie too far apart, against enumeration."""

import csv
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

import fairtwin
from fairtwin._analyses.posing import build_query
from fairtwin._engines.pool import Pool
from fairtwin._engines.shares import engine, refine
from fairtwin._engines.shares.population import Population
from fairtwin._query.dual import Dual
from tests.support.cases import Case
from tests.support.linked import shifted_case
from tests.support.models import category, number
from tests.support.ruled import ruled_case
from tests.support.scored_cases import LINKS, ScoredCase, limits_of, passes, scored_case


def stops(scored, most, **question):
    query = build_query(scored.model, scored.spec, **scored.options, **question)
    shares, seen = engine.ShareEngine(Population(Dual(query)), Pool()), []
    while shares.step() and len(seen) < most:
        seen.append(shares.bounds())
    return [*seen, shares.bounds()]


def individuals(scored):
    """Return each individual's pairs of scores."""
    case, found = scored.case, defaultdict(list)

    def individual(person):
        return tuple(value for name, value in person.items() if name not in case.protected)

    for a, _, *scores in case.twins(scored.scores):
        found[individual(a)].append(scores)
    return [found[x] for x in set(map(individual, case.people()))]


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("of", ["gap", "ratio"])
def test_the_bounds_hold_the_enumerated_share_and_then_meet(of, link, monkeypatch):
    monkeypatch.setattr(engine, "_EFFORT", 2e4)
    for seed in range(len(of + link), len(of + link) + (8 if link == "classifier" else 2)):
        scored = scored_case(seed, link, widest=5)
        monkeypatch.setattr(refine, "_FEW_EVALUATIONS", 48 * (seed % 2))
        sizes = [
            max((scored.between(of, *pair) for pair in pairs), default=int(of == "ratio"))
            for pairs in individuals(scored)
        ]
        for limit in limits_of(sizes, of):
            truth = sum(passes(size, limit) for size in sizes) / len(sizes)
            seen = stops(scored, 5000, **{of: limit})
            assert all(lower <= truth <= upper for lower, upper in seen)
            assert seen[-1] == (truth, truth) or scored.blurs(of, sizes, limit)


@pytest.mark.parametrize("draw", [ruled_case, shifted_case])
def test_rules_and_shifts_hold(draw):
    for seed in range(9):
        scored = ScoredCase(replace(draw(seed), threshold=None, margin=0), None)
        if any(scored.case.twins(str)):
            sizes = ([scored.between("gap", *x) for x in pairs] for pairs in individuals(scored))
            truth = np.mean([passes(max(each, default=0), 0.13) for each in sizes])
            assert stops(scored, 5000, gap=0.13)[-1] == (truth, truth)


@pytest.mark.parametrize(
    ("link", "question"),
    [
        ("classifier", {"gap": 0.1}),
        ("classifier", {"ratio": 2}),
        ("points", {"gap": 0.7}),
        ("price", {"gap": 2}),
        ("price with a fee", {"ratio": 1.3}),
        ("softplus", {"ratio": 1.6}),
    ],
)
def test_real_features_are_bounded_closely_with_no_listing(link, question):
    """The raw output is x + y / 2 for a woman, and for a man 2 x + y / 2 where x is positive."""
    hidden = [[0, 1, 0.5], [4, 1, 0]], [10, -4]
    features = [category("sex", ["F", "M"]), number("x", -2, 2), number("y", -1, 1)]
    scored = ScoredCase(Case([hidden, ([[1, 1]], [-10])], features, ["sex"]), LINKS[link])
    x, y = np.meshgrid(*(np.linspace(-end, end, 1201)[1::2] for end in (2, 1)))
    kind, scale, offset = LINKS[link] or ("logistic", 1, 0)
    forms = {"exp": np.exp, "softplus": lambda z: np.log1p(np.exp(z)), "identity": lambda z: z}
    odds = link == "classifier" and "ratio" in question
    form = np.exp if odds else forms.get(kind, lambda z: 1 / (1 + np.exp(-z)))
    woman, man = (scale * form(x + y / 2 + extra) + offset for extra in (0, x.clip(0)))
    ((of, limit),) = question.items()
    truth = np.mean((man - woman if of == "gap" else man / woman) > limit)
    lower, upper = stops(scored, 12, **question)[-1]
    assert 0.05 < truth < 0.5
    assert truth - 0.02 < lower < truth + 0.002
    assert truth - 0.002 < upper < truth + 0.02


@pytest.mark.parametrize("link", ["classifier", "price"])
def test_witnesses_are_written_with_their_scores(link, tmp_path):
    features = [category("sex", ["F", "M"]), number("x", 0, 99, "integer")]
    scored = ScoredCase(Case([([[-1, 0.03125]], [0])], features, ["sex"]), LINKS[link])
    gap, output = 0.2 if link == "classifier" else 20, tmp_path / "pairs.csv"
    result = fairtwin.measure(scored.model, scored.spec, gap=gap, witnesses=9, output=output)
    sizes = [scored.between("gap", *pairs[0]) for pairs in individuals(scored)]
    assert result.lower == result.upper == sum(size > gap for size in sizes) / 100
    assert "sex F gets the higher" in result.rules[0].direction
    with output.open(newline="") as file:
        lines = list(csv.DictReader(file))
    assert len(lines) == 9
    for line in lines:
        assert (line["a_sex"], "decision_of_a" in line) == ("M", link == "classifier")
        assert float(line["score_of_b"]) - float(line["score_of_a"]) > gap
