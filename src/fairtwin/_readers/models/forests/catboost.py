"""CatBoost's JSON.

A number goes right if its float32 is above the border. A category is a hash, which is either
compared with one value, or replaced by a statistic of the target (a CTR) and treated as a number.
"""

import json
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._base.errors import quote
from fairtwin._base.exact import Rational
from fairtwin._model.forest.composition import TO_FLOAT32, Source, Step, lookup
from fairtwin._model.forest.trees import LEAF
from fairtwin._readers.models.forests.assembly import (
    Tree,
    after,
    assemble,
    exactly,
    negated,
    require,
)
from fairtwin._readers.models.forests.model import ForestModel, Input, LinkName, inexact

_CLASSIFIERS: dict[str, LinkName] = {
    **dict.fromkeys(("Logloss", "CrossEntropy"), "logistic"),
    "MultiClass": "softmax",
}
_REGRESSORS: dict[str, LinkName] = {
    **dict.fromkeys(("RMSE", "MAE", "MAPE", "Quantile", "Expectile", "Huber"), "identity"),
    **dict.fromkeys(("Lq", "LogCosh"), "identity"),
    **dict.fromkeys(("Poisson", "Tweedie"), "exp"),
}
# A table of statistics has a category's hash times the square of this as its key.
_MULTIPLIER = 0x4906BA494954CB65
_UNHASH, _EMPTY_SLOT = pow(_MULTIPLIER, -2, 2**64), 2**64 - 1


class _Split(NamedTuple):
    input: int
    below: float = 0.0
    missing_left: bool = True
    turns: Floats | None = None


def read_catboost(document: Mapping[str, Any]) -> ForestModel:
    about, features = document["model_info"], document["features_info"]
    parameters = about.get("params", {})
    loss = parameters.get("loss_function", {}).get("type", "unknown")
    if (link := (_CLASSIFIERS | _REGRESSORS).get(loss)) is None:
        raise inexact(f"the loss {quote(loss)}")
    if features.get("text_features") or features.get("embedding_features"):
        raise inexact("a feature that is free text or an embedding")
    inputs, sources, splits = _features(features, document.get("ctr_data", {}))
    scale, bias = document.get("scale_and_bias", (1, 0))
    classes = about.get("class_params", {})
    outputs = len(classes["class_to_label"]) if link == "softmax" else 1
    if "oblivious_trees" in document:
        trees = (_symmetric(tree, splits, outputs) for tree in document["oblivious_trees"])
    else:
        trees = (_nested(tree, splits, outputs) for tree in document["trees"])
    base = np.broadcast_to(np.ravel(bias) if np.size(bias) else 0, outputs)
    forest = assemble(trees, len(sources), base, Rational(float(scale)))
    labels = tuple(map(str, classes.get("class_names", ()))) or None
    if labels and len(labels) != max(2, outputs):
        raise inexact("a class that no training row has")
    threshold = about.get("binclass_probability_threshold")
    cut = None if threshold is None else Rational(float(threshold))
    regression = loss in _REGRESSORS
    return ForestModel(inputs, sources, forest, link, regression, labels=labels, threshold=cut)


def read_live_catboost(model: Any) -> ForestModel:
    if model.get_text_feature_indices() or model.get_embedding_feature_indices():
        raise inexact("a feature that is free text or an embedding")
    with tempfile.TemporaryDirectory() as folder:
        model.save_model(str(path := Path(folder, "model.json")), format="json")
        return read_catboost(json.loads(path.read_bytes()))


def _features(
    features: Mapping[str, Any], tables: Mapping[str, Any]
) -> tuple[tuple[Input, ...], tuple[Source, ...], list[_Split]]:
    """Return the inputs, what the trees take, and the splits in the order of their numbers."""
    numbers, categories = (features.get(x, []) for x in ("float_features", "categorical_features"))
    inputs, sources, splits = {}, {}, []
    for entry in numbers:
        index = entry["flat_feature_index"]
        inputs[index], sources[index] = _input(entry), Source(index, (TO_FLOAT32,))
        missing_left = not (entry["has_nans"] and entry["nan_value_treatment"] == "AsTrue")
        splits += [_Split(index, below, missing_left) for below in _borders(entry)]
    for entry in categories:
        index = entry["flat_feature_index"]
        inputs[index], sources[index] = (
            _input(entry, frozenset(entry.get("values", ()))),
            Source(index),
        )
        splits += [_Split(index, turns=negated(exactly([x]))) for x in entry.get("values", ())]
    width = len(numbers) + len(categories)
    require(sorted(inputs) == list(range(width)), "its inputs are not numbered in order")
    for entry in features.get("ctrs", ()):
        if len(entry["elements"]) != 1:
            raise inexact("combining features in one target statistic (max_ctr_complexity over 1)")
        owner = categories[entry["elements"][0]["cat_feature_index"]]["flat_feature_index"]
        splits += [_Split(len(sources), below) for below in _borders(entry)]
        hashes, statistic = _statistic(entry, tables[entry["identifier"]])
        sources[len(sources)] = Source(owner, (statistic,))
        inputs[owner] = replace(inputs[owner], hashes=hashes)
    ordered = tuple(sources[index] for index in range(len(sources)))
    return tuple(inputs[index] for index in range(width)), ordered, splits


def _input(entry: Mapping[str, Any], hashes: frozenset[int] | None = None) -> Input:
    name = str(entry.get("feature_id", ""))
    made_up = name == str(entry["flat_feature_index"])
    return Input("" if made_up else name, hashes=hashes, takes_missing=hashes is None)


def _borders(entry: Mapping[str, Any]) -> list[float]:
    borders = np.asarray(entry.get("borders") or (), dtype=np.float32)
    require(not np.isnan(borders).any(), "a border is NaN")
    return list(after(borders).tolist())


def _statistic(entry: Mapping[str, Any], table: Mapping[str, Any]) -> tuple[frozenset[int], Step]:
    """Return the known hashes, and the step to their statistic, in float32 as in CatBoost."""
    rows = np.array(table["hash_map"], dtype=object).reshape(-1, table["hash_stride"])
    rows = rows[[int(key) != _EMPTY_SLOT for key in rows[:, 0]]]
    hashes = [(int(key) * _UNHASH + 2**63) % 2**64 - 2**63 for key in rows[:, 0]]
    require(all(-(2**31) <= x < 2**31 for x in hashes), "a key is not a category's hash")
    # The last row stands for a category that training never saw.
    counts = np.vstack([rows[:, 1:].astype(np.float64), np.zeros(rows.shape[1] - 1)])
    kind, border, total = entry["ctr_type"], entry["target_border_idx"], counts.sum(axis=1)
    if kind in ("Counter", "FeatureFreq"):
        good, total = counts[:, 0], np.full(len(counts), table["counter_denominator"])
    elif kind in ("Borders", "Buckets"):
        good = counts[:, border + 1 :].sum(axis=1) if kind == "Borders" else counts[:, border]
    else:
        raise inexact(f"the target statistic {quote(kind)}")
    keys = ("prior_numerator", "prior_denomerator", "shift", "scale")
    over, under, shift, scale = (np.float32(entry[key]) for key in keys)
    values = ((good.astype(np.float32) + over) / (total.astype(np.float32) + under) + shift) * scale
    step = lookup(np.array(hashes, np.float64), values[:-1].astype(np.float64), float(values[-1]))
    return frozenset(hashes), step


def _split(entry: Mapping[str, Any], splits: Sequence[_Split]) -> _Split:
    """CatBoost goes by a split's number alone. The border beside it must say the same."""
    require(0 <= entry["split_index"] < len(splits), "a split is not one of its features'")
    split = splits[int(entry["split_index"])]
    if "border" in entry:
        require(split.below == after(np.float32(entry["border"])), "a split has two borders")
    return split


def _symmetric(tree: Mapping[str, Any], splits: Sequence[_Split], outputs: int) -> Tree:
    """Split ``i`` gives bit ``i`` of the leaf's number, so the last one is the root's."""
    levels = [_split(entry, splits) for entry in reversed(tree["splits"] or ())]
    leaves = np.asarray(tree["leaf_values"], dtype=np.float64).reshape(-1, outputs)
    require(len(leaves) == 2 ** len(levels), "a tree's leaves do not match its depth")
    inner = [split for depth, split in enumerate(levels) for _ in range(2**depth)]
    left = np.append(2 * np.arange(len(inner)) + 1, np.full(len(leaves), LEAF))
    values = np.vstack([np.zeros((len(inner), outputs)), leaves])
    return _tree(left, inner + [_Split(0)] * len(leaves), values)


def _nested(root: Mapping[str, Any], splits: Sequence[_Split], outputs: int) -> Tree:
    nodes, left = [root], []
    for node in nodes:
        left.append(len(nodes) if "split" in node else LEAF)
        nodes += [node["left"], node["right"]] if "split" in node else []
    own = [_split(node["split"], splits) if "split" in node else _Split(0) for node in nodes]
    values = [np.zeros(outputs) if "split" in x else np.reshape(x["value"], outputs) for x in nodes]
    return _tree(np.array(left), own, np.array(values))


def _tree(left: Any, splits: Sequence[_Split], values: Floats) -> Tree:
    asked, below, missing_left = map(np.array, list(zip(*splits, strict=True))[:3])
    turns = {node: split.turns for node, split in enumerate(splits) if split.turns is not None}
    return Tree(left, left + 1, asked, below, missing_left, values, turns=turns)
