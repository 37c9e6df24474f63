"""A local search from many starts: the usual recipes first, then relaxations over all orders."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fairtwin._analyses.drafting.features import Layout
from fairtwin._analyses.drafting.profiling import Profile, complete_rows
from fairtwin._analyses.drafting.recipe import Recipe
from fairtwin._analyses.drafting.recovery.local_search import refine
from fairtwin._analyses.drafting.recovery.objective import Objective, Predictor
from fairtwin._analyses.drafting.recovery.relaxation import Relaxation
from fairtwin._analyses.drafting.recovery.starts import Starts
from fairtwin._analyses.drafting.recovery.transforms import MOST_CODES, priors, transforms_of
from fairtwin._analyses.scores import Agreement, Scores
from fairtwin._base.arrays import Ints

# Of processor time, so that a busy machine finds what a quiet one does.
_SECONDS = 22
# The scalers of the numbers and of the categories that later relaxations favour.
_GUESSES = (("standard", "none"), ("standard",) * 2, ("min-max",) * 2, ("none",) * 2)
# Between two relaxations, recipes with about this many inputs in all are refined.
_INPUTS_BETWEEN = 60
_RECIPE_ROWS, _RELAXED_ROWS, _CHECKED_AT_ONCE = 96, 2000, 4096
# A sample has this many equations, or this many for each input, and some rows of every value.
_EQUATIONS, _EQUATIONS_AN_INPUT, _ROWS_A_VALUE, _MOST_VALUES = 400, 6, 4, 200
# Scores that are rounded this coarsely need so many times as many.
_COARSE, _ROUNDED_MORE = 1e-4, 4
_MOST_CORRECTIONS = 3
# A match that leaves more than rounding may have a better one near it.
_ATTEMPTS_AFTER_A_MATCH = 3
# More placements than this take too much memory.
_MOST_PLACED_INPUTS = 4_000_000


class Search:
    def __init__(
        self,
        predictor: Predictor,
        scores: Scores,
        columns: Sequence[Profile],
        recipe: Recipe,
        share: float,
    ) -> None:
        """``columns`` are all that the model may take. Their rows are those of ``scores``.

        It may take this ``share`` of the time that a search has.
        """
        self._predictor, self._scores, self._recipe = predictor, scores, recipe
        self._rng, self._deadline = np.random.default_rng(0), time.thread_time() + share * _SECONDS
        self._original = {_imputed(column): column for column in columns}
        self._transforms = {c: transforms_of(c, recipe, predictor.inputs) for c in self._original}
        self._missing = np.sum([np.isnan(column.numbers) for column in columns], axis=0)

    def run(self, likely: Sequence[Sequence[Profile]]) -> tuple[Layout, Agreement] | None:
        """Return the nearest layout. Usual recipes are tried on each set of ``likely`` columns.

        The first set is the likeliest, and only the last relaxations take other columns.
        """
        best, least, matched, spare = None, np.inf, False, _ATTEMPTS_AFTER_A_MATCH
        sets = [
            [c for x in each for c, own in self._original.items() if own is x] for each in likely
        ]
        for start, objective in self._starts(sets):
            # Imputed cells are a guess, so scales that were fitted to them would be a little off.
            if not len(rows := objective.rows[np.isin(objective.rows, self._complete(start))]):
                continue
            objective = objective.with_rows(rows)
            allowed = {c: self._transforms[c] for c in (*sets[0], *(e.column for e in start))}
            layout = refine(start, objective, allowed, self._expired)
            if (loss := objective.loss(layout)) < least or objective.solved_by(layout):
                least, found = loss, self._corrected(layout, objective)
                if found and (found[1].matches or not matched):
                    best, matched = found, found[1].matches
            spare -= matched
            if (best and objective.only_rounding(best[1].errors)) or spare < 0 or self._expired():
                break
        return best

    def _expired(self) -> bool:
        return time.thread_time() > self._deadline

    def _complete(self, layout: Layout) -> Ints:
        return complete_rows(self._original[entry.column] for entry in layout)

    def _starts(self, sets: Sequence[Sequence[Profile]]) -> Iterator[tuple[Layout, Objective]]:
        """Yield layouts to refine, the likeliest first."""
        rows, classes = self._sample(), tuple(range(self._scores.given.shape[1]))
        # With two classes the scores may be of either.
        orders = [classes, classes[::-1]] if len(classes) == 2 else [classes]
        objectives = [Objective(self._predictor, self._scores, rows, order) for order in orders]
        starts = Starts(objectives[0].with_rows(rows[:_RECIPE_ROWS]), sets, self._expired)
        seen: set[Layout] = set()

        def untried(among: int | None, count: int) -> Iterator[tuple[Layout, Objective]]:
            for start in [x for x in starts.best[:among] if x.layout not in seen][:count]:
                seen.add(start.layout)
                yield start.layout, Objective(self._predictor, self._scores, rows, start.classes)

        for _ in starts.rounds(self._recipe):
            yield from untried(1, 1)
        losses = {}
        for objective in objectives:
            losses[objective], layouts = self._relaxed(sets[0], None, objective)
            if losses[objective] <= min(losses.values()):
                yield from ((layout, objective) for layout in layouts)
        for objective in sorted(losses, key=losses.__getitem__):
            for guess in (*_GUESSES, None):
                yield from untried(None, max(1, _INPUTS_BETWEEN // self._predictor.inputs))
                _, layouts = self._relaxed(sets[0] if guess else self._original, guess, objective)
                yield from ((layout, objective) for layout in layouts)

    def _relaxed(
        self, columns: Iterable[Profile], guess: tuple[str, ...] | None, objective: Objective
    ) -> tuple[float, list[Layout]]:
        """Return a relaxation's loss, and the best layout that it rounds to, if there is one."""
        likely = priors((entry for column in columns for entry in self._transforms[column]), guess)
        placed = sum(entry.width for entry in likely) * self._predictor.inputs
        if self._expired() or not 0 < placed <= _MOST_PLACED_INPUTS:
            return np.inf, []
        relaxation = Relaxation(likely, objective.with_rows(self._shuffled()[:_RELAXED_ROWS]))
        loss, weights = relaxation.solve(self._rng, self._expired)
        return loss, sorted(relaxation.rounded(weights), key=objective.loss)[:1]

    def _shuffled(self) -> Ints:
        """Return all rows, those with the fewest missing cells first."""
        rows = self._rng.permutation(len(self._missing))
        return rows[np.argsort(self._missing[rows], kind="stable")]

    def _sample(self) -> Ints:
        rows = self._shuffled()
        equations = max(_EQUATIONS, _EQUATIONS_AN_INPUT * self._predictor.inputs)
        equations *= _ROUNDED_MORE if self._scores.rounding > _COARSE else 1
        parts = [rows[: equations // min(3, self._scores.equations)]]
        for column in self._original.values():
            if len(column.distinct) <= (_MOST_VALUES if column.values else MOST_CODES):
                numbers = column.numbers[rows]
                parts += [rows[numbers == level][:_ROWS_A_VALUE] for level in column.distinct]
        return np.array(list(dict.fromkeys(np.concatenate(parts).tolist())))

    def _corrected(self, layout: Layout, objective: Objective) -> tuple[Layout, Agreement] | None:
        """Compare on all rows. Where only the sample agrees, fit again with the worst of them."""
        for correction in range(_MOST_CORRECTIONS + 1):
            if correction:
                layout = refine(layout, objective, self._transforms, self._expired)
            if not len(rows := self._complete(layout)):
                return None
            parts = np.array_split(rows, 1 + len(rows) // _CHECKED_AT_ONCE)
            inputs = (np.hstack([entry.values(part) for entry in layout]) for part in parts)
            predicted = np.concatenate(list(map(self._predictor.scores, inputs)))
            agreement = Agreement.of(self._scores.at(rows), predicted)
            sample_agrees = objective.errors(layout).max() <= self._scores.tolerance
            if objective.only_rounding(agreement.errors) or not sample_agrees:
                break
            worst = rows[np.argsort(-agreement.errors)[: len(objective.rows) // 4 + 1]]
            more = self._rng.permutation(rows)[: 2 * len(objective.rows)]
            objective = objective.with_rows(np.unique([*objective.rows, *worst, *more]))
        return [replace(entry, column=self._original[entry.column]) for entry in layout], agreement


def _imputed(column: Profile) -> Profile:
    """Fill in the mode or the median, so that the column can be tried on any row."""
    usual = column.counts.argmax() if column.values else column.median
    return replace(column, numbers=np.where(np.isnan(column.numbers), usual, column.numbers))
