"""What the person who drafts a spec should know, as sentences."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from fairtwin._analyses.drafting import alternatives
from fairtwin._analyses.drafting.features import width_of
from fairtwin._analyses.drafting.groups import DROPPED
from fairtwin._analyses.drafting.recipe import ENCODINGS, Recipe
from fairtwin._analyses.drafting.selection import Selection
from fairtwin._analyses.drafting.survey import Observed
from fairtwin._analyses.drafting.trial import Score, Trial
from fairtwin._base.errors import InputError, quote
from fairtwin._readers.models.model import Model
from fairtwin._readers.tables.header import name_key
from fairtwin._readers.tables.table import means_missing

_MOST_LISTED = 8
_MOST_RECIPES = 3


def listed(items: Iterable[str]) -> str:
    texts = list(items)
    rest = len(texts) - _MOST_LISTED
    return ", ".join(texts[:_MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def on_columns(selection: Selection) -> Iterator[str]:
    """Say what was guessed about the columns, and what in them needs a second look."""
    if selection.left_out:
        names = listed(f"{quote(name)} ({why})" for name, why in selection.left_out)
        yield f"Left out: {names}. If the model takes one, list its columns in --columns."
    if lines := selection.stray_lines:
        yield (
            f"Left out: line{'s' * (len(lines) > 1)} {listed(map(str, lines))}, for words among "
            "numbers or a wrong number of cells."
        )
    columns = selection.columns
    if gaps := [(c.name, n) for c in columns if (n := len(c.numbers) - len(c.present))]:
        counts = listed(f"{quote(name)} ({count:,})" for name, count in gaps)
        yield f"Some rows have no usable value for {counts}. An audit skips them."
    if constant := [quote(c.name) for c in columns if not c.values and len(c.distinct) == 1]:
        yield f"All rows agree on {listed(constant)}, so the spec allows only that value."
    if dropped := [quote(c.name) for c in columns if c.values[:1] == (DROPPED,)]:
        yield (
            f"The 0/1 columns of {listed(dropped)} exclude each other in the rows, so each set is "
            f"one category, in which {DROPPED!r} stands for all zeros."
        )
    if coded := [column for column in columns if column.values and column.encoding is None]:
        yield "Categories list their values sorted, as pandas and scikit-learn code them."
    for column in coded:
        yield from _on_values(column)


def _on_values(column: Observed) -> Iterator[str]:
    name, values = quote(column.name), list(map(str, column.values))
    if absent := [quote(value) for value in values if means_missing(value)]:
        yield f"{name} keeps {absent[0]} as a value. Remove it if training took it as missing."
    spellings = Counter(map(name_key, values))
    if alike := [quote(value) for value in values if spellings[name_key(value)] > 1]:
        yield f"{name} has values that are spelled alike, and kept apart: {listed(alike)}."


def wrong_width(
    source: str, selection: Selection, recipe: Recipe, model: Model, trial: Trial | None
) -> InputError:
    """Word the error for a recipe of the wrong width, with the recipes that would fit."""
    columns, width = selection.columns, model.network.inputs
    others = [f"{quote(name)} ({why})" for name, why in selection.left_out]
    others += [f"{quote(selection.label.name)} (the label)"] if selection.label else []
    problem = (
        f"{source} gives {width_of(columns, recipe)} inputs"
        f"{f' without {listed(others)}' if others else ''}, but {model.source} takes {width}."
    )
    fits = alternatives.fitting(columns, recipe, width)
    fits = fits or alternatives.nearly_fitting(columns, recipe, width)
    if not fits:
        widths = (f"{e} {width_of(columns, replace(recipe, encoding=e))}" for e in ENCODINGS)
        return InputError(
            f"{problem} No usual recipe fits (the encodings give: {', '.join(widths)}). List the "
            "model's columns in --columns, give one its own --encoding COLUMN=one-hot, and use "
            "rows that hold every category's values."
        )
    if scored := alternatives.ranked(trial, fits)[:_MOST_RECIPES] if trial else []:
        heading = "These options fit, the likeliest first:"
        if not any(score.informed for _, score in scored):
            heading = "These options give its width, but none clearly beats guessing:"
        lines = [f"{fit.options()}   # accuracy {score.accuracy:.1%}" for fit, score in scored]
    else:
        heading = "These options give its width; a --label column would tell which is right:"
        lines = [fit.options() for fit in fits[:_MOST_LISTED]]
    return InputError("\n  ".join([f"{problem} {heading}", *lines]))


def on_accuracy(trial: Trial, recipe: Recipe, score: Score, labels: Sequence[str]) -> Iterator[str]:
    """Warn of what suggests that the spec does not feed the model as its training did."""
    if not score.informed:
        reversed_labels = len(labels) == 2 and 1 - score.accuracy > score.majority
        cause = "The two labels may be swapped, or the" if reversed_labels else "The"
        yield (
            f"The accuracy, {score.accuracy:.1%}, is not clearly better than always answering the "
            f"commonest class. {cause} order of columns or values, the encoding or the "
            "scale may not be the model's. A verdict would then be about another function."
        )
    if trial.model.columns:
        return
    fits = alternatives.fitting(trial.columns, recipe, trial.model.network.inputs)
    best, its_score = alternatives.ranked(trial, fits)[0]
    if its_score.beats(trial.score(recipe, alternatives.SAMPLE)):
        accuracy = trial.score(best).accuracy
        yield f"Another recipe fits the labels better (accuracy {accuracy:.1%}): {best.options()}"
    elif column := alternatives.better_order(trial, recipe):
        yield (
            f"The labels are fitted better with the values of {quote(column.name)} in the order "
            f"{listed(map(quote, column.values))}. List them in the order that training used."
        )
