"""The checker of path proofs, on proofs written by hand and on forged ones."""

import copy
import random

import numpy as np
import pytest

from fairtwin._analyses.posing import build_query
from fairtwin._base import exact
from fairtwin._base.clock import Clock
from fairtwin._checker.paths import check_paths
from fairtwin._checker.rejection import RejectedError
from fairtwin._engines.concolic.engine import ConcolicEngine
from fairtwin._engines.protocol import Proved
from fairtwin._model.activations import Activation
from fairtwin._model.network import Layer, Network
from fairtwin._query.dual import Dual
from fairtwin._query.region import Region
from fairtwin._readers.models.model import Model
from tests.support.cases import Case, random_case

SEX = {"name": "sex", "type": "integer", "min": 0, "max": 1}
X = {"name": "x", "type": "integer", "min": -3, "max": 3}

# The example of docs/reference/certificates.md: the logit is relu(sex + x) - 1, at margin 1/2.
EXAMPLE = Case([([[1, 1]], [0]), ([[1]], [-1])], [SEX, X], ["sex"], margin=0.5)
PROOF = [
    ["relu", 0, 0],
    ["relu", 1, 0],
    ["layer", "0", "0"],
    ["same"],
    ["layer", "0", "1"],
    ["goal"],
    ["refute", 2, "1"],
    ["relu", 1, 0],
    ["layer", "1", "0"],
    ["goal"],
    ["refute", 1, "1", 2, "1"],
    ["layer", "1", "1"],
    ["goal"],
    ["refute", 4, "1"],
]


def check(case, proof, model=None, **narrowed):
    dual = Dual(build_query(model or case.model, case.spec, **case.options))
    region = Region(**{"low": dual.space.low, "high": dual.space.high, **narrowed})
    check_paths(dual, region, range(len(dual.query.goals)), proof)


def accepts(*arguments, **narrowed):
    try:
        check(*arguments, **narrowed)
    except RejectedError:
        return False
    return True


def test_the_documented_proof_stays_valid():
    check(EXAMPLE, PROOF)


def test_every_step_is_needed_and_none_may_be_added():
    for index in range(len(PROOF)):
        assert not accepts(EXAMPLE, PROOF[:index] + PROOF[index + 1 :])
    with pytest.raises(RejectedError, match=r"Step 15 .* no case is left"):
        check(EXAMPLE, [*PROOF, ["same"]])


def test_a_smaller_margin_is_not_proved():
    smaller = copy.copy(EXAMPLE)
    smaller.margin = 0.4999999999999999
    assert not accepts(smaller, PROOF)


@pytest.mark.parametrize(
    "step",
    [
        *(None, 7, "same", [], {"same": 1}, ["Same"], ["same", 0], ["goal"], ["refute"]),
        *(["relu", 2, 0], ["relu", 0, -1], ["relu", True, 0], ["relu", 0.0, 0], ["relu", 0]),
        *(["layer", "1"], ["layer", "", ""], ["layer", "2", "0"], ["layer", 1, 1]),
        *(["layer", "0", "0"], ["layer", "1", "1"], ["split", 9, "0"], ["split", 0, "1/2"]),
        *(["split", 0, 0], ["refute", 0], ["refute", 0, "1"], ["refute", [], "1"]),
    ],
    ids=str,
)
def test_a_malformed_or_unfounded_step_is_rejected(step):
    with pytest.raises(RejectedError, match="Step 1 "):
        check(EXAMPLE, [step, *PROOF])


@pytest.mark.parametrize("multiplier", ["0", "-1", "1/0", "1.0", "1e9", " 1", "1\n", "١", 1, None])
def test_a_multiplier_must_be_a_positive_fraction(multiplier):
    with pytest.raises(RejectedError, match="malformed"):
        check(EXAMPLE, [*PROOF[:-1], ["refute", 4, multiplier]])


@pytest.mark.parametrize("proof", [None, "", {}, []])
def test_an_absent_proof_is_rejected(proof):
    assert not accepts(EXAMPLE, proof)


def test_touching_zero_refutes_only_a_strict_row():
    # Row 0 is twin a's logit > 0, and row 1 is twin b's logit <= 0.
    never_above, never_below = (Case([([[w]], [0])], [SEX], ["sex"]) for w in (-1, 1))
    assert accepts(never_above, [["goal"], ["refute", 0, "1"]])
    assert not accepts(never_below, [["goal"], ["refute", 1, "1"]])


def test_only_whole_variables_are_split():
    # The logit is 2 x + sex / 2 - 1, so witnesses have x between 1/4 and 1/2.
    proof = [["goal"], ["split", 2, "0"], ["refute", 0, "1"], ["refute", 1, "1"]]
    for kind in ("integer", "real"):
        case = Case([([[0.5, 2]], [-1])], [SEX, X | {"type": kind}], ["sex"])
        assert accepts(case, proof) == (kind == "integer")


def test_exactly_one_value_of_a_group_is_taken():
    # Two values of the category at once would lift the logit above 0.
    city = {"name": "city", "type": "category", "encoding": "one-hot", "values": ["p", "q", "r"]}
    case = Case([([[1, 0, 2, 2]], [-3])], [SEX, city], ["sex"])
    assert accepts(case, [["goal"], ["refute", 0, "1"]])
    case.layers = [([[1, 0, 2, 2.5]], [-3])]
    assert not accepts(case, [["goal"], ["refute", 0, "1"]])
    assert accepts(case, [["goal"], ["refute", 0, "1"]], high=exact.rationals([1, 1, 1, 1, 0]))
    assert accepts(case, [["refute"]], low=exact.rationals([0, 0, 1, 1, 0]))


def test_signs_of_the_region_settle_neurons():
    proof = [["layer", "0", "0"], ["same"]]
    assert accepts(EXAMPLE, proof, signs=np.array([[-1], [-1]]))
    assert not accepts(EXAMPLE, proof, signs=np.array([[-1], [0]]))
    assert not accepts(EXAMPLE, proof, signs=np.array([[-1], [1]]))


@pytest.mark.parametrize("activation", [Activation.IDENTITY, Activation.TANH])
def test_only_a_relu_blocks_its_input(activation):
    model = Model(Network((Layer([[1.0, 0.0]], [-9.0], activation), Layer([[1.0]], [0.0]))), "m")
    assert not accepts(EXAMPLE, [["layer", "0", "0"], ["same"]], model)


def test_a_proof_is_never_accepted_for_a_model_with_a_witness():
    """Change one weight under each of the engine's proofs, and ask enumeration."""
    forged = 0
    for seed in range(60):
        case, rng = random_case(seed, neurons=2, widest=2), random.Random(seed)
        engine = ConcolicEngine(Dual(case.query()), Clock(), record=True)
        if not isinstance(next(filter(None, iter(engine.step, ...))), Proved):
            continue
        for _ in range(6):
            other = copy.deepcopy(case)
            row = rng.choice(rng.choice(other.layers)[0])
            row[rng.randrange(len(row))] += rng.choice([-3, -1, 1, 3])
            if other.unfair():
                forged += 1
                assert not accepts(other, engine.proof()), seed
    assert forged > 20
