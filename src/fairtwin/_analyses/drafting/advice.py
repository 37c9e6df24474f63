"""What the person who drafts a spec should know, as sentences."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fairtwin._analyses.drafting.candidates import of_width
from fairtwin._analyses.drafting.dummies import DROPPED
from fairtwin._analyses.drafting.evaluation import SAMPLE, Evaluator, Metrics
from fairtwin._analyses.drafting.features import UNSEEN, Layout, logits_of
from fairtwin._analyses.drafting.profiling import Profile, complete_rows
from fairtwin._analyses.drafting.request import Request
from fairtwin._analyses.drafting.rule_mining import Proposal
from fairtwin._analyses.drafting.selection import Selection
from fairtwin._analyses.scores import Agreement
from fairtwin._base.errors import quote
from fairtwin._base.wording import abridged, plural
from fairtwin._readers.models.model import Model
from fairtwin._readers.running.opaque import AnyModel
from fairtwin._readers.tables.header import name_key
from fairtwin._readers.tables.table import means_missing
from fairtwin._results.draft import BETTER

_MOST_LISTED = 8
# A model that ranks the rows this badly ranks them well the other way round.
_REVERSED_AUC = 0.4
# With fewer scores than this for each fitted number, a wrong spec could match them by chance.
_SCORES_A_NUMBER = 3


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
    if lines := selection.skipped_lines:
        yield (
            f"Left out: {plural('line', len(lines))} {listed(map(str, lines))}, for words "
            "among numbers or a wrong number of cells."
        )
    columns = selection.columns
    yield from _on_blanks(columns)
    if constant := [
        quote(c.name) for c in columns if not (c.values or c.missing) and len(c.distinct) == 1
    ]:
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


def _on_blanks(columns: Sequence[Profile]) -> Iterator[str]:
    def counted(counts: Iterable[tuple[Profile, int]]) -> str:
        return listed(f"{quote(column.name)} ({count:,})" for column, count in counts if count)

    if names := counted((c, c.blanks) for c in columns if c.missing):
        yield f"Some rows lack {names}. The model takes blanks, so the spec says missing = true."
    if names := counted((c, c.unknown + c.blanks * (not c.missing)) for c in columns):
        yield (
            f"Some rows have no usable value for {names}. An audit skips them. If the model takes "
            "blanks there, write missing = true."
        )


def _on_values(column: Profile) -> Iterator[str]:
    name, values = quote(column.name), list(map(str, column.values))
    if absent := [quote(value) for value in values if means_missing(value)]:
        yield f"{name} keeps {absent[0]} as a value. Remove it if training took it as missing."
    spellings = Counter(map(name_key, values))
    if alike := [quote(value) for value in values if spellings[name_key(value)] > 1]:
        yield f"{name} has values that are spelled alike, and kept apart: {listed(alike)}."


def on_recovery(layout: Layout, agreement: Agreement) -> Iterator[str]:
    names, classes = agreement.scores.names, agreement.classes
    if classes != tuple(sorted(classes)):
        pairs = zip(names, classes[-len(names) :], strict=True)
        held = listed(f"{quote(name)} is that of class {label}" for name, label in pairs)
        yield f"Of the model's probabilities, counted from 0, {held}."
    if unseen := [quote(entry.column.name) for entry in layout if UNSEEN in entry.order]:
        yield (
            f"The model has inputs for values of {listed(unseen)} that no row has. They are listed "
            "as '(unseen ...)', and their place and scale are a guess. Name them, or use rows that "
            "hold them."
        )


def on_few_scores(layout: Layout, agreement: Agreement) -> Iterator[str]:
    fitted = 2 * sum(len(entry.scale) for entry in layout) + len(layout)
    rows, scores = len(agreement.predicted), agreement.scores
    distinct = len(np.unique((scores.given / scores.unit).round(3), axis=0))
    if min(rows * scores.equations, 10 * distinct) < _SCORES_A_NUMBER * fitted:
        yield (
            f"The {rows:,} rows have {distinct:,} different scores, which is too few to rule out "
            "other specs. Give more rows."
        )


def unchecked(model: AnyModel | None, label: str | None) -> str:
    if model is None or label is None:
        cause = "Give the model and a label column" if model is None else "Name a --label column"
        return f"The order, encodings and scales are not checked. {cause} to measure the accuracy."
    if model.regressor:
        return (
            f"The order, encodings and scales are not checked, as {quote(label)} does not hold "
            "different numbers in the complete rows. Name another --label."
        )
    return (
        f"The order, encodings and scales are not checked, as no complete row has one of the "
        f"model's {max(2, model.outputs)} classes in {quote(label)}, or it has other "
        "values too. Correct that column, or name another --label."
    )


def figures(metrics: Metrics) -> str:
    under = f", under the {metrics.majority:.1%} of always answering the commonest class"
    text = f"AUC {metrics.auc:.3f}, accuracy {metrics.accuracy:.1%}"
    return text + under * (metrics.accuracy < metrics.majority)


def on_rules(proposal: Proposal, *, on: bool) -> Iterator[str]:
    count = len(proposal.rules)
    example = quote(next(iter(proposal.rules), ""))
    rules = f"{count} {plural('rule', count)}, such as {example}" if count else ""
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


def on_regressor(model: AnyModel, layout: Layout, label: Profile | None) -> str | None:
    """Warn of a model with one output and no sigmoid, whose label column holds amounts."""
    squashed = isinstance(model, Model) and model.head.scores != "logits"
    if label is None or label.values or len(label.distinct) <= 2 or model.outputs > 1 or squashed:
        return None
    if not len(rows := complete_rows([label, *(entry.column for entry in layout)])[:SAMPLE]):
        return None
    outputs = logits_of(model, layout, rows)
    return (
        f"This looks like a regressor: {quote(label.name)} has {len(label.distinct):,} different "
        f"numbers, and the model has one output, which runs from {outputs.min():.4g} to "
        f"{outputs.max():.4g}. If it is one, draft the spec again with --task regression."
    )


def on_fit(r2: float) -> Iterator[str]:
    """Warn of a regressor that does no better than always predicting the mean."""
    if not r2 > 0:
        yield (
            f"R² is {r2:.3g}, so the model does no better than always predicting the mean. The "
            "order of columns or values, the encoding or the scale may not be the model's, or it "
            "may predict a scaled or logged outcome. With its own predictions in a column, "
            "--scores COLUMN finds the recipe."
        )


def on_labels(metrics: Metrics | None, labels: Sequence[str]) -> Iterator[str]:
    """Warn of what scores cannot settle: the names of the classes."""
    if metrics is not None and len(labels) == 2 and metrics.auc < _REVERSED_AUC:
        yield f"The AUC is {metrics.auc:.3f}, so the two labels may be swapped. Check 'labels'."


def on_accuracy(
    judge: Evaluator, request: Request, metrics: Metrics, labels: Sequence[str]
) -> Iterator[str]:
    """Warn of what suggests that the spec does not feed the model as its training did."""
    recipe, model, under = request.recipe, judge.model, metrics.accuracy < metrics.majority
    if under or not metrics.beats_guessing:
        verb = "is under" if under else "compares with"
        auc = f"With an AUC of {metrics.auc:.3f}, the model"
        if metrics.beats_guessing:
            cause = f"{auc} still beats guessing, so class weights may explain that. If not, the"
        else:
            subject = "The model is sure of most rows, and yet" if metrics.overconfident else auc
            cause = f"{subject} is not clearly better than guessing. The"
            if len(labels) == 2 and metrics.auc < _REVERSED_AUC:
                cause += " two labels may be swapped, or the"
        yield (
            f"The accuracy, {metrics.accuracy:.1%}, {verb} the {metrics.majority:.1%} of always "
            f"answering the commonest class. {cause} order of columns or values, the encoding or "
            "the scale may not be the model's. A verdict would then be about another function."
        )
    if model.columns or not model.inputs:
        return
    for best, its in judge.ranked(of_width(judge.columns, recipe, model.inputs))[:1]:
        # With swapped labels, the recipe ranks the rows as well as its AUC is low.
        if its.beats(judge.metrics(recipe)) and its.auc > 1 - metrics.auc:
            yield f"{BETTER} ({figures(judge.metrics(best, None))}): {request.suggestion(best)}"
        elif column := judge.better_order(recipe):
            yield (
                f"The labels are fitted better with the values of {quote(column.name)} in the "
                f"order {listed(map(quote, column.values))}. List them in the order that training "
                "used."
            )
