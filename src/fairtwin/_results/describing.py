"""Putting people whom an engine found into the user's terms."""

import math
from dataclasses import replace

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._base.errors import InputError, quote
from fairtwin._model.agreement import require_agreement
from fairtwin._model.domain import Domain, Person
from fairtwin._model.feature import BLANK
from fairtwin._model.link import LOGISTIC
from fairtwin._query import gate
from fairtwin._query.anchor import anchor_of
from fairtwin._query.query import Query
from fairtwin._results.witness import Twin, Witness


def describe_witness(query: Query, confirmed: gate.Confirmed) -> Witness:
    """Put a confirmed pair in the user's units, with the lower label or score first."""
    classifier, asked, points = query.classifier, query.asked, confirmed.points()
    decision = classifier.decision
    twins = [
        describe_twin(query, *x)
        for x in zip((confirmed.a, confirmed.b), confirmed.labels, strict=True)
    ]
    scores = decision.scores(np.array([twin._raw for twin in twins]))
    if asked.name == "margin":
        column, swapped = max(confirmed.labels), confirmed.labels[0] > confirmed.labels[1]
    else:
        levels = scores if asked.name == "gap" or decision.regression else LOGISTIC.raw(scores)
        rises = np.nan_to_num(levels[1] - levels[0], nan=0)
        column = int(abs(rises).argmax()) if decision.classes > 2 else scores.shape[1] - 1
        swapped = bool(rises[column] < 0)
    if asked.name == "ratio" and decision.regression and scores.min() <= 0:
        raise no_finite_ratio(query.domain, points[scores.argmin()].tolist(), float(scores.min()))
    require_agreement(classifier, points)
    order, two = -1 if swapped else 1, decision.classes == 2 and decision.threshold is not None
    witness = Witness(
        twins[swapped],
        twins[not swapped],
        robust=bool(asked.robust(classifier, *points[:, None])[0]),
        _label_names=classifier.label_names,
        _scores=tuple(map(tuple, scores[::order].tolist())),
        _threshold=exact.nearest(decision.threshold) if two else None,
        _column=column,
        _regression=decision.regression,
    )
    anchor = None if query.people is None else anchor_of(query, confirmed)
    if query.people is None or anchor is None:
        return witness
    row = {
        f.name: f.show(x) for f, x in zip(query.domain.features, anchor.point.tolist(), strict=True)
    }
    return replace(witness, line=int(query.people.lines[anchor.row]), _row=row)


def describe_twin(query: Query, person: Person, label: int, logits: Floats | None = None) -> Twin:
    """Put one person, whose label is known, in the user's units."""
    taken = tuple(
        replace(feature.coded or feature, stand_in=None) for feature in query.domain.features
    )
    inputs = replace(query.domain, features=taken).encode_exactly(person)
    decision = query.classifier.decision
    raw = np.nan_to_num(query.classifier.shown_logits([person])[0] if logits is None else logits)
    scores = np.nan_to_num(decision.scores(raw[None]))[0].tolist()
    return Twin(
        {f.name: f.show(x) for f, x in zip(query.domain.features, person, strict=True)},
        tuple(math.nan if x == BLANK else x for x in np.nan_to_num(exact.floats(inputs)).tolist()),
        tuple(decision.logits(raw).tolist()),
        None if decision.threshold is None else label,
        tuple(scores) if decision.classes > 2 else scores[-1],
        tuple(raw.tolist()),
        frozenset(query.domain.names[formula.feature] for formula in query.domain.formulas),
    )


def shown_margin(query: Query, a: Twin, b: Twin) -> float:
    """Return the strength of a witness, from the outputs that its twins show."""
    return float(np.minimum(*query.asked.leads(np.array([a._raw]), np.array([b._raw])))[0])


def no_finite_ratio(domain: Domain, point: list[float], prediction: float) -> InputError:
    pairs = zip(domain.features, point, strict=True)
    person = ", ".join(f"{feature.name}={quote(feature.show(x))}" for feature, x in pairs)
    return InputError(
        f"There is no finite ratio, because the model can predict zero or less: {prediction:.6g} "
        f"for {person}. Ask about the gap instead, or narrow the domain with --where."
    )
