"""Drafting from the user's own predictions, which settle the columns and the recipe."""

import contextlib
import math
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fairtwin._analyses.drafting.features import (
    UNSEEN,
    Input,
    Layout,
    domain_of,
    points_of,
    prepare,
    swapped,
)
from fairtwin._analyses.drafting.profiling import Profile, complete_rows
from fairtwin._analyses.drafting.recipe import Recipe, option
from fairtwin._analyses.drafting.recovery.objective import Predictor
from fairtwin._analyses.drafting.recovery.search import Search
from fairtwin._analyses.drafting.refusals import no_match
from fairtwin._analyses.drafting.request import Request
from fairtwin._analyses.drafting.roles import likely_protected
from fairtwin._analyses.drafting.selection import Selection
from fairtwin._analyses.scores import Agreement, Scores, require_count
from fairtwin._base.errors import InputError, quote
from fairtwin._base.seeds import generator
from fairtwin._readers.classifier import plain_classifier
from fairtwin._readers.running.opaque import AnyModel
from fairtwin._readers.tables.header import name_key
from fairtwin._readers.tables.table import means_missing

_MOST_SETS = 7
# A value that fewer rows have may well hold the most extreme scores, without being the decision.
_FEWEST_DECISIONS = 5


def recover(
    source: str, selection: Selection, request: Request, model: AnyModel
) -> tuple[Layout, Agreement, Selection]:
    """Find the layout that reproduces the scores, and narrow the selection to its columns."""
    for column in selection.scores:
        if column.values or column.free_text or not len(column.present):
            raise InputError(
                f"{source}: the column {quote(column.name)} does not hold numbers. Name the "
                "model's predictions in --scores."
            )
    if not len(rows := complete_rows(selection.scores)):
        raise InputError(f"{source}: no row has all of its scores. Fill them in.")
    cells = np.stack([column.numbers[rows] for column in selection.scores], axis=1)
    scores = Scores.of(
        source, request.scores, cells, selection.lines[rows], regression=model.regressor
    )
    recovery = _Recovery(selection, request.recipe, model, scores)
    with np.errstate(all="ignore"):
        found = recovery.nearest()
    if found is None:
        raise InputError(
            f"{source}: no spec was found, as no row with scores fills the {model.inputs} inputs "
            f"of {model.source}. Add the columns that it takes, and fill in their cells."
        )
    layout, agreement = found
    if not agreement.matches:
        raise no_match(selection, model, layout, agreement)
    used = {entry.column.name: entry.column for entry in layout}
    label = None if selection.label and selection.label.name in used else selection.label
    offered = (*selection.columns, *selection.spare)
    unused = {c.name: c for c in offered if c.name not in used and c is not label}
    named = [name for name in unused if name_key(name) in map(name_key, request.protected or ())]
    wanted = named or (request.protected is None and likely_protected(list(unused)))
    doubt = recovery.doubtful(layout) if wanted else None
    if named and doubt:
        raise InputError(
            f"The scores of {model.source} are reproduced without {quote(named[0])}. But they do "
            f"not settle the inputs that were given to {quote(doubt.column.name)}, so the model "
            "may take it there. List the model's columns in --columns, or if it never receives "
            f"that one, add {shlex.join(option('--drop', named[0]))}."
        )
    known = [*selection.unused, *(() if doubt else unused.values())]
    left_out = [pair for pair in selection.left_out if pair[0] not in (*used, *unused)]
    left_out += [(name, "the scores do not depend on it") for name in unused if name not in named]
    narrowed = replace(
        selection, columns=list(used.values()), label=label, left_out=left_out, unused=known
    )
    return layout, agreement, narrowed


class _Recovery:
    def __init__(self, selection: Selection, recipe: Recipe, model: AnyModel, scores: Scores):
        self._selection, self._recipe, self._model, self._scores = selection, recipe, model, scores
        self._rows = complete_rows(selection.scores)

    def nearest(self) -> tuple[Layout, Agreement] | None:
        selection, model, predictor = self._selection, self._model, None
        if model.inputs and not model.columns:
            # One that refuses plain numbers, as CatBoost does for categories, takes raw columns.
            with contextlib.suppress(InputError):
                predictor = Predictor(model)
        if predictor is None:
            return self._compared(prepare(selection.columns, self._recipe))
        require_count(self._scores.names, predictor.decision)
        columns = [*selection.columns, *selection.spare]
        # Training may have imputed or dropped cells such as "?", or else taken them as a value.
        cleaned = list(map(_without_placeholders, columns))
        readings, attempts = [columns] if cleaned == columns else [columns, cleaned], []
        for reading in readings:
            if found := self._searched(reading, predictor, 1 / len(readings)):
                if found[1].matches:
                    return self._with_missing_values(found)
                attempts.append(found)
        return min(attempts, key=lambda each: each[1].errors.mean(), default=None)

    def doubtful(self, layout: Layout) -> Input | None:
        """Return an entry that has guessed inputs, or whose rows can be shuffled to no effect."""
        order = generator(0).permutation(len(self._selection.lines))
        for index, entry in enumerate(layout):
            shuffled = replace(
                entry, column=replace(entry.column, numbers=entry.column.numbers[order])
            )
            with np.errstate(all="ignore"):
                found = self._compared(swapped(layout, index, shuffled))
            if UNSEEN in entry.order or found is None or found[1].matches:
                return entry
        return None

    def _compared(self, layout: Layout) -> tuple[Layout, Agreement] | None:
        rows = np.intersect1d(self._rows, complete_rows(entry.column for entry in layout))
        if not len(rows):
            return None
        fed = plain_classifier(self._model, domain_of(layout), "the recipe")
        decision, logits = fed.decision, fed.logits(points_of(layout, rows))
        require_count(self._scores.names, decision)
        scores = self._scores.at(np.searchsorted(self._rows, rows))
        return layout, Agreement.of(scores, decision.scores(logits))

    def _searched(
        self, columns: Sequence[Profile], predictor: Predictor, share: float
    ) -> tuple[Layout, Agreement] | None:
        """Search among the selection's columns and then its spare ones, for a share of the time."""
        # The spec's ranges come from all rows, and the search sees those with scores.
        whole = {replace(column, numbers=column.numbers[self._rows]): column for column in columns}
        spare = list(whole)[len(self._selection.columns) :]
        # The other class's probability follows the scores, and so does the decision. But a model
        # may also lean on one two-valued input so much that it looks like the decision.
        following = [c for c in whole if predictor.inputs > 1 and _follows(c, self._scores)]
        usable = [
            c for c in whole if len(c.present) and (c not in following or len(c.distinct) == 2)
        ]
        if not usable:
            return None
        likely = [c for c in usable if c not in spare and c not in following]
        sets = [likely] if likely else []
        for column in (c for c in usable if c not in likely):
            # A spare column is mostly an identifier, which stands first, or else the last of all.
            sets.append([other for other in usable if other in likely or other is column])
            sets += [[column, *likely]] * (column in spare)
        found = Search(predictor, self._scores, usable, self._recipe, share).run(sets[:_MOST_SETS])
        return found and (
            [_on_all_rows(entry, whole[entry.column]) for entry in found[0]],
            found[1],
        )

    def _with_missing_values(self, found: tuple[Layout, Agreement]) -> tuple[Layout, Agreement]:
        """Make a value of a category's empty cells, wherever that reproduces their scores too."""
        for index, entry in enumerate(found[0]):
            tried = (self._compared(swapped(found[0], index, x)) for x in _with_missing(entry))
            found = next((each for each in tried if each and each[1].matches), found)
        return found


def _without_placeholders(column: Profile) -> Profile:
    real = tuple(value for value in column.values if not means_missing(str(value)))
    if column.encoding or not 0 < len(real) < len(column.values):
        return column
    return column.with_values(real)


def _with_missing(entry: Input) -> Iterator[Input]:
    """Yield the ways in which an encoder may have taken a category's empty cells as a value."""
    column, code = entry.column, len(entry.column.values)
    if not column.values or column.encoding or len(column.present) == len(column.numbers):
        return
    entry = replace(entry, column=column.with_values((*column.values, math.nan)))
    for place in (place for place, position in enumerate(entry.order) if position == UNSEEN):
        yield replace(entry, order=swapped(entry.order, place, code))
    if entry.encoding == "one-hot":
        yield replace(entry, encoding="one-hot-drop-first", order=(code, *entry.order))
    elif entry.encoding == "ordinal":
        yield replace(entry, order=(*entry.order, code))
        # pandas codes a missing value as -1.
        ((mean, std),) = entry.scale or [(0.0, 1.0)]
        if not entry.raw:
            yield replace(entry, order=(code, *entry.order), scale=((mean + 1, std),))


def _on_all_rows(entry: Input, column: Profile) -> Input:
    """Numbers that serve as codes must have been seen with scores."""
    if entry.encoding and not column.values:
        column = column.with_values(entry.column.as_category.values)
    return replace(entry, column=column)


def _follows(column: Profile, scores: Scores) -> bool:
    """Tell whether a column only rises, or only falls, with the scores."""
    if len(column.distinct) < 2 or len(column.present) < len(scores.given):
        return False
    if len(column.distinct) == 2 and column.counts.min() < _FEWEST_DECISIONS:
        return False
    both_ways = column.numbers, -column.numbers
    return any((np.diff(x[np.lexsort((x, scores.given[:, -1]))]) >= 0).all() for x in both_ways)
