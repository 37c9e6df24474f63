"""``measure`` on a network whose share linear bounds cannot narrow."""

from dataclasses import replace

import fairtwin
from fairtwin._example import MODEL, SPEC
from tests.support.layered import wide_case


def test_the_gap_bound_proves_that_no_one_is_affected():
    case = wide_case()
    result = fairtwin.measure(case.model, case.spec, margin=case.margin, workers=1, timeout=100)
    assert (result.lower, result.upper) == (0, 0)
    assert str(result).startswith("Proved: none of all individuals")


def test_the_estimate_leads_unless_the_share_is_exact():
    result = fairtwin.measure(MODEL, SPEC, workers=1, timeout=0.5)
    result = replace(result, estimate=0.06, interval=(0.05, 0.07))
    loose, narrow = (str(replace(result, lower=0.0, upper=upper)) for upper in (1.0, 0.25))
    for text in (loose, narrow):
        assert text.startswith("Estimated: 6% of all individuals")
    assert "100%" not in loose
    assert "Proved: the share is between 0% and 25%." in narrow
    assert str(replace(result, lower=0.5, upper=0.5)).startswith("Proved: exactly 50%")
