"""Ranking the candidate recipes by the scores, as starting points for the local search."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice, permutations
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from fairtwin._analyses.drafting import candidates
from fairtwin._analyses.drafting.features import UNSEEN, Input, Layout, prepare, swapped
from fairtwin._analyses.drafting.profiling import Profile
from fairtwin._analyses.drafting.recipe import SCALES, Recipe
from fairtwin._analyses.drafting.recovery import unseen
from fairtwin._analyses.drafting.recovery.objective import Objective
from fairtwin._analyses.scores import Agreement

_MOST_RECIPES = 600
# So many of each kind of recipe are improved, in up to so many passes.
_MOST_IMPROVED, _MOST_PASSES = 4, 4
# A mean error that only a scaler fitted to other rows explains.
_CLOSE = 0.003
# A label resembles the scores wherever it is put, so unlikely columns must do this much better.
_DOUBT = 4
# Predictions whose squares add up to less than this are as good as constant.
_FLAT = 1e-12
_ERROR = attrgetter("error")


class Start(NamedTuple):
    #: How far its scores are off, on average.
    error: float
    layout: Layout
    #: The class of each column of scores.
    classes: tuple[int, ...]


class Starts:
    """Tries recipes on each of some sets of columns, of which the first is the likeliest."""

    def __init__(
        self, objective: Objective, sets: Sequence[Sequence[Profile]], expired: Callable[[], bool]
    ) -> None:
        self._predictor, self._scores = objective.predictor, objective.scores.at(objective.rows)
        self._values = lru_cache(4096)(lambda entry: entry.values(objective.rows))
        self._sets, self._expired = sets, expired
        self._improved: list[Start] = []
        self._others: list[Start] = []

    @property
    def best(self) -> list[Start]:
        return sorted(self._improved, key=_ERROR) + self._others

    def rounds(self, recipe: Recipe) -> Iterator[None]:
        """Add ever more unusual recipes to ``best``, and pause after each kind."""
        columns, width = self._sets[0], self._predictor.inputs

        def varied(recipes: Sequence[Recipe], own: Sequence[Profile] = columns) -> list[Layout]:
            more = islice(candidates.variations(own, recipes), _MOST_RECIPES)
            return [prepare(own, each) for each in (*recipes[:1], *more)]

        usual = [candidates.of_width(each, recipe, width) for each in self._sets]
        # With values in another order, even the right columns in their places are far off.
        self._others += self._add(x for own in map(varied, usual, self._sets) for x in own)
        yield
        partial = islice(candidates.variations(columns, usual[0], any_subset=True), _MOST_RECIPES)
        self._add(
            x for each in partial if each.own_scales for x in _grouped(prepare(columns, each))
        )
        yield
        narrow = [
            r for r in candidates.usual(columns, recipe) if unseen.may_fill(columns, r, width)
        ]
        # A misplaced unseen value shifts all that follows, so that ranks say little, and scalers
        # can hardly be told apart yet.
        for kind in dict.fromkeys((recipe.scale, *SCALES)):
            more = islice(candidates.variations(columns, narrow), _MOST_RECIPES)
            tried = (r for r in (*narrow[:1], *more) if r.own_scales == recipe.own_scales)
            self._add(unseen.padded(prepare(columns, r), width) for r in tried if r.scale == kind)
        yield
        self._others += self._add(varied(candidates.mixed(columns, recipe, width)))
        self._add(varied(candidates.without_a_column(columns, recipe, width)))
        yield

    def _add(self, layouts: Iterable[Layout]) -> list[Start]:
        """Keep the best scaling of each arrangement. Improve the best few, and return the rest."""
        nearest: dict[object, Start] = {}
        for layout in dict.fromkeys(map(tuple, layouts)):
            if self._expired():
                break
            key = tuple((e.column, e.width, e.dummies and bool(e.scale)) for e in layout)
            start = self._tried(layout)
            nearest[key] = min(nearest.get(key, start), start, key=_ERROR)
        ranked = sorted(nearest.values(), key=_ERROR)
        self._improved += map(self._improve, ranked[:_MOST_IMPROVED])
        return ranked[_MOST_IMPROVED:]

    def _tried(self, layout: Layout) -> Start:
        inputs = np.hstack(list(map(self._values, layout)))
        agreement = Agreement.of(self._scores, self._predictor.scores(inputs))
        unlikely = not {entry.column for entry in layout}.issubset(self._sets[0])
        # While unseen values are misplaced, no layout's predictions follow the scores at all.
        padded = any(UNSEEN in entry.order for entry in layout)
        error = float(agreement.errors.mean()) if padded else _unexplained(agreement)
        return Start(error * _DOUBT**unlikely, tuple(layout), agreement.classes)

    def _improve(self, start: Start) -> Start:
        """Change one column's scaler, or where an unseen value stands, while that helps."""
        for _ in range(_MOST_PASSES):
            if (before := start).error < _CLOSE or self._expired():
                break
            moved = [layout for layout, _ in unseen.transfers(start.layout)]
            start = min([start, *map(self._tried, moved)], key=_ERROR)
            # A scaler could make up for a misplaced unseen value, and so hold it in its place.
            for index, entry in enumerate(() if moved else start.layout):
                kinds = () if entry.dummies or entry.raw else SCALES
                scaled = (Input.of(entry.column, entry.encoding, kind) for kind in kinds)
                others = [swapped(start.layout, index, other) for other in scaled]
                start = min([start, *map(self._tried, others)], key=_ERROR)
            if start is before:
                break
        return start


def _unexplained(agreement: Agreement) -> float:
    """Return the mean error that is left by a rising line from the predictions to the scores.

    A scaler that saw other rows shifts all predictions. By the plain error, the right layout would
    then lose to one that gives everyone the usual class.
    """
    given, found = (
        x - x.mean(axis=0) for x in (agreement.scores.given, np.nan_to_num(agreement.predicted))
    )
    slope = (given * found).sum(axis=0).clip(0) / ((found**2).sum(axis=0) + _FLAT)
    return float(np.abs(given - slope * found).max(axis=1).mean())


def _grouped(layout: Layout) -> Iterator[Layout]:
    """Yield the layout, and each order of its scaled numbers, other numbers and categories.

    A column transformer puts the columns of each of its steps together.
    """
    yield layout
    for categories, scaled, rest in permutations(range(3)):
        yield sorted(
            layout, key=lambda e: categories if e.encoding else scaled if e.scale else rest
        )
