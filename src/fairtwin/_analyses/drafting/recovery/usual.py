"""The layouts of the usual recipes, which most projects follow."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from fairtwin._analyses.drafting import alternatives
from fairtwin._analyses.drafting.features import Input, arrange, width_of
from fairtwin._analyses.drafting.recipe import ENCODINGS, SCALES, Recipe
from fairtwin._analyses.drafting.recovery.evidence import Layout
from fairtwin._analyses.drafting.recovery.response import Response
from fairtwin._analyses.drafting.recovery.unseen import may_widen, transfers, widened
from fairtwin._analyses.drafting.survey import Observed
from fairtwin._analyses.scores import Agreement, Scores
from fairtwin._base.arrays import Ints
from fairtwin._model.feature import Encoding

_MOST_RECIPES = 600
_MOST_MIXES, _MOST_MIXES_COUNTED = 30, 20_000
# Up to this share of the model's inputs may be for values that no row has.
_MOST_UNSEEN = 0.45
# So many of each kind of recipe are adjusted, in up to so many passes.
_MOST_ADJUSTED, _MOST_PASSES = 4, 4
# A mean error that only a scaler fitted to other rows explains.
_CLOSE = 0.003
# A label resembles the scores wherever it is put, so unlikely columns must do this much better.
_DOUBT = 4


class Seed(NamedTuple):
    #: The mean error of its scores.
    gap: float
    layout: Layout
    #: The class of each column of scores.
    classes: tuple[int, ...]


class Usual:
    def __init__(
        self, response: Response, scores: Scores, rows: Ints, expired: Callable[[], bool]
    ) -> None:
        self._response, self._scores, self._expired = response, scores.at(rows), expired
        self._values = lru_cache(4096)(lambda entry: entry.values(rows))
        self._form = cache(_form)
        self._likely: set[Observed] = set()

    def seeds(self, sets: Sequence[Sequence[Observed]], recipe: Recipe) -> Iterator[list[Seed]]:
        """Yield ever more layouts, from the plainest recipes on. The nearest comes first."""
        found: list[Seed] = []
        self._likely = set(sets[0])
        others: list[Seed] = []
        for fitting in (alternatives.fitting, _too_narrow, _mixed, alternatives.nearly_fitting):
            nearest: dict[object, Seed] = {}
            narrow = fitting is _too_narrow
            for columns in sets if fitting is alternatives.fitting else sets[:1]:
                fits = fitting(columns, recipe, self._response.inputs)
                for tried in (
                    *fits[:1],
                    *islice(alternatives.variations(columns, fits), _MOST_RECIPES),
                ):
                    if self._expired():
                        break
                    # Scales cannot be told apart yet while unseen values stand in wrong places.
                    if narrow and tried.own_scales != recipe.own_scales:
                        continue
                    seed = self._tried(self._layout(columns, tried))
                    shape = tuple(
                        (e.column, e.width, e.dummies and bool(e.scale)) for e in seed.layout
                    )
                    key = shape, narrow and tried.scale
                    nearest[key] = min(nearest.get(key, seed), seed, key=_gap)
            ranked = sorted(nearest.values(), key=_gap)
            # A misplaced unseen value shifts all that follows, so that their ranks say little.
            most = _MOST_ADJUSTED * (1 + 3 * narrow)
            adjusted = map(self._adjusted, ranked[:most])
            found = sorted([*found, *adjusted], key=_gap)
            # With values in another order, even the right columns in their places are far off.
            others += ranked[_MOST_ADJUSTED:] if fitting in (alternatives.fitting, _mixed) else []
            if fitting is not _mixed:
                yield found + others

    def _layout(self, columns: Sequence[Observed], recipe: Recipe) -> Layout:
        layout = [
            self._form(
                e.column,
                e.encoding,
                recipe.scale_of(e.column.name, category=bool(e.encoding)),
                e.raw,
            )
            for e in arrange(columns, recipe)
        ]
        if lacking := self._response.inputs - sum(entry.width for entry in layout):
            # Rare values are mostly those of the category that has most.
            widest = max(filter(may_widen, layout), key=lambda entry: entry.width)
            layout[layout.index(widest)] = widened(widest, lacking, 0)
        return layout

    def _tried(self, layout: Layout) -> Seed:
        inputs = np.hstack(list(map(self._values, layout)))
        agreement = Agreement.of(self._scores, self._response.probabilities(inputs))
        unlikely = not self._likely.issuperset(entry.column for entry in layout)
        return Seed(float(agreement.gaps.mean()) * _DOUBT**unlikely, layout, agreement.classes)

    def _adjusted(self, seed: Seed) -> Seed:
        """Change one column's scaler, or where an unseen value stands, while that helps."""
        for _ in range(_MOST_PASSES):
            before = seed
            if seed.gap < _CLOSE or self._expired():
                break
            moved = [layout for layout, _ in transfers(seed.layout)]
            seed = min([seed, *map(self._tried, moved)], key=_gap)
            # A scaler could make up for a misplaced unseen value, and so hold it in its place.
            for index, entry in enumerate(() if moved else seed.layout):
                if not entry.dummies and not entry.raw:
                    forms = (self._form(entry.column, entry.encoding, k, False) for k in SCALES)
                    others = ([*seed.layout[:index], f, *seed.layout[index + 1 :]] for f in forms)
                    seed = min([seed, *map(self._tried, others)], key=_gap)
            if seed is before:
                break
        return seed


def _gap(seed: Seed) -> float:
    return seed.gap


def _form(column: Observed, encoding: Encoding | None, kind: str, raw: bool) -> Input:
    return Input.of(column, encoding, raw=raw).scaled(kind)


def _too_narrow(columns: Sequence[Observed], recipe: Recipe, width: int) -> list[Recipe]:
    return [
        tried
        for tried in dict.fromkeys(alternatives.usual(columns, recipe))
        if (1 - _MOST_UNSEEN) * width <= width_of(columns, tried) < width
        and any(map(may_widen, arrange(columns, tried)))
    ]


def _mixed(columns: Sequence[Observed], recipe: Recipe, width: int) -> list[Recipe]:
    """Return recipes that give ``width`` with an encoding of its own for each column of text."""
    free = [column for column in alternatives.unsettled(columns, recipe) if column.values]
    spare = width - width_of(columns, replace(recipe, encoding="ordinal"))
    choices = (
        {
            Input.of(c, ENCODINGS[word], raw=False).width - 1: (c.name, word)
            for word in reversed(ENCODINGS)
        }.items()
        for c in free
    )
    mixes = islice(product(*choices), _MOST_MIXES_COUNTED)
    fitting = ([own for _, own in mix] for mix in mixes if sum(more for more, _ in mix) == spare)
    return [
        replace(recipe, own_encodings=(*recipe.own_encodings, *own))
        for own in islice(fitting, _MOST_MIXES)
    ]
