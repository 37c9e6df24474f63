"""Certificates: true ones are accepted, and no edit makes one prove something false."""

import copy
import json
import random
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import fairtwin
from fairtwin._base.errors import InputError
from fairtwin._checker.rejection import RejectedError
from fairtwin._checker.splits import check_splits
from fairtwin._engines.bounds.engine import BoundsEngine
from fairtwin._engines.protocol import Proved
from fairtwin._engines.setting import Setting
from fairtwin._model.decision import Decision
from fairtwin._query import record
from fairtwin._query.dual import Dual
from fairtwin._query.split_tree import CLOSED, SPLIT, SplitTree, Steps, child_counts
from tests.support.cases import Case, random_case

FEATURES = [
    {"name": "sex", "type": "integer", "min": 0, "max": 1},
    {"name": "age", "type": "integer", "min": -9, "max": 9},
    {"name": "pay", "type": "integer", "min": -5, "max": 5},
    {"name": "home", "type": "category", "encoding": "one-hot", "values": ["p", "q", "r"]},
]


def _layers():
    rng = np.random.default_rng(1)
    shapes = [(6, 6), (4, 6), (1, 4)]
    return [(rng.normal(size=x).tolist(), rng.normal(size=x[0]).tolist()) for x in shapes]


UNFAIR = Case(_layers(), FEATURES, ["sex"])
WORST = float(UNFAIR.worst_margin())
FAIR = replace(UNFAIR, margin=round(1.02 * WORST, 4))
# The logit is relu(sex + age) - 1/2, whose tie at this margin only exact arithmetic settles.
TIED = Case([([[1, 1]], [0]), ([[1]], [-0.5])], FEATURES[:2], ["sex"], margin=0.5)
BLIND = Case([([[0, 1]], [0]), ([[1]], [-0.5])], FEATURES[:2], ["sex"])
SOURCES = {
    "splits": (FAIR, "bounds"),
    "regions": (TIED, "bounds"),
    "paths": (TIED, "concolic"),
    "blindness": (BLIND, "auto"),
    "witness": (UNFAIR, "auto"),
}


@pytest.fixture(scope="module")
def documents(tmp_path_factory):
    path, found = tmp_path_factory.mktemp("certificates") / "proof.json", {}
    for name, (case, engine) in SOURCES.items():
        options = {"engine": engine, "certificate": path, "workers": 1, **case.options}
        fairtwin.check(case.model, case.spec, **options)
        found[name] = json.loads(path.read_text())
    return found


@pytest.fixture
def verify(tmp_path):
    def run(document, case):
        (tmp_path / "edited.json").write_text(json.dumps(document))
        return fairtwin.verify(tmp_path / "edited.json", case.model, case.spec)

    return run


def tree_of(case):
    engine = BoundsEngine(Setting(query := case.query(), record=True), query.limit)
    while (outcome := engine.step()) is None:
        pass
    assert isinstance(outcome, Proved)
    return outcome.proof()


def keeping(steps, kept):
    """Return the steps of the nodes in a mask."""
    rows = np.repeat(kept, np.diff(steps.starts()))
    parts = (steps.actions, steps.values, steps.row_weights, steps.marks)
    return Steps(*(part[kept] for part in parts), steps.multipliers[rows], steps.limits[kept])


@pytest.mark.parametrize(
    ("case", "engine", "verdict"),
    [
        *((UNFAIR, engine, "unfair") for engine in ("auto", "search", "concolic", "bounds")),
        *((TIED, engine, "fair") for engine in ("auto", "concolic", "bounds")),
        (FAIR, "auto", "fair"),
        (BLIND, "auto", "fair"),
    ],
)
def test_round_trip(cli, tmp_path, case, engine, verdict):
    (model, spec), path = case.save(tmp_path), tmp_path / "proof.json"
    options = ("--margin", case.margin, "--engine", engine, "--certificate", path)
    assert cli("check", model, "--spec", spec, *options).status == (verdict == "unfair")
    run = cli("verify", path, model, "--spec", spec, "--json")
    assert (run.status, run.json["valid"], run.json["verdict"]) == (0, True, verdict)
    assert "sex" in cli("verify", path, model, "--spec", spec).out


def test_exit_statuses_of_bad_certificates(cli, tmp_path, documents):
    (model, spec), path = FAIR.save(tmp_path), tmp_path / "proof.json"
    text = json.dumps(documents["splits"])
    for content, status in [(text, 0), (json.dumps(documents["paths"]), 1), (text[:-9], 2)]:
        path.write_text(content)
        assert cli("verify", path, model, "--spec", spec).status == status


def test_each_kind_of_evidence_is_covered(documents, verify):
    assert all(verify(documents[name], case).valid for name, (case, _) in SOURCES.items())
    assert documents["splits"]["proof"]["nodes"] > 10
    assert documents["regions"]["proof"]["regions"]
    assert all(documents[name]["proof"]["method"] == name for name in ("paths", "blindness"))


def test_a_dropped_leaf_is_rejected():
    dual, tree = Dual(FAIR.query()), tree_of(FAIR)
    nodes = np.arange(len(tree.steps.actions))
    for leaf in nodes[tree.steps.actions == CLOSED]:
        with pytest.raises(RejectedError, match="does not cover"):
            check_splits(dual, replace(tree, steps=keeping(tree.steps, nodes != leaf)))


def test_a_split_passed_off_as_a_leaf_is_rejected():
    dual, tree = Dual(FAIR.query()), tree_of(FAIR)
    nodes = np.arange(len(tree.steps.actions))
    steps = keeping(tree.steps, nodes < len(nodes) - 2)
    steps.actions[np.flatnonzero(steps.actions >= SPLIT)[-1]] = CLOSED
    with pytest.raises(RejectedError, match="does not rule out"):
        check_splits(dual, replace(tree, steps=steps))


@pytest.mark.parametrize(
    ("action", "value"), [(SPLIT + 2, 0), (SPLIT, 7), (SPLIT, np.nan), (99, 0)]
)
def test_a_changed_split_is_rejected(action, value):
    tree = tree_of(FAIR)
    tree.steps.actions[0], tree.steps.values[0] = action, value
    with pytest.raises(RejectedError):
        check_splits(Dual(FAIR.query()), tree)


@pytest.mark.parametrize("name", ["splits", "regions", "paths"])
def test_a_smaller_margin_is_rejected(documents, verify, name):
    case, document = SOURCES[name][0], copy.deepcopy(documents[name])
    document["question"]["margin"] = str(float(case.worst_margin()) * (1 - 1e-12))
    assert not verify(document, case).valid


def test_a_witness_is_rejected_at_a_larger_margin(documents, verify):
    document = copy.deepcopy(documents["witness"])
    document["question"]["margin"] = str(FAIR.margin)
    assert not verify(document, UNFAIR).valid


@pytest.mark.parametrize("name", ["splits", "regions", "paths", "blindness"])
@pytest.mark.parametrize("part", ["model", "spec"])
def test_another_model_or_spec_is_rejected_even_with_the_hash_patched(
    documents, verify, name, part
):
    case = copy.deepcopy(SOURCES[name][0])
    if part == "model" and name == "splits":
        case.layers[-1] = tuple((2 * np.array(x)).tolist() for x in case.layers[-1])
    elif part == "model":
        for row in case.layers[0][0]:
            row[0] = 3 * row[0] or 1
    elif name in ("splits", "blindness"):
        case.features[:2] = case.features[1::-1]
        case.features[1]["min"] = -3
    else:
        case.features[0] |= {"max": 4}
    assert case.unfair()
    assert f"another {part}" in verify(documents[name], case).reason
    result = verify(documents[name] | record.question_record(case.query()), case)
    assert not result.valid
    assert "another" not in result.reason


@pytest.mark.parametrize("nodes", [True, -1, 2**28, 10**30])
def test_an_absurd_number_of_nodes_is_rejected(documents, verify, nodes):
    document = copy.deepcopy(documents["splits"])
    document["proof"]["nodes"] = nodes
    assert "number of nodes" in verify(document, FAIR).reason


def test_verifying_imports_no_engine_and_no_solver(tmp_path, documents):
    (model, spec), path = TIED.save(tmp_path), tmp_path / "proof.json"
    path.write_text(json.dumps(documents["regions"]))
    script = (
        "import sys, fairtwin; assert fairtwin.verify(*sys.argv[1:]).valid; print(*sys.modules)"
    )
    command = [sys.executable, "-c", script, path, model, spec]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert not [x for x in modules if x.startswith(("fairtwin._engines", "z3", "highspy", "scipy"))]


JUNK = [None, True, 0, -1, 1, 2**70, 0.5, 1e308, np.nan, "", "0", "1/0", "-3", "9" * 5000, "\ud800"]
JUNK += ["age", "age=0..1", "fair", "unfair", "splits", "blindness", [], {}, [[]], {"age": []}]


def scrambled(value, rng):
    """Replace, drop or repeat one part of a JSON value."""
    if not isinstance(value, dict | list) or not value or rng.random() < 0.08:
        return rng.choice(JUNK)
    value = copy.copy(value)
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if rng.random() < 0.08:
        del value[key]
    elif isinstance(value, list) and rng.random() < 0.1:
        value.append(value[key])
    else:
        value[key] = scrambled(value[key], rng)
    return value


@pytest.mark.parametrize("name", SOURCES)
def test_a_scrambled_file_is_accepted_rejected_or_refused(documents, verify, name):
    for seed in range(120):
        rng, document = random.Random(seed), documents[name]
        key = rng.choice([*document, *["question", list(document)[-1]] * 6])
        try:
            result = verify(document | {key: scrambled(document[key], rng)}, SOURCES[name][0])
        except InputError:
            continue
        assert isinstance(result.valid, bool)
        json.dumps(result.to_dict(), allow_nan=False).encode()
        str(result).encode()


def forged_tree(dual, rng):
    """Draw a well-formed tree, with numbers meant to overflow, cancel or vanish."""
    classes = dual.query.classifier.decision.classes
    actions, pending = [], classes * (classes - 1) // 2
    while pending:
        action = rng.integers(SPLIT - 1, SPLIT + dual.space.size + 2 * dual.hidden)
        actions.append(action if len(actions) < 6 and rng.random() < 0.5 else CLOSED)
        pending += child_counts(np.array(actions[-1:]))[0] - 1

    def numbers(*shape):
        odd = rng.choice([0, 1, -1, 0.5, 3e38, -3e38, 1e-45, np.inf, -np.inf, np.nan], shape)
        usual = rng.normal(size=shape)
        return np.where(rng.random(shape) < rng.choice([0, 0.2, 1]), odd, usual).astype(np.float32)

    count, rows = len(actions), 2 * (classes - 1) + len(dual.space.constraints)
    marks = rng.integers(256, size=(count, -(-dual.hidden // 8)), dtype=np.uint8)
    values, weights = rng.integers(-2, 4, count) / 2, np.abs(numbers(count, rows))
    multipliers = numbers(int(np.bitwise_count(marks).sum()), 2)
    return SplitTree(
        Steps(np.array(actions, np.int32), values, weights, marks, multipliers, 0 * values), ()
    )


def test_no_forged_tree_proves_an_unfair_model_fair():
    for seed in range(30):
        case, rng = random_case(seed), np.random.default_rng(seed)
        if not case.unfair():
            continue
        dual = Dual(case.query())
        for _ in range(20):
            with pytest.raises(RejectedError):
                check_splits(dual, forged_tree(dual, rng))
        if not case.threshold and (worst := float(case.worst_margin())):
            honest = tree_of(replace(case, margin=1.01 * worst))
            honest.steps.limits[:] = claimed = worst * (1 - 1e-15)
            with pytest.raises(RejectedError):
                check_splits(Dual(replace(case, margin=claimed).query()), honest)


def test_worst_certifies_both_of_its_bounds(tmp_path):
    path = tmp_path / "worst.json"
    for seed in range(25):
        case = replace(random_case(seed), margin=0)
        question = {"where": case.options["where"], "tolerance": case.tolerance}
        result = fairtwin.worst(case.model, case.spec, **question, certificate=path, workers=1)
        checked = fairtwin.verify(path, case.model, case.spec).to_dict()
        assert (checked["valid"], checked["question"]["margin"]) == (True, result.upper)
        assert checked["margin"] == (result.to_dict()["margin"] if result.witness else None)


def test_a_tree_may_be_finished_at_a_larger_margin_than_it_was_begun():
    engine = BoundsEngine(Setting(TIED.query(), record=True), TIED.query().limit)
    while not engine.tied:
        engine.step()
    larger = replace(TIED, margin=0.6).query()
    engine.raise_limit(larger.limit)
    while (outcome := engine.step()) is None:
        pass
    assert set(outcome.proof().steps.limits) == {0.5, 0.6}
    check_splits(Dual(larger), outcome.proof())
    with pytest.raises(RejectedError, match="larger limit"):
        check_splits(Dual(replace(TIED, margin=0.55).query()), outcome.proof())


@pytest.mark.parametrize("engine", ["bounds", "concolic"])
def test_an_error_in_the_engines_goals_is_rejected(tmp_path, monkeypatch, engine):
    case, path = replace(TIED, margin=0.4998), tmp_path / "proof.json"
    assert case.unfair()
    region = Decision.region

    def too_demanding(self, label, margin, *, outer):
        return region(self, label, margin * 1001 / 1000, outer=outer)

    monkeypatch.setattr(Decision, "region", too_demanding)
    options = {"engine": engine, "certificate": path, "margin": case.margin}
    assert fairtwin.check(case.model, case.spec, **options).verdict == "fair"
    assert not fairtwin.verify(path, case.model, case.spec).valid
