"""Forged certificates about forests. Each is for a question that has a witness."""

import copy
import json
import random
from dataclasses import replace

import numpy as np
import pytest

import fairtwin
from fairtwin._analyses.posing import build_query
from fairtwin._base.documents import DamagedError
from fairtwin._base.exact import decimal
from fairtwin._checker.forest.check import check_forest, check_no_splits
from fairtwin._checker.rejection import RejectedError
from fairtwin._query.forest_proof import NARROWED, REFUTED, TIE, ForestProof
from tests.support.cases import random_case
from tests.support.forests import forest_case, forest_of, large_forest

SEX = {"name": "sex", "type": "integer", "min": 0, "max": 1}
X = {"name": "x", "type": "integer", "min": 0, "max": 9}


def proof_of(case, path, **options):
    result = fairtwin.worst(case.model, case.spec, certificate=path, workers=1, **options)
    return result, json.loads(path.read_text())["proof"]


@pytest.fixture(scope="module")
def forged(tmp_path_factory):
    """A query with a witness, and a proof for a margin 1% larger that claims to be for it."""
    case = large_forest(features=5, trees=12)
    result, record = proof_of(case, tmp_path_factory.mktemp("forest") / "proof.json")
    query, proof = case.query().at(decimal(result.lower * 0.9999)), ForestProof.recorded(record)
    check_forest(query.at(decimal(result.upper)), record)
    with pytest.raises(RejectedError, match="for a larger limit"):
        check_forest(query, record)
    return query, replace(proof, limits=[query.limit])


@pytest.mark.parametrize("seed", range(8))
def test_a_proof_fails_just_under_the_worst_margin(seed, tmp_path):
    case = forest_case(seed)
    if truth := case.worst_margin():
        _, record = proof_of(
            case, tmp_path / "p.json", **{x: case.options[x] for x in ("where", "tolerance")}
        )
        query = case.query().at(decimal(float(truth) * (1 - 1e-12)))
        with pytest.raises(RejectedError, match="does not rule out"):
            check_forest(query, record | {"limits": [str(query.limit)]})


def test_no_change_to_its_steps_or_scales_makes_a_false_proof_pass(forged):
    query, proof = forged
    rng, reasons = random.Random(0), set()
    for _ in range(50):
        words, exponents = proof.words.copy(), list(proof.exponents)
        for _ in range(rng.choice([1, 1, 3, 20])):
            at = rng.randrange(len(words))
            words[at] = rng.choice([0, 1, TIE, 2**11, 0xFFFF, 2**32 - 1, words[at] ^ 1])
        exponents[rng.randrange(len(exponents))] += rng.choice([0, 0, 0, -40, -1, 1, 40])
        with pytest.raises((RejectedError, DamagedError)) as caught:
            check_forest(query, replace(proof, words=words, exponents=exponents).record())
        reasons.add(str(caught.value))
    assert len(reasons) >= 4


@pytest.mark.parametrize("shift", [0, 23])
@pytest.mark.parametrize("code", [0, 0xFFFD, 0xFFFE, 0xFFFF])
@pytest.mark.parametrize("action", [[REFUTED], [TIE], [NARROWED, 0, 0, 0, TIE]])
def test_the_largest_messages_do_not_overflow_into_a_proof(forged, shift, code, action):
    query, proof = forged
    messages = [code] + [1 << 16 | code] * 5000
    words = np.array([shift, 1, 1, 2**11, len(messages), *messages, 0, *action], np.uint32)
    with pytest.raises(RejectedError, match="does not rule out"):
        check_forest(query, replace(proof, words=words).record())


def test_other_directions_or_unpaired_trees_do_not_help(forged):
    query, proof = forged
    flipped = [tuple(-x for x in direction) for direction in proof.directions]
    zeros = [tuple(0 * x for x in direction) for direction in proof.directions]
    every = [(g, tree) for g in range(4) for tree in range(12)]
    for change in ({"directions": flipped}, {"directions": zeros}, {"unpaired": every}):
        with pytest.raises(RejectedError):
            check_forest(query, replace(proof, **change).record())


@pytest.mark.parametrize("value", [None, -1, 10**30, "x", [], [[]], [["1/0"]], [[1, 2, 3]], ["-1"]])
def test_a_part_of_the_wrong_form_is_called_damaged(forged, value):
    query, proof = forged
    for key in (record := proof.record()):
        with pytest.raises((RejectedError, DamagedError)):
            check_forest(query, record | {key: copy.deepcopy(value)})


def test_a_proof_near_the_rows_must_name_every_neighbourhood(tmp_path):
    case, rows = forest_of([SEX, X], ["sex"], [(1, 6, [-1], (0, 0, [-1], [1]))]), tmp_path / "r.csv"
    rows.write_text("sex,x\n0,1\n")
    _, record = proof_of(case, tmp_path / "proof.json", data=rows, radius=0)
    rows.write_text("sex,x\n0,1\n0,8\n")
    query, proof = (
        build_query(case.model, case.spec, data=rows, radius=0),
        ForestProof.recorded(record),
    )
    for named in ([0], [1], [0, 0], [0, 2], [], [0, 1]):
        with pytest.raises(
            RejectedError, match="does not rule" if named == [0, 1] else "leaves out"
        ):
            check_forest(query, replace(proof, rows=np.array(named, int)).record())


def test_claims_of_no_splits_and_about_other_models_are_checked(forged):
    with pytest.raises(RejectedError, match="but one does"):
        check_no_splits(forged[0], {})
    with pytest.raises(RejectedError, match="the model is none"):
        check_forest(random_case(0).query(), forged[1].record())
