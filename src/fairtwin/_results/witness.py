"""A witness in the user's terms."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._base.errors import InputError, quote
from fairtwin._model.agreement import require_agreement
from fairtwin._model.domain import Domain, Person
from fairtwin._model.feature import BLANK, Value, is_missing
from fairtwin._model.link import LOGISTIC
from fairtwin._query import gate
from fairtwin._query.anchor import anchor_of
from fairtwin._query.query import Query
from fairtwin._results.documents import fields
from fairtwin._results.view import Block, Note, Table, View, Viewable, listed


@dataclass(frozen=True)
class Twin:
    """One of two people who differ only as twins may."""

    #: Each feature's value, in the user's units.
    features: Mapping[str, Value]
    #: What the model receives. NaN is a missing value, here and among the features.
    inputs: tuple[float, ...]
    logits: tuple[float, ...]
    #: The index of the class. A regressor with no threshold gives none.
    label: int | None
    #: The probability of class 1, or a regressor's prediction. With several classes, each one's.
    score: float | tuple[float, ...] = 0.0
    #: The model's raw outputs. They are the ``logits``, unless they are probabilities.
    _raw: tuple[float, ...] = field(default=(), repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        features = {name: None if is_missing(x) else x for name, x in self.features.items()}
        inputs = [None if is_missing(x) else x for x in self.inputs]
        return {"features": features, "inputs": inputs} | fields(self, "logits label score")


@dataclass(frozen=True)
class Witness(Viewable):
    """Twins who are treated differently, replayed exactly."""

    a: Twin
    b: Twin
    #: Whether they are also a witness, with room to spare, when the model itself is run.
    robust: bool
    _label_names: tuple[str, ...] = field(repr=False)
    #: [twin][class]
    _scores: tuple[tuple[float, ...], ...] = field(repr=False)
    #: The score at which the decision changes, if there are two classes.
    _threshold: float | None = field(default=None, repr=False)
    #: Given a table: the line of the row that a twin is, or is nearest to.
    line: int | None = None
    #: That row's features.
    _row: Mapping[str, Value] = field(default_factory=dict, repr=False)
    #: The class, among ``_scores``, for which twin b scores clearly higher.
    _column: int = field(default=1, repr=False)
    _regression: bool = field(default=False, repr=False)

    def to_dict(self) -> dict[str, Any]:
        return fields(self, "a b robust" + " line" * (self.line is not None))

    def _view(self) -> View:
        what = "scores" if self.a.label == self.b.label else "labels"
        headline = f"Twins who differ only in {listed(differences(self))} get different {what}."
        return View(headline, "bad", witness_blocks(self))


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


def differences(witness: Witness) -> tuple[str, ...]:
    """Name the features in which the twins differ."""
    a, b = witness.a.features, witness.b.features
    return tuple(name for name in a if value_text(a[name]) != value_text(b[name])) or (
        "digits beyond float64",
    )


def unlike_row(witness: Witness) -> tuple[str, tuple[str, ...]]:
    """Return the twin, "a" or "b", that is more like its row, and the features that differ."""
    changed = {
        name: tuple(
            key
            for key, x in witness._row.items()
            if value_text(x) != value_text(twin.features[key])
        )
        for name, twin in (("a", witness.a), ("b", witness.b))
    }
    return min(changed.items(), key=lambda item: len(item[1]))


def origin(witness: Witness) -> str:
    """Say how the twins relate to their row."""
    twin, changed = unlike_row(witness)
    if not changed:
        return f"Twin {twin} is the row on line {witness.line}."
    return f"Twin {twin} differs from the row on line {witness.line} only in {listed(changed)}."


def score_texts(witness: Witness, label: int) -> tuple[str, str]:
    """Write both twins' scores for one class, told apart from each other and the threshold."""
    first, second = (scores[-1 if witness._regression else label] for scores in witness._scores)
    room = abs(first - second)
    if witness._threshold is not None and witness.a.label != witness.b.label:
        # Twin a may stand on the threshold, but twin b must read as above it.
        room = min(room, 10 * (witness._scores[1][-1] - witness._threshold))
    return told_apart(first, second, room, regression=witness._regression)


def told_apart(first: float, second: float, room: float, *, regression: bool) -> tuple[str, str]:
    """Write two scores with enough digits to show a difference of ``room``."""
    if not regression:
        digits = next((d for d in range(1, 7) if room > 10.0 ** (-1 - d)), 6)
        return f"{first:.{digits}%}", f"{second:.{digits}%}"
    if not 1e-9 < room < 1e15:
        return repr(first), repr(second)
    whole = first.is_integer() and second.is_integer()
    digits = 0 if whole else max(2, 2 - math.floor(math.log10(room)))
    return f"{first:,.{digits}f}", f"{second:,.{digits}f}"


def witness_blocks(witness: Witness) -> tuple[Block, ...]:
    """Lay the twins side by side, with their differences marked."""
    a, b, names = witness.a, witness.b, witness._label_names
    rows = [
        (name, value_text(a.features[name]), value_text(b.features[name])) for name in a.features
    ]
    marked = {index for index, row in enumerate(rows) if row[1] != row[2]}
    flipped = a.label != b.label
    shown = [a.label or 0] * (flipped and len(names) > 2 and a.label != witness._column)
    for label in (*shown, witness._column):
        title = "prediction" if witness._regression else f"score for {class_name(names[label])}"
        rows.append((title, *score_texts(witness, label)))
    marked.add(len(rows) - (not flipped))
    if a.label is not None and b.label is not None:
        rows.append(("decision", class_name(names[a.label]), class_name(names[b.label])))
    header: tuple[str, ...] = "", "twin a", "twin b"
    changed = unlike_row(witness)[1]
    cells: list[tuple[str, ...]] = [*rows]
    if changed:
        header += (f"line {witness.line}",)
        cells = [
            (*row, value_text(witness._row[row[0]]) if row[0] in changed else "") for row in rows
        ]
    table = Table(header, tuple(cells), marked=frozenset(marked))
    blocks = (table,) if witness.line is None else (table, origin(witness))
    if witness.robust:
        return blocks
    return *blocks, Note(
        f"This pair lies within rounding of the {'decision boundary' if flipped else 'limit'}. It "
        "is exact over the real numbers, but may not show when the model is run in float32 or less."
    )


def value_text(value: Value) -> str:
    return "(missing)" if is_missing(value) else str(value)


def class_name(label: str) -> str:
    """Keep a bare class number from reading as a quantity."""
    return f"class {label}" if label.isdigit() else label
