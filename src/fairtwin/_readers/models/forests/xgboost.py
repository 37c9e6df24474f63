"""XGBoost's JSON and UBJSON, from release 1.0 on.

A number goes left if its float32 is below the threshold. A listed category goes right.
"""

import itertools
import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._base.errors import quote
from fairtwin._model.forest.composition import TO_FLOAT32, Source, replacing
from fairtwin._model.forest.trees import LEAF
from fairtwin._readers.models.forests import ubjson
from fairtwin._readers.models.forests.assembly import Tree, assemble, negated, require, require_size
from fairtwin._readers.models.forests.model import (
    ForestModel,
    Input,
    LinkName,
    categories_of,
    each_through,
    inexact,
)

_CLASSIFIERS: dict[str, LinkName] = {
    **dict.fromkeys(("binary:logistic", "reg:logistic", "binary:logitraw"), "logistic"),
    **dict.fromkeys(("multi:softprob", "multi:softmax"), "softmax"),
}
_ERRORS = ("squarederror", "linear", "squaredlogerror", "absoluteerror", "pseudohubererror")
_REGRESSORS: dict[str, LinkName] = {
    **{f"reg:{error}": "identity" for error in (*_ERRORS, "quantileerror")},
    **dict.fromkeys(("rank:pairwise", "rank:ndcg", "rank:map"), "identity"),
    **dict.fromkeys(("count:poisson", "reg:gamma", "reg:tweedie"), "exp"),
    **dict.fromkeys(("survival:cox", "survival:aft"), "exp"),
}


def read_xgboost(document: Mapping[str, Any], wrapped: bool | None = None) -> ForestModel:
    """``wrapped`` tells if the scikit-learn wrapper runs it; by default, if one saved it."""
    learner = document["learner"]
    shape, attributes = learner["learner_model_param"], learner.get("attributes", {})
    width, outputs = int(shape["num_feature"]), max(1, int(shape["num_class"]))
    require_size(width, outputs)
    wrapped = "scikit_learn" in attributes if wrapped is None else wrapped
    objective, booster = learner["objective"]["name"], learner["gradient_booster"]
    link = (_CLASSIFIERS | _REGRESSORS).get(objective)
    # The wrapper cuts such logits at 1/2, and early releases took their base score otherwise.
    unclear = objective == "binary:logitraw" and (wrapped or list(document["version"]) < [1, 4])
    if link is None or unclear:
        raise inexact(f"the objective {quote(objective)}")
    if booster["name"] not in ("gbtree", "dart"):
        raise inexact(f"the booster {quote(booster['name'])}")
    if int(shape.get("num_target", 1)) > 1 or (outputs > 1) != (link == "softmax"):
        raise inexact("predicting several targets")
    model = booster.get("gbtree", booster)["model"]
    count = int(model["gbtree_model_param"]["num_trees"])
    weights = _singles(
        booster.get("weight_drop", model.get("weight_drop", [1] * len(model["trees"])))
    )
    sizes = {count, len(weights), len(model["trees"]), len(model["tree_info"])}
    require(len(sizes) == 1, "it does not hold as many trees as it says")
    used, caveats = _early_stopping(model, attributes, outputs, wrapped)
    trees = map(_tree, model["trees"][:used], model["tree_info"], weights)
    base = _singles(shape["base_score"].strip("[]").split(",")).astype(np.float32)
    if objective != "binary:logitraw" and link in ("logistic", "exp"):
        base = (
            np.log(base, dtype=np.float64) if link == "exp" else -np.log(1 / base - 1, dtype=float)
        )
    forest = assemble(trees, width, np.broadcast_to(_singles(base), outputs))
    inputs = tuple(_inputs(learner, model, width))
    kinds = learner.get("feature_types") or ()
    if coded := sum(
        kind == "c" and not (x.values or x.joined) for x, kind in zip(inputs, kinds, strict=False)
    ):
        caveats += (
            f"The model does not store which category has which code in {coded} of its "
            "columns. The result holds if the spec lists their values in the order of training.",
        )
    # The wrappers of release 1 saved their settings too.
    settings = json.loads(attributes.get("scikit_learn", "{}"))
    sources, classes = _sources(width, settings.get("missing")), settings.get("classes_")
    labels = tuple(map(str, classes)) if classes else None
    regression = objective in _REGRESSORS
    return ForestModel(
        inputs, sources, forest, link, regression, labels=labels, absent=np.nan, caveats=caveats
    )


def read_live_xgboost(model: Any) -> ForestModel:
    wrapped = hasattr(model, "get_booster")
    if wrapped and callable(model.objective):
        raise inexact("an objective that is Python code")
    booster = model.get_booster() if wrapped else model
    read = read_xgboost(ubjson.loads(bytes(booster.save_raw("ubj"))), wrapped)
    kinds = zip(read.inputs, booster.feature_types or (), strict=False)
    if any(kind == "c" and own.name and not (own.values or own.joined) for own, kind in kinds):
        raise inexact("a pandas category whose values the model does not store")
    sources = _sources(len(read.inputs), getattr(model, "missing", None))
    # A bare booster that was loaded from a wrapper's file may not be what its user means.
    caveats = read.caveats if not wrapped and booster.attr("scikit_learn") else ()
    return replace(read, sources=sources, caveats=caveats)


def _sources(width: int, marker: float | None) -> tuple[Source, ...]:
    """``marker`` is a number that stands for a missing value."""
    if marker is None or np.isnan(marker):
        return each_through(width, TO_FLOAT32)
    return each_through(width, TO_FLOAT32, replacing(float(np.float32(marker)), np.nan))


def _early_stopping(
    model: Mapping[str, Any], attributes: Mapping[str, str], outputs: int, wrapped: bool
) -> tuple[int, tuple[str, ...]]:
    """Return how many trees count. The wrapper stops at the best round, and a booster does not."""
    count = len(model["trees"])
    if "best_iteration" not in attributes:
        return count, ()
    rounds = int(attributes["best_iteration"]) + 1
    require(rounds > 0, "its best iteration is negative")
    if "iteration_indptr" in model:
        best = int(model["iteration_indptr"][rounds])
    else:
        saved = json.loads(attributes.get("scikit_learn", "{}")).get("num_parallel_tree")
        best = (
            rounds * outputs * int(model["gbtree_model_param"].get("num_parallel_tree", saved or 1))
        )
    require(0 < best <= count, "its best iteration is not one of its rounds")
    if best == count:
        return count, ()
    ways = (
        f"the first {best:,}, as XGBoost's scikit-learn classes do",
        "all, as Booster.predict does",
    )
    return best if wrapped else count, (
        f"Training stopped early. Of the file's {count:,} trees, this result uses "
        f"{ways[not wrapped]}. If you use {ways[wrapped]}, save just those trees, or pass the "
        "model as that class.",
    )


def _singles(values: Any) -> Floats:
    """The text of a JSON file only names a float32."""
    return np.asarray(values, dtype=np.float64).astype(np.float32).astype(np.float64)


def _tree(tree: Mapping[str, Any], output: int, weight: float) -> Tree:
    left, right = np.asarray(tree["left_children"]), np.asarray(tree["right_children"])
    values = below = _singles(tree["split_conditions"])
    require(len(left) == len(right) == int(tree["tree_param"]["num_nodes"]), "nodes are missing")
    if (size := int(tree["tree_param"].get("size_leaf_vector", 1))) > 1:
        values = _singles(tree.get("leaf_weights", tree["base_weights"])).reshape(-1, size)
        if "leaf_weights" in tree:
            values = values[np.where(left == LEAF, right, 0)]
    else:
        # XGBoost takes the node after the left child, whatever the file says.
        require(
            ((left == LEAF) | (right == left + 1)).all(), "a node's children are not neighbours"
        )
    turns, lists = {}, ("categories_nodes", "categories_segments", "categories_sizes")
    for node, start, length in zip(*(tree.get(name, ()) for name in lists), strict=True):
        codes = np.unique(np.asarray(tree["categories"][start : start + length], np.float64))
        require(len(codes) == length, "a split's categories are missing")
        turns[int(node)] = negated(np.append(codes, codes + 1))
    listed = np.flatnonzero(tree.get("split_type", ()))
    require(
        all(node in turns for node in listed if left[node] != LEAF), "a split has no categories"
    )
    turns = {node: turns[node] for node in listed.tolist() if node in turns}
    # No number is below NaN.
    below = np.where(np.isnan(below), -np.inf, below)
    asked, missing_left = np.asarray(tree["split_indices"]), np.asarray(tree["default_left"])
    return Tree(left, right, asked, below, missing_left, values * weight, int(output), turns)


def _inputs(learner: Mapping[str, Any], model: Mapping[str, Any], width: int) -> Iterator[Input]:
    """The names of a column's codes are stored from release 3.1 on."""
    names, kinds = (learner.get(key) or [""] * width for key in ("feature_names", "feature_types"))
    encodings = model.get("cats", {}).get("enc") or [{"values": ()}] * width
    require(len(names) == len(kinds) == len(encodings) == width, "it does not name each input")
    for name, kind, encoding in zip(map(str, names), kinds, encodings, strict=True):
        stored = np.asarray(encoding["values"], dtype=np.int64)
        values, text = stored.tolist(), stored.astype(np.uint8).tobytes()
        if "cats" not in model and kind == "c" and name:
            yield Input(name, joined=b"")
        elif "offsets" in encoding and not text.isascii():
            # XGBoost counts letters where it should count bytes, and so loses the last ones.
            yield Input(name, joined=text)
        else:
            if "offsets" in encoding:
                values = [text[a:b].decode() for a, b in itertools.pairwise(encoding["offsets"])]
            yield Input(name, categories_of(values), native=bool(values))
