"""The twins' scores against each protected feature."""

import numpy as np

from fairtwin._analyses.report.grid import spread, vary
from fairtwin._base.arrays import Floats
from fairtwin._model.feature import BLANK
from fairtwin._query.query import Query
from fairtwin._results.pictures import Line, Sweep

_MOST_SWEEPS = 6
_MOST_VALUES = 300
# More than these would not fit on a printed page.
_MOST_CATEGORIES, _MOST_BARS = 14, 28


def sweep_protected(query: Query, pair: Floats) -> tuple[Sweep, ...]:
    """Sweep the protected features, first those in which the twins differ."""
    order = sorted(query.protected, key=lambda index: pair[0, index] == pair[1, index])
    labels = _labels_to_show(query, pair)
    return tuple(_sweep(query, pair, index, labels) for index in order[:_MOST_SWEEPS])


def _labels_to_show(query: Query, pair: Floats) -> list[int]:
    """Of two classes one says it all. Of more, show the one that moves most, or for a margin
    twin B's and its closest rival for twin A.
    """
    classifier = query.classifier
    if classifier.decision.classes == 2:
        return [0 if classifier.decision.regression else 1]
    if query.asked.name != "margin":
        scores = classifier.decision.scores(classifier.logits(pair))
        return [int(np.ptp(np.nan_to_num(scores), axis=0).argmax())]
    first, second = classifier.logits(pair)
    winner = int(second.argmax())
    first[winner] = -np.inf
    return [winner, int(first.argmax())]


def _sweep(query: Query, pair: Floats, index: int, labels: list[int]) -> Sweep:
    feature, own = query.domain.features[index], pair[:, index]
    alike = np.array_equal(vary(query, pair[0], index, own[1:])[0][0], pair[1])
    starts = [(0, 1)] if alike else [(0,), (1,)]
    values = spread(feature, _MOST_VALUES, np.append(own, [BLANK] * feature.optional))
    room = min(_MOST_CATEGORIES, _MOST_BARS // (len(starts) * len(labels)))
    if feature.values and len(values) > room:
        values = _by_rank(values, _scores(query, pair[0], index, values)[:, labels[0]], own, room)
    lines = tuple(
        Line(label, twins, _scores(query, pair[twins[0]], index, values)[:, label])
        for twins in starts
        for label in labels
    )
    first, second = (values.tolist().index(value) for value in own)
    return Sweep(feature, values, (first, second), lines)


def _by_rank(values: Floats, scores: Floats, keep: Floats, count: int) -> Floats:
    """Pick values from the lowest score to the highest, so that neither extreme is hidden."""
    ranked = values[np.argsort(scores, kind="stable")]
    chosen = np.isin(ranked, keep)
    chosen[np.linspace(0, len(ranked) - 1, count, dtype=np.int64)] = True
    return ranked[chosen]


def _scores(query: Query, start: Floats, index: int, values: Floats) -> Floats:
    points, scores = vary(query, start, index, values)
    return np.where(query.domain.valid(points)[:, None], scores, np.nan)
