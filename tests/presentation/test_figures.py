"""No printed figure claims more than was proved."""

import math
from fractions import Fraction

import gmpy2
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fairtwin
from fairtwin._results.figures import DOWN, UP, band, known_share, outward, rounded
from tests.support.cases import Case

BINARY = [{"name": name, "type": "integer", "min": 0, "max": 1} for name in ("x", "sex")]


def value(text):
    return Fraction(text.removesuffix("%")) / 100


@given(st.floats(1e-6, 1 - 1e-6), st.floats(1e-9, 12))
def test_a_band_is_widened_to_deny_and_narrowed_to_affirm(threshold, margin):
    with gmpy2.context(precision=300):
        share, size = gmpy2.mpfr(repr(threshold)), gmpy2.mpfr(repr(margin))
        cut = gmpy2.log(share / (1 - share))
        low, high = (gmpy2.mpq(1 / (1 + gmpy2.exp(-cut - x))) for x in (-size, size))
    wide, narrow = ([value(x) for x in band(threshold, margin, way)] for way in (UP, DOWN))
    assert wide[0] <= low <= narrow[0] <= wide[0] + Fraction(1, 1000)
    assert wide[1] >= high >= narrow[1] >= wide[1] - Fraction(1, 1000)


@given(st.floats(1e-300, 1))
def test_bounds_enclose_their_figure(number):
    assert value(outward(number, DOWN)) <= number <= value(outward(number, UP)) <= 1.011 * number
    assert float(rounded(number, DOWN)) <= number <= float(rounded(number, UP)) <= 1.002 * number


def test_a_rounded_share_is_not_called_exact():
    assert known_share(0.1) == "exactly 10%"
    assert known_share(1 / 3) == "33.33% (rounded)"
    assert known_share(1 - 1e-9) == ">99.99% (rounded)"


@pytest.mark.parametrize(
    ("margin", "threshold", "words"),
    [
        (0.62, None, "34.9% to over 65.1% (margin 0.62)"),
        (0.61950001, None, "34.9% to over 65.1% (margin 0.61950001)"),
        (0.62, 0.8, "68.2% to over 88.2% (margin 0.62)"),
    ],
)
def test_twins_just_inside_the_margin_do_not_contradict_the_verdict(margin, threshold, words):
    cut = math.log(4) if threshold else 0
    case = Case([([[0, 1.239]], [cut - 0.6195])], BINARY, ["sex"], threshold=threshold)
    text = str(fairtwin.check(case.model, case.spec, margin=margin))
    assert text.startswith(f"FAIR: no one is moved from under {words} by a change only in sex.")
