"""Listing small boxes, in the kernel and in the checker, against enumeration."""

from dataclasses import replace

import numpy as np
import pytest

import fairtwin
from fairtwin._base.documents import DamagedError
from fairtwin._checker.goals import goals
from fairtwin._checker.listing import MOST_POINTS, Lister
from fairtwin._checker.rejection import RejectedError
from fairtwin._checker.splits import check_splits
from fairtwin._engines.bounds.engine import BoundsEngine
from fairtwin._engines.protocol import Proved
from fairtwin._engines.setting import Setting
from fairtwin._query import split_tree
from fairtwin._query.dual import Dual
from fairtwin._query.split_tree import LISTED
from tests.support.cases import Case
from tests.support.hard_cases import STRAINS, strained

SEX = {"name": "sex", "type": "integer", "min": 0, "max": 1}
SHAPE = (9, 10, 7, 8, 6)


def deep_case(seed, offset=0):
    """A deep network on 90,720 individuals, and its largest margin by a plain forward pass."""
    rng = np.random.default_rng(seed)
    sex, home, *numbers = np.indices([2, 3, *SHAPE]).reshape(7, -1)
    values, layers = np.column_stack([sex, np.eye(3)[home], *np.add(numbers, offset)]), []
    for size in (14, 11, 9, 7, 1 + seed % 3):
        weights = rng.normal(size=(size, values.shape[1])) / 2
        bias = rng.normal(size=size) / 4 - weights @ values.mean(axis=0)
        layers.append((weights.tolist(), bias.tolist()))
        logits = values @ weights.T + bias
        values = np.maximum(logits, 0)
    logits = np.column_stack([0 * logits, logits]) if seed % 3 == 0 else logits
    ranked, (a, b) = np.sort(logits, axis=1), logits.argmax(axis=1).reshape(2, -1)
    margins = (ranked[:, -1] - ranked[:, -2]).reshape(2, -1).min(axis=0) * (a != b)
    valid = (numbers[0] + numbers[1] <= 12)[: len(a)] | (seed % 2 == 0)
    features = [
        SEX,
        {"name": "home", "type": "category", "encoding": "one-hot", "values": [*"pqr"]},
    ]
    features += [
        {"name": f"x{i}", "type": "integer", "min": offset, "max": offset + size - 1}
        for i, size in enumerate(SHAPE)
    ]
    constraints = [({"x0": 1, "x1": 1}, "<=", 12 + 2 * offset)] * (seed % 2)
    return Case(layers, features, ["sex"], constraints=constraints), float(margins[valid].max())


def settle(case):
    dual = Dual(query := case.query())
    engine = BoundsEngine(Setting(dual.query, record=True), query.limit)
    while (outcome := engine.step()) is None:
        pass
    return dual, outcome.proof() if isinstance(outcome, Proved) else None


def lists_whole(case):
    dual = Dual(case.query())
    try:
        with np.errstate(all="ignore"):
            for goal in goals(dual.query):
                Lister(dual, goal).check(dual.space.box()[:, None])
    except RejectedError:
        return False
    return True


@pytest.mark.parametrize(("seed", "offset"), [(0, 0), (1, 0), (2, 0), (3, 10**7), (4, -1000)])
def test_listing_proves_just_above_the_worst_margin_and_not_below(seed, offset, variant):
    case, worst = deep_case(seed, offset)
    dual, tree = settle(replace(case, margin=worst * (1 + 1e-6)))
    assert (tree.steps.actions == LISTED).any()
    check_splits(dual, tree)
    below = replace(case, margin=worst * (1 - 1e-6))
    assert settle(below)[1] is None


@pytest.mark.parametrize("seed", range(4))
def test_the_checker_finds_one_witness_among_all_points(seed):
    case, worst = deep_case(seed)
    assert lists_whole(replace(case, margin=worst * (1 + 1e-9)))
    assert not lists_whole(replace(case, margin=worst * (1 - 1e-9)))


@pytest.mark.parametrize("strain", STRAINS)
def test_the_checker_lists_no_witness_away_on_strained_networks(strain):
    cases = [strained(strain, seed, neurons=3, widest=3) for seed in (1, 4, 7, 8, 13, 14)]
    cases = [replace(x, margin=float(x.worst_margin() or 0) * (1 - 1e-15)) for x in cases]
    unfair = [case for case in cases if case.unfair()]
    assert unfair
    assert not any(map(lists_whole, unfair))


@pytest.mark.parametrize(
    ("kind", "high", "accepted"),
    [
        ("integer", MOST_POINTS // 4 - 1, True),
        ("integer", MOST_POINTS // 4, False),
        ("real", 1, False),
    ],
)
def test_the_checker_lists_only_small_boxes_of_whole_numbers(kind, high, accepted):
    x = {"name": "x", "type": kind, "min": 0, "max": high}
    assert lists_whole(Case([([[1, 1]], [1])], [SEX, x], ["sex"])) == accepted


def test_a_listed_proof_is_stored_in_format_2_only(tmp_path):
    case, worst = deep_case(0)
    case, path = replace(case, margin=round(1.01 * worst, 4)), tmp_path / "proof.json"
    fairtwin.check(case.model, case.spec, engine="bounds", certificate=path, **case.options)
    assert fairtwin.verify(path, case.model, case.spec).valid
    dual, tree = settle(case)
    stored = split_tree.steps_record(tree.steps)
    assert (split_tree.recorded_steps(dual, stored).actions == LISTED).any()
    del stored["margins"]
    with pytest.raises(DamagedError, match="format 1"):
        split_tree.recorded_steps(dual, stored)


@pytest.mark.parametrize("offset", [10**12, -(10**14)])
def test_the_checker_lists_numbers_far_from_zero_as_finely_as_others(offset):
    case, worst = deep_case(0)
    scale = {"mean": offset, "std": 1}
    moved = [
        x | {"min": offset, "max": offset + x["max"], "scale": scale} for x in case.features[2:]
    ]
    case = replace(case, features=[*case.features[:2], *moved])
    assert lists_whole(replace(case, margin=worst * (1 + 1e-9)))
    assert not lists_whole(replace(case, margin=worst * (1 - 1e-9)))
