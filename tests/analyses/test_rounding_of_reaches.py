"""Tolerances and radii that floats cannot hold still cover every twin."""

from fractions import Fraction

import numpy as np
import pytest

import fairtwin
from fairtwin._base import exact
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Feature
from fairtwin._query.neighbourhoods import Neighbourhoods
from fairtwin._query.people import People
from tests.support.cases import Case

SEX = {"name": "sex", "type": "integer", "min": 0, "max": 1}
X = {"name": "x", "type": "real", "min": -1, "max": 1}
BY_SEX = Case([([[1, 0]], [0]), ([[2]], [-1])], [SEX, X], ["sex"])


@pytest.mark.parametrize("amount", ["1e-400", "3e-324", "0.1", "1e100"])
def test_twins_that_only_a_tolerance_allows_are_never_ruled_out(amount):
    spec = fairtwin.Spec(f'{BY_SEX.spec}\nrules = ["x>0 <-> sex=1"]')
    result = fairtwin.check(BY_SEX.model, spec, tolerance={"x": amount}, workers=1, timeout=20)
    assert result.verdict != "fair"


@pytest.mark.parametrize("radius", ["1e-400", "0.3", "1", "1.000000000000000001", "1e100"])
@pytest.mark.parametrize("kind", ["integer", "real"])
def test_the_true_reach_lies_between_the_inner_and_the_outer_one(radius, kind):
    low, high = exact.Rational(-(2**50)), exact.Rational(2**50)
    domain = Domain((Feature("sex", "integer", 0, 1), Feature("x", kind, low, high)))
    for far in (7.0, 2.0**54 + 4, 1.2345678912345e20, 3.3e22):
        people = People.of(np.array([[0, far], [0, -far]]), np.arange(2))
        near = Neighbourhoods(people, domain, (0,), exact.decimal(radius), 0)
        reach = Fraction(radius) * Fraction(repr(far))
        reach = reach if kind == "real" else reach // 1
        for row, own in enumerate(people.points[:, 1].tolist()):
            least = max(Fraction(repr(own)) - reach, int(low))
            most = min(Fraction(repr(own)) + reach, int(high))
            outer, inner = (near.ends(np.array([row]), outer=x)[:, 0, 1] for x in (True, False))
            assert least > most or (outer[0] <= least and most <= outer[1])
            assert inner[0] > inner[1] or (least <= inner[0] and inner[1] <= most)
