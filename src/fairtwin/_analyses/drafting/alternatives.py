"""Which other recipes give the model's width, and which of them the labels favour."""

import contextlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, permutations, product

from fairtwin._analyses.drafting.features import arrange, width_of
from fairtwin._analyses.drafting.recipe import ENCODINGS, ORDERS, Recipe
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
# In standard errors of the difference between two AUCs.
_CLOSE = 1.5
_USUAL_SCALES = ("standard", "min-max")


def fitting(columns: Sequence[Observed], recipe: Recipe, width: int) -> list[Recipe]:
    """Return the recipe with each usual choice of encodings that gives ``width`` inputs."""
    return _of_width(usual(columns, recipe), columns, width)


def nearly_fitting(
    columns: Sequence[Observed], recipe: Recipe, width: int, kept: Collection[str] = ()
) -> list[Recipe]:
    """Return those that give ``width`` with mixed encodings, or without a column not ``kept``."""
    fewer = (
        _without(each, entry.column.name)
        for each in usual(columns, recipe)
        for excess in [width_of(columns, each) - width]
        for entry in arrange(columns, each)
        if entry.width == excess and entry.column.encoding is None
        if entry.column.name not in kept
    )
    return _of_width([*_mixed(columns, recipe), *islice(fewer, _MOST_TRIED)], columns, width)


def variations(columns: Sequence[Observed], recipes: Sequence[Recipe]) -> Iterator[Recipe]:
    """Yield the recipes in each order and with each usual scaling, the commonest scalings first."""
    ordered = [other for recipe in recipes for other in _orders(columns, recipe)]
    yield from (replace(r, scale="none", own_scales=(), scale_categories=False) for r in ordered)
    if any(recipe.raw for recipe in recipes):
        return
    for scaling in (_whole_scalings, _partial_scalings):
        for kind, recipe in product(_USUAL_SCALES, ordered):
            yield from scaling(columns, replace(recipe, scale=kind, own_scales=()))


def _whole_scalings(_: Sequence[Observed], recipe: Recipe) -> Iterator[Recipe]:
    return (replace(recipe, scale_categories=everything) for everything in (False, True))


def _partial_scalings(columns: Sequence[Observed], recipe: Recipe) -> Iterator[Recipe]:
    """Leave the 0/1 columns unscaled, or all codes and counts, or all but the continuous."""
    numbers = [entry.column for entry in arrange(columns, recipe) if entry.encoding is None]
    choices = (
        [c for c in numbers if set(c.distinct[:3]) <= {0, 1}],
        [c for c in numbers if c.whole and len(c.distinct) <= _MOST_CODES],
        [c for c in numbers if c.whole],
    )
    for unscaled in dict.fromkeys(map(tuple, choices)):
        if 0 < len(unscaled) < len(numbers):
            own = tuple((column.name, "none") for column in unscaled)
            yield replace(recipe, own_scales=own, scale_categories=False)


def ranked(trial: Trial, recipes: Sequence[Recipe]) -> list[tuple[Recipe, Score]]:
    """Try the ``variations`` of the recipes. The best by AUC comes first."""
    tried = variations(trial.columns, recipes)
    scored = []
    for recipe in islice(tried, _MOST_TRIED):
        # A model that names its inputs refuses them in another order.
        with contextlib.suppress(InputError):
            scored.append((recipe, trial.score(recipe, SAMPLE)))
    # Recipes with the same figures give the same inputs, and the simplest came first.
    distinct = {(s.auc, s.loss): (recipe, s) for recipe, s in reversed(scored)}.values()
    by_auc = sorted(distinct, key=lambda pair: (not pair[1].informed, -pair[1].auc))
    # Among those that chance could have put first, the loss tells recipes apart more finely.
    close = [pair for pair in by_auc if not by_auc[0][1].beats(pair[1], _CLOSE)]
    return sorted(close, key=lambda pair: pair[1].loss) + [p for p in by_auc if p not in close]


def better_order(trial: Trial, recipe: Recipe) -> Observed | None:
    """Return a category with its values in an order that the labels favour over the sorted one."""
    reordered = (
        (column, column.with_values(values))
        for column in trial.columns
        if column.encoding is None and len(column.values) <= _MOST_PERMUTED
        for values in islice(permutations(column.values), 1, None)
    )
    current, aucs = trial.score(recipe, SAMPLE), {}
    for old, new in islice(reordered, _MOST_TRIED):
        other = replace(trial, columns=[new if c is old else c for c in trial.columns])
        with contextlib.suppress(InputError):
            if (score := other.score(recipe, SAMPLE)).beats(current):
                aucs[new] = score.auc
    return max(aucs, key=aucs.__getitem__, default=None)


def unsettled(columns: Sequence[Observed], recipe: Recipe) -> list[Observed]:
    """Return the columns whose encoding nobody has settled."""
    settled = {*dict(recipe.own_encodings), *recipe.drop}
    return [c for c in columns if c.encoding is None and c.name not in settled]


def usual(columns: Sequence[Observed], recipe: Recipe) -> Iterator[Recipe]:
    """Yield the recipe, and then the same with each usual choice of encodings."""
    free = unsettled(columns, recipe)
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
    names = [column.name for column in unsettled(columns, recipe) if len(column.values) > 2]
    if len(names) <= _MOST_MIXED:
        for encodings in product(ENCODINGS, repeat=len(names)):
            own = (pair for pair in zip(names, encodings, strict=True) if pair[1] != "ordinal")
            yield _with(replace(recipe, encoding="ordinal"), own)


def _with(recipe: Recipe, own: Iterable[tuple[str, str]]) -> Recipe:
    return replace(recipe, own_encodings=(*recipe.own_encodings, *own))


def _without(recipe: Recipe, name: str) -> Recipe:
    own = tuple(pair for pair in recipe.own_encodings if pair[0] != name)
    return replace(recipe, own_encodings=own, drop=(*recipe.drop, name))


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
