from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairtwin
from fairtwin._example import MODEL, SPEC
from tests.support import processes
from tests.support.cases import random_case


def worst(case, **options):
    question = {"where": case.options["where"], "tolerance": case.tolerance}
    return fairtwin.worst(case.model, case.spec, **question, workers=1, **options)


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6))
def test_the_bounds_close_on_the_enumerated_margin(seed):
    case = replace(random_case(seed), margin=0)
    result, truth = worst(case), case.worst_margin()
    assert result.closed
    if truth is None:
        assert (result.lower, result.upper, result.witness) == (0, 0, None)
    else:
        assert result.lower - 1e-15 <= truth <= result.upper <= 1.01 * result.lower + 2e-9
        a, b = result.witness.a.features, result.witness.b.features
        assert case.is_witness(a, b)
        assert result.lower == pytest.approx(min(case.lead(a)[1], case.lead(b)[1]))


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6))
def test_z3_finds_nothing_above_the_upper_bound(seed):
    case = replace(random_case(seed, real=True), margin=0)
    result = worst(case)
    assert result.closed
    assert not replace(case, margin=result.upper).unfair()
    assert (result.witness is not None) == case.unfair()


def test_out_of_time_it_gives_what_it_has():
    result = worst(processes.endless(), timeout=0.3)
    assert not result.closed
    assert result.lower < result.upper < float("inf")


def test_it_speaks_in_scores(cli):
    run = cli("worst", MODEL, "--spec", SPEC)
    assert run.status == 0
    assert run.out.startswith("At worst, sex alone moves a score from 35.")
    margin = cli("worst", MODEL, "--spec", SPEC, "--json").json["margin"]
    assert cli("check", MODEL, "--spec", SPEC, "--margin", margin["upper"]).status == 0
    assert cli("check", MODEL, "--spec", SPEC, "--margin", margin["lower"] * 0.999).status == 1
