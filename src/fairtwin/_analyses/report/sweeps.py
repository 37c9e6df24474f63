"""The twins' scores against each protected feature."""

import numpy as np

from fairtwin._analyses.report.grid import spread
from fairtwin._base.arrays import Floats
from fairtwin._query.query import Query
from fairtwin._results.report import Line, Sweep

_MOST_SWEEPS = 6
_MOST_NUMBERS, _MOST_CATEGORIES = 200, 14


def sweep_protected(query: Query, pair: Floats) -> tuple[Sweep, ...]:
    """Sweep the protected features, first those in which the twins differ."""
    order = sorted(query.protected, key=lambda index: pair[0, index] == pair[1, index])
    labels = _labels_to_show(query, pair)
    return tuple(_sweep(query, pair, index, labels) for index in order[:_MOST_SWEEPS])


def _labels_to_show(query: Query, pair: Floats) -> list[int]:
    """Of two classes one says it all. Of more, show twin B's and its closest rival for twin A."""
    classifier = query.classifier
    if classifier.decision.classes == 2:
        return [1]
    first, second = classifier.logits(pair)
    winner = int(second.argmax())
    first[winner] = -np.inf
    return [winner, int(first.argmax())]


def _sweep(query: Query, pair: Floats, index: int, labels: list[int]) -> Sweep:
    feature = query.domain.features[index]
    values = spread(feature, _MOST_CATEGORIES if feature.values else _MOST_NUMBERS, pair[:, index])
    alike = np.array_equal(*np.delete(pair, index, axis=1))
    lines = []
    for twins in [(0, 1)] if alike else [(0,), (1,)]:
        points = np.tile(pair[twins[0]], (len(values), 1))
        points[:, index] = values
        scores = _scores(query, points)
        lines += [Line(label, twins, scores[:, label]) for label in labels]
    first, second = np.searchsorted(values, pair[:, index]).tolist()
    return Sweep(feature, values, (first, second), tuple(lines))


def _scores(query: Query, points: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        scores = query.classifier.decision.scores(query.classifier.logits(points))
    return np.where(query.domain.valid(points)[:, None], scores, np.nan)
