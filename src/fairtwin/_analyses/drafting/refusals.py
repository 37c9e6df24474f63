"""Why no spec was drafted, with the likely causes and remedies."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairtwin._analyses.drafting import candidates
from fairtwin._analyses.drafting.advice import figures, listed
from fairtwin._analyses.drafting.evaluation import Evaluator
from fairtwin._analyses.drafting.features import Layout, width_of
from fairtwin._analyses.drafting.profiling import Profile
from fairtwin._analyses.drafting.recipe import ENCODINGS
from fairtwin._analyses.drafting.request import Request
from fairtwin._analyses.drafting.selection import Selection
from fairtwin._analyses.scores import Agreement
from fairtwin._base.errors import InputError, quote
from fairtwin._base.wording import plural
from fairtwin._readers.running.opaque import AnyModel
from fairtwin._readers.tables.header import name_key
from fairtwin._readers.tables.table import Table

_MOST_RANKED, _MOST_UNRANKED = 3, 8
_USE_SCORES = "With the model's own predictions in a column, --scores COLUMN finds the recipe."
# A value is rare in at most this many rows, if it is this many times rarer than the average one.
_RARE_ROWS, _TIMES_RARER, _MOST_RARE = 3, 10, 50
# A column is named if its bins explain this share of the errors' variance, beyond chance.
_EXPLAINED, _BINS, _MOST_NAMED = 0.15, 12, 3


class _Rare(NamedTuple):
    """A value that so few rows have that it may be a typo, which adds an input."""

    column: Profile
    code: int
    #: A commoner value that is spelt much like it.
    like: object


def wrong_width(
    table: Table, selection: Selection, request: Request, model: AnyModel, judge: Evaluator | None
) -> InputError:
    """Word the error for a recipe of the wrong width, with the recipes that have the right one."""
    columns, recipe, width = selection.columns, request.recipe, model.inputs
    others = [f"{quote(name)} ({why})" for name, why in selection.left_out]
    others += [f"{quote(selection.label.name)} (the label)"] if selection.label else []
    problem = (
        f"{table.source} gives {width_of(columns, recipe)} inputs"
        f"{f' without {listed(others)}' if others else ''}, but {model.source} takes {width}."
    )
    if hidden := [quote(name) for name in table.index if name not in table.header]:
        problem += f" If it takes {listed(hidden)}, move that out of the index with reset_index()."
    found, rare = candidates.of_width(columns, recipe, width), _rare_values(columns)
    rest = {column: column for column in columns}
    for count, (column, code, _) in enumerate(rare, 1):
        values = tuple(x for x in rest[column].values if x != column.values[code])
        rest[column] = rest[column].with_values(values)
        without = candidates.of_width(list(rest.values()), recipe, width)
        if recipe in without or (without and not found):
            return InputError(
                f"{problem} The numbers would agree without these rare values, which may be typos: "
                f"{_described(rare[:count], selection)}. Correct those cells, or use the rows that "
                "the model was trained on."
            )
    if rare := [value for value in rare if value.like or not found]:
        problem += f" Each rare value may add an input: {_described(rare, selection)}."
    # A protected column is often in the table only to be asked about.
    protected = set(map(name_key, request.protected or ()))
    shorter = candidates.without_a_column(columns, recipe, width)
    withheld = [each for each in shorter if name_key(each.drop[-1]) in protected]
    found = found or [*candidates.mixed(columns, recipe, width), *shorter]
    found = list(dict.fromkeys([*withheld, *found]))
    if not found:
        widths = (f"{e} {width_of(columns, replace(recipe, encoding=e))}" for e in ENCODINGS)
        return InputError(
            f"{problem} No usual recipe gives that many (the encodings give: {', '.join(widths)}). "
            "List the model's columns in --columns, give one its own --encoding COLUMN=one-hot, "
            f"and use rows that hold every category's values. {_USE_SCORES}"
        )
    doubt = "These match only its number of inputs, so all of them may be wrong."
    evidence = "A --label column would rank them:"
    lines = [request.suggestion(each) for each in found[:_MOST_UNRANKED]]
    if ranked := judge.ranked(found)[:_MOST_RANKED] if judge else []:
        likely = [pair for pair in ranked if pair[1].beats_guessing]
        evidence = "The labels favour the first:" if likely else "None clearly beats guessing:"
        lines = [f"{request.suggestion(r)}\n    ({figures(m)})" for r, m in likely or ranked]
    return InputError("\n  ".join([f"{problem} {doubt} {evidence}", *lines, _USE_SCORES]))


def no_match(
    selection: Selection, model: AnyModel, layout: Layout, agreement: Agreement
) -> InputError:
    """Word the error for scores that even the nearest layout does not reproduce."""
    order, scores = listed(quote(entry.column.name) for entry in layout), agreement.scores
    lines = [
        f"{scores.source}: no spec was found under which {model.source} gives {scores.quoted}. "
        f"The nearest takes {order}. With it, {agreement.mismatch()}"
    ]
    if named := sorted(_explaining(selection, agreement), reverse=True)[:_MOST_NAMED]:
        lines.append(f"The errors follow {listed(quote(name) for _, name in named)}.")
    if rare := [value for value in _rare_values(selection.columns) if value.like]:
        lines.append(f"These rare values may be typos: {_described(rare, selection)}.")
    lines.append(
        "Nothing was written. Check that this model gave these scores for these rows. If training "
        "derived columns (logarithms, ratios, bands, merged values), add them to the table. Or "
        "give what you know of the recipe, such as --columns."
    )
    return InputError("\n  ".join(lines))


def _rare_values(columns: Sequence[Profile]) -> list[_Rare]:
    """Return the rare values of the columns of text, the likeliest typos first."""
    found = []
    for column in (c for c in columns if c.values and c.encoding is None):
        few = column.counts <= min(_RARE_ROWS, column.counts.mean() / _TIMES_RARER)
        keys = [name_key(str(value))[:80] for value in column.values]
        common = {keys[code]: column.values[code] for code in np.flatnonzero(~few)}
        for code in np.flatnonzero(few & (column.counts > 0))[:_MOST_RARE].tolist():
            near = difflib.get_close_matches(keys[code], common, 1, 0.8)
            found.append(_Rare(column, code, common[near[0]] if near else None))
    return sorted(found, key=lambda x: (x.like is None, x.column.counts[x.code]))[:_MOST_RARE]


def _described(rare: Iterable[_Rare], selection: Selection) -> str:
    return listed(
        f"{quote(column.values[code])} in {quote(column.name)} ({plural('line', len(lines))} "
        f"{', '.join(map(str, lines))}{f'; like {quote(like)}' if like else ''})"
        for column, code, like in rare
        for lines in [selection.lines[column.numbers == code]]
    )


def _explaining(selection: Selection, agreement: Agreement) -> Iterator[tuple[float, str]]:
    """Yield the columns by whose values the errors rise and fall, with the share explained."""
    rows = np.searchsorted(selection.lines, agreement.scores.lines)
    errors = np.nan_to_num(agreement.predicted - agreement.scores.given)[:, -1]
    for column in selection.columns if errors.var() else ():
        numbers = column.numbers[rows]
        if not column.values and len(column.distinct) > _BINS:
            edges = np.quantile(column.present, np.arange(1, _BINS) / _BINS)
            numbers = edges.searchsorted(numbers).astype(np.float64)
        _, bins, counts = np.unique(numbers, return_inverse=True, return_counts=True)
        means = np.bincount(bins, errors - errors.mean()) / counts
        share = float(counts @ means**2 / errors.var() - len(counts)) / len(rows)
        if share >= _EXPLAINED:
            yield share, column.name
