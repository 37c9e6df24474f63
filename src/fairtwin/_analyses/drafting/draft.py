"""Drafting a spec: choose the columns, fit the recipe, try it on the model, write it down."""

import shlex
from collections.abc import Sequence

from fairtwin._analyses.drafting import advice, blanks, formulas, model_columns, shifts, withheld
from fairtwin._analyses.drafting.evaluation import Evaluator, classes_of, r_squared
from fairtwin._analyses.drafting.features import domain_of, points_of, prepare
from fairtwin._analyses.drafting.profiling import complete_rows
from fairtwin._analyses.drafting.refusals import wrong_width
from fairtwin._analyses.drafting.request import Options, resolve
from fairtwin._analyses.drafting.roles import likely_protected
from fairtwin._analyses.drafting.rule_mining import propose
from fairtwin._analyses.drafting.selection import require_usable, select
from fairtwin._analyses.drafting.spec_text import spec_text
from fairtwin._base.errors import quote, require_choice
from fairtwin._model.black_box import BlackBox
from fairtwin._model.domain import Domain
from fairtwin._readers.classifier import plain_classifier
from fairtwin._readers.conditions import parse_protected
from fairtwin._readers.running.opening import open_model
from fairtwin._readers.spec_format import parse_spec
from fairtwin._readers.tables.header import name_key, require_header
from fairtwin._readers.tables.load import open_table
from fairtwin._readers.tasks import for_task, is_regression
from fairtwin._results.draft import Accuracy, Draft, Match

SOURCE = "the drafted spec"


def draft_spec(data: object, model: object | None, options: Options) -> Draft:
    """Draft the spec for a table or a frame. A model, if given, is checked against it."""
    loaded = None if model is None else open_model(model, table=data)
    says_so = bool(loaded and loaded.regressor)
    regression = says_so if options.task is None else is_regression(options.task)
    loaded = loaded and for_task(loaded, regression=regression)
    table = open_table(data, options.column_names())
    require_header(table)
    request = resolve(options, table, loaded)
    selection = select(table, request, loaded)
    layout = prepare(selection.columns, request.recipe)
    origin, match = f"Drafted from {len(selection.lines):,} rows", None
    notes, warnings = list(table.assumptions), list[str]()
    if loaded and request.scores:
        from fairtwin._analyses.drafting.recovery.api import recover

        layout, agreement, selection = recover(table.source, selection, request, loaded)
        match = Match(len(agreement.errors), agreement.largest, agreement.confirmation())
        origin += f". {match.sentence}"
        notes += advice.on_recovery(layout, agreement)
        warnings += advice.on_few_scores(layout, agreement)
    elif not request.recipe.raw:
        origin += f" with: {shlex.join(request.words(request.recipe))}"
    layout = model_columns.with_codes(layout, loaded)
    domain, label = domain_of(layout), selection.label.name if selection.label else None
    classes, labels = classes_of(None if regression else selection.label, loaded)
    loaded, labels = model_columns.with_labels(loaded, domain, labels)
    if loaded:
        layout, selection = blanks.with_blanks(layout, selection, loaded)
        require_usable(table, selection.columns)
    judge = Evaluator(loaded, selection.columns, classes) if loaded and classes else None
    judge = judge if judge and len(judge.rows) else None
    if loaded and not loaded.columns and loaded.inputs not in (0, domain.width):
        raise wrong_width(table, selection, request, loaded, judge)
    held = withheld.withheld_columns(selection, request.protected, loaded)
    described, domain = withheld.joined(layout, blanks.with_all_blanks(held), loaded)
    classifier = plain_classifier(loaded, domain, SOURCE) if loaded else None
    if options.favourable is not None and (
        known := labels or (classifier and classifier.label_names)
    ):
        require_choice("label", str(options.favourable), known)
    metrics = judge.metrics(layout, None) if judge else None
    r2 = r_squared(loaded, layout, selection.label) if loaded and regression else None
    protected, guess = _protected(domain, request.protected)
    notes += [
        *guess,
        *withheld.notes(held),
        *advice.on_columns(selection, proven=bool(match)),
    ]
    if match:
        warnings += advice.on_labels(metrics, labels)
    elif judge and metrics:
        warnings += advice.on_accuracy(judge, request, metrics, labels)
    elif r2 is not None:
        warnings += advice.on_fit(r2)
    elif (
        loaded
        and not regression
        and (regressor := advice.on_regressor(loaded, layout, selection.label))
    ):
        warnings.append(regressor)
    else:
        notes.insert(0, advice.unchecked(loaded, label))
    columns = [entry.column for entry in described]
    points = points_of(described, complete_rows(columns))
    if options.shift:
        domain = shifts.with_shifts(domain, points, protected, options.shift)
        notes.append(shifts.NOTE)
    rows = complete_rows(columns, blanks=False)
    notes += formulas.suggestions(domain, filled := points_of(described, rows))
    proposal = propose(domain, filled, selection.lines[rows], protected)
    proposal = proposal.borne_out(domain, points) if len(rows) < len(points) else proposal
    notes += advice.on_rules(proposal, on=options.rules)
    accuracy = Accuracy(metrics.accuracy, metrics.majority, metrics.auc) if metrics else None
    remarks = [*(f"Warning: {warning}" for warning in warnings), origin]
    if metrics:
        remarks.append(
            f"Fed as drafted, the model matched {quote(label)} in {metrics.accuracy:.1%} of the "
            f"rows (the commonest class: {metrics.majority:.1%}), with an AUC of {metrics.auc:.3f}."
        )
    elif r2 is not None:
        remarks.append(f"Fed as drafted, the model predicts {quote(label)} with an R² of {r2:.3g}.")
    elif label:
        remarks.append(f"{quote(label)} is taken as the label, not as an input.")
    remarks += notes
    text = spec_text(
        domain,
        protected,
        labels,
        remarks,
        proposal,
        rules=options.rules,
        regression=regression,
        favourable=options.favourable,
    )
    return Draft(
        text,
        parse_spec(text, SOURCE).domain,
        protected,
        len(selection.lines),
        label,
        accuracy,
        match,
        tuple(notes),
        tuple(warnings),
        tuple(proposal.rules),
        isinstance(classifier, BlackBox),
        regression,
        r2,
    )


def _protected(domain: Domain, given: Sequence[str] | None) -> tuple[tuple[int, ...], list[str]]:
    """Return the protected features, and a note if they are a guess."""
    if given is not None:
        spellings = {name_key(name): name for name in domain.names}
        names = [n if n in domain.names else spellings.get(name_key(n), n) for n in given]
        return parse_protected(domain, names, "protected"), []
    likely = likely_protected([feature.name for feature in domain.features if feature.count != 1])
    if not likely:
        return (), ["No feature's name suggests that it is protected. Fill in 'protected'."]
    others = f" Consider also {advice.listed(map(quote, likely[1:]))}." if likely[1:] else ""
    note = f"{quote(likely[0])} is protected, going by its name.{others}"
    return (domain.names.index(likely[0]),), [note]
