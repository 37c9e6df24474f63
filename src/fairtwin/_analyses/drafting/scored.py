"""Drafting from the user's own predictions, which settle the columns and the recipe."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fairtwin._analyses.drafting import advice
from fairtwin._analyses.drafting.features import UNSEEN, Input, prepare
from fairtwin._analyses.drafting.mismatch import no_match
from fairtwin._analyses.drafting.recovery.evidence import Layout
from fairtwin._analyses.drafting.recovery.response import Response
from fairtwin._analyses.drafting.recovery.search import Found, Search
from fairtwin._analyses.drafting.request import Request
from fairtwin._analyses.drafting.selection import Selection
from fairtwin._analyses.drafting.survey import Observed
from fairtwin._analyses.drafting.trial import complete_rows, logits_of
from fairtwin._analyses.scores import Agreement, Scores, require_count
from fairtwin._base.errors import InputError, quote
from fairtwin._model.decision import Decision
from fairtwin._readers.running.opaque import AnyModel
from fairtwin._readers.tables.header import name_key
from fairtwin._readers.tables.table import means_missing

# With fewer scores than this for each fitted number, a wrong spec could match them by chance.
_SCORES_A_NUMBER = 3
_MOST_SETS = 7
# A value that fewer rows have may well hold the most extreme scores, without being the decision.
_FEWEST_DECISIONS = 5


@dataclass(frozen=True, eq=False)
class Recovered:
    inputs: Layout
    agreement: Agreement
    #: The selection, narrowed to the columns that the model takes.
    selection: Selection

    def notes(self) -> Iterator[str]:
        names, classes = self.agreement.scores.names, self.agreement.classes
        if classes != tuple(sorted(classes)):
            pairs = zip(names, classes[-len(names) :], strict=True)
            held = advice.listed(f"{quote(name)} is that of class {label}" for name, label in pairs)
            yield f"Of the model's probabilities, counted from 0, {held}."
        if unseen := [quote(entry.column.name) for entry in self.inputs if UNSEEN in entry.order]:
            yield (
                f"The model has inputs for values of {advice.listed(unseen)} that no row has. They "
                "are listed as '(unseen ...)', and their place and scale are a guess. Name them, "
                "or use rows that hold them."
            )

    def warnings(self) -> Iterator[str]:
        fitted = 2 * sum(len(entry.scale) for entry in self.inputs) + len(self.inputs)
        rows, classes = self.agreement.predicted.shape
        telling = len(np.unique(self.agreement.scores.given.round(3), axis=0))
        if min(rows * (classes - 1), 10 * telling) < _SCORES_A_NUMBER * fitted:
            yield (
                f"The {rows:,} rows have {telling:,} different scores, which is too few to rule "
                "out other specs. Give more rows."
            )


def recover(source: str, selection: Selection, request: Request, model: AnyModel) -> Recovered:
    """Find the inputs that reproduce the scores, or raise ``InputError`` with the worst rows."""
    for column in selection.scores:
        if column.values or column.free_text or not len(column.present):
            raise InputError(
                f"{source}: the column {quote(column.name)} does not hold numbers. Name the "
                "predicted probabilities in --scores."
            )
    if not len(rows := complete_rows(selection.scores)):
        raise InputError(f"{source}: no row has all of its scores. Fill them in.")
    cells = np.stack([column.numbers[rows] for column in selection.scores], axis=1)
    scores = Scores.of(source, request.scores, cells, selection.lines[rows])
    with np.errstate(all="ignore"):
        found = (_as_taken if model.columns or not model.inputs else _search)(
            selection, request, model, scores
        )
    if found is None or not found.agreement.matches:
        raise no_match(selection, scores, model, found)
    inputs, agreement = found.layout, found.agreement
    used = {entry.column.name: entry.column for entry in inputs}
    label = None if selection.label and selection.label.name in used else selection.label
    unused = [
        c.name
        for c in (*selection.columns, *selection.spare)
        if c.name not in used and c is not label
    ]
    for name in unused:
        if name_key(name) in map(name_key, request.protected or ()):
            raise InputError(
                f"{model.source} does not take {quote(name)}: its scores are reproduced without "
                "that column. So twins who differ only in it get the same score. Protect another."
            )
    left_out = [pair for pair in selection.left_out if pair[0] not in (*used, *unused)]
    left_out += [(name, "the scores do not depend on it") for name in unused]
    narrowed = replace(selection, columns=list(used.values()), label=label, left_out=left_out)
    return Recovered(inputs, agreement, narrowed)


def _as_taken(
    selection: Selection, request: Request, model: AnyModel, scores: Scores
) -> Found | None:
    """A model that prepares its own columns leaves nothing to find."""
    inputs = prepare(selection.columns, request.recipe)
    agreement = _compared(inputs, selection, model, scores)
    return Found(inputs, agreement) if agreement else None


def _compared(
    inputs: Layout, selection: Selection, model: AnyModel, scores: Scores
) -> Agreement | None:
    scored = complete_rows(selection.scores)
    rows = complete_rows([*(entry.column for entry in inputs), *selection.scores])
    if not len(rows):
        return None
    logits = logits_of(model, inputs, rows)
    require_count(scores.names, max(2, logits.shape[1]))
    predicted = Decision(logits.shape[1]).scores(logits)
    return Agreement.of(scores.at(np.searchsorted(scored, rows)), predicted)


def _search(
    selection: Selection, request: Request, model: AnyModel, scores: Scores
) -> Found | None:
    response = Response(model)
    require_count(scores.names, max(2, response.outputs))
    columns = [*selection.columns, *selection.spare]
    # Training may have imputed or dropped cells such as "?", or else taken them as a value.
    cleaned = list(map(_without_placeholders, columns))
    readings = [columns] if cleaned == columns else [columns, cleaned]
    attempts = []
    for reading in readings:
        found = _nearest(reading, selection, request, response, scores, 1 / len(readings))
        attempts += [found] if found else []
        if found and found.agreement.matches:
            break
    if not attempts:
        return None
    found = min(attempts, key=lambda each: (not each.agreement.matches, each.agreement.gaps.mean()))
    layout = list(found.layout)
    for index in range(len(layout)) if found.agreement.matches else ():
        for entry in _with_missing(layout[index]):
            tried = [*layout[:index], entry, *layout[index + 1 :]]
            agreement = _compared(tried, selection, model, scores)
            if agreement and agreement.matches:
                layout, found = tried, replace(found, agreement=agreement)
                break
    return replace(found, layout=layout)


def _nearest(
    columns: Sequence[Observed],
    selection: Selection,
    request: Request,
    response: Response,
    scores: Scores,
    share: float,
) -> Found | None:
    """Search among the selection's columns and then its spare ones, for a share of the time."""
    rows = complete_rows(selection.scores)
    # The scales and ranges still come from all rows, so each column has a part with scores.
    parts = {replace(column, numbers=column.numbers[rows]): column for column in columns}
    spare = list(parts)[len(selection.columns) :]
    usable = [part for part in parts if len(part.present)]
    # The other class's probability follows the scores, and so does the decision. But a model may
    # also lean on one two-valued input so much that it looks like the decision.
    following = [part for part in usable if response.inputs > 1 and _follows(part, scores)]
    usable = [part for part in usable if part not in following or len(part.distinct) == 2]
    likely = [part for part in usable if part not in spare and part not in following]
    sets = [likely]
    for part in (part for part in usable if part not in likely):
        # A spare column is mostly an identifier, which stands first, or else the last of all.
        in_place = [other for other in usable if other in likely or other is part]
        sets += [in_place, [part, *likely]] if part in spare else [in_place]
    if not usable:
        return None
    found = Search(response, scores, usable, request.recipe, share).run(
        [x for x in sets if x][:_MOST_SETS]
    )
    return found and replace(found, layout=[_widened(e, parts[e.column]) for e in found.layout])


def _without_placeholders(column: Observed) -> Observed:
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
        yield replace(entry, order=(*entry.order[:place], code, *entry.order[place + 1 :]))
    if entry.encoding == "one-hot":
        yield replace(entry, encoding="one-hot-drop-first", order=(code, *entry.order))
    elif entry.encoding == "ordinal":
        yield replace(entry, order=(*entry.order, code))
        # pandas codes a missing value as -1.
        ((mean, std),) = entry.scale or [(0.0, 1.0)]
        if not entry.raw:
            yield replace(entry, order=(code, *entry.order), scale=((mean + 1, std),))


def _widened(entry: Input, column: Observed) -> Input:
    """Return to the whole column. Numbers that serve as codes must have been seen with scores."""
    if entry.encoding and not column.values:
        column = column.with_values(entry.column.as_category.values)
    return replace(entry, column=column)


def _follows(column: Observed, scores: Scores) -> bool:
    """Tell whether a column only rises, or only falls, with the scores."""
    if len(column.distinct) < 2 or len(column.present) < len(scores.given):
        return False
    if len(column.distinct) == 2 and column.counts.min() < _FEWEST_DECISIONS:
        return False
    changes = np.diff(column.numbers[np.lexsort((column.numbers, scores.given[:, -1]))])
    falling = np.diff(column.numbers[np.lexsort((-column.numbers, scores.given[:, -1]))])
    return bool((changes >= 0).all() or (falling <= 0).all())
