"""The ways in which one column may reach the model."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from fairtwin._analyses.drafting.features import Input
from fairtwin._analyses.drafting.profiling import Profile
from fairtwin._analyses.drafting.recipe import ENCODINGS, SCALES, Recipe
from fairtwin._model.feature import Encoding

#: Numbers with up to this many values may have been encoded as a category.
MOST_CODES = 32
# Up to this many values are tried in every order. More are put in order by the local search.
_MOST_PERMUTED = 3
# Beside the usual transforms, this is how likely numbers as a category, or unsorted dummies, are.
_UNUSUAL = 0.05
# Unscaled numbers beyond this size would drown the scaled ones in a relaxation.
_LARGE = 50


def transforms_of(column: Profile, recipe: Recipe, width: int) -> list[Input]:
    """Return the column in each usual encoding and scale that fills at most ``width`` inputs."""
    found: dict[object, Input] = {}
    for plain in _encodings(column, recipe):
        kinds = (
            ["none"] if plain.raw else [k for k in SCALES if k != "robust" or not plain.encoding]
        )
        for entry in map(plain.scaled, kinds if 0 < plain.width <= width else ()):
            scale = () if set(entry.scale) <= {(0, 1)} else entry.scale
            found.setdefault((entry.encoding, entry.order, scale), replace(entry, scale=scale))
    return list(found.values())


def priors(transforms: Iterable[Input], guess: Sequence[str] | None) -> dict[Input, float]:
    """Weigh those that have the guessed scaler, for numbers and for categories, or else any."""
    weights = {}
    for entry in transforms:
        if guess:
            scale = entry.scaled(guess[bool(entry.encoding)]).scale
            possible = entry.scale == scale or (not entry.scale and set(scale) == {(0, 1)})
        else:
            small = np.abs(entry.column.distinct).max() <= _LARGE
            possible = bool(entry.scale or entry.encoding or entry.raw or small)
        shuffled = entry.dummies and list(entry.order[1:]) != sorted(entry.order[1:])
        if possible:
            coded = entry.encoding and not entry.column.values
            weights[entry] = _UNUSUAL if shuffled or coded else 1
    return weights


def _encodings(column: Profile, recipe: Recipe) -> Iterator[Input]:
    def encoded(encoding: Encoding | None) -> Input:
        return Input.of(column, encoding, raw=recipe.raw)

    if column.encoding is not None:
        yield from map(encoded, dict.fromkeys((column.encoding, "one-hot-drop-first")))
        return
    own = dict(recipe.own_encodings).get(column.name)
    numeric = not column.values and own is None
    if numeric:
        yield encoded(None)
        if not 2 <= len(column.distinct) <= MOST_CODES:
            return
    codes = encoded("ordinal")
    count = len(codes.order)
    permuted = count <= _MOST_PERMUTED and not numeric
    orders = list(permutations(codes.order)) if permuted else [codes.order]
    if own in (None, "ordinal"):
        # Numbers that count from 0 are their own codes.
        same = numeric and column.as_category.values == codes.order
        both_ways = orders if permuted else [codes.order, codes.order[::-1]]
        yield from (replace(codes, order=order) for order in both_ways[same:])
    if own in (None, "one-hot"):
        yield from (replace(encoded("one-hot"), order=order) for order in orders)
    if own == "drop-first" or (own is None and count > 2):
        last_dropped = [] if numeric or permuted else [(count - 1, *range(count - 1))]
        dummies = encoded(ENCODINGS["drop-first"])
        yield from (replace(dummies, order=order) for order in (*orders, *last_dropped))
