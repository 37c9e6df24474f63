"""Sorting the audited rows into the groups of each protected feature."""

import contextlib
from collections.abc import Iterator

import numpy as np

from fairtwin._analyses.audit.attribution import Quantity, attribution_of, predictions_of
from fairtwin._analyses.audit.direction import direction_of
from fairtwin._analyses.grouping import Grouping, grouped
from fairtwin._analyses.proxies import proxies_of
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.frozen import frozen
from fairtwin._engines.audit.batch import Batch
from fairtwin._engines.deadline import within
from fairtwin._model.classifier import Classifier
from fairtwin._model.runner import OutOfTimeError
from fairtwin._results.groups import Amounts, Group, Impact

# A few hard rows may have used up the audit's time. The statistics then get this much more.
_GRACE_SECONDS = 0.5


@frozen
class _Facts:
    """Each array has an entry for each row."""

    #: How many classes there are, or 0 for a regressor that makes no decisions.
    classes: int
    #: The model's class, and the true one. Negative where it is not known.
    labels: Ints
    true_labels: Ints | None
    #: The class that sets an affected row apart from its twin.
    contrasts: Ints
    #: A regressor's prediction, and the true amount. NaN where it is not known.
    predictions: Floats | None
    true_amounts: Floats | None


def impact_of(batch: Batch, flipped: Ints, outcomes: Floats | None, index: int) -> Impact:
    """Sum up one protected feature. ``outcomes`` are the label column's, and NaN for a blank."""
    query, late = batch.twins.query, batch.clock.expired and not batch.clock.interrupted
    clock, feature = Clock(_GRACE_SECONDS) if late else batch.clock, query.domain.features[index]
    classifier = within(query, clock).classifier
    facts = _facts(batch, classifier, outcomes)
    grouping = grouped(feature, np.ascontiguousarray(batch.points[:, index]))
    # It runs the model again, so it is left out where nothing suggests an interest in groups.
    wanted = classifier.favourable is not None or not feature.input or not facts.classes
    quantity = _quantity(classifier, facts) if wanted else None
    return Impact(
        feature.name,
        tuple(_groups(feature.name, grouping, flipped, facts)),
        classifier.favourable,
        direction_of(batch, flipped, index),
        proxies_of(query, batch.points, grouping.member),
        attribution_of(quantity, batch.points, grouping, clock) if quantity else None,
    )


def _facts(batch: Batch, classifier: Classifier, outcomes: Floats | None) -> _Facts:
    decision, labels = classifier.decision, batch.found.label
    classes = 0 if decision.threshold is None else decision.classes
    predictions = amounts = None
    if decision.regression:
        predictions = batch.found.scores[:, 0].copy()
        if (rest := (labels >= 0) & np.isnan(predictions)).any():
            with contextlib.suppress(OutOfTimeError):
                predictions[rest] = predictions_of(classifier, batch.points[rest])
        # A scorecard is judged against who defaulted, and a price against other prices.
        if outcomes is not None and not (
            classes and np.isin(np.nan_to_num(outcomes), (0, 1)).all()
        ):
            amounts, outcomes = outcomes, None
            if decision.threshold is not None:
                outcomes = np.where(np.isnan(amounts), np.nan, amounts > float(decision.threshold))
    true_labels = None if outcomes is None else np.nan_to_num(outcomes, nan=-1).astype(np.int64)
    return _Facts(classes, labels, true_labels, batch.contrasts()[0], predictions, amounts)


def _quantity(classifier: Classifier, facts: _Facts) -> Quantity | None:
    """Return what the groups are compared in: one class, or else a regressor's prediction."""
    if not facts.classes and facts.predictions is not None:
        return Quantity(classifier, None, facts.predictions)
    label = 1 if classifier.favourable is None and facts.classes == 2 else classifier.favourable
    if label is None:
        return None
    values = np.where(facts.labels >= 0, facts.labels == label, np.nan)
    return Quantity(classifier, label, values)


def _groups(name: str, grouping: Grouping, flipped: Ints, facts: _Facts) -> Iterator[Group]:
    member, count, classes = grouping.member, len(grouping.names), facts.classes
    labels, truth, predictions = facts.labels, facts.true_labels, facts.predictions

    def tally(rows: Ints | Bools, by: Ints, kinds: int) -> list[tuple[int, ...]]:
        counts = np.bincount(member[rows] * kinds + by[rows], minlength=count * kinds)
        return list(map(tuple, counts.reshape(count, kinds).tolist()))

    nothing: list[tuple[int, ...]] = [()] * count
    decisions = tally(labels >= 0, labels, classes) if classes else nothing
    outcomes = errors = nothing
    if truth is not None:
        known = (labels >= 0) & (truth >= 0)
        outcomes, errors = (tally(x, truth, classes) for x in (known, known & (labels != truth)))
    amounts: list[Amounts | None] = [None] * count
    if predictions is not None:
        amounts = [*_amounts(member, predictions, facts.true_amounts)]
    sizes, affected = np.bincount(member).tolist(), tally(flipped, facts.contrasts, max(2, classes))
    columns = (
        grouping.names,
        grouping.missing,
        sizes,
        affected,
        decisions,
        outcomes,
        errors,
        amounts,
    )
    return (Group(name, *row) for row in zip(*columns, strict=True))


def _amounts(member: Ints, predictions: Floats, truth: Floats | None) -> Iterator[Amounts]:
    def means(values: Floats) -> tuple[list[int], list[float | None]]:
        known = ~np.isnan(values)
        counts, sums = (
            np.bincount(member, x).tolist() for x in (known, np.where(known, values, 0))
        )
        return list(map(int, counts)), [
            x / n if n else None for x, n in zip(sums, counts, strict=True)
        ]

    if truth is None:
        return map(Amounts, means(predictions)[1])
    errors = predictions - truth
    return map(Amounts, means(predictions)[1], *means(errors), means(np.abs(errors))[1])
