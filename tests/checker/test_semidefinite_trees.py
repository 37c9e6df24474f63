"""Certificates of the semidefinite bound: true ones are accepted, and edited ones are not."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fairtwin
from fairtwin._base import exact
from fairtwin._checker.certificate import write_certificate
from fairtwin._checker.rejection import RejectedError
from fairtwin._checker.semidefinite_tree import _Walk, check_semidefinite
from fairtwin._engines.semidefinite.engine import SemidefiniteEngine
from fairtwin._engines.setting import Setting
from fairtwin._model.activations import Activation
from fairtwin._query import record
from fairtwin._query.dual import Dual
from fairtwin._query.semidefinite_proof import FORK, LEAF, Multipliers, SemidefiniteTree
from tests.support.cases import Case
from tests.support.hard_cases import mixed_case
from tests.support.layered import SEX, largest_gap, layered_case, wide_case

CASE = layered_case(5, [14, 8, 4], reach=8)


@pytest.fixture(scope="module", params=["pins", "boxes"])
def proved(request):
    """The case at a margin that a tree of this style proves, and that tree."""
    engine = SemidefiniteEngine(Setting(CASE.query(), record=True))
    for _ in range(24):
        engine.step(0)
    tree = engine.trees[request.param == "boxes"]
    return replace(CASE, margin=round(tree.bound / 2 + 1e-6, 6)), tree.proof(tree.bound)


@pytest.fixture
def verify(tmp_path):
    def run(case, proof, edit=lambda document: None):
        write_certificate(path := tmp_path / "proof.json", case.query(), proof, None)
        edit(document := json.loads(path.read_text()))
        path.write_text(json.dumps(document))
        return fairtwin.verify(path, case.model, case.spec)

    return run


def edited(proof, **changes):
    arrays = {name: edit(getattr(proof.leaves, name).copy()) for name, edit in changes.items()}
    return replace(proof, leaves=replace(proof.leaves, **arrays))


def test_a_true_certificate_is_accepted(proved, verify):
    result = verify(*proved)
    assert (result.valid, result.verdict) == (True, "fair")
    assert len(proved[1].actions) > 7


def test_a_smaller_margin_is_rejected(proved, verify):
    case, proof = proved
    for margin in (round(0.995 * case.margin, 6), 0):
        assert "does not rule out" in verify(replace(case, margin=margin), proof).reason


@pytest.mark.parametrize("factor", [0.5, 2, 0, -1, np.nan, np.inf, 1e-30, 1e30])
def test_edited_weights_are_rejected(proved, verify, factor):
    with np.errstate(all="ignore"):
        proof = edited(proved[1], weights=lambda x: x * np.float32(factor))
    assert "does not rule out" in verify(proved[0], proof).reason


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e30, -5])
@pytest.mark.parametrize("part", [0, 1])
def test_edited_cuts_are_rejected(proved, verify, value, part):
    def edit(cuts):
        cuts[:, part] = value
        return cuts

    assert "does not rule out" in verify(proved[0], edited(proved[1], cuts=edit)).reason


@pytest.mark.parametrize("edit", [np.zeros_like, lambda x: x // 2, lambda x: x[:, ::-1]])
def test_narrowed_slopes_are_rejected(proved, verify, edit):
    assert "claims slopes" in verify(proved[0], edited(proved[1], slopes=edit)).reason


def test_a_changed_model_is_rejected_though_its_hash_is_patched(proved, verify):
    case, proof = proved
    (weights, bias), *rest = case.layers
    other = replace(case, layers=[([[1.5 * row[0], *row[1:]] for row in weights], bias), *rest])
    expected = record.question_record(other.query())["model_sha256"]
    result = verify(other, proof, lambda document: document.update(model_sha256=expected))
    assert not result.valid
    assert result.reason.startswith("Leaf")


def test_a_tree_must_cover_the_domain(proved):
    case, proof = proved
    dual, last = Dual(case.query()), len(proof.actions) - 1
    first_layer = FORK + dual.space.size
    for actions, values, reason in [
        (proof.actions[:last], proof.values[:last], "missing"),
        (np.append(proof.actions, LEAF), np.append(proof.values, 0), "spare"),
        (np.append(first_layer, proof.actions[1:]), proof.values, "impossible"),
        (np.append(-1, proof.actions[1:]), proof.values, "impossible"),
        (np.append(10**6, proof.actions[1:]), proof.values, "impossible"),
        (proof.actions, proof.values + 100, "outside"),
        (proof.actions, proof.values * np.nan, "outside"),
    ]:
        with pytest.raises(RejectedError, match=reason):
            check_semidefinite(dual, replace(proof, actions=actions, values=values))


@pytest.mark.parametrize("key", ["nodes", "actions", "values", "slopes", "weights", "cuts"])
def test_a_damaged_record_is_named(proved, verify, key):
    result = verify(*proved, lambda document: document["proof"].update({key: "AAAA"}))
    assert not result.valid
    assert key in result.reason


def test_no_edit_proves_a_false_bound(proved):
    case, proof = proved
    rng, gap = np.random.default_rng(0), largest_gap(CASE)
    dual = Dual(case.query()).at_limit(exact.Rational(gap / 2 * (1 - 1e-9)))

    def shake(x):
        return x * np.exp(rng.normal(size=x.shape) * rng.choice([0.01, 0.3, 3]))

    for _ in range(10):
        with pytest.raises(RejectedError):
            check_semidefinite(dual, edited(proof, weights=shake, cuts=shake))


@pytest.mark.parametrize("kind", [Activation.RELU, Activation.TANH, Activation.GELU])
def test_the_first_two_layers_stay_within_their_ranges(kind):
    rng = np.random.default_rng(0)
    cases = [case for seed in range(16) if len((case := mixed_case(seed, kind)).layers) > 2]
    for dual in (Dual(case.query()) for case in [CASE, *cases]):
        # Each box is spanned by the two points that are then looked up in it.
        (low, high), groups = dual.space.box(), dual.space.groups
        points = rng.uniform(low, high, (2, 50, len(low)))
        for group in groups:
            points[..., group] = np.eye(len(group))[rng.integers(len(group), size=(2, 50))]
        box = np.sort(points, axis=0)
        with np.errstate(all="ignore"):
            walk = _Walk(dual, None)
            first, size = walk._first_ranges(box)
            second = walk._second_ranges(box, first, size)
        for twin, entry in enumerate(dual.entry[:2]):
            z = points @ entry.weights.T + entry.bias
            deeper = entry.activate(z) @ dual.layers[1].weights.T + dual.layers[1].bias
            for values, (least, most) in [(z, first[:, twin]), (deeper, second[:, twin])]:
                assert ((least <= values) & (values <= most)).all()


def test_a_cut_that_overflows_proves_nothing(verify):
    """The weight times the tilt is minus infinity, though every value of the network is small."""
    dust = {"name": "dust", "type": "real", "min": 1e-290, "max": 2e-290}
    case = Case([([[10, 1e290]], [0]), ([[1]], [-6])], [SEX, dust], ["sex"], margin=1)
    assert case.is_witness({"sex": 0, "dust": 1e-290}, {"sex": 1, "dust": 1e-290})
    leaf = np.int8([[[0], [64]]]), np.float32([[1, 1, 0.01]]), np.float32([[[0], [-1e30]]])
    result = verify(case, SemidefiniteTree(np.int32([LEAF]), np.zeros(1), Multipliers(*leaf)))
    assert "does not rule out" in result.reason


def test_check_proves_what_branching_cannot(tmp_path):
    case, path = wide_case(), tmp_path / "proof.json"
    result = fairtwin.check(case.model, case.spec, margin=case.margin, certificate=path, workers=1)
    assert result.verdict == "fair"
    assert json.loads(path.read_text())["proof"]["method"] == "gaps"
    assert fairtwin.verify(path, case.model, case.spec).valid
