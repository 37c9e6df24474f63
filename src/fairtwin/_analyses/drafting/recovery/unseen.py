"""Inputs for values that the encoder knew and that no row has, as in a small test set."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from fairtwin._analyses.drafting.features import UNSEEN, Input
from fairtwin._analyses.drafting.recovery.evidence import Layout
from fairtwin._base.arrays import Floats, Ints

_MOST_WAYS = 8


def widened(entry: Input, before: int, after: int) -> Input:
    """Add such inputs on either side of a one-hot category's own."""
    dropped = len(entry.order) - entry.width
    order = (*entry.order[:dropped], *[UNSEEN] * before, *entry.order[dropped:], *[UNSEEN] * after)
    return reordered(entry, order)


def reordered(entry: Input, order: Sequence[int]) -> Input:
    """List a one-hot category's values anew. Only a standard scaler changes 0/1 inputs."""
    return replace(entry, order=tuple(order)).scaled("standard" if entry.scale else "none")


def slid(order: Sequence[int], costs: Floats) -> Ints:
    """Return each code's former one, with the seen values in their order at the least cost.

    ``costs[a, b]`` is that of giving the value with code ``a`` the code ``b``.
    """
    seen = np.flatnonzero(np.array(order) != UNSEEN)
    spare = len(order) - len(seen)
    # The least cost up to each seen value, by how many unseen ones stand before it.
    totals = [np.zeros(spare + 1)]
    for rank, code in enumerate(seen):
        totals.append(np.minimum.accumulate(totals[-1]) + costs[code, rank : rank + spare + 1])
    sources = np.full(len(order), UNSEEN)
    for rank in reversed(range(len(seen))):
        spare = int(totals[rank + 1][: spare + 1].argmin())
        sources[rank + spare] = seen[rank]
    sources[sources == UNSEEN] = np.flatnonzero(np.array(order) == UNSEEN)
    return sources


def may_widen(entry: Input | None) -> bool:
    """The 0/1 columns of a table are all there, whether any row has their value or not."""
    return entry is not None and entry.dummies and entry.column.encoding is None


def absorbed(entries: Sequence[Input | None]) -> list[Layout]:
    """Return the ways to give each empty input, ``None``, to a one-hot neighbour."""
    if None not in entries:
        return [[entry for entry in entries if entry is not None]]
    gap = entries.index(None)
    size = next((n for n, entry in enumerate(entries[gap:]) if entry), len(entries) - gap)
    before, after = list(entries[:gap]), list(entries[gap + size :])
    ways = []
    if before and (last := before[-1]) and may_widen(last):
        ways.append([*before[:-1], widened(last, 0, size), *after])
    if after and (first := after[0]) and may_widen(first):
        ways.append([*before, widened(first, size, 0), *after[1:]])
    return [layout for way in ways for layout in absorbed(way)][:_MOST_WAYS]


def transfers(layout: Layout) -> Iterator[tuple[Layout, int]]:
    """Yield the layouts in which a category has passed such inputs on, and who took them."""
    for giver, taker in permutations(range(len(layout)), 2):
        most = layout[giver].order.count(UNSEEN) * may_widen(layout[taker])
        # Those nearest to the taker go, so that most values stay on their inputs.
        side = 1 if taker < giver else -1
        order, changed = list(layout[giver].order[::side]), list(layout)
        for count in range(1, most + 1):
            order.remove(UNSEEN)
            if count in (1, most):
                changed[giver] = reordered(layout[giver], order[::side])
                changed[taker] = widened(layout[taker], *(0, count)[::side])
                yield list(changed), taker
