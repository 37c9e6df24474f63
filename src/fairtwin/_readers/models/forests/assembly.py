"""Checking a library's trees, and joining them into one forest over the model's own inputs."""

from collections.abc import Iterable, Mapping
from dataclasses import field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value
from fairtwin._model.forest.cells import Cells
from fairtwin._model.forest.splits import Splits
from fairtwin._model.forest.trees import LEAF, Forest
from fairtwin._readers.models.limits import WIDEST, Allowance, require_at_most
from fairtwin._readers.models.refusals import damaged

MOST_TREES = 50_000
DEEPEST_TREE = 512
#: A node counts once for each of the model's outputs.
MOST_NODES = 4_000_000
# Sums of leaves under this size cannot overflow, even in float32.
_LARGEST_LEAF = 1e30


@frozen_value
class Tree:
    """One tree, with an entry for each node in every array. Node 0 is the root."""

    #: The children. A leaf's left child is ``LEAF``.
    left: NDArray[Any]
    right: NDArray[Any]
    input: NDArray[Any]
    #: A number goes left if it is below this. With NaN, every number does.
    below: NDArray[Any]
    missing_left: NDArray[Any]
    #: [nodes], or [nodes, k] for several outputs. Only the leaves' count.
    values: NDArray[Any]
    #: The first output that the values add to.
    output: int = 0
    #: In place of ``below``, for some nodes: a number goes left if an odd count of these are at
    #: most that number.
    turns: Mapping[int, Floats] = field(default_factory=dict)


def after(values: ArrayLike) -> Floats:
    """Return the ``below`` that means "at most these values"."""
    floats = np.asarray(values, dtype=np.float64)
    return np.where(floats == np.inf, np.nan, np.nextafter(floats, np.inf))


def exactly(values: ArrayLike) -> Floats:
    """Return the ``turns`` that send only these values left."""
    distinct = np.unique(np.asarray(values, dtype=np.float64))
    return np.append(distinct, after(distinct))


def negated(turns: Floats) -> Floats:
    """Return the ``turns`` that send every number the other way."""
    return np.append(-np.inf, turns)


def set_bits(words: ArrayLike) -> Floats:
    """Return the members of a set that is stored as bits in 32-bit words."""
    packed = np.asarray(words).astype("<u4").view(np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little")).astype(np.float64)


def require(condition: object, problem: str) -> None:
    if not condition:
        raise damaged(problem)


def require_size(inputs: int, outputs: int = 1) -> None:
    require(inputs > 0 and outputs > 0, "it has no inputs or no outputs")
    require_at_most(inputs, WIDEST, "inputs")
    require_at_most(outputs, WIDEST, "outputs")


def assemble(
    trees: Iterable[Tree], inputs: int, base: ArrayLike, scale: Rational = exact.ONE
) -> Forest:
    """Return ``base + scale * (the sum of the trees)``, or refuse trees that are not sound."""
    start = np.asarray(base, dtype=np.float64)
    require_size(inputs, len(start))
    require((np.abs(start) < _LARGEST_LEAF).all(), "its base score is not a usable number")
    require(0 < scale < _LARGEST_LEAF, "its scale is not a positive number")
    parts, roots, total = [], [], 0
    turns: dict[int, Floats] = {}
    room = Allowance(MOST_NODES // len(start), "nodes in its trees")
    for number, tree in enumerate(trees):
        require_at_most(number + 1, MOST_TREES, "trees")
        room.spend(len(tree.left))
        parts.append(_checked(tree, f"tree {number}", total, inputs, len(start)))
        turns |= {total + node: own for node, own in tree.turns.items()}
        roots.append(total)
        total += len(tree.left)
    require(roots, "it has no trees")
    children, asked, below, missing_left, values = map(np.concatenate, zip(*parts, strict=True))
    del parts
    nodes, new_roots, left = _in_order(children, np.array(roots), MOST_NODES // len(start))

    # Nodes that ask the same question share a split.
    lists: dict[bytes, int] = {}
    listed = np.zeros(total, np.int64)
    for node, own in turns.items():
        listed[node], below[node] = lists.setdefault(own.tobytes(), len(lists) + 1), 0
    inner = nodes[left != LEAF]
    levels, level = np.unique(below[inner], return_inverse=True)
    question = (listed[inner] * len(levels) + level) * inputs + asked[inner]
    _, first, which = np.unique(2 * question + missing_left[inner], True, True)
    split, asking = np.full(len(nodes), LEAF), inner[first]
    split[left != LEAF] = which
    own_turns = {int(s): turns[asking[s]] for s in np.flatnonzero(listed[asking])}
    cells, splits = _splits(inputs, asked[asking], below[asking], missing_left[asking], own_turns)
    leaves = np.where((left == LEAF)[:, None], values[nodes], 0.0)
    return Forest(cells, splits, new_roots, split, left, leaves, exact.rationals(start), scale)


def _checked(
    tree: Tree, name: str, offset: int, inputs: int, outputs: int
) -> tuple[NDArray[Any], ...]:
    size = len(tree.left)
    columns = tree.left, tree.right, tree.input, tree.below, tree.missing_left
    even = all(x.shape == (size,) for x in columns) and len(tree.values) == size
    require(size and even, f"the lists of {name} are empty or differ in length")
    require(
        all(x.dtype.kind in "iu" for x in columns[:3]), f"{name} has an index that is not whole"
    )
    leaf = tree.left == LEAF
    children = np.stack([tree.left, tree.right], axis=1).astype(np.int64)
    inside = (children >= 0) & (children < size)
    require(inside[~leaf].all(), f"{name} has a child that is not one of its nodes")
    asked = np.where(leaf, 0, tree.input.astype(np.int64))
    require(((asked >= 0) & (asked < inputs)).all(), f"{name} splits on an input that is not there")
    require(all(0 <= node < size for node in tree.turns), f"{name} has categories for no node")
    own = tree.values.reshape(size, -1).astype(np.float64)
    require((np.abs(own[leaf]) < _LARGEST_LEAF).all(), f"{name} has a leaf that is NaN or huge")
    require(0 <= tree.output <= outputs - own.shape[1], f"{name} adds to an unknown output")
    values = np.zeros((size, outputs))
    values[:, tree.output : tree.output + own.shape[1]] = own
    children = np.where(leaf[:, None], LEAF, children + offset)
    return children, asked, tree.below.astype(np.float64), tree.missing_left != 0, values


def _in_order(children: Ints, roots: Ints, most: int) -> tuple[Ints, Ints, Ints]:
    """Number the nodes tree by tree, breadth first. A node with two parents is copied.

    Return the old number of each new node, the new roots and the new left children.
    """
    levels, owners, count = [roots], [np.arange(len(roots))], len(roots)
    while (inner := children[levels[-1], 0] != LEAF).any():
        levels.append(children[levels[-1][inner]].ravel())
        owners.append(np.repeat(owners[-1][inner], 2))
        count += len(levels[-1])
        if count > len(children) >= count - len(levels[-1]) or len(levels) > DEEPEST_TREE + 1:
            require(not _has_cycle(children), "a tree's branches run in a circle")
        require_at_most(len(levels) - 1, DEEPEST_TREE, "levels in a tree")
        require_at_most(count, most, "nodes in its trees")
    old, owner = np.concatenate(levels), np.concatenate(owners)
    order = np.argsort(owner, kind="stable")
    nodes, owner = old[order], owner[order]
    inner = children[nodes, 0] != LEAF
    left = np.where(inner, 2 * np.cumsum(inner) - 1 + owner, LEAF)
    return nodes, np.searchsorted(owner, np.arange(len(roots))), left


def _has_cycle(children: Ints) -> bool:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    parents, sides = np.nonzero(children != LEAF)
    links, size = (parents, children[parents, sides]), len(children)
    graph = coo_array((np.ones(len(parents)), links), shape=(size, size))
    return bool(
        graph.diagonal().any() or connected_components(graph, connection="strong")[0] < size
    )


def _splits(
    inputs: int, asked: Ints, below: Floats, missing_left: NDArray[Any], turns: dict[int, Floats]
) -> tuple[tuple[Cells, ...], Splits]:
    """Cut each input into cells, and say where among them each split changes side."""
    every = np.arange(len(asked))
    plain = np.delete(every, list(turns))
    owners = np.concatenate([plain, plain, *(np.full(len(x), s) for s, x in turns.items())])
    places = np.concatenate([np.full(len(plain), -np.inf), below[plain], *turns.values()]) + 0.0
    owners, places = owners[~np.isnan(places)], places[~np.isnan(places)]
    order = np.argsort(asked[owners], kind="stable")
    cells, bounds = [], np.empty(len(places), np.int64)
    for group in np.split(order, np.searchsorted(asked[owners][order], np.arange(1, inputs))):
        cells.append(Cells(np.unique(places[group][places[group] > -np.inf])))
        bounds[group] = cells[-1].locate(places[group])
    missing = np.array([own.missing for own in cells])[asked]
    turning = (np.bincount(owners, minlength=len(asked)) % 2 == 1) != missing_left
    owners = np.concatenate([owners, every[turning], every[missing_left]])
    bounds = np.concatenate([bounds, missing[turning], missing[missing_left] + 1])
    return tuple(cells), Splits.toggled(asked, owners, bounds)
