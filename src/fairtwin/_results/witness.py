"""A witness in the user's terms."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fairtwin._model.feature import Value, is_missing
from fairtwin._results.documents import fields
from fairtwin._results.view import Block, Note, Table, View, Viewable, listed

# A formula's value has all the digits of a float. Its sources fix it, so a reader needs few.
_COMPUTED_DIGITS = 6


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
    #: The features that have a formula.
    _computed: frozenset[str] = field(default=frozenset(), repr=False, compare=False)

    def _text(self, name: str, value: Value) -> str:
        """Write a value of one of the features for a reader."""
        if name in self._computed and isinstance(value, float):
            value = float(f"{value:.{_COMPUTED_DIGITS}g}")
        return value_text(value)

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
    rows = [(name, *(x._text(name, x.features[name]) for x in (a, b))) for name in a.features]
    different = differences(witness)
    marked = {index for index, name in enumerate(a.features) if name in different}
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
            (*row, a._text(row[0], witness._row[row[0]]) if row[0] in changed else "")
            for row in rows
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
