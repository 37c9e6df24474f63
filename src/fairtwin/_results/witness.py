"""A witness in the user's terms."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._model.agreement import require_agreement
from fairtwin._model.domain import Person
from fairtwin._model.feature import BLANK, Value, is_missing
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
    #: The index of the class.
    label: int

    def to_dict(self) -> dict[str, Any]:
        features = {name: None if is_missing(x) else x for name, x in self.features.items()}
        inputs = [None if is_missing(x) else x for x in self.inputs]
        return {"features": features, "inputs": inputs} | fields(self, "logits label")


@dataclass(frozen=True)
class Witness(Viewable):
    """Twins with different labels, replayed exactly."""

    a: Twin
    b: Twin
    #: Whether the labels also differ, with room to spare, when the model itself is run.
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

    def to_dict(self) -> dict[str, Any]:
        return fields(self, "a b robust" + " line" * (self.line is not None))

    def _view(self) -> View:
        headline = f"Twins who differ only in {listed(differences(self))} get different labels."
        return View(headline, "bad", witness_blocks(self))


def describe_witness(query: Query, confirmed: gate.Confirmed) -> Witness:
    """Put a confirmed pair in the user's units, with the lower label first."""
    pairs = sorted(zip(confirmed.labels, (confirmed.a, confirmed.b), strict=True))
    a, b = (describe_twin(query, person, label) for label, person in pairs)
    decision, names = query.classifier.decision, query.classifier.label_names
    two = decision.classes == 2 and decision.threshold is not None
    threshold = exact.nearest(decision.threshold) if two else None
    scores = decision.scores(np.array([a.logits, b.logits]))
    require_agreement(query.classifier, confirmed.points())
    robust = bool(query.classifier.robust(confirmed.points()).all())
    witness = Witness(a, b, robust, names, tuple(map(tuple, scores.tolist())), threshold)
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
    logits = query.classifier.shown_logits([person])[0] if logits is None else logits
    features = {f.name: f.show(x) for f, x in zip(query.domain.features, person, strict=True)}
    given, logits = (np.nan_to_num(exact.floats(values)) for values in (inputs, logits))
    received = tuple(math.nan if x == BLANK else x for x in given.tolist())
    return Twin(features, received, tuple(logits.tolist()), label)


def shown_margin(query: Query, a: Twin, b: Twin) -> float:
    """Return the margin of two people with different labels, from the logits that they show."""
    return float(query.classifier.decision.leads(np.array([a.logits, b.logits])).max(axis=1).min())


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
    first, second = (100 * scores[label] for scores in witness._scores)
    room = abs(first - second)
    if witness._threshold is not None:
        # Twin a may stand on the threshold, but twin b must read as above it.
        room = min(room, 1000 * (witness._scores[1][1] - witness._threshold))
    digits = next((d for d in range(1, 7) if room > 10.0 ** (1 - d)), 6)
    return f"{first:.{digits}f}%", f"{second:.{digits}f}%"


def witness_blocks(witness: Witness) -> tuple[Block, ...]:
    """Lay the twins side by side, with their differences marked."""
    a, b, names = witness.a, witness.b, witness._label_names
    rows = [
        (name, value_text(a.features[name]), value_text(b.features[name])) for name in a.features
    ]
    marked = {index for index, row in enumerate(rows) if row[1] != row[2]}
    for label in (b.label,) if len(names) == 2 else (a.label, b.label):
        rows.append((f"score for {class_name(names[label])}", *score_texts(witness, label)))
    rows.append(("decision", class_name(names[a.label]), class_name(names[b.label])))
    header: tuple[str, ...] = "", "twin a", "twin b"
    changed = unlike_row(witness)[1]
    cells: list[tuple[str, ...]] = [*rows]
    if changed:
        header += (f"line {witness.line}",)
        cells = [
            (*row, value_text(witness._row[row[0]]) if row[0] in changed else "") for row in rows
        ]
    table = Table(header, tuple(cells), marked=frozenset({*marked, len(rows) - 1}))
    blocks = (table,) if witness.line is None else (table, origin(witness))
    if witness.robust:
        return blocks
    return *blocks, Note(
        "This pair lies within rounding of the decision boundary. It is exact over the real "
        "numbers, but may not show when the model is run in float32 or less."
    )


def value_text(value: Value) -> str:
    return "(missing)" if is_missing(value) else str(value)


def class_name(label: str) -> str:
    """Keep a bare class number from reading as a quantity."""
    return f"class {label}" if label.isdigit() else label
