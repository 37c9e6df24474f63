"""The three tree operators of ``ai.onnx.ml``, with the meaning that onnxruntime gives them."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.errors import quote
from fairtwin._base.exact import Rational
from fairtwin._model.forest.trees import LEAF, Forest
from fairtwin._readers.models.forests import assembly
from fairtwin._readers.models.forests.assembly import (
    Tree,
    after,
    assemble,
    exactly,
    negated,
    require,
)
from fairtwin._readers.models.forests.model import LinkName, inexact
from fairtwin._readers.models.limits import require_at_most

# In the order in which TreeEnsemble numbers them.
_MODES = ("LEQ", "LT", "GTE", "GT", "EQ", "NEQ", "MEMBER")
_LEQ, _LT, _GTE, _GT, _EQ, _NEQ, _MEMBER = range(len(_MODES))
_MODE_OF = {f"BRANCH_{name}": number for number, name in enumerate(_MODES[:-1])} | {"LEAF": LEAF}
_TRANSFORMS = ("NONE", "SOFTMAX", "LOGISTIC", "SOFTMAX_ZERO", "PROBIT")
_AGGREGATES = ("AVERAGE", "SUM", "MIN", "MAX")


class Ensemble(NamedTuple):
    forest: Forest
    link: LinkName
    #: ``None`` unless the operator is a classifier.
    labels: tuple[str, ...] | None
    #: The inputs that are looked up in sets, where onnxruntime may drop their fractions.
    whole: frozenset[int]


class _Nodes(NamedTuple):
    """The nodes of all trees, with children that count from the very first."""

    mode: Ints
    input: Ints
    value: Floats
    missing_true: NDArray[Any]
    #: [nodes, 2]: where true and false lead.
    children: Ints
    leaves: Floats
    members: Mapping[int, Floats] = {}


def read_ensemble(operator: str, attributes: Mapping[str, Any], inputs: int) -> Ensemble:
    given = {name.removesuffix("_as_tensor"): value for name, value in attributes.items()}
    classes = given.get("classlabels_int64s", given.get("classlabels_strings"))
    outputs = given["n_targets"] if classes is None else len(classes)
    assembly.require_size(inputs, outputs)
    require_at_most(
        len(given["nodes_modes"]) * outputs, 2 * assembly.MOST_NODES, "nodes in its trees"
    )
    transform, aggregate = (
        given.get("post_transform", "NONE"),
        given.get("aggregate_function", "SUM"),
    )
    if operator == "TreeEnsemble":
        transform = _TRANSFORMS[given.get("post_transform", 0)]
        aggregate = _AGGREGATES[given.get("aggregate_function", 1)]
    if aggregate not in _AGGREGATES[:2]:
        raise inexact(f"taking the {quote(aggregate)} of the trees")
    nodes, roots = (_joined if operator == "TreeEnsemble" else _listed)(given, outputs)
    base = np.asarray(given.get("base_values", ()), dtype=np.float64)
    link: LinkName | None = "identity" if transform == "NONE" else None
    if outputs == 2 and classes is not None:
        nodes, base, link = _binary(given, nodes, base, transform)
    elif outputs > 1 and transform == "SOFTMAX":
        link = "softmax"
    elif outputs > 1 and (classes is None or (nodes.leaves < 0).any()):
        link = None
    if link is None or (classes is not None and (outputs < 2 or aggregate != "SUM")):
        raise inexact(f"the transform {quote(transform)} of these trees' outputs")
    require(len(base) in (0, nodes.leaves.shape[1]), "its base values do not match its outputs")
    scale = Rational(1, len(roots)) if aggregate == "AVERAGE" else exact.ONE
    if link == "identity" and classes is not None and outputs == 2:
        scale = _for_tied_votes(nodes.leaves, len(roots))
    base = base if len(base) else np.zeros(nodes.leaves.shape[1])
    forest = assemble(_trees(nodes, roots), inputs, base, scale)
    labels = None if classes is None else tuple(map(str, classes))
    return Ensemble(forest, link, labels, frozenset(nodes.input[nodes.mode == _MEMBER].tolist()))


def _binary(
    given: Mapping[str, Any], nodes: _Nodes, base: Floats, transform: str
) -> tuple[_Nodes, Floats, LinkName | None]:
    """Exporters store one score for two classes, and leave its meaning to the runtime.

    onnxruntime cuts it at 1/2 if no weight is negative, and else at 0, whatever the transform.
    """
    signed = bool((np.asarray(given["class_weights"]) < 0).any())
    if set(np.unique(given["class_ids"])) != {0} or len(base) > 1:
        # CatBoost stores the logit for the second class, and its negative for the first.
        if transform != "LOGISTIC" or len(base) or nodes.leaves.sum(axis=1).any():
            raise inexact("a separate score for each of two classes")
        return nodes._replace(leaves=nodes.leaves[:, 1:]), base, "logistic"
    links: dict[tuple[str, bool], LinkName] = {
        ("NONE", False): "identity",
        ("LOGISTIC", True): "logistic",
    }
    return nodes._replace(leaves=nodes.leaves[:, :1]), base, links.get((transform, signed))


def _for_tied_votes(leaves: Floats, trees: int) -> Rational:
    """Return the scale, all but 1, at which a tie of pure leaves goes as it does in float32.

    Such a leaf holds a rounded ``1 / trees``. Ties are common, and exact sums break some otherwise.
    """
    vote, half = np.float32(1 / trees), Rational(1, 2)
    if trees % 2 or vote not in leaves:
        return exact.ONE
    rounded = Rational(float(np.full(trees // 2, vote).cumsum()[-1]))
    whole = trees // 2 * Rational(float(vote))
    return exact.ONE if (rounded > half) == (whole > half) else rounded / whole


def _listed(given: Mapping[str, Any], outputs: int) -> tuple[_Nodes, Ints]:
    """In the older operators, a tree's number and a node's number together name a node."""
    prefix = "class" if "class_ids" in given else "target"
    trees = np.asarray(given["nodes_treeids"])
    keys = (trees << 32) + given["nodes_nodeids"]
    order = np.argsort(keys)
    ordered = np.append(keys[order], np.iinfo(np.int64).max)
    require((np.diff(ordered) > 0).all(), "two nodes have the same number")

    def find(tree: Any, node: Any, needed: Any = True) -> Ints:
        wanted = (np.asarray(tree) << 32) + node
        at = np.searchsorted(ordered, wanted)
        require(
            ((ordered[at] == wanted) | ~np.asarray(needed)).all(),
            "it names a node that is not there",
        )
        return np.asarray(np.append(order, 0)[at])

    modes = np.array([_MODE_OF[mode] for mode in given["nodes_modes"]])
    sides = [find(trees, given[f"nodes_{x}nodeids"], modes != LEAF) for x in ("true", "false")]
    weighted = find(given[f"{prefix}_treeids"], given[f"{prefix}_nodeids"])
    leaves = _leaves(
        len(keys), outputs, weighted, given[f"{prefix}_ids"], given[f"{prefix}_weights"]
    )
    tracks = np.asarray(given.get("nodes_missing_value_tracks_true", np.zeros(len(keys))))
    asked, values = np.asarray(given["nodes_featureids"]), np.asarray(given["nodes_values"], float)
    roots = np.flatnonzero(np.diff(trees, prepend=trees[0] - 1))
    require(len(roots) == len(np.unique(trees)), "the nodes of a tree do not stand together")
    return _Nodes(modes, asked, values, tracks, np.stack(sides, axis=1), leaves), roots


def _joined(given: Mapping[str, Any], outputs: int) -> tuple[_Nodes, Ints]:
    """In TreeEnsemble, all trees share one list of inner nodes and one of leaves."""
    inner, count = len(given["nodes_modes"]), len(given["leaf_weights"])

    def for_all(values: Any, rest: int = 0) -> NDArray[Any]:
        return np.append(np.asarray(values) + 0, np.full(count, rest))

    sides = []
    for side in ("true", "false"):
        child, leaf = (
            np.asarray(given[f"nodes_{side}nodeids"]),
            np.array(given[f"nodes_{side}leafs"], bool),
        )
        require(
            ((child >= 0) & (child < np.where(leaf, count, inner))).all(),
            "it names a node that is not there",
        )
        sides.append(for_all(child + inner * leaf))
    modes, roots = for_all(given["nodes_modes"], LEAF), np.asarray(given["tree_roots"])
    require(
        (modes <= _MEMBER).all() and ((roots >= 0) & (roots < inner)).all(),
        "a root or a mode is unknown",
    )
    # Each set ends with NaN.
    listed = np.asarray(given.get("membership_values", ()), dtype=np.float64)
    sets = [part[:-1] for part in np.split(listed, np.flatnonzero(np.isnan(listed)) + 1)[:-1]]
    members = dict(zip(np.flatnonzero(modes == _MEMBER).tolist(), sets, strict=True))
    places = inner + np.arange(count)
    leaves = _leaves(inner + count, outputs, places, given["leaf_targetids"], given["leaf_weights"])
    tracks = given.get("nodes_missing_value_tracks_true", np.zeros(inner))
    asked, values, tracks = map(for_all, (given["nodes_featureids"], given["nodes_splits"], tracks))
    return _Nodes(modes, asked, values, tracks, np.stack(sides, axis=1), leaves, members), roots


def _leaves(nodes: int, outputs: int, places: Ints, targets: Any, weights: Any) -> Floats:
    require(
        len(places) == len(targets) == len(weights) and min(targets) >= 0,
        "its leaves are incomplete",
    )
    require(len(np.unique(places * outputs + targets)) == len(places), "a leaf has two weights")
    leaves = np.zeros((nodes, outputs))
    leaves[places, targets] = weights
    return leaves


def _trees(nodes: _Nodes, roots: Ints) -> Iterator[Tree]:
    """Gather each root's nodes. "True" is left, except where it means "greater"."""
    require(len({len(column) for column in nodes[:-1]}) == 1, "its lists differ in length")
    mode, value = nodes.mode, nodes.value.astype(np.float64)
    require(not np.isnan(value[(mode != LEAF) & (mode != _MEMBER)]).any(), "a threshold is NaN")
    greater = np.isin(mode, (_GTE, _GT))
    below = np.where(np.isin(mode, (_LEQ, _GT)), after(value), value)
    # NaN differs from every number, so that test is true whatever the node says.
    missing_left = ((nodes.missing_true != 0) | (mode == _NEQ)) != greater
    children = np.where(greater[:, None], nodes.children[:, ::-1], nodes.children)
    place, owner = np.zeros(len(mode), np.int64), np.full(len(mode), -1)
    for number, root in enumerate(roots.tolist()):
        levels = [np.array([root])]
        while len(level := levels[-1]):
            require_at_most(len(levels) - 1, assembly.DEEPEST_TREE, "levels in a tree")
            owner[level] = number
            found = np.unique(children[level[mode[level] != LEAF]])
            levels.append(found[owner[found] != number])
        own = np.concatenate(levels)
        place[own] = np.arange(len(own))
        left, right = np.where(mode[own] == LEAF, LEAF, place[children[own]].T)
        turns = {}
        for node in own[mode[own] >= _EQ].tolist():
            equal = exactly(nodes.members.get(node, value[node]))
            turns[int(place[node])] = negated(equal) if mode[node] == _NEQ else equal
        columns = nodes.input[own], below[own], missing_left[own], nodes.leaves[own]
        yield Tree(left, right, *columns, turns=turns)
