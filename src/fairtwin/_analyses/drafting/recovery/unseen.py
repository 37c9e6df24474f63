"""Inputs for values that the encoder knew and that no row has, as in a small test set."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from fairtwin._analyses.drafting.features import UNSEEN, Input, Layout, prepare, swapped
from fairtwin._analyses.drafting.profiling import Profile
from fairtwin._analyses.drafting.recipe import Recipe
from fairtwin._base.arrays import Floats, Ints

_MOST_WAYS = 8
# Up to this share of the model's inputs may be for such values.
_MOST_UNSEEN = 0.45


def may_fill(columns: Sequence[Profile], recipe: Recipe, width: int) -> bool:
    """Tell whether the recipe is too narrow, by no more than such values can explain."""
    layout = prepare(columns, recipe, scaled=False)
    lacking = width - sum(entry.width for entry in layout)
    return 0 < lacking <= _MOST_UNSEEN * width and any(map(may_widen, layout))


def padded(layout: Layout, width: int) -> Layout:
    """Give the lacking inputs to the widest category, which is likeliest to have rare values."""
    widest = max(filter(may_widen, layout), key=lambda entry: entry.width)
    lacking = width - sum(entry.width for entry in layout)
    return swapped(layout, layout.index(widest), widened(widest, lacking, 0))


def widened(entry: Input, before: int, after: int) -> Input:
    """Add such inputs on either side of a one-hot category's own."""
    dropped = len(entry.order) - entry.width
    order = (*entry.order[:dropped], *[UNSEEN] * before, *entry.order[dropped:], *[UNSEEN] * after)
    return reordered(entry, order)


def reordered(entry: Input, order: Sequence[int]) -> Input:
    """List a one-hot category's values anew. Only a standard scaler changes 0/1 inputs."""
    return replace(entry, order=tuple(order)).scaled("standard" if entry.scale else "none")


def aligned(order: Sequence[int], costs: Floats) -> Ints:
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
    hole = entries.index(None)
    size = next((n for n, entry in enumerate(entries[hole:]) if entry), len(entries) - hole)
    before, after = list(entries[:hole]), list(entries[hole + size :])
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
