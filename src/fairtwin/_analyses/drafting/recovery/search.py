"""The search: usual recipes first, then any order, until a layout explains the scores."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fairtwin._analyses.drafting.recipe import Recipe
from fairtwin._analyses.drafting.recovery.evidence import Evidence, Layout
from fairtwin._analyses.drafting.recovery.forms import MOST_CODES, forms_of, likely_forms
from fairtwin._analyses.drafting.recovery.polishing import polish
from fairtwin._analyses.drafting.recovery.relaxation import Placements
from fairtwin._analyses.drafting.recovery.response import Response
from fairtwin._analyses.drafting.recovery.usual import Seed, Usual
from fairtwin._analyses.drafting.survey import Observed
from fairtwin._analyses.drafting.trial import complete_rows
from fairtwin._analyses.scores import Agreement, Scores
from fairtwin._base.arrays import Ints

# Of processor time, so that a busy machine finds what a quiet one does.
_SECONDS = 22
# The scale of the numbers and of the categories that each blend favours. ``None`` favours none.
_GUESSES = (
    (None, None),
    ("standard", "none"),
    ("standard", "standard"),
    ("min-max", "min-max"),
    ("none", "none"),
)
# Between two blends, usual layouts with about this many inputs in all are polished.
_SEED_INPUTS = 60
_RECIPE_ROWS, _BLEND_ROWS = 96, 2000
# A sample has this many equations, or this many for each input, and some rows of every value.
_EQUATIONS, _EQUATIONS_AN_INPUT, _ROWS_A_VALUE = 400, 6, 4
# Scores that are rounded this coarsely need so many times as many.
_COARSE, _ROUNDED_MORE = 1e-4, 4
_MOST_VALUES = 200
_CHECKED_AT_ONCE = 4096
_MOST_CORRECTIONS = 3
# A match that leaves more than rounding may have a better one near it.
_ATTEMPTS_AFTER_A_MATCH = 3
# More placements than this take too much memory.
_MOST_PLACED_INPUTS = 4_000_000


@dataclass(frozen=True, eq=False)
class Found:
    layout: Layout
    agreement: Agreement
    #: Only rounding is left, in every row.
    final: bool = False


class Search:
    def __init__(
        self,
        response: Response,
        scores: Scores,
        columns: Sequence[Observed],
        recipe: Recipe,
        share: float,
    ) -> None:
        """``columns`` are all that the model may take. Their rows are those of ``scores``.

        It may take this ``share`` of the time that a search has.
        """
        self._response, self._scores, self._recipe = response, scores, recipe
        self._rng, self._deadline = np.random.default_rng(0), time.thread_time() + share * _SECONDS
        self._filled = {column: _filled(column) for column in columns}
        self._original = {filled: column for column, filled in self._filled.items()}
        self._forms = {c: forms_of(c, recipe, response.inputs) for c in self._original}
        self._gaps = np.sum([np.isnan(column.numbers) for column in columns], axis=0)

    def run(self, likely: Sequence[Sequence[Observed]]) -> Found | None:
        """Return the nearest layout. Usual recipes are tried on each set of ``likely`` columns.

        The first set is the likeliest, and only the last blends take other columns.
        """
        best, least, spare = None, np.inf, _ATTEMPTS_AFTER_A_MATCH
        sets = [[self._filled[column] for column in each] for each in likely]
        for start, evidence in self._starts(sets):
            allowed = dict.fromkeys([*sets[0], *(entry.column for entry in start)])
            layout = polish(start, evidence, {c: self._forms[c] for c in allowed}, self._expired)
            inputs = evidence.inputs(layout)
            if evidence.loss(inputs) < least or evidence.explained_by(inputs):
                least, found = evidence.loss(inputs), self._corrected(layout, evidence)
                if found and (not best or found.agreement.matches or not best.agreement.matches):
                    best = found
            spare -= bool(best and best.agreement.matches)
            if (best and best.final) or spare < 0 or self._expired():
                break
        return best

    def _expired(self) -> bool:
        return time.thread_time() > self._deadline

    def _starts(self, sets: Sequence[Sequence[Observed]]) -> Iterator[tuple[Layout, Evidence]]:
        """Yield layouts to polish, the likeliest first."""
        response, scores, rows = self._response, self._scores, self._sample()
        seen: list[Layout] = []

        def untried(seeds: Sequence[Seed], count: int) -> Iterator[tuple[Layout, Evidence]]:
            for seed in [seed for seed in seeds if seed.layout not in seen][:count]:
                seen.append(seed.layout)
                yield seed.layout, Evidence(response, scores, rows, seed.classes)

        usual = Usual(response, scores, rows[:_RECIPE_ROWS], self._expired)
        for seeds in usual.seeds(sets, self._recipe):
            yield from untried(seeds[:1], 1)
        classes = tuple(range(scores.given.shape[1]))
        orders = [classes, classes[::-1]] if len(classes) == 2 else [classes]
        # With two classes the scores may be of either. The one that blends better goes first.
        firsts = []
        for order in orders:
            evidence = Evidence(response, scores, rows, order)
            loss, layout = self._blended(sets[0], _GUESSES[0], evidence)
            firsts.append((loss, evidence))
            if layout and loss <= min(each for each, _ in firsts):
                yield layout, evidence
        for _, evidence in sorted(firsts, key=lambda pair: pair[0]):
            for guess in (*_GUESSES[1:], None):
                yield from untried(seeds, max(1, _SEED_INPUTS // response.inputs))
                if layout := self._blended(
                    sets[0] if guess else self._forms, guess or _GUESSES[0], evidence
                )[1]:
                    yield layout, evidence

    def _blended(
        self, columns: Iterable[Observed], guess: tuple[str | None, str | None], evidence: Evidence
    ) -> tuple[float, Layout | None]:
        """Return a blend's loss, and the best layout that it rounds to."""
        forms = likely_forms({column: self._forms[column] for column in columns}, *guess)
        placed = sum(form.width for form in forms) * self._response.inputs
        if self._expired() or not 0 < placed <= _MOST_PLACED_INPUTS:
            return np.inf, None
        placements = Placements(forms, evidence.with_rows(self._shuffled()[:_BLEND_ROWS]))
        loss, weights = placements.blend(self._rng, self._expired)
        layouts = placements.rounded(weights)
        return loss, min(
            layouts, key=lambda each: evidence.loss(evidence.inputs(each)), default=None
        )

    def _shuffled(self) -> Ints:
        """Return all rows, those with the fewest gaps first."""
        rows = self._rng.permutation(len(self._gaps))
        return rows[np.argsort(self._gaps[rows], kind="stable")]

    def _sample(self) -> Ints:
        rows, equations = (
            self._shuffled(),
            max(_EQUATIONS, _EQUATIONS_AN_INPUT * self._response.inputs),
        )
        equations *= _ROUNDED_MORE if self._scores.rounding > _COARSE else 1
        parts = [rows[: equations // min(3, self._scores.given.shape[1] - 1)]]
        for column in self._filled:
            if len(column.distinct) <= (_MOST_VALUES if column.values else MOST_CODES):
                numbers = column.numbers[rows]
                parts += [rows[numbers == level][:_ROWS_A_VALUE] for level in column.distinct]
        return np.array(list(dict.fromkeys(np.concatenate(parts).tolist())))

    def _corrected(self, layout: Layout, evidence: Evidence) -> Found | None:
        """Compare on all rows. Where only the sample agrees, fit again with the worst of them."""
        for correction in range(_MOST_CORRECTIONS + 1):
            if correction:
                layout = polish(layout, evidence, self._forms, self._expired)
            real = [replace(entry, column=self._original[entry.column]) for entry in layout]
            if not len(rows := complete_rows([entry.column for entry in real])):
                return None
            parts = np.array_split(rows, 1 + len(rows) // _CHECKED_AT_ONCE)
            inputs = (np.hstack([entry.values(part) for entry in real]) for part in parts)
            predicted = np.concatenate(list(map(self._response.probabilities, inputs)))
            agreement = Agreement.of(self._scores.at(rows), predicted)
            final = evidence.only_rounding(agreement.gaps)
            if final or not evidence.nearly_explained_by(evidence.inputs(layout)):
                break
            worst = rows[np.argsort(-agreement.gaps)[: len(evidence.rows) // 4 + 1]]
            more = self._shuffled()[: 2 * len(evidence.rows)]
            evidence = evidence.with_rows(np.unique([*evidence.rows, *worst, *more]))
        return Found(real, agreement, final)


def _filled(column: Observed) -> Observed:
    """Fill the gaps as an imputer would, so that a column with some can be tried on any row."""
    if len(column.present) == len(column.numbers):
        return column
    usual = (
        column.counts.argmax()
        if column.values
        else np.sort(column.present)[len(column.present) // 2]
    )
    return replace(column, numbers=np.where(np.isnan(column.numbers), usual, column.numbers))
