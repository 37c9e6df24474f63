"""How well the unprotected features predict a protected one.

Each feature is cut into bins. An additive model of those is fitted to one half of the rows by
ridge regression, and judged on the other half; then the halves swap. It sees no interactions, so
a cleverer model may do better still.
"""

import math
from statistics import NormalDist

import numpy as np

from fairtwin._analyses.grouping import grouped
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.seeds import generator
from fairtwin._base.statistics import mean_auc
from fairtwin._model.feature import Feature
from fairtwin._query.query import Query
from fairtwin._results.impact import Proxies

# The most rows give an AUC to about 0.01. With fewer than the fewest it would be noise.
_MOST_ROWS, _FEWEST_ROWS = 10_000, 40
# Each is judged by itself, which for more than these would outlast the time limit.
_MOST_FEATURES = 1000
_NUMERIC_BINS, _MOST_BINS, _MOST_GROUPS = 10, 100, 20
# The strongest features fill this many columns of the joint model, which bounds its cost.
_MOST_COLUMNS = 300
# Each bin's effect is shrunk as if it held this many average rows too.
_RIDGE = 10.0
# A feature is named only if its AUC is above this, and luck gives any so high this rarely.
_LEAST_AUC, _LUCK = 0.55, 0.002
_NAMED = 3


def proxies_among_people(query: Query) -> dict[str, Proxies]:
    """Return the proxies of each protected feature, where the query's rows show them."""
    if (people := query.people) is None:
        return {}
    points, found = people.points.repeat(people.counts, axis=0), {}
    for index, name in zip(query.protected, query.protected_names, strict=True):
        groups = grouped(query.domain.features[index], points[:, index]).member
        if proxies := proxies_of(query, points, groups):
            found[name] = proxies
    return found


def proxies_of(query: Query, points: Floats, groups: Ints) -> Proxies | None:
    """Predict each row's group, a number from 0, from the model's unprotected inputs."""
    most = query.domain.at_once(_MOST_ROWS)
    chosen = generator(0).choice(len(points), min(len(points), most), replace=False)
    groups = _commonest(groups[chosen], _MOST_GROUPS)
    others = np.flatnonzero(~query.is_protected & [x.input for x in query.domain.features])
    if len(chosen) < _FEWEST_ROWS or not 0 < len(others) <= _MOST_FEATURES:
        return None
    features, points = query.domain.features, points[chosen]
    bins = np.stack([_bins(features[index], points[:, index]) for index in others])
    first, second = np.array_split(np.arange(len(chosen)), 2)
    if any(len(np.unique(groups[half])) < 2 for half in (first, second)):
        return None
    folds = [_fold(bins, groups, *halves) for halves in ((first, second), (second, first))]
    together, *alone = np.array(folds).mean(axis=0).tolist()
    commonest = np.bincount(groups).max() / len(groups)
    error = 1 / math.sqrt(12 * len(groups) * commonest * (1 - commonest))
    lucky = 0.5 + error * NormalDist().inv_cdf(1 - _LUCK / len(others))
    named = [
        (features[others[place]].name, alone[place])
        for place in np.argsort(alone)[::-1][:_NAMED]
        if alone[place] > max(_LEAST_AUC, lucky)
    ]
    best = max([0.5, together, *(x for _, x in named)])
    categories = frozenset(feature.name for feature in features if feature.values)
    return Proxies(best, tuple(named), len(chosen), best > lucky, categories)


def _commonest(values: Floats | Ints, most: int) -> Ints:
    """Number the values from the commonest. The rare ones share the last number."""
    _, numbers, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray(np.minimum(np.argsort(np.argsort(-counts, kind="stable")), most - 1)[numbers])


def _bins(feature: Feature, values: Floats) -> Ints:
    if feature.kind == "category" or len(np.unique(values)) <= 2 * _NUMERIC_BINS:
        return _commonest(values, _MOST_BINS)
    edges = np.unique(np.quantile(values, np.arange(1, _NUMERIC_BINS) / _NUMERIC_BINS))
    # An edge's own value gets a bin, since it is often a pile of zeros.
    return _commonest(
        np.searchsorted(edges, values) + np.searchsorted(edges, values, "right"), _MOST_BINS
    )


def _fold(bins: Ints, groups: Ints, fitted: Ints, judged: Ints) -> list[float | None]:
    """Return the AUC of all features [features, n] together, and then that of each alone."""
    targets = np.eye(groups.max() + 1)[groups[fitted]]
    targets -= targets.mean(axis=0)
    alone, strengths = [], []
    for column in bins:
        size = column.max() + 1
        sums = np.stack([np.bincount(column[fitted], x, size) for x in targets.T], axis=1)
        counts = np.bincount(column[fitted], minlength=size)
        effects = sums / (counts[:, None] + _RIDGE)
        alone.append(mean_auc(effects[column[judged]], groups[judged], weighted=True))
        strengths.append((sums * effects).sum() - (size - 1) * targets.var(axis=0).sum())
    order = np.argsort(strengths)[::-1]
    order = order[np.cumsum(bins.max(axis=1)[order] + 1) <= _MOST_COLUMNS]
    design = np.concatenate([x[:, None] == np.arange(x.max() + 1) for x in bins[order]], axis=1)
    known = design[fitted].astype(np.float32)
    known -= known.mean(axis=0)
    gram = known.T @ known + _RIDGE * np.eye(known.shape[1])
    weights = np.linalg.solve(gram, known.T @ targets.astype(np.float32))
    return [mean_auc(design[judged] @ weights, groups[judged], weighted=True), *alone]
