"""Listing all twins of a small domain, against the tests' own enumeration."""

import json

import pytest

import fairtwin
from fairtwin._checker.enumeration import check_enumeration
from fairtwin._checker.rejection import RejectedError
from fairtwin._engines.enumeration import EnumerationEngine
from fairtwin._engines.protocol import Proved
from tests.support.cases import Case, random_case
from tests.support.ruled import ruled_case

pytestmark = pytest.mark.listing_first

SEX = {"name": "sex", "type": "integer", "min": 0, "max": 1}


@pytest.mark.parametrize("make", [random_case, ruled_case])
def test_the_engine_and_the_checker_find_a_witness_just_where_there_is_one(make):
    verdicts = set()
    for case in map(make, range(40)):
        try:
            query = case.query()
        except fairtwin.InputError:
            continue
        engine = EnumerationEngine(query)
        while (outcome := engine.step()) is None:
            pass
        verdicts.add(fair := isinstance(outcome, Proved))
        assert fair != case.unfair()
        if fair:
            check_enumeration(query, {})
        else:
            with pytest.raises(RejectedError, match="may be a witness"):
                check_enumeration(query, {})
    assert verdicts == {True, False}


def test_a_domain_full_of_ties_is_listed_with_a_certificate_that_holds_for_no_other(tmp_path):
    x = {"name": "x", "type": "integer", "min": 0, "max": 300}
    case = Case([([[1, 0], [0, 1]], [0, 0]), ([[1, 0]], [-0.5])], [SEX, x], ["sex"], margin=0.5)
    path = tmp_path / "proof.json"
    result = fairtwin.check(case.model, case.spec, margin=0.5, certificate=path)
    assert result.verdict == "fair"
    assert result.stats["nodes"] == 0
    assert fairtwin.verify(path, case.model, case.spec).valid
    document = json.loads(path.read_text())
    document["question"]["margin"] = "0.4999"
    path.write_text(json.dumps(document))
    assert not fairtwin.verify(path, case.model, case.spec).valid


@pytest.mark.parametrize("values", [{"type": "real", "max": 1}, {"type": "integer", "max": 10**9}])
def test_a_domain_that_cannot_be_listed_is_never_taken_as_listed(values):
    case = Case([([[0, 0]], [1])], [SEX, {"name": "x", "min": 0, **values}], ["sex"])
    with pytest.raises(RejectedError, match="too many"):
        check_enumeration(case.query(), {})
