"""Which way the decisions change between affected rows and their twins, and by how much."""

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.frozen import frozen
from fairtwin._base.statistics import sign_test
from fairtwin._engines.audit.batch import Batch
from fairtwin._model.black_box import BlackBox
from fairtwin._model.feature import BLANK
from fairtwin._results.impact import Direction, Shift
from fairtwin._results.witness import value_text

_ROWS_AT_A_TIME = 1 << 14


@frozen
class Sides:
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
    rows, sides = rows[differ], sides_of(batch, index, own[differ], other[differ])
    gets, loses = np.zeros((2, len(sides.names), classes), dtype=np.int64)
    labels = [x[rows] for x in batch.contrasts()]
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
    compares = "decision"
    if batch.twins.query.asked.name != "margin":
        compares = "prediction" if batch.twins.query.classifier.decision.regression else "score"
    side_name = sides.names[side]
    return Direction(int(label), side_name, rival, sides.ordered, pairs, reverse, p_value, compares)


def sides_of(batch: Batch, index: int, own: Floats, other: Floats) -> Sides:
    feature = batch.twins.query.domain.features[index]
    values, numbers = np.unique(np.concatenate([own, other]), return_inverse=True)
    if feature.kind == "category" or feature.count == len(values) == 2:
        names = tuple(value_text(feature.show(value)) for value in values.tolist())
        return Sides(numbers[: len(own)], numbers[len(own) :], names, ordered=False)
    higher = (own > other).astype(np.int64)
    names = ("known", "missing") if values[-1] == BLANK else ("lower", "higher")
    return Sides(higher, 1 - higher, names, ordered=True)


def shift_of(batch: Batch, rows: Ints) -> Shift | None:
    """Compare each affected row's score with its twin's."""
    classifier = batch.twins.query.classifier
    if not len(rows) or (isinstance(classifier, BlackBox) and not classifier.scored):
        return None
    unit = 1 if classifier.decision.regression else 100
    with np.errstate(invalid="ignore"):
        moved = unit * np.nan_to_num(np.ptp(scores_of(batch, rows), axis=1))
    return Shift(float(np.median(moved)), float(moved.max()))


def scores_of(batch: Batch, rows: Ints) -> Floats:
    """Return [n, 2]: each row's score and its twin's. For a margin, that of the row's own class."""
    classifier, found = batch.twins.query.classifier, batch.found
    scores = found.scores[rows]
    if batch.twins.query.asked.name != "margin":
        return scores
    for twin, known in enumerate((found.label[rows] >= 0, found.twin_label[rows] >= 0)):
        places = np.flatnonzero(known)
        for start in range(0, len(places), _ROWS_AT_A_TIME):
            some = rows[chosen := places[start : start + _ROWS_AT_A_TIME]]
            points = batch.twins_of(some) if twin else batch.points[some]
            with np.errstate(invalid="ignore"):
                each = classifier.decision.scores(classifier.logits(points))
            column = found.label[some].clip(max=each.shape[1] - 1)
            scores[chosen, twin] = each[np.arange(len(some)), column]
    return scores
