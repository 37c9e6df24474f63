"""Drafting from the user's own predictions, which settle the columns and the recipe."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fairtwin._analyses.drafting import advice
from fairtwin._analyses.drafting.features import UNSEEN, Input, prepare
from fairtwin._analyses.drafting.rare import rare_values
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

# With fewer scores than this for each fitted number, a wrong spec could match them by chance.
_SCORES_A_NUMBER = 3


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
        raise _failure(selection, scores, model, found)
    inputs, agreement = found.layout, found.agreement
    used = [entry.column for entry in inputs]
    unused = [c for c in (*selection.columns, *selection.spare) if c not in used]
    names = {column.name for column in (*used, *unused)}
    left_out = [pair for pair in selection.left_out if pair[0] not in names]
    left_out += [(column.name, "the scores do not depend on it") for column in unused]
    return Recovered(inputs, agreement, replace(selection, columns=used, left_out=left_out))


def _as_taken(
    selection: Selection, request: Request, model: AnyModel, scores: Scores
) -> Found | None:
    """A model that prepares its own columns leaves nothing to find."""
    inputs = prepare(selection.columns, request.recipe)
    agreement = _compared(inputs, selection, model, scores)
    return agreement and Found(inputs, agreement)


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
    rows = complete_rows(selection.scores)
    response = Response(model)
    require_count(scores.names, max(2, response.outputs))
    # Identifiers mostly stand first.
    candidates = (*selection.spare, *selection.columns)
    # The scales and ranges still come from all rows, so each column has a part with scores.
    parts = {replace(column, numbers=column.numbers[rows]): column for column in candidates}
    usable = [part for part in parts if len(part.present) and not _outcome(part, scores, model)]
    if not usable:
        return None
    likely = [part for part in usable if parts[part] in selection.columns]
    search = Search(response, scores, usable, request.recipe)
    found = search.run([likely, usable] if 0 < len(likely) < len(usable) else [usable])
    if found is None:
        return None
    layout = [_widened(entry, parts[entry.column]) for entry in found.layout]
    for index in range(len(layout)) if found.agreement.matches else ():
        for entry in _with_missing(layout[index]):
            tried = [*layout[:index], entry, *layout[index + 1 :]]
            agreement = _compared(tried, selection, model, scores)
            if agreement and agreement.matches:
                layout, found = tried, replace(found, agreement=agreement)
                break
    return replace(found, layout=layout)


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


def _outcome(column: Observed, scores: Scores, model: AnyModel) -> bool:
    """Tell whether a column is made from the scores, as the other class's or a decision is."""
    if model.inputs == 1 or len(column.distinct) < 2 or len(column.present) < len(scores.given):
        return False
    changes = np.diff(column.numbers[np.lexsort((column.numbers, scores.given[:, -1]))])
    falling = np.diff(column.numbers[np.lexsort((-column.numbers, scores.given[:, -1]))])
    return len(column.distinct) > 2 and bool((changes >= 0).all() or (falling <= 0).all())


def _failure(
    selection: Selection, scores: Scores, model: AnyModel, found: Found | None
) -> InputError:
    problem = (
        f"{scores.source}: no spec was found under which {model.source} gives {scores.quoted}."
    )
    if found is None:
        lines = [f"{problem} The columns cannot fill its {model.inputs} inputs in any row."]
    else:
        order = advice.listed(quote(entry.column.name) for entry in found.layout)
        lines = [f"{problem} The nearest takes {order}. With it, {found.agreement.mismatch()}"]
    if rare := rare_values(selection.columns):
        described = advice.listed(value.describe(selection.lines) for value in rare)
        lines.append(f"These rare values may be slips: {described}.")
    lines.append(
        "Nothing was written. Check that this model gave these scores for these rows. If training "
        "derived columns (logarithms, ratios, bands, merged values), add them to the table. Or "
        "give what you know of the recipe, such as --columns."
    )
    return InputError("\n".join(lines))
