"""From what is known of each row to the result."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fairtwin._analyses.audit.bias import UNKNOWN_BIAS, total_bias
from fairtwin._analyses.audit.direction import shift_of
from fairtwin._analyses.audit.gaps import gaps_of, require_finite
from fairtwin._analyses.audit.groups import impact_of
from fairtwin._analyses.audit.selection import Selection
from fairtwin._base.arrays import Ints
from fairtwin._base.exact import Rational
from fairtwin._engines.audit.batch import Batch
from fairtwin._engines.audit.results import State
from fairtwin._engines.audit.twinless import without_twin
from fairtwin._model.domain import person_at
from fairtwin._readers.tables.table import Skipped
from fairtwin._results.audit import AuditResult, Case, Details
from fairtwin._results.describing import describe_twin
from fairtwin._results.one_class import ADVICE
from fairtwin._results.question import Question
from fairtwin._results.witness import class_name

_CASES = 5
_SKIPPED_KEPT = 100
_UNTESTED = (
    "The model may be able to decide on rows that were skipped. To test them, write missing = true "
    "in the spec for their blanks, or list their values there."
)


def summarise(
    batch: Batch,
    selection: Selection,
    changes: Ints,
    reason: str,
    seconds: float,
    least: Rational | None,
    *,
    lists_all: bool,
) -> AuditResult:
    """Count the rows. ``changes`` has their states at margin 0; ``reason`` explains unknowns.

    ``least`` is the least impact ratio that passes. ``lists_all`` is as the plan has it.
    """
    query, found, question = batch.twins.query, batch.found, Question.of(batch.twins.query)
    bias = total_bias(found) if selection.complete and question.decides else UNKNOWN_BIAS
    require_finite(batch)
    tried_all = lists_all and selection.complete and not np.isnan(found.chance).any()
    flipped, unknown = found.having(State.DISCRIMINATED), len(found.having(State.UNKNOWN))
    clearest = flipped[np.argsort(-found.strength[flipped], kind="stable")[:_CASES]]
    reasons = [reason] * bool(unknown) if selection.complete else [batch.clock.reason]
    untested = sum(_may_be_scored(row, query.classifier.lenient) for row in selection.skipped)
    reasons += [_UNTESTED] * bool(untested)
    if not question.of_scores:
        question = replace(question, caveats=(*question.caveats, *_one_class(batch, changes)))
    details = Details(
        question=question,
        label_names=query.classifier.label_names,
        impacts=tuple(impact_of(batch, flipped, selection.outcomes, i) for i in query.protected),
        shift=shift_of(batch, flipped),
        gaps=gaps_of(batch, exact=tried_all) if question.of_scores else None,
        cases=tuple(_cases(batch, clearest, selection.lines)),
        bias_exact=bias.exact,
        excluded=len(selection.excluded),
        skipped=tuple((row.line, row.reason) for row in selection.skipped[:_SKIPPED_KEPT]),
        reason=" ".join(reasons) or None,
        untested=untested,
        changed_exact=selection.complete and State.UNKNOWN not in changes,
        read_to_end=selection.complete,
        least_ratio=least,
    )
    return AuditResult(
        rows=len(batch.points),
        discriminated=len(flipped),
        unknown=unknown,
        skipped=len(selection.skipped),
        outside_domain=int((~query.domain.valid(batch.points)).sum()),
        without_twin=int(without_twin(query, batch.points, batch.clock).sum()),
        bias_percent=bias.percent,
        bias_interval=bias.interval,
        lines=tuple(selection.lines[flipped].tolist()),
        seconds=seconds,
        _details=details,
        changed=int((changes == State.DISCRIMINATED).sum()),
    )


def _may_be_scored(row: Skipped, lenient: frozenset[int] | None) -> bool:
    """Tell whether the model might decide on a row that was skipped. In doubt, it might."""
    return lenient is None or (bool(lenient) if row.lacking is None else row.lacking <= lenient)


def _one_class(batch: Batch, changes: Ints) -> Iterator[str]:
    labels = batch.found.label[batch.found.label >= 0]
    if len(labels) and labels.min() == labels.max() and State.DISCRIMINATED not in changes:
        name = class_name(batch.twins.query.classifier.label_names[labels[0]])
        yield f"Every row and twin that was checked gets the same class ({name}), " + (
            f"so this says little. {ADVICE}"
        )


def _cases(batch: Batch, rows: Ints, lines: Ints) -> Iterator[Case]:
    query, found, decision = batch.twins.query, batch.found, batch.twins.query.classifier.decision
    if not len(rows):
        return
    points = np.concatenate([batch.points[rows], batch.twins_of(rows)])
    people = list(map(person_at, points))
    labels = np.append(found.label[rows], found.twin_label[rows]).tolist()
    # The labels are exact either way, and replaying a large network takes seconds.
    logits = (
        query.classifier.logits(points)
        if batch.clock.expired
        else query.classifier.shown_logits(people)
    )
    twins = [describe_twin(query, *each) for each in zip(people, labels, logits, strict=True)]
    for row, own, twin in zip(rows, twins, twins[len(rows) :], strict=False):
        scores = decision.scores(np.array([own._raw, twin._raw]))
        shown = int(found.scored[row] if query.asked.name != "margin" else found.twin_label[row])
        shown = shown if decision.classes > 2 else scores.shape[1] - 1
        first, second = scores[:, shown].tolist()
        yield Case(int(lines[row]), own, twin, shown, (first, second), decision.regression)
