"""A slice of the domain through a pair of twins. It is a picture in floats, never a proof."""

import itertools
import math

import numpy as np

from fairtwin._analyses.report.grid import spread, vary
from fairtwin._base.arrays import Floats
from fairtwin._model.feature import BLANK, Feature
from fairtwin._query.query import Query
from fairtwin._results.pictures import Axis, Cell, Slice

# A slice evaluates about this many weights, so a large network gets a coarser one.
_WORK = 1e9
_COARSEST, _FINEST, _MOST_CATEGORIES = 12, 240, 16
# Every two of this many features are tried, on the coarsest grid.
_CANDIDATES = 6
# A feature with this many values draws as good an axis as any.
_ENOUGH_VALUES = 30
_CATEGORY_RICHNESS = 0.1
# Gaps and ratios that vary less than the first are constant, and the second keeps squares finite.
_SLIGHT, _LARGEST_SIZE = 1e-9, 1e100


def find_slice(query: Query, pair: Floats) -> Slice | None:
    """Slice along the two unprotected features that show the twins' boundaries best."""
    features = query.domain.features
    free = [i for i in range(len(features)) if i not in query.protected]
    # A missing number has no place on an axis.
    free = [i for i in free if pair[0, i] != BLANK and features[i].low < features[i].high]
    free = [index for index in free if not query.domain.derived[index]]
    if not free:
        return None
    if len(free) > (room := query.domain.at_once(_COARSEST * len(free)) // _COARSEST):
        free = sorted(free, key=lambda index: -_richness(features[index]))[: max(room, _CANDIDATES)]
    free.sort(key=lambda index: -_influence(query, pair, index))
    choices = itertools.combinations(free[:_CANDIDATES], min(2, len(free)))
    best = max(choices, key=lambda chosen: _interest(_slice(query, pair, chosen, _COARSEST)))
    side = math.sqrt(min(_WORK / 2 / query.classifier.cost, query.domain.at_once(_FINEST**2)))
    # Names read best down the side, so a category goes second.
    chosen = tuple(sorted(best, key=lambda index: features[index].kind == "category"))
    return _slice(query, pair, chosen, int(np.clip(side, _COARSEST, _FINEST)))


def _richness(feature: Feature) -> float:
    """How good an axis the feature makes, from 0 to 1. A category has no order to follow."""
    if feature.values:
        return _CATEGORY_RICHNESS
    return min(1.0, (feature.count or math.inf) / _ENOUGH_VALUES)


def _influence(query: Query, pair: Floats, index: int) -> float:
    """How far the feature moves twin A's scores, discounted if it has few values."""
    feature = query.domain.features[index]
    _, scores = vary(query, pair[0], index, spread(feature, _COARSEST, pair[:1, index]))
    return float(np.ptp(np.nan_to_num(scores), axis=0).max()) * _richness(feature)


def _interest(trial: Slice) -> float:
    """Favour a slice that shows the band with a decision on either side of it, or varied gaps."""
    cells, richness = trial.cells, math.prod(_richness(axis.feature) for axis in trial.axes)
    if trial.sizes is not None:
        known = trial.sizes[cells != Cell.INVALID].clip(max=_LARGEST_SIZE)
        return (float(known.std()) + _SLIGHT) * richness if len(known) else 0
    band = np.isin(cells, (Cell.WITNESS, Cell.NARROW)).mean()
    shares = np.sort(np.bincount(cells[cells >= 0], minlength=2))[-2:] / cells.size
    balance = float(np.prod(np.append(shares, band) + 0.01))
    return balance * richness


def _slice(query: Query, pair: Floats, chosen: tuple[int, ...], side: int) -> Slice:
    axes = tuple(_axis(query.domain.features[index], pair[0, index], side) for index in chosen)
    grids = np.meshgrid(*(axis.values for axis in axes), indexing="ij")
    a, b = (np.tile(twin, (grids[0].size, 1)) for twin in pair)
    for index, grid in zip(chosen, grids, strict=True):
        a[:, index] = grid.ravel()
        # Twins who use a tolerance keep their distance, as far as the range lets them.
        moved = grid.ravel() + (pair[1, index] - pair[0, index])
        b[:, index] = np.clip(moved, query.domain.low[index], query.domain.high[index])
    query.links.follow(a, b)
    if query.asked.name != "margin":
        strengths = np.nan_to_num(query.leads(a, b)[0]).reshape(len(axes[0].values), -1)
        valid = (query.domain.valid(a) & query.domain.valid(b)).reshape(strengths.shape)
        kinds = np.select([~valid, strengths > float(query.limit)], [Cell.INVALID, Cell.WITNESS])
        with np.errstate(over="ignore"):
            sizes = np.exp(strengths) if query.asked.name == "ratio" else strengths
        return Slice(axes, kinds, sizes)
    first, second = (query.classifier.leads(x) for x in (a, b))
    clear_cut = np.minimum(first.max(axis=1), second.max(axis=1)) >= float(query.limit)
    labels = first.argmax(axis=1)
    cells = np.select(
        [
            ~(query.domain.valid(a) & query.domain.valid(b)),
            labels == second.argmax(axis=1),
            clear_cut,
        ],
        [Cell.INVALID, labels, Cell.WITNESS],
        Cell.NARROW,
    )
    return Slice(axes, cells.reshape(len(axes[0].values), -1))


def _axis(feature: Feature, own: float, side: int) -> Axis:
    values = spread(feature, _MOST_CATEGORIES if feature.values else side, np.array([own]))
    return Axis(feature, values, int(np.searchsorted(values, own)))
