"""Where the proofs of a question start. Every witness lies in one of these *roots*.

Over the whole domain there is one for each goal. Near the rows there is one for each box, each
twin's *variant* of the protected features, and each goal. Twin a lies in the box. Twins
differ in their variants, so a root whose variants are both 0 stands for all pairs of them at once.

Certificates number the roots: ((box * variants + a's) * variants + b's) * goals + goal, where
box = the position in ``Neighbourhoods.sets`` * rows + the row.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._model.feature import BLANK
from fairtwin._query.dual import Dual
from fairtwin._query.neighbourhoods import Neighbourhoods
from fairtwin._query.query import Query
from fairtwin._query.space import CELL, OF_A, OF_B

# Up to this many combinations of protected values are a variant each. More stay together as one.
_MOST_VARIANTS = 8


def _alike_values(query: Query) -> dict[int, Ints]:
    """For as many features as are few choices together: [values, choices], those each is like."""
    tables: dict[int, Ints] = {}
    for index, firsts in query.alike.items():
        most = int(np.bincount(firsts).max())
        if most * math.prod(table.shape[1] for table in tables.values()) <= _MOST_VARIANTS:
            tables[index] = np.array([np.resize(np.flatnonzero(firsts == x), most) for x in firsts])
    return tables


class Roots:
    """The roots near the rows. It is plain data, so that it can be sent to a worker."""

    def __init__(self, dual: Dual, near: Neighbourhoods, classes: Ints) -> None:
        """``classes`` [2, goals] holds the class that each twin leans towards in each goal."""
        query, space = dual.query, dual.space
        self.near, self._classes, self._asked = near, classes, query.asked
        self._protected = list(query.protected)
        self._reach = np.where(query.is_protected, 0, query.reach)
        self._alike = _alike_values(query)
        self._space = space.box(), space.role, space.feature, space.option, space.groups
        #: [2, variables]: each twin's own cells of the numbers that may be missing.
        self._cells = np.isfinite(space.ends[:, 0]) & (space.role == CELL)
        self._cells &= query.domain.optional[space.feature]
        features = [query.domain.features[index] for index in query.protected]
        #: [2, variants, protected features]: their ranges.
        self._variants = near.limits[:, None, self._protected]
        if math.prod(feature.count or math.inf for feature in features) <= _MOST_VARIANTS:
            values = list(itertools.product(*(feature.options for feature in features)))
            self._variants = np.array([values, values], dtype=np.float64)
        variants = self._variants.shape[1]
        self._shape = len(near.sets), len(near.people.points), variants, variants, len(classes.T)
        #: How many numbers each box takes, and all of them together.
        self.per_box, self.count = math.prod(self._shape[2:]), math.prod(self._shape)
        self.variants: int = variants
        #: [2, variants, features]: the least and the most by which shifts move a twin b there.
        self._offsets = np.zeros((2, variants, len(query.reach)))
        #: How far twin b may lie from there.
        self._slack = self._reach
        if query.links.shifts and variants > 1:
            points = self._offsets[0].copy()
            points[:, self._protected] = self._variants[0]
            offsets = query.links.offsets(points[:, None], points)
            offsets[np.diag_indices(variants)] = np.nan
            self._offsets = np.array([np.nanmin(offsets, axis=0), np.nanmax(offsets, axis=0)])
            self._slack = np.where(query.is_protected, 0, query.slack)
        #: How many calls to a bound each box takes.
        self.bounds_per_box: int = variants * (1 + bool(self._reach.any()))

    def batches(self, size: int, first: int = 0) -> Iterator[Ints]:
        """Yield the distinct boxes in order, from the ``first`` on. A batch has one choice."""
        choices, count = self._shape[:2]
        for choice in range(first // count, choices):
            rows = np.flatnonzero(self.near.representatives(choice) == np.arange(count))
            boxes = choice * count + rows
            boxes = boxes[boxes >= first]
            yield from (boxes[start : start + size] for start in range(0, len(boxes), size))

    def bounded(
        self, boxes: Ints, leads: Callable[[Floats, Floats], Floats]
    ) -> tuple[Ints, Floats]:
        """Return the roots of some boxes, and for each a limit that no witness in it exceeds.

        ``leads`` maps the ends of boxes [n, features] to [n, classes]: by how much, at most,
        each class wins there.
        """
        count, variants = len(boxes), self._shape[2]
        own = np.repeat(self.near.boxes(*np.divmod(boxes, self._shape[1])), variants, axis=1)
        own[..., self._protected] = np.tile(self._variants, (1, count, 1))
        of_a = of_b = self._lawful(own, leads)
        if self._reach.any():
            of_b = np.full_like(of_a, -np.inf)
            widened = self._widened(own, self._slack, np.tile(self._offsets, (1, count, 1)))
            for theirs in self._around_twin(own, widened):
                # Most rows have no other box for their twin than their own.
                other, found = (theirs != own).any(axis=(0, 2)), of_a.copy()
                found[other] = self._lawful(theirs[:, other], leads)
                of_b = np.maximum(of_b, found)
        of_a, of_b = (x.reshape(count, variants, -1) for x in (of_a, of_b))
        bounds = self._asked.bound_by_leads(of_a[:, :, None], of_b[:, None], self._classes)
        ids = (boxes[:, None] * self.per_box + np.arange(self.per_box)).reshape(bounds.shape)
        twins = ~np.eye(variants, dtype=np.bool_) | (variants == 1)
        return ids[:, twins].ravel(), bounds[:, twins].ravel()

    def starts(self, ids: Ints) -> tuple[Ints, Floats]:
        """Return the goals of some roots, and their boxes of variables [2, n, variables]."""
        choice, row, *variants, goal = np.unravel_index(ids, self._shape)
        whole, role, feature, option, groups = self._space
        own = self.near.boxes(choice, row)
        box = np.repeat(whole[:, None], len(ids), axis=1)
        twins = zip(
            (OF_A, OF_B), (own, self._widened(own, self._reach, 0 * own)), variants, strict=True
        )
        single = np.flatnonzero(variants[0] != variants[1])
        for twin, ends, variant in twins:
            ends[:, single[:, None], self._protected] = self._variants[:, variant[single]]
            plain, grouped = ((role == twin) & (np.isnan(option) == x) for x in (True, False))
            box[..., plain] = self._numbers(ends)[..., feature[plain]]
            low, high = ends[..., feature[grouped]]
            box[1][:, grouped] = (low <= option[grouped]) & (option[grouped] <= high)
            cells = self._cells[twin]
            low, high = ends[..., feature[cells]]
            box[1][:, cells] = np.where(option[cells] == BLANK, high == BLANK, low != BLANK)
        for group in groups:
            low, high = box[..., group.start : group.stop]
            low[:] = high * (high.sum(axis=1, keepdims=True) == 1)
        return goal, box

    def joint(self, ids: Ints) -> Ints:
        """Return the roots that have the same box and goal as these, and all pairs of variants."""
        return ids - ids % self.per_box + ids % self._shape[4]

    def row_of(self, ids: Ints) -> Ints:
        return ids // self.per_box % self._shape[1]

    def rows_without(self, ids: Ints) -> Ints:
        """Return the rows that have a neighbourhood, of which none of these roots is a part."""
        choices, rows = np.unravel_index(ids, self._shape)[:2]
        clear = self.near.nonempty.copy()
        for choice in np.unique(choices).tolist():
            if clear.any():
                clear &= ~np.isin(self.near.representatives(choice), rows[choices == choice])
        return np.flatnonzero(clear)

    def _numbers(self, boxes: Floats) -> Floats:
        """Return the ranges of the numbers in boxes, where a missing one equals its stand-in."""
        numbers = boxes.copy()
        for index in np.flatnonzero(self.near.domain.optional):
            feature, (blank, mixed) = self.near.domain.features[index], boxes[..., index] == BLANK
            assert feature.stand_in is not None
            numbers[1, :, index] = numbers[1, :, index].clip(max=exact.above(feature.high))
            ranges = (mixed, feature.low, feature.high), (blank, feature.stand_in, feature.stand_in)
            for rows, low, high in ranges:
                numbers[:, rows, index] = [exact.below(low)], [exact.above(high)]
        return numbers

    def _lawful(self, boxes: Floats, leads: Callable[[Floats, Floats], Floats]) -> Floats:
        """Return ``leads``, but minus infinity for a box in which no one keeps the rules."""
        domain, boxes = self.near.domain, boxes.copy()
        domain.narrow(boxes)
        kept = (boxes[0] <= boxes[1]).all(axis=1)
        if domain.rules:
            # A rule's numbers are decimals, which the floats at a box's ends may just miss.
            outer = np.nextafter(boxes, np.reshape([-np.inf, np.inf], (2, 1, 1)))
            low, high = np.where(domain.whole, boxes, outer)
            kept &= ~np.any([rule.broken(low, high) for rule in domain.rules], axis=0)
        found = np.full((len(kept), self._classes.max() + 1), -np.inf)
        if kept.any():
            found[kept] = leads(*boxes[:, kept])
        return found

    def _around_twin(self, boxes: Floats, widened: Floats) -> Iterator[Floats]:
        """Yield boxes that together hold twin b: one for each choice among alike values."""
        for choice in itertools.product(*(table.T for table in self._alike.values())):
            theirs = widened.copy()
            for index, codes in zip(self._alike, choice, strict=True):
                low, high = boxes[..., index]
                theirs[:, low == high, index] = codes[low[low == high].astype(np.int64)]
            yield theirs

    def _widened(self, boxes: Floats, reach: Floats, offsets: Floats) -> Floats:
        """Return boxes around twin b, given twin a's. Protected features stay as they are."""
        moved = reach + np.abs(offsets).max(axis=0)
        spare = 8 * exact.UNIT * (np.abs(boxes).max(axis=0) + moved) + exact.TINY
        boxes, reach = (
            boxes + offsets,
            reach + np.where(self.near.domain.whole | (moved == 0), 0, spare),
        )
        least, most = self.near.limits
        low = np.where(boxes[0] == BLANK, BLANK, np.maximum(boxes[0] - reach, least))
        return np.array([low, np.minimum(boxes[1] + reach, most)])
