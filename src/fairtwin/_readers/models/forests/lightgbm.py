"""LightGBM's text format.

A number goes left if it is at most the threshold, in float64. A listed category goes left.
"""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairtwin._base import exact
from fairtwin._base.errors import quote
from fairtwin._base.exact import Rational
from fairtwin._model.feature import Value
from fairtwin._model.forest.composition import Step
from fairtwin._model.forest.trees import LEAF
from fairtwin._readers.models.forests.assembly import (
    Tree,
    after,
    assemble,
    require,
    require_size,
    set_bits,
)
from fairtwin._readers.models.forests.model import (
    ForestModel,
    Input,
    LinkName,
    categories_of,
    each_through,
    inexact,
)

_CLASSIFIERS: dict[str, LinkName] = {
    "binary": "logistic",
    "cross_entropy": "logistic",
    "multiclass": "softmax",
}
_REGRESSORS: dict[str, LinkName] = {
    **dict.fromkeys(("regression", "regression_l1", "huber", "fair", "quantile"), "identity"),
    **dict.fromkeys(("mape", "lambdarank", "rank_xendcg"), "identity"),
    **dict.fromkeys(("poisson", "gamma", "tweedie"), "exp"),
    "cross_entropy_lambda": "softplus",
}
# LightGBM takes numbers up to this size for zero.
_ZERO = float(np.float32(1e-35))
_FLUSH = Step(lambda x: np.where(np.abs(x) <= _ZERO, 0.0, x))
# The bits of a node's decision_type. The two above them say which values are missing.
_CATEGORICAL, _DEFAULT_LEFT = 1, 2
_ZERO_IS_MISSING, _NAN_IS_MISSING = 1, 2


def read_lightgbm(text: str) -> ForestModel:
    body, ended, tail = text.replace("\r\n", "\n").partition("\nend of trees")
    require(ended, "it ends before its trees do")
    header, *blocks = body.split("\nTree=")
    head = _entries(header)
    width, outputs = int(head["max_feature_idx"]) + 1, int(head["num_tree_per_iteration"])
    require_size(width, outputs)
    objective, *options = head.get("objective", "custom").split()
    link = (_CLASSIFIERS | _REGRESSORS).get(objective)
    if link is None or "sqrt" in options:
        raise inexact(f"the objective {quote(' '.join([objective, *options]))}")
    require((outputs > 1) == (link == "softmax"), "its classes do not match its objective")
    sizes = head["tree_sizes"].split() if "tree_sizes" in head else blocks
    whole = blocks and len(sizes) == len(blocks) and len(blocks) % outputs == 0
    require(whole, "it does not hold as many trees as it says")
    scale = Rational(outputs, len(blocks)) if "average_output" in head else exact.ONE
    for option in options:
        if option.startswith("sigmoid:"):
            scale *= Rational(float(option.removeprefix("sigmoid:")))
    trees = (_tree(_entries(block), number % outputs) for number, block in enumerate(blocks))
    forest = assemble(trees, width, np.zeros(outputs), scale)
    inputs, lists = _inputs(head, tail, width)
    sources, regression = each_through(width, _FLUSH), objective in _REGRESSORS
    return ForestModel(inputs, sources, forest, link, regression, code_lists=lists)


def read_live_lightgbm(model: Any) -> ForestModel:
    """The text ends at the best round, as predictions do."""
    read = read_lightgbm(getattr(model, "booster_", model).model_to_string())
    if read.code_lists:
        raise inexact("a pandas category that is ordered, or is not declared as categorical,")
    return read


def _entries(block: str) -> dict[str, str]:
    return {key: value for key, _, value in (line.partition("=") for line in block.split("\n"))}


def _tree(entries: Mapping[str, str], output: int) -> Tree:
    if entries.get("is_linear", "0") != "0":
        raise inexact("a linear model in each leaf")
    leaves = int(entries["num_leaves"])

    def numbers(key: str, kind: type, count: int | None = leaves - 1) -> NDArray[Any]:
        array: NDArray[Any] = np.array(entries.get(key, "").split(), dtype=kind)
        require(count in (None, len(array)), f"a tree's {key} has the wrong length")
        return array

    def for_all(inner: NDArray[Any], rest: int = 0) -> NDArray[Any]:
        return np.append(inner, np.full(leaves, rest))

    values = np.append(
        np.zeros(len(numbers("threshold", float))), numbers("leaf_value", float, leaves)
    )
    # The leaves are numbered -1, -2, ..., and here they follow the inner nodes.
    children = np.stack([numbers("left_child", int), numbers("right_child", int)])
    require((children < leaves - 1).all(), "a tree has a child that is not one of its nodes")
    left, right = (
        for_all(x, LEAF) for x in np.where(children < 0, leaves - 2 - children, children)
    )
    kinds, thresholds = numbers("decision_type", int), numbers("threshold", float)
    require(not np.isnan(thresholds).any(), "a threshold is NaN")
    below, missing, default_left = after(thresholds), kinds >> 2 & 3, kinds & _DEFAULT_LEFT != 0
    categorical, zero_left = kinds & _CATEGORICAL != 0, thresholds >= 0
    # Where no value counts as missing, NaN is taken for zero.
    missing_left = np.where(
        np.isin(missing, (_ZERO_IS_MISSING, _NAN_IS_MISSING)), default_left, zero_left
    )
    turns = {}
    for node in np.flatnonzero((missing == _ZERO_IS_MISSING) & (default_left != zero_left)):
        turns[int(node)] = np.array([-np.inf, below[node], 0, after(0)])
    words, starts = numbers("cat_threshold", int, None), numbers("cat_boundaries", int, None)
    for node in np.flatnonzero(categorical):
        index = int(thresholds[node])
        listed = 0 <= index < len(starts) - 1 and 0 <= starts[index] <= starts[index + 1] <= len(
            words
        )
        require(listed, "a split's categories are missing")
        codes = set_bits(words[starts[index] : starts[index + 1]])
        # A code is the number without its fraction, so zero starts just above -1.
        turns[int(node)] = np.append(np.where(codes == 0, after(-1), codes), codes + 1)
    columns = numbers("split_feature", int), below, missing_left & ~categorical
    asked, below, missing_left = map(for_all, columns)
    return Tree(left, right, asked, below, missing_left, values, output, turns)


def _inputs(
    head: Mapping[str, str], tail: str, width: int
) -> tuple[tuple[Input, ...], tuple[tuple[Value, ...], ...]]:
    """Return the inputs, and the lists of categories if it is not clear whose they are."""
    names, infos = head["feature_names"].split(" "), head["feature_infos"].split(" ")
    require(len(names) == len(infos) == width, "it does not name each of its inputs")
    complete = "\nparameters:" not in tail or "\nend of parameters" in tail
    require(complete, "it ends within its parameters")
    saved = re.search(r"^pandas_categorical:(.*)", tail, re.MULTILINE)
    lists = tuple(map(categories_of, (json.loads(saved[1]) if saved else None) or ()))
    declared = re.search(r"^\[categorical_feature: ([\d,]+)\]", tail, re.MULTILINE)
    positions = sorted(map(int, declared[1].split(","))) if declared else []
    positions = positions or [i for i, x in enumerate(infos) if x != "none" and x[:1] != "["]
    # A column may have a list without being declared, or be declared without having one.
    known = dict(zip(positions, lists, strict=True)) if len(positions) == len(lists) else {}
    numeric = {info for index, info in enumerate(infos) if index not in known}
    if not all(_is_own_list(own, infos[index], numeric) for index, own in known.items()):
        known = {}
    names = ["" if name == f"Column_{index}" else name for index, name in enumerate(names)]
    inputs = tuple(Input(name, known.get(i, ()), native=i in known) for i, name in enumerate(names))
    return inputs, () if known else lists


def _is_own_list(values: Sequence[Value], info: str, numeric: Collection[str]) -> bool:
    """Judge by the codes that training saw in a column, and by the other columns' ranges."""
    seen = {int(code) for code in info.split(":") if code.isdecimal()}
    codes = set(range(len(values)))
    # Rare codes are not noted. A list of texts cannot be mistaken for a column's own numbers.
    rival = f"[0:{len(values) - 1}]" in numeric and not any(isinstance(x, str) for x in values)
    return seen == codes or (seen < codes and not rival)
