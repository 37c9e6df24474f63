"""scikit-learn's trees, forests and gradient boosters, and linear models over bins."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._base.errors import InputError, quote
from fairtwin._base.exact import Rational
from fairtwin._model.forest.composition import TO_FLOAT32, Source
from fairtwin._model.forest.trees import LEAF
from fairtwin._readers.models.forests.assembly import Tree, after, assemble, set_bits
from fairtwin._readers.models.forests.columns import RawColumns
from fairtwin._readers.models.forests.model import (
    ForestModel,
    Input,
    LinkName,
    each_through,
    inexact,
)
from fairtwin._readers.models.forests.pipelines import Table, encoder
from fairtwin._readers.models.scikit_learn.wrappers import fitted

# The class of a loss's link function, with the factor that turns a raw output into our link's.
_LINKS: dict[str, tuple[LinkName, int]] = {
    "IdentityLink": ("identity", 1),
    "LogLink": ("exp", 1),
    "LogitLink": ("logistic", 1),
    "HalfLogitLink": ("logistic", 2),
    "MultinomialLogit": ("softmax", 1),
}


def _tree(tree: Any, values: Floats, output: int = 0) -> Tree:
    """A number goes left if its float32 is at most the threshold, which is a float64."""
    columns = tree.feature, after(tree.threshold), tree.missing_go_to_left
    return Tree(tree.children_left, tree.children_right, *columns, values, output)


def _inputs(model: Any) -> tuple[Input, ...]:
    if hasattr(model, "__sklearn_tags__"):
        takes_missing = model.__sklearn_tags__().input_tags.allow_nan
    else:
        takes_missing = model._get_tags()["allow_nan"]
    return (Input(takes_missing=takes_missing),) * int(model.n_features_in_)


def _averaged(model: Any) -> ForestModel:
    if fitted(model, "n_outputs_") > 1:
        raise inexact("predicting several targets")
    classes = len(getattr(model, "classes_", ()))
    if classes == 1:
        raise InputError("it knows only one class. Fit it on rows of several.")
    first = int(classes == 2)
    members = [member.tree_ for member in getattr(model, "estimators_", [model])]
    trees = (_tree(tree, tree.value[:, 0, first:]) for tree in members)
    width = model.n_features_in_
    forest = assemble(trees, width, np.zeros(max(1, classes - first)), Rational(1, len(members)))
    sources = each_through(width, TO_FLOAT32)
    return ForestModel(_inputs(model), sources, forest, "identity", regression=not classes)


def _boosted(model: Any) -> ForestModel:
    rounds, width = fitted(model, "estimators_"), model.n_features_in_
    if model.init not in (None, "zero"):
        raise inexact(f"the first estimator {quote(type(model.init).__name__)}")
    link, factor = _LINKS[type(model._loss.link).__name__]
    trees = (_tree(x.tree_, x.tree_.value[:, 0], k) for row in rounds for k, x in enumerate(row))
    base = factor * model._raw_predict_init(np.zeros((1, width)))[0]
    forest = assemble(trees, width, base, factor * Rational(float(model.learning_rate)))
    sources = each_through(width, TO_FLOAT32)
    return ForestModel(_inputs(model), sources, forest, link, not hasattr(model, "classes_"))


def _histogram_tree(predictor: Any, output: int) -> Tree:
    nodes, turns = predictor.nodes, {}
    for node in np.flatnonzero(nodes["is_categorical"] > nodes["is_leaf"]).tolist():
        codes = set_bits(predictor.raw_left_cat_bitsets[nodes["bitset_idx"][node]])
        turns[node] = np.append(codes, codes + 1)
    left = np.where(nodes["is_leaf"], LEAF, nodes["left"].astype(np.int64))
    columns = nodes["feature_idx"], after(nodes["num_threshold"]), nodes["missing_go_to_left"]
    return Tree(left, nodes["right"], *columns, nodes["value"], output, turns)


def _histogram(model: Any) -> ForestModel:
    """It compares in float64, and puts the codes of its categories before its numbers."""
    rounds, width = fitted(model, "_predictors"), model.n_features_in_
    trees = (_histogram_tree(x, k) for row in rounds for k, x in enumerate(row))
    forest = assemble(trees, width, np.ravel(model._baseline_prediction))
    link, _ = _LINKS[type(model._loss.link).__name__]
    read = ForestModel(
        _inputs(model), each_through(width), forest, link, not hasattr(model, "classes_")
    )
    if model._preprocessor is None:
        return read
    x = Table(RawColumns([""] * width), list(each_through(width)))
    coder = model._preprocessor.named_transformers_["encoder"]
    codes = encoder(coder, x.taking(model.is_categorical_)).sources
    return x.columns.before(read, codes + x.taking(~model.is_categorical_).sources)


def scorecard(
    x: Table, weights: Floats, intercepts: Floats, link: LinkName, regression: bool
) -> ForestModel:
    """Return a linear model [outputs, inputs] over bins and categories: a tree for each column."""
    x.columns.refuse_missing(x.sources)
    terms: dict[int, list[tuple[Source, Floats]]] = {}
    for source, column in zip(x.sources, weights.T, strict=True):
        if column.any():
            if not any(step.flat for step in source.steps):
                raise inexact("a linear model over both bins and plain numbers")
            terms.setdefault(source.feature, []).append((source, column))

    def trees() -> Iterator[Tree]:
        for feature, own in terms.items():
            edges = np.unique(np.concatenate([s.edges_before(np.empty(0)) for s, _ in own]))
            members = np.concatenate([[-np.inf], edges, [np.nan]])
            points = np.column_stack([s(members) for s, _ in own]) @ np.array([w for _, w in own])
            # NaN stands where the model has no score, which no valid value reaches.
            yield _search_tree(feature, edges, np.nan_to_num(points))

    width = len(x.columns.inputs)
    forest = assemble(trees(), width, intercepts)
    taken = {source.feature for source in x.sources}
    inputs = tuple(Input(ignored=index not in taken) for index in range(width))
    read = ForestModel(inputs, each_through(width), forest, link, regression)
    return x.columns.before(read, read.sources)


def _search_tree(feature: int, edges: Floats, values: Floats) -> Tree:
    """Return the balanced tree that gives each cell its value. The last is the missing value's."""
    spans, left, below = [(0, len(values))], [], []
    for start, stop in spans:
        middle, inner = (start + stop) // 2, stop - start > 1
        left.append(len(spans) if inner else LEAF)
        below.append(edges[middle - 1] if inner and middle <= len(edges) else np.nan)
        spans += [(start, middle), (middle, stop)] if inner else []
    children, own = np.array(left), values[[start for start, _ in spans]]
    asked = np.full(len(spans), feature)
    return Tree(children, children + 1, asked, np.array(below), np.zeros(len(spans)), own)


_FAMILIES: dict[str, Callable[[Any], ForestModel]] = {
    **dict.fromkeys(("DecisionTree", "ExtraTree", "RandomForest", "ExtraTrees"), _averaged),
    "GradientBoosting": _boosted,
    "HistGradientBoosting": _histogram,
}
#: A reader for each class of scikit-learn that is made of trees.
READERS = {name + job: x for name, x in _FAMILIES.items() for job in ("Classifier", "Regressor")}
