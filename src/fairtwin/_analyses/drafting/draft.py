"""Drafting a spec: choose the columns, fit the recipe, try it on the model, write it down."""

import shlex
from collections.abc import Iterator, Sequence

from fairtwin._analyses.drafting import advice
from fairtwin._analyses.drafting.features import domain_of, points_of, prepare
from fairtwin._analyses.drafting.outcomes import Outcomes, outcomes_of
from fairtwin._analyses.drafting.own_columns import with_codes
from fairtwin._analyses.drafting.regularities import propose
from fairtwin._analyses.drafting.request import Options, Request, resolve
from fairtwin._analyses.drafting.roles import likely_protected
from fairtwin._analyses.drafting.selection import Selection, select
from fairtwin._analyses.drafting.spec_text import spec_text
from fairtwin._analyses.drafting.trial import Score, Trial, complete_rows
from fairtwin._analyses.scores import Agreement
from fairtwin._base.errors import quote
from fairtwin._model.domain import Domain
from fairtwin._readers.classifier import plain_classifier
from fairtwin._readers.conditions import parse_protected
from fairtwin._readers.running.opaque import AnyModel, OpaqueModel
from fairtwin._readers.running.opening import open_model
from fairtwin._readers.spec_format import parse_spec
from fairtwin._readers.tables.header import name_key, require_header
from fairtwin._readers.tables.load import open_table
from fairtwin._results.draft import Accuracy, Draft, Match

SOURCE = "the drafted spec"


def draft_spec(data: object, model: object | None, options: Options) -> Draft:
    """Draft the spec for a table or a frame. A model, if given, is checked against it."""
    loaded = None if model is None else open_model(model)
    table = open_table(data, options.column_names())
    require_header(table)
    request = resolve(options, table, loaded)
    selection, found = select(table, request, loaded), None
    if loaded is not None and request.scores:
        from fairtwin._analyses.drafting.scored import recover

        found = recover(table.source, selection, request, loaded)
        selection = found.selection
    inputs = found.inputs if found else prepare(selection.columns, request.recipe)
    inputs = with_codes(inputs, loaded)
    domain = domain_of(inputs)
    label = None if selection.label is None else selection.label.name
    outcomes = None if selection.label is None else outcomes_of(selection.label, loaded)
    labels = outcomes.labels if outcomes else ()
    trial = _trial(loaded, selection, outcomes)
    if loaded is not None:
        if not loaded.columns and loaded.inputs not in (0, domain.width):
            raise advice.wrong_width(table, selection, request, loaded, trial)
        plain_classifier(loaded, domain, SOURCE)
    score = trial.score_of(inputs) if trial else None
    protected, guess = _protected(domain, request.protected)
    notes = [*table.assumptions, *guess, *advice.on_columns(selection, proven=bool(found))]
    warnings: list[str] = []
    if found:
        notes += found.notes()
        warnings += [*found.warnings(), *advice.on_labels(score, labels)]
    elif trial and score:
        warnings += advice.on_accuracy(trial, request, score, labels)
    elif loaded and (regressor := advice.on_regressor(loaded, inputs, selection.label)):
        warnings.append(regressor)
    else:
        notes.insert(0, _unchecked(loaded, label))
    complete = complete_rows([entry.column for entry in inputs])
    chosen = [domain.names.index(name) for name in protected]
    proposal = propose(domain, points_of(inputs, complete), selection.lines[complete], chosen)
    notes += advice.on_rules(proposal, on=options.rules)
    rows, agreement = len(selection.lines), found.agreement if found else None
    remarks = [
        *_origin(rows, request, agreement, label, score),
        *(f"Warning: {w}" for w in warnings),
        *notes,
    ]
    text = spec_text(domain.features, protected, labels, remarks, proposal, rules=options.rules)
    content = parse_spec(text, SOURCE)
    return Draft(
        text,
        content.domain,
        content.protected,
        rows,
        label,
        Accuracy(score.accuracy, score.majority, score.auc) if score else None,
        Match(len(agreement.gaps), agreement.largest, agreement.confirmation())
        if agreement
        else None,
        tuple(notes),
        tuple(warnings),
        tuple(text for text, _ in proposal.rules),
        isinstance(loaded, OpaqueModel),
    )


def _trial(model: AnyModel | None, selection: Selection, outcomes: Outcomes | None) -> Trial | None:
    if model is None or outcomes is None:
        return None
    trial = Trial(model, selection.columns, outcomes.classes)
    return trial if len(trial.rows) else None


def _protected(domain: Domain, given: Sequence[str] | None) -> tuple[list[str], list[str]]:
    """Return the protected features, and a note if they are a guess."""
    if given is not None:
        spellings = {name_key(name): name for name in domain.names}
        names = [n if n in domain.names else spellings.get(name_key(n), n) for n in given]
        return [domain.names[index] for index in parse_protected(domain, names, "protected")], []
    likely = likely_protected([feature.name for feature in domain.features if feature.count != 1])
    if not likely:
        return [], ["No feature's name suggests that it is protected. Fill in 'protected'."]
    others = f" Consider also {advice.listed(map(quote, likely[1:]))}." if likely[1:] else ""
    return likely[:1], [f"{quote(likely[0])} is protected, going by its name.{others}"]


def _unchecked(model: AnyModel | None, label: str | None) -> str:
    if model is None or label is None:
        cause = "Give the model and a label column" if model is None else "Name a --label column"
        return f"The order, encodings and scales are not checked. {cause} to measure the accuracy."
    return (
        f"The order, encodings and scales are not checked, as no complete row has one of the "
        f"model's {max(2, model.outputs)} classes in {quote(label)}, or it has other "
        "values too. Correct that column, or name another --label."
    )


def _origin(
    rows: int, request: Request, agreement: Agreement | None, label: str | None, score: Score | None
) -> Iterator[str]:
    if agreement is not None:
        yield f"Drafted from {rows:,} rows. {agreement.confirmation()}"
    elif request.recipe.raw:
        yield f"Drafted from {rows:,} rows"
    else:
        yield f"Drafted from {rows:,} rows with: {shlex.join(request.words(request.recipe))}"
    if score is not None:
        yield (
            f"Fed as drafted, the model matched {quote(label)} in {score.accuracy:.1%} of the rows "
            f"(the commonest class: {score.majority:.1%}), with an AUC of {score.auc:.3f}."
        )
    elif label is not None:
        yield f"{quote(label)} is taken as the label, not as an input."
