"""What tolerances, shifts and formulas say about the cells of a forest's twins.

Any cuts are sound. These are chosen so that the cells of its sources mostly fix a follower's cell.
"""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._model.feature import MISSING, Feature
from fairtwin._model.formula import Formula
from fairtwin._model.rules import Interval
from fairtwin._query.query import Query

# A formula's several sources are cut evenly, until their cells make about this many combinations.
_EVEN_COMBINATIONS = 1 << 12
# A law lists at most about this many boxes. Past that it takes several cells as one.
_MOST_BOXES = 1 << 16
# A single source is halved until its parts are this share of its range, or are this many.
_FINEST, _MOST_PARTS = 2.0**-40, 1 << 14
# Less than any two floats are apart.
_HAIR = Rational(1, 2**1100)


class Case(NamedTuple):
    """Twin b's value lies from ``least`` to ``most`` above twin a's."""

    least: Rational
    most: Rational
    #: Each feature that shifts it, then a set of that one's cells for each twin.
    sets: list[tuple[int, int, int]]


def source_edges(query: Query, formula: Formula, cells: Sequence[Interval], index: int) -> Floats:
    """Return where to cut one source of a formula, whose own feature has these cells."""
    source = query.domain.features[index]
    low, high, whole = float(source.low), float(source.high), source.kind != "real"
    if len(formula.sources) > 1:
        return np.linspace(low, high, 1 + int(_EVEN_COMBINATIONS ** (1 / len(formula.sources))))
    parts, done = np.array([[low], [high]]), []
    while parts.size:
        boxes = np.zeros((*parts.shape, len(query.domain.features)))
        boxes[..., index] = parts
        reached = _reached(formula, query.domain.features[formula.feature], cells, boxes)
        lower, upper = parts
        middle = np.floor(lower / 2 + upper / 2) if whole else lower / 2 + upper / 2
        open_ = (reached[0] < reached[1]) & (len(lower) < _MOST_PARTS) & (middle < upper)
        open_ &= whole | (upper - lower > _FINEST * (high - low))
        done.append(np.vstack([lower, reached])[:, ~open_])
        above = middle + 1 if whole else np.nextafter(middle, np.inf)
        parts = np.hstack([np.array(half)[:, open_] for half in ((lower, middle), (above, upper))])
    found = np.hstack(done)
    found = found[:, found[0].argsort()]
    return np.asarray(found[0, 1:][np.diff(found[1:], axis=1).any(axis=0)])


def formula_boxes(
    query: Query, formula: Formula, cells: Sequence[Sequence[Interval]]
) -> Iterator[tuple[int, ...]]:
    """Yield boxes that cover everyone: a set of cells for each source, then for the formula."""
    sources, own = formula.sources, cells[formula.feature]
    sizes = np.array([len(cells[index]) for index in sources])
    steps = np.ones(len(sources), np.int64)
    while math.prod((counts := -(-sizes // steps)).tolist()) > _MOST_BOXES:
        steps[counts.argmax()] *= 2
    firsts = np.indices(counts.tolist()).reshape(len(sources), -1).T * steps
    lasts = np.minimum(firsts + steps, sizes) - 1
    boxes = np.zeros((2, len(firsts), len(cells)))
    for index, first, last in zip(sources, firsts.T, lasts.T, strict=True):
        ends = _floats(cells[index])
        boxes[..., index] = ends[0, first], ends[1, last]
    reached = _reached(formula, query.domain.features[formula.feature], own, boxes)
    table = np.column_stack([firsts, reached[0].clip(0), lasts, reached[1].clip(max=len(own) - 1)])
    width = len(sources) + 1
    # Neighbours along the last source are one box, if they reach the same cells.
    for _, run in itertools.groupby(
        table.tolist(), lambda x: (x[: width - 2], x[width - 1], x[-1])
    ):
        first, *rest = run
        ranges = zip(first[:width], [first, *rest][-1][width:], strict=True)
        yield tuple(max(0, (2 << high) - (1 << low)) if high >= 0 else 0 for low, high in ranges)


def _reached(formula: Formula, feature: Feature, cells: Sequence[Interval], boxes: Floats) -> Ints:
    """[2, n]: the first and the last cell that a formula may reach in each box.

    Values below all cells count as cell -1, and those above as one past the last.
    """
    ends, (least, most) = _floats(cells), formula.enclose(boxes)
    least, most = np.fmax(least, -np.inf), np.fmin(most, np.inf)
    first = np.searchsorted(ends[1], least, "left") - (least < float(feature.low))
    return np.array([first, np.searchsorted(ends[0], most, "right") - 1 + (most > ends[1, -1])])


def _floats(cells: Sequence[Interval]) -> Floats:
    """[2, cells]: the least and the largest float to which a value of each cell is rounded."""
    ends = ((x.low + _HAIR * x.open_low, x.high - _HAIR * x.open_high) for x in cells)
    return np.array([list(map(exact.nearest, pair)) for pair in ends]).T


def shift_cases(query: Query, index: int, cells: Sequence[Sequence[Interval]]) -> list[Case]:
    """Return cases that cover all twins. Each value of what shifts the feature must be a cell."""
    slack, choices = query.tolerances.get(index, exact.ZERO), []
    for shift in (x for x in query.links.shifts if x.feature == index):
        sets: dict[Rational, int] = {}
        for k, cell in enumerate(cells[shift.by]):
            sets[shift.amount(cell.low)] = sets.get(shift.amount(cell.low), 0) | 1 << k
        pairs = itertools.product(sets.items(), repeat=2)
        # Twins differ in their one protected feature, so they are not both in a set of one value.
        must_differ = len(query.protected) == 1
        choices.append(
            [
                (y - x, (shift.by, a, b))
                for (x, a), (y, b) in pairs
                if not (must_differ and a == b and a.bit_count() == 1)
            ]
        )
    if not choices or math.prod(map(len, choices)) * len(cells[index]) > _MOST_BOXES:
        reach = slack + query.links.spreads.get(index, 0)
        return [Case(-reach, reach, [])]
    ways = ((sum(x for x, _ in way), [x for _, x in way]) for way in itertools.product(*choices))
    return [Case(offset - slack, offset + slack, sets) for offset, sets in ways]


def within(cells: Sequence[Interval], least: Rational, most: Rational) -> list[int]:
    """Return, for each cell, those with a value from ``least`` to ``most`` above one of its own.

    A missing value stays as it is.
    """
    # The second number moves an end that is left out a hair inwards.
    lows = [(cell.low, int(cell.open_low)) for cell in cells]
    highs = [(cell.high, -int(cell.open_high)) for cell in cells]
    return [
        1 << k
        if low == MISSING
        else (1 << bisect.bisect_right(lows, (high + most, under)))
        - (1 << bisect.bisect_left(highs, (low + least, over)))
        for k, ((low, over), (high, under)) in enumerate(zip(lows, highs, strict=True))
    ]
