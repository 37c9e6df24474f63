"""The recipes that may have fed a model. Its labels or its scores then tell them apart."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, combinations, islice, product

import numpy as np

from fairtwin._analyses.drafting.features import Input, prepare, width_of
from fairtwin._analyses.drafting.profiling import Profile
from fairtwin._analyses.drafting.recipe import ENCODINGS, ORDERS, Recipe

# Whole numbers with up to this many values may be the codes of a category.
_MOST_CODES = 10
# Mixes of encodings and sets of columns are too many to try them all.
_MOST_MIXES, _MOST_MIXES_COUNTED, _MOST_SUBSETS = 30, 20_000, 64


def usual(columns: Sequence[Profile], recipe: Recipe) -> Iterator[Recipe]:
    """Yield the recipe, and then the same with each usual choice of encodings."""
    free = _unsettled(columns, recipe)
    yield recipe
    yield from (replace(recipe, encoding=encoding) for encoding in ENCODINGS)
    yield _with(recipe, "one-hot", ((c.name, "ordinal") for c in free if len(c.values) == 2))
    codes = [c for c in free if not c.values and c.whole and 2 < len(c.distinct) <= _MOST_CODES]
    for encoding in ("one-hot", "drop-first"):
        yield _with(recipe, encoding, ((column.name, encoding) for column in codes))


def of_width(columns: Sequence[Profile], recipe: Recipe, width: int) -> list[Recipe]:
    """Return the usual recipes that give ``width`` inputs."""
    return _distinct((r for r in usual(columns, recipe) if width_of(columns, r) == width), columns)


def mixed(columns: Sequence[Profile], recipe: Recipe, width: int) -> list[Recipe]:
    """Return those that give it with an encoding of its own for each column of text."""
    spare = width - width_of(columns, replace(recipe, encoding="ordinal"))
    choices = (
        {Input.of(c, ENCODINGS[word]).width - 1: (c.name, word) for word in reversed(ENCODINGS)}
        for c in _unsettled(columns, recipe)
        if c.values
    )
    mixes = islice(product(*(choice.items() for choice in choices)), _MOST_MIXES_COUNTED)
    found = ([own for more, own in x if more] for x in mixes if sum(n for n, _ in x) == spare)
    return [_with(recipe, "ordinal", own) for own in islice(found, _MOST_MIXES)]


def without_a_column(columns: Sequence[Profile], recipe: Recipe, width: int) -> list[Recipe]:
    """Return the usual recipes that give it once a column is dropped."""
    return [
        replace(
            each,
            own_encodings=tuple(own for own in each.own_encodings if own[0] != entry.column.name),
            drop=(*each.drop, entry.column.name),
        )
        for each in _distinct(usual(columns, recipe), columns)
        for excess in [width_of(columns, each) - width]
        for entry in prepare(columns, each, scaled=False)
        if entry.width == excess and not entry.column.encoding
    ]


def variations(
    columns: Sequence[Profile], recipes: Sequence[Recipe], *, any_subset: bool = False
) -> Iterator[Recipe]:
    """Yield the recipes in each order and with each usual scaling, the commonest scalings first.

    With ``any_subset``, the scaler may have been given any of the numeric columns.
    """
    reordered = (replace(r, order=order) for r in recipes for order in (r.order, *ORDERS))
    plain = [
        replace(recipe, scale="none", own_scales=(), scale_categories=False)
        for recipe in _distinct(reordered, columns)
    ]
    yield from plain
    kinds = ("standard", "min-max") * (not any(recipe.raw for recipe in recipes))
    for kind, recipe, everything in product(kinds, plain, (False, True)):
        yield replace(recipe, scale=kind, scale_categories=everything)
    for kind, recipe in product(kinds, plain):
        numbers = [entry.column for entry in prepare(columns, recipe) if not entry.encoding]
        for unscaled in dict.fromkeys(islice(_unscaled(numbers, any_subset), _MOST_SUBSETS)):
            if 0 < len(unscaled) < len(numbers):
                own = tuple((column.name, "none") for column in numbers if column in unscaled)
                yield replace(recipe, scale=kind, own_scales=own)


def _unscaled(numbers: Sequence[Profile], any_subset: bool) -> Iterator[frozenset[Profile]]:
    """Yield the 0/1 columns, all codes, and all whole numbers. Then the smallest, and then any."""
    yield frozenset(c for c in numbers if set(c.distinct[:3]) <= {0, 1})
    yield frozenset(c for c in numbers if c.whole and len(c.distinct) <= _MOST_CODES)
    yield frozenset(c for c in numbers if c.whole)
    if any_subset:
        ranked = sorted(numbers, key=lambda column: np.abs(column.distinct).max())
        sizes = range(1, len(ranked))
        yield from (frozenset(ranked[:size]) for size in sizes)
        yield from map(frozenset, chain.from_iterable(combinations(ranked, n) for n in sizes))


def _unsettled(columns: Sequence[Profile], recipe: Recipe) -> list[Profile]:
    settled = {*dict(recipe.own_encodings), *recipe.drop}
    return [c for c in columns if c.encoding is None and c.name not in settled]


def _with(recipe: Recipe, encoding: str, own: Iterable[tuple[str, str]]) -> Recipe:
    return replace(recipe, encoding=encoding, own_encodings=(*recipe.own_encodings, *own))


def _distinct(recipes: Iterable[Recipe], columns: Sequence[Profile]) -> list[Recipe]:
    """Keep the first of the recipes that arrange the columns alike."""
    found: dict[object, Recipe] = {}
    for recipe in recipes:
        found.setdefault(prepare(columns, recipe, scaled=False), recipe)
    return list(found.values())
