"""Proved bounds on a forest's share, by cutting boxes of individuals at the trees' thresholds.

A box is a range of *pieces* of each feature. Within a piece, nothing that matters changes.
"""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.documents import DamagedError, entry, pack, unpack
from fairtwin._engines.kernel.forest_rows import ForestScorer
from fairtwin._engines.pool import Pool
from fairtwin._engines.shares.oracle import Finding, Oracle
from fairtwin._model.feature import BLANK, Feature
from fairtwin._model.forest.cells import Cells
from fairtwin._model.forest.classifier import ForestClassifier
from fairtwin._query.query import Query
from fairtwin._query.spread import Spread

# Boxes are bounded at each combination of the protected features' pieces, up to this many.
_MOST_VARIANTS = 256
# Without such bounds individuals are judged one by one, if they have at most this many twins.
_MOST_LISTED = 1 << 23
# A job walks about this many nodes, which takes some 50 ms.
_JOB_NODES = 1 << 24
# Past this many numbers in open boxes, the lighter half is given up.
_MOST_NUMBERS = 1 << 24
# Far more than the rounding of the products and sums of weights, as a share of the whole.
_DOUBT = 2.0**-36


class Pieces:
    """The individuals of a query about a forest. Boxes are [n, 2, features], ends included."""

    def __init__(self, query: Query) -> None:
        assert isinstance(query.classifier, ForestClassifier)
        self.query, self.oracle, self._forest = query, Oracle(query), query.classifier.forest
        domain, tied = query.domain, {*query.loose}
        tied = tied.union(*(law.features for law in domain.laws))
        pieces = [
            _pieces(feature, cells, singly=index in tied and index not in query.protected)
            for index, (feature, cells) in enumerate(
                zip(domain.features, self._forest.cells, strict=True)
            )
        ]
        own = [pieces[index][0] for index in query.protected]
        #: Whether whole boxes can be judged: twins differ only in a few protected values.
        self._bounded = not tied and math.prod(map(len, own)) <= _MOST_VARIANTS
        self._variants = np.array(list(itertools.product(*own)) if self._bounded else [[0]])
        for index in query.protected:
            pieces[index] = pieces[index][0][:1], np.ones(1)
        self._points = [points[weights > 0] for points, weights in pieces]
        self._passed = [np.append(0, weights[weights > 0].cumsum()) for _, weights in pieces]
        # Scaling by powers of two keeps products in range, and counts exact.
        counted = all(x.count for i, x in enumerate(domain.features) if i not in query.protected)
        self.doubt = _DOUBT * (not counted or sum(np.log2(x[-1]) for x in self._passed) > 52)
        self._passed = [np.ldexp(x, -math.frexp(x[-1])[1]) if x[-1] else x for x in self._passed]
        self.root: NDArray[Any] = np.array(
            [[[0] * len(pieces), [len(x) - 1 for x in self._points]]], np.int32
        )
        listed = math.prod(map(len, self._points)) * self.oracle.variants
        #: Whether work on it can prove anything.
        self.tractable = self._bounded or (self.oracle.complete and 0 < listed <= _MOST_LISTED)
        asking = self._forest.asking(query.protected)
        self._common, self._asking = (ForestScorer(self._forest, x) for x in (~asking, asking))
        self.job_boxes = 1 + _JOB_NODES // (len(self._forest.split) * len(self._variants) + 2000)

    def weights(self, boxes: Ints) -> Floats:
        sides = (x[high + 1] - x[low] for x, (low, high) in zip(self._passed, boxes.T, strict=True))
        return np.asarray(math.prod(sides))

    def refine(self, boxes: Ints) -> tuple[Floats, Ints]:
        """Return the weight of each ``Finding`` among the boxes, and the halves of the others."""
        low, high = np.stack([x[ends] for x, ends in zip(self._points, boxes.T, strict=True)], -1)
        kinds, each = np.full(len(boxes), -1), np.arange(len(boxes))
        if self._bounded:
            votes, edges = self._judge(low, high, kinds)
        else:
            votes, edges = 1.0 * (boxes[:, 1] - boxes[:, 0]), np.nextafter(low / 2 + high / 2, high)
        even = (kinds < 0) & ~votes.any(axis=1)
        kinds[even] = self.oracle.examine(low[even]).kinds
        settled = np.bincount(kinds + 1, self.weights(boxes), len(Finding) + 1)[1:]
        index, halves = votes.argmax(axis=1), np.array([boxes, boxes])
        for feature in np.unique(index):
            rows = each[index == feature]
            first = np.searchsorted(self._points[feature], edges[rows, feature])
            halves[0, rows, 1, feature], halves[1, rows, 0, feature] = first - 1, first
        return settled.astype(np.float64), np.concatenate(halves[:, kinds < 0])

    def _judge(self, low: Floats, high: Floats, kinds: Ints) -> tuple[Floats, Floats]:
        """Enter what bounds show. Return where to cut, as ``ForestScorer.survey`` does."""
        query, forest = self.query, self._forest
        ends = np.array([low, high])[:, None].repeat(len(self._variants), axis=1)
        ends[..., query.is_protected] = self._variants[:, None]
        own = self._asking.survey(*ends.reshape(2, -1, low.shape[1]))
        least, most, votes, edges = (x.reshape(len(self._variants), len(low), -1) for x in own)
        common, base = self._common.survey(low, high), exact.floats(forest.base)
        asked, error = query.asked, 2 * forest.error
        raw = base + common[0] + least - error, base + common[1] + most + error
        clear, harmed = (
            _by_levels(asked, *raw) if isinstance(asked, Spread) else _by_labels(query, *raw)
        )
        if forest.outputs == 1:
            apart = (most.max(axis=0) - least.min(axis=0) + 2 * error)[:, 0]
            clear |= apart < exact.below(asked.difference)
        kinds[clear], kinds[harmed] = Finding.CLEAR, Finding.HARMED
        votes, edges = np.vstack([votes, common[2][None]]), np.vstack([edges, common[3][None]])
        return votes.sum(axis=0), np.take_along_axis(edges, votes.argmax(axis=0)[None], 0)[0]


def _by_labels(query: Query, low: Floats, high: Floats) -> tuple[Bools, Bools]:
    """Tell which boxes are all clear and all harmed, from raw bounds [variants, n, outputs]."""
    decision, (sure, possible) = query.classifier.decision, np.zeros((2, low.shape[1]), np.int64)
    for label in range(decision.classes):
        region = decision.region(label, query.limit, outer=True)
        least, most = region.room_within(low, high)
        sure += (least > 0).all(axis=-1).any(axis=0)
        possible += (most >= 0).all(axis=-1).any(axis=0)
    return possible < 2, sure > 1


def _by_levels(asked: Spread, low: Floats, high: Floats) -> tuple[Bools, Bools]:
    """The same for a gap or a ratio."""
    levels = asked.levels(*(x.reshape(-1, x.shape[-1]) for x in (low, high)))
    low, high = (x.reshape(*low.shape[:2], -1) for x in levels)
    least, most = asked.enclose(*((f(low, axis=0), f(high, axis=0)) for f in (np.min, np.max)))
    return most < exact.below(asked.limit), least > exact.above(asked.limit)


def _pieces(feature: Feature, cells: Cells, *, singly: bool) -> tuple[Floats, Floats]:
    """Return a valid point of each piece, and its weight. With ``singly``, each value is one.

    A feature with too many values for that has no weight at all.
    """
    if singly and feature.kind != "real" and (feature.count or 0) <= _MOST_LISTED:
        return np.array(feature.options, np.float64), np.ones(len(feature.options))
    low, high = cells.spans(feature)
    low, high = low[low <= high], high[low <= high]
    if feature.allowed is not None:
        weights = np.diff(np.searchsorted(feature.allowed, low), append=len(feature.allowed))
    elif feature.kind != "real" or feature.low == feature.high:
        weights = high - low + 1
    else:
        weights = np.diff(low, append=high[-1])
    if feature.optional:
        low, weights = np.append(low, BLANK), np.append(weights, feature.kind != "real")
    return low, weights * float(not singly or feature.count == 1)


class ForestShares:
    """Does for a forest what ``ShareEngine`` does for a network."""

    def __init__(self, pieces: Pieces, pool: Pool) -> None:
        self._pieces, self._pool = pieces, pool
        self._open = pieces.root[: pieces.tractable]
        self._whole = float(pieces.weights(self._open).sum()) or 1.0
        self._found, self._cleared = np.zeros(len(Finding)), False

    def bounds(self) -> tuple[float, float]:
        """Return proved ``(lower, upper)``. They never loosen, and are equal once exact."""
        if self._cleared:
            return 0.0, 0.0
        clear, harmed, invalid, *_ = exact.rationals(self._found) / exact.Rational(self._whole)
        doubt, valid = exact.Rational(self._pieces.doubt), 1 - invalid
        if clear and not (harmed or len(self._open) or self._found[Finding.UNSURE :].any()):
            return 0.0, 0.0
        if valid <= doubt:
            return 0.0, 1.0
        lower, upper = (harmed - doubt) / (valid + doubt), 1 - (clear - doubt) / (valid + doubt)
        if lower == upper:
            return float(lower), float(upper)
        return max(0.0, exact.below(lower)), min(1.0, exact.above(upper))

    def declare_clear(self) -> None:
        self._cleared = True

    def step(self) -> bool:
        """Work on the heaviest boxes. Return whether more work could tighten the bounds."""
        if self._cleared or not len(self._open):
            return False
        pieces, pool, weights = self._pieces, self._pool, self._pieces.weights(self._open)
        size = pieces.job_boxes * pool.grain
        # Choosing takes a pass over all open boxes, so a step takes a fair part of them.
        taken = min(len(weights), max(size * pool.capacity, min(len(weights) // 16, 8 * size)))
        kept = len(weights) // (1 + (self._open.size > _MOST_NUMBERS))
        order = np.argpartition(-weights, [taken - 1, kept - 1])
        parts = np.array_split(self._open[order[:taken]], -(-taken // size))
        done = [report for _, report in pool.map(Pieces.refine, pieces, parts, Clock(None))]
        self._found += sum(settled for settled, _ in done)
        self._found[Finding.UNSURE] += weights[order[max(kept, taken) :]].sum()
        self._open = np.concatenate([self._open[order[taken:kept]], *(x for _, x in done)])
        return True

    def record(self) -> dict[str, Any]:
        """Return the work so far, for a checkpoint."""
        return {"count": len(self._open), "boxes": pack(self._open), "found": pack(self._found)}

    def resume(self, work: dict[str, Any]) -> None:
        root = self._pieces.root
        boxes = unpack(work, "boxes", np.int32, entry(work, "count", int), *root.shape[1:])
        found = unpack(work, "found", np.float64, len(Finding))
        if (np.diff(boxes, axis=1, prepend=0) < 0).any() or (boxes > root[:, 1:]).any():
            raise DamagedError("a box lies outside the domain")
        if not ((found >= 0).all() and found.sum() <= self._whole * (1 + _DOUBT)):
            raise DamagedError("its weights are out of range")
        self._open, self._found = boxes, found
