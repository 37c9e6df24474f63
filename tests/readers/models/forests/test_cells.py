"""Assembling and composing forests, and scoring them in the kernel, against a plain walk."""

import numpy as np
import pytest

from fairtwin._base.exact import Rational
from fairtwin._engines.kernel.forest_rows import ForestScorer
from fairtwin._model.feature import Feature
from fairtwin._model.forest.cells import Cells
from fairtwin._model.forest.composition import TO_FLOAT32, Source, Step, compose, lookup, replacing
from fairtwin._readers.models.forests.assembly import Tree, assemble

GRID = np.arange(-8, 9) / 10
STEPS = [
    TO_FLOAT32,
    Step(lambda x: (x - 0.3) / 0.7),
    Step(lambda x: x * -0.1),
    Step(np.abs, [0]),
    Step(lambda x: np.clip(x, -0.2, 0.3)),
    replacing(np.nan, 0.1),
    replacing(0.2, np.nan),
    lookup([0.1, np.nan, -0.3], np.array([0.5, -0.5, np.nan]), 0.2),
]


def random_tree(rng, forks, outputs):
    left, leaves = [-1], [0]
    for _ in range(forks):
        left[leaves.pop(rng.integers(len(leaves)))] = len(left)
        leaves += [len(left), len(left) + 1]
        left += [-1, -1]
    size, left = len(left), np.array(left)
    turns = {i: rng.choice([-np.inf, *GRID], rng.integers(6)) for i in range(0, size, 3)}
    columns = rng.integers(3, size=size), rng.choice(GRID, size), rng.integers(2, size=size)
    return Tree(left, left + 1, *columns, rng.integers(-9, 9, (size, outputs)) / 4, turns=turns)


def symmetric_tree(rng, depth, outputs):
    own, levels = random_tree(rng, depth, outputs), np.log2(np.arange(1, 2 << depth)).astype(int)
    left = np.where(levels < depth, 2 * np.arange(len(levels)) + 1, -1)
    turns = {node: own.turns[level] for node, level in enumerate(levels) if level in own.turns}
    columns = own.input[levels], own.below[levels], own.missing_left[levels]
    return Tree(left, left + 1, *columns, rng.integers(-9, 9, (len(left), outputs)) / 4, 0, turns)


def walk(tree, row):
    node = 0
    while tree.left[node] >= 0:
        x = row[tree.input[node]]
        left = (tree.turns[node] <= x).sum() % 2 if node in tree.turns else x < tree.below[node]
        node = tree.left[node] + (not (tree.missing_left[node] if np.isnan(x) else left))
    return tree.values[node]


@pytest.mark.parametrize("seed", range(25))
def test_a_composed_forest_gives_what_its_steps_and_trees_give(seed):
    rng, outputs = np.random.default_rng(seed), 1 + seed % 3
    trees = [random_tree(rng, forks, outputs) for forks in (0, 1, 5, 20, 1100 * (seed < 3))]
    trees.append(symmetric_tree(rng, 5, outputs))
    forest = assemble(trees, 3, np.ones(outputs), Rational(1, 2))
    sources = [Source(int(rng.integers(2)), tuple(rng.choice(STEPS, 2))) for _ in range(3)]
    composed = compose(forest, sources, 2)
    edges = np.concatenate([cells.edges for cells in composed.cells])
    points = rng.choice([*edges, *np.nextafter(edges, -np.inf), *GRID, *[np.nan] * 9], (150, 2))
    inputs = np.stack([source(points[:, source.feature]) for source in sources], axis=1)
    truth = [1 + sum(walk(tree, row) for tree in trees) / 2 for row in inputs]
    np.testing.assert_array_equal(composed.forward(points), truth)
    np.testing.assert_array_equal(ForestScorer(composed)(points), truth)
    cells = np.arange(composed.cells[0].count)
    sides = composed.splits.go_left(np.flatnonzero(composed.splits.feature == 0)[:, None], cells)
    assert (composed.like_missing(0) == (sides == sides[:, -1:]).all(axis=0)[:-1]).all()
    asking = composed.asking([0])
    parts = sum(ForestScorer(composed, some)(points) for some in (asking, ~asking))
    np.testing.assert_array_equal(1 + parts, truth)
    low, high = np.sort(rng.choice(GRID, (2, 9, 2)), axis=0)
    least, most = ForestScorer(composed).bounds(low, high)
    within = composed.forward(rng.uniform(low, high, (30, 9, 2)).reshape(-1, 2)).reshape(30, 9, -1)
    assert ((least <= within) & (within <= most)).all()
    np.testing.assert_array_equal(ForestScorer(composed).bounds(points, points), [truth, truth])
    *_, votes, edges = ForestScorer(composed).survey(low, high)
    assert ((low < edges) & (edges <= high))[votes > 0].all()
    assert (votes.any(axis=1) == (least < most).any(axis=1)).all()
    person = [None if np.isnan(x) else Rational(x) for x in points[0].clip(-1e300, 1e300)]
    assert composed.replay(person).tolist() == truth[0].tolist()


def test_a_rational_reaches_a_forest_as_the_nearest_float():
    cells = Cells(np.array([0.1]))
    assert Rational(1, 10) < Rational(0.1)
    values = Rational(1, 10), Rational(1, 11), None
    assert list(map(cells.locate_exactly, values)) == [1, 0, 2]


def test_spans_hold_the_valid_values_of_each_cell():
    feature = Feature("n", "integer", Rational(0), Rational(9))
    low, high = Cells(np.array([-3, 2, 2.5, 2.75, 7.5])).spans(feature)
    assert [(a, b) for a, b in zip(low, high, strict=True) if a <= b] == [
        (0, 1),
        (2, 2),
        (3, 7),
        (8, 9),
    ]


def test_the_fingerprint_sees_the_last_bit_of_a_threshold():
    def stump(below):
        left = np.array([1, -1, -1])
        return assemble([Tree(left, left + 1, 0 * left, np.full(3, below), left, left)], 1, [0])

    assert stump(1.0).fingerprint() == stump(1.0).fingerprint()
    assert stump(1.0).fingerprint() != stump(np.nextafter(1, 2)).fingerprint()
