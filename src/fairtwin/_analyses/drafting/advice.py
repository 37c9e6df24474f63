"""What the person who drafts a spec should know, as sentences."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from fairtwin._analyses.drafting import alternatives
from fairtwin._analyses.drafting.features import Input, width_of
from fairtwin._analyses.drafting.groups import DROPPED
from fairtwin._analyses.drafting.rare import explaining, rare_values
from fairtwin._analyses.drafting.recipe import ENCODINGS
from fairtwin._analyses.drafting.regularities import Proposal
from fairtwin._analyses.drafting.request import Request
from fairtwin._analyses.drafting.selection import Selection
from fairtwin._analyses.drafting.survey import Observed
from fairtwin._analyses.drafting.trial import Score, Trial, complete_rows, logits_of
from fairtwin._base.errors import InputError, quote
from fairtwin._base.wording import abridged, plural
from fairtwin._readers.models.model import Model
from fairtwin._readers.running.opaque import AnyModel
from fairtwin._readers.tables.header import name_key
from fairtwin._readers.tables.table import Table, means_missing
from fairtwin._results.draft import BETTER

_MOST_LISTED = 8
_MOST_RECIPES = 3
# A model that ranks the rows this badly ranks them well the other way round.
_REVERSED_AUC = 0.4
_SCORES = "With the model's own predictions in a column, --scores COLUMN finds the recipe."


def listed(items: Iterable[str]) -> str:
    return abridged(items, _MOST_LISTED)


def on_columns(selection: Selection, *, proven: bool) -> Iterator[str]:
    """Say what was guessed about the columns, and what in them needs a second look.

    What the user's scores have ``proven`` needs none.
    """
    if selection.left_out:
        names = listed(f"{quote(name)} ({why})" for name, why in selection.left_out)
        remedy = " If the model takes one, list its columns in --columns." * (not proven)
        yield f"Left out: {names}.{remedy}"
    if lines := selection.stray_lines:
        yield (
            f"Left out: {plural('line', len(lines))} {listed(map(str, lines))}, for words "
            "among numbers or a wrong number of cells."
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
    if proven:
        return
    if coded := [column for column in columns if column.values and column.encoding is None]:
        if typed := [quote(column.name) for column in coded if column.ordered]:
            yield (
                f"The values of {listed(typed)} keep the order of their categorical type, as "
                "its codes and get_dummies do. scikit-learn's encoders sort them instead."
            )
        if len(typed) < len(coded):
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
    table: Table, selection: Selection, request: Request, model: AnyModel, trial: Trial | None
) -> InputError:
    """Word the error for a recipe of the wrong width, with the recipes that would fit."""
    columns, recipe, width = selection.columns, request.recipe, model.inputs
    others = [f"{quote(name)} ({why})" for name, why in selection.left_out]
    others += [f"{quote(selection.label.name)} (the label)"] if selection.label else []
    problem = (
        f"{table.source} gives {width_of(columns, recipe)} inputs"
        f"{f' without {listed(others)}' if others else ''}, but {model.source} takes {width}."
    )
    if hidden := [quote(name) for name in table.index if name not in table.header]:
        problem += f" If it takes {listed(hidden)}, move that out of the index with reset_index()."
    fits, rare = alternatives.fitting(columns, recipe, width), rare_values(columns)
    if slips := explaining(rare, columns, recipe, width, any_recipe=not fits):
        return InputError(
            f"{problem} It would fit without these rare values, which may be slips: "
            f"{listed(value.describe(selection.lines) for value in slips)}. Correct those cells, "
            "or use the rows that the model was trained on."
        )
    if rare := [value for value in rare if value.like or not fits]:
        described = listed(value.describe(selection.lines) for value in rare)
        problem += f" Each rare value may add an input: {described}."
    kept = [c.name for c in columns if name_key(c.name) in map(name_key, request.protected or ())]
    fits = fits or alternatives.nearly_fitting(columns, recipe, width, kept)
    if not fits:
        widths = (f"{e} {width_of(columns, replace(recipe, encoding=e))}" for e in ENCODINGS)
        return InputError(
            f"{problem} No usual recipe fits (the encodings give: {', '.join(widths)}). List the "
            "model's columns in --columns, give one its own --encoding COLUMN=one-hot, and use "
            f"rows that hold every category's values. {_SCORES}"
        )
    if scored := alternatives.ranked(trial, fits)[:_MOST_RECIPES] if trial else []:
        heading = "These fit, the likeliest first:"
        if not any(score.informed for _, score in scored):
            heading = "These give its width, but none clearly beats guessing:"
        lines = [f"{request.suggestion(fit)}\n    ({_figures(score)})" for fit, score in scored]
    else:
        heading = "These give its width; a --label column would tell which is right:"
        lines = [request.suggestion(fit) for fit in fits[:_MOST_LISTED]]
    return InputError("\n  ".join([f"{problem} {heading}", *lines]) + f"\n  {_SCORES}")


def _figures(score: Score) -> str:
    return f"AUC {score.auc:.3f}, accuracy {score.accuracy:.1%}"


def on_rules(proposal: Proposal, *, on: bool) -> Iterator[str]:
    count = len(proposal.rules)
    rules = (
        f"{count} {plural('rule', count)}, such as {quote(proposal.rules[0][0])}" if count else ""
    )
    sets = f"only a few values of {listed(map(quote, proposal.sets))}" if proposal.sets else ""
    if proposal:
        found = f"The rows show {', and '.join(filter(None, (rules, sets)))}."
        if on:
            yield f"{found} The spec now holds everyone to that. Remove what is mere chance."
        else:
            yield f"{found} That stands in the spec as comments, and --rules turns it on."
    elif on:
        yield "No rule holds in every row with enough rows to show it."
    yield from proposal.notes


def on_regressor(model: AnyModel, inputs: Sequence[Input], label: Observed | None) -> str | None:
    """Warn of a model with one output and no sigmoid, whose label column holds amounts."""
    squashed = isinstance(model, Model) and model.head.scores != "logits"
    if label is None or label.values or len(label.distinct) <= 2 or model.outputs > 1 or squashed:
        return None
    if not len(
        rows := complete_rows([label, *(entry.column for entry in inputs)])[: alternatives.SAMPLE]
    ):
        return None
    outputs = logits_of(model, inputs, rows)
    return (
        f"This looks like a regressor: {quote(label.name)} has {len(label.distinct):,} different "
        f"numbers, and the model has one output, which runs from {outputs.min():.4g} to "
        f"{outputs.max():.4g}. fairtwin tests classifiers, and would only ask whether that is "
        "above 0. To test a cut-off on it, subtract that cut-off in the model's last layer."
    )


def on_labels(score: Score | None, labels: Sequence[str]) -> Iterator[str]:
    """Warn of what scores cannot settle: the names of the classes."""
    if score is not None and len(labels) == 2 and score.auc < _REVERSED_AUC:
        yield f"The AUC is {score.auc:.3f}, so the two labels may be swapped. Check 'labels'."


def on_accuracy(
    trial: Trial, request: Request, score: Score, labels: Sequence[str]
) -> Iterator[str]:
    """Warn of what suggests that the spec does not feed the model as its training did."""
    recipe = request.recipe
    if not score.informed:
        reversed_labels = len(labels) == 2 and score.auc < _REVERSED_AUC
        cause = "The two labels may be swapped, or the" if reversed_labels else "The"
        yield (
            f"The accuracy, {score.accuracy:.1%} with an AUC of {score.auc:.3f}, is not clearly "
            f"better than guessing. {cause} order of columns or values, the encoding or the "
            "scale may not be the model's. A verdict would then be about another function."
        )
    if trial.model.columns or not trial.model.inputs:
        return
    fits = alternatives.fitting(trial.columns, recipe, trial.model.inputs)
    best, its_score = alternatives.ranked(trial, fits)[0]
    # With swapped labels, the recipe ranks the rows as well as its AUC is low.
    if its_score.beats(trial.score(recipe, alternatives.SAMPLE)) and its_score.auc > 1 - score.auc:
        figures = _figures(trial.score(best))
        yield f"{BETTER} ({figures}): {request.suggestion(best)}"
    elif column := alternatives.better_order(trial, recipe):
        yield (
            f"The labels are fitted better with the values of {quote(column.name)} in the order "
            f"{listed(map(quote, column.values))}. List them in the order that training used."
        )
