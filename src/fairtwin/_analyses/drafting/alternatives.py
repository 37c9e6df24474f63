"""Which other recipes give the model's width, and which of them the labels favour."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, permutations, product

from fairtwin._analyses.drafting.features import arrange, width_of
from fairtwin._analyses.drafting.recipe import ENCODINGS, ORDERS, SCALES, Recipe
from fairtwin._analyses.drafting.survey import Observed
from fairtwin._analyses.drafting.trial import Score, Trial
from fairtwin._base.errors import InputError

#: Recipes are compared on this many rows.
SAMPLE = 4000

_MOST_CODES = 10
# Every mix of encodings is tried for up to this many categories.
_MOST_MIXED = 3
# Every order is tried for a category with up to this many values.
_MOST_PERMUTED = 4
_MOST_TRIED = 240


def fitting(columns: Sequence[Observed], recipe: Recipe, width: int) -> list[Recipe]:
    """Return the recipe with each usual choice of encodings that gives ``width`` inputs."""
    return _of_width(_usual(columns, recipe), columns, width)


def nearly_fitting(columns: Sequence[Observed], recipe: Recipe, width: int) -> list[Recipe]:
    """Return those that give ``width`` with mixed encodings, or with one more column dropped."""
    fewer = (
        replace(usual, drop=(*usual.drop, entry.column.name))
        for usual in _usual(columns, recipe)
        for excess in [width_of(columns, usual) - width]
        for entry in arrange(columns, usual)
        if entry.width == excess and entry.column.encoding is None
    )
    return _of_width([*_mixed(columns, recipe), *islice(fewer, _MOST_TRIED)], columns, width)


def ranked(trial: Trial, recipes: Sequence[Recipe]) -> list[tuple[Recipe, Score]]:
    """Try the recipes in each order and with each scaling. The best comes first."""
    scalings = [("none", False), *product(SCALES[1:], (False, True))]
    tried = (
        replace(ordered, scale=name, scale_categories=everything)
        for recipe in recipes
        for ordered in _orders(trial.columns, recipe)
        for name, everything in scalings
        if name == "none" or not recipe.raw
    )
    scored = []
    for recipe in islice(tried, _MOST_TRIED):
        # A model that names its inputs refuses them in another order.
        with contextlib.suppress(InputError):
            scored.append((recipe, trial.score(recipe, SAMPLE)))
    # Recipes with the same loss give the same inputs, and the simplest came first.
    by_loss = {float(score.losses.mean()): (recipe, score) for recipe, score in reversed(scored)}
    return [by_loss[loss] for loss in sorted(by_loss)]


def better_order(trial: Trial, recipe: Recipe) -> Observed | None:
    """Return a category with its values in an order that the labels favour over the sorted one."""
    reordered = (
        (column, column.with_values(values))
        for column in trial.columns
        if column.encoding is None and len(column.values) <= _MOST_PERMUTED
        for values in islice(permutations(column.values), 1, None)
    )
    current, losses = trial.score(recipe, SAMPLE), {}
    for old, new in islice(reordered, _MOST_TRIED):
        other = replace(trial, columns=[new if c is old else c for c in trial.columns])
        with contextlib.suppress(InputError):
            if (score := other.score(recipe, SAMPLE)).beats(current):
                losses[new] = float(score.losses.mean())
    return min(losses, key=losses.__getitem__, default=None)


def _open(columns: Sequence[Observed], recipe: Recipe) -> list[Observed]:
    """Return the columns whose encoding nobody has settled."""
    settled = {*dict(recipe.own_encodings), *recipe.drop}
    return [c for c in columns if c.encoding is None and c.name not in settled]


def _usual(columns: Sequence[Observed], recipe: Recipe) -> Iterator[Recipe]:
    free = _open(columns, recipe)
    pairs = [c.name for c in free if len(c.values) == 2]
    codes = [
        c.name for c in free if not c.values and c.whole and 2 < len(c.distinct) <= _MOST_CODES
    ]
    yield recipe
    for encoding in ENCODINGS:
        yield replace(recipe, encoding=encoding)
    yield _with(replace(recipe, encoding="one-hot"), ((name, "ordinal") for name in pairs))
    for encoding in ("one-hot", "drop-first"):
        yield _with(replace(recipe, encoding=encoding), ((name, encoding) for name in codes))


def _mixed(columns: Sequence[Observed], recipe: Recipe) -> Iterator[Recipe]:
    names = [column.name for column in _open(columns, recipe) if len(column.values) > 2]
    if len(names) <= _MOST_MIXED:
        for encodings in product(ENCODINGS, repeat=len(names)):
            own = (pair for pair in zip(names, encodings, strict=True) if pair[1] != "ordinal")
            yield _with(replace(recipe, encoding="ordinal"), own)


def _with(recipe: Recipe, own: Iterable[tuple[str, str]]) -> Recipe:
    return replace(recipe, own_encodings=(*recipe.own_encodings, *own))


def _orders(columns: Sequence[Observed], recipe: Recipe) -> list[Recipe]:
    return _distinct((replace(recipe, order=o) for o in (recipe.order, *ORDERS)), columns)


def _of_width(recipes: Iterable[Recipe], columns: Sequence[Observed], width: int) -> list[Recipe]:
    return _distinct((r for r in recipes if width_of(columns, r) == width), columns)


def _distinct(recipes: Iterable[Recipe], columns: Sequence[Observed]) -> list[Recipe]:
    """Keep the first of the recipes that arrange the columns alike."""
    found: dict[object, Recipe] = {}
    for recipe in recipes:
        layout = tuple((entry.column.name, entry.encoding) for entry in arrange(columns, recipe))
        found.setdefault(layout, recipe)
    return list(found.values())
