"""Which way the decisions change between affected rows and their twins, and by how much."""

from dataclasses import dataclass

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.statistics import sign_test
from fairtwin._engines.audit.batch import Batch
from fairtwin._model.black_box import BlackBox
from fairtwin._model.feature import BLANK
from fairtwin._results.impact import Direction, Shift
from fairtwin._results.witness import value_text

_ROWS_AT_A_TIME = 1 << 14


@dataclass(frozen=True, eq=False)
class _Sides:
    """Each pair's two sides, numbered."""

    own: Ints
    other: Ints
    names: tuple[str, ...]
    ordered: bool


def direction_of(batch: Batch, rows: Ints, index: int) -> Direction | None:
    """Find the value and the class whose pairs split most unevenly, for one protected feature.

    A woman who loses to her twin and a man who beats his count for the same direction.
    """
    found, classes = batch.found, batch.twins.query.classifier.decision.classes
    own, other = batch.points[rows, index], found.twin[rows, batch.twins.moving.index(index)]
    differ = own != other
    # A missing number is neither lower nor higher, so only the commoner kind of pair counts.
    lacking = np.maximum(own, other) == BLANK
    differ &= lacking == (2 * (differ & lacking).sum() > differ.sum())
    if not differ.any():
        return None
    rows, sides = rows[differ], _sides(batch, index, own[differ], other[differ])
    gets, loses = np.zeros((2, len(sides.names), classes), dtype=np.int64)
    labels = found.label[rows], found.twin_label[rows]
    for side, label, rival in ((sides.own, *labels), (sides.other, *labels[::-1])):
        np.add.at(gets, (side, label), 1)
        np.add.at(loses, (side, rival), 1)
    evidence = (gets - loses) / np.sqrt(np.maximum(gets + loses, 1))
    # Of equal splits, the one that names the higher class reads best.
    side, label = max(zip(*np.nonzero(gets), strict=True), key=lambda at: (evidence[at], at[1]))
    # With two sides, or two classes, each split is another one's mirror.
    splits = np.prod([size if size > 2 else 1 for size in gets.shape])
    pairs, reverse = int(gets[side, label]), int(loses[side, label])
    rival = sides.names[1 - side] if len(sides.names) == 2 else ""
    p_value = min(1.0, float(splits) * sign_test(pairs, reverse))
    return Direction(int(label), sides.names[side], rival, sides.ordered, pairs, reverse, p_value)


def _sides(batch: Batch, index: int, own: Floats, other: Floats) -> _Sides:
    feature = batch.twins.query.domain.features[index]
    values, numbers = np.unique(np.concatenate([own, other]), return_inverse=True)
    if feature.kind == "category" or feature.count == len(values) == 2:
        names = tuple(value_text(feature.show(value)) for value in values.tolist())
        return _Sides(numbers[: len(own)], numbers[len(own) :], names, ordered=False)
    higher = (own > other).astype(np.int64)
    names = ("known", "missing") if values[-1] == BLANK else ("lower", "higher")
    return _Sides(higher, 1 - higher, names, ordered=True)


def shift_of(batch: Batch, rows: Ints) -> Shift | None:
    """Compare each affected row's score for its own class with its twin's score for that class."""
    classifier, gaps = batch.twins.query.classifier, []
    if not len(rows) or (isinstance(classifier, BlackBox) and not classifier.scored):
        return None
    for some in np.split(rows, range(_ROWS_AT_A_TIME, len(rows), _ROWS_AT_A_TIME)):
        with np.errstate(invalid="ignore"):
            own, other = (
                classifier.decision.scores(classifier.logits(points))
                for points in (batch.points[some], batch.twins_of(some))
            )
        gaps.append(np.abs(own - other)[np.arange(len(some)), batch.found.label[some]])
    moved = 100 * np.nan_to_num(np.concatenate(gaps))
    return Shift(float(np.median(moved)), float(moved.max()))
