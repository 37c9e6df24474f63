"""Finding twins within given cells, for the gate to judge."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from fairtwin._base import exact
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Person, person_at
from fairtwin._model.rules import Interval
from fairtwin._query.cells import TwinCells
from fairtwin._query.query import Query

# So many pairs are drawn within cells. They reach this far beyond, so that many land on an end.
_DRAWS, _BEYOND = 64, 0.25


def twins_in(
    cells: TwinCells, point: Sequence[int], row: int | None
) -> Iterator[tuple[Person, Person]]:
    """Yield would-be twins in a cell of each variable. Twin a is near the ``row``, if it can be."""
    query, domain = cells.query, cells.query.domain
    of_a, of_b = ([cells.cells[i][point[v]] for i, v in enumerate(x)] for x in cells.variables)
    wishes = [feature.typical for feature in domain.features]
    if query.near is not None and row is not None:
        own, ends = query.near.people.points[row], query.near.ends(np.array([row]), outer=False)
        for index in np.flatnonzero(query.near.unprotected & (ends[0, 0] <= ends[1, 0])).tolist():
            wishes[index] = exact.decimal(own[index])
            reach = Interval(*map(exact.decimal, ends[:, 0, index]))
            of_a[index] = _both(of_a[index], reach) or of_a[index]
    a, b = [], []
    # What shifts a feature has one value in each of its cells.
    lows = [tuple(cell.low for cell in twin) for twin in (of_a, of_b)]
    for index, feature in enumerate(domain.features):
        first, second, whole = of_a[index], of_b[index], feature.kind != "real"
        if index in query.tolerances or index in query.links.spreads:
            amount, offset = (
                query.tolerances.get(index, exact.ZERO),
                query.links.offset(index, *lows),
            )
            second = second._replace(low=second.low - offset, high=second.high - offset)
            wider = second._replace(low=second.low - amount, high=second.high + amount)
            x = _plainest(_both(first, wider) or first, wishes[index], whole)
            y = (
                _plainest(_both(second, Interval(x - amount, x + amount)) or second, x, whole)
                + offset
            )
        else:
            x = y = _plainest(first, wishes[index], whole)
            if index in cells.apart:
                y = _plainest(second, wishes[index], whole)
            if x == y and index in query.protected and second.low < second.high:
                lower = second._replace(high=x, open_high=True)
                rest = second._replace(low=x, open_low=True) if x < second.high else lower
                y = _plainest(rest, None, whole)
        a.append(x)
        b.append(y)
    yield tuple(a), tuple(b)
    if domain.formulas:
        yield _drawn(query, of_a, of_b)
    if not query.are_twins(*query.links.followed(tuple(a), tuple(b))) and domain.constraints:
        from fairtwin._engines.z3_terms import Z3Terms

        if solved := Z3Terms(query).twins_within(of_a, of_b):
            yield solved


def _drawn(query: Query, *cells: Sequence[Interval]) -> tuple[Person, Person]:
    """Return the strongest of some pairs in the cells. Only some give a formula the right value."""
    rng, domain = np.random.default_rng(0), query.domain
    low, high = np.array([[cell.floats() for cell in twin] for twin in cells]).T.swapaxes(1, 2)[
        :, :, None
    ]
    pairs = low + (high - low) * rng.uniform(-_BEYOND, 1 + _BEYOND, (2, _DRAWS, low.shape[-1]))
    a, b = np.where(domain.whole, np.rint(pairs), pairs).clip(low, high)
    b[:, query.reach == 0] = a[:, query.reach == 0]
    query.links.follow(a, b)
    best = query.strengths(a, b).argmax()
    return person_at(a[best]), person_at(b[best])


def _both(first: Interval, second: Interval) -> Interval | None:
    """Return the values that lie in both, if there are any."""
    low, open_low = max((x.low, x.open_low) for x in (first, second))
    high, closed_high = min((x.high, not x.open_high) for x in (first, second))
    both = Interval(low, high, open_low, not closed_high)
    return both if both.contains(both.middle) else None


def _plainest(interval: Interval, wish: Rational | None, whole: bool) -> Rational:
    """Return the ``wish`` if it lies within, or else a short decimal that is near it."""
    aim = interval.middle if wish is None else min(max(wish, interval.low), interval.high)
    if interval.low == interval.high or (
        aim == wish and interval.contains(aim) and (not whole or aim.denominator == 1)
    ):
        return aim
    start = 0 if whole else len(str(int(interval.high - interval.low)))
    for step in (Rational(10) ** power for power in itertools.count(start, -1)):
        below = aim // step * step
        for x in sorted((below - step, below, below + step), key=lambda x: abs(x - aim)):
            if interval.contains(x):
                return x
    raise AssertionError
