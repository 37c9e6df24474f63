"""Who gets which decision or the higher score, among many witnesses."""

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._model.feature import BLANK, Feature
from fairtwin._query.query import Query
from fairtwin._results.impact import decision

# A feature that tells the twins apart less consistently than this has no direction to speak of.
_WEAKEST = 0.15


def describe_direction(query: Query, pairs: Floats, labels: Ints) -> str:
    """Name the protected value that most often gets the lower of the two usual labels.

    ``pairs`` is [2, n, features] and ``labels`` [2, n].
    """
    if query.asked.name != "margin":
        return _by_scores(query, pairs)
    order = labels.argsort(axis=0)
    lower, higher = np.take_along_axis(pairs, order[:, :, None], axis=0)
    kinds, which = np.unique(np.sort(labels, axis=0), axis=1, return_inverse=True)
    usual = np.bincount(which.ravel()).argmax()
    chosen = which.ravel() == usual
    strength, who = _who(query, lower[chosen], higher[chosen])
    first, second = (decision(query.classifier.label_names[k]) for k in kinds[:, usual])
    if strength < _WEAKEST:
        return f"{first} or {second}, in either direction"
    return f"{who} {'gets' if strength > 0.95 else 'mostly gets'} {first}, not {second}"


def _by_scores(query: Query, pairs: Floats) -> str:
    """Name the value that most often gets the higher score, for the class that moves most."""
    classifier = query.classifier
    first, second = (classifier.decision.scores(classifier.logits(x)) for x in pairs)
    rises = np.nan_to_num(second - first)
    column = int(np.abs(rises).sum(axis=0).argmax()) if rises.shape[1] > 2 else -1
    strength, who = _who(query, *np.where(rises[:, column, None] < 0, pairs, pairs[::-1]))
    what = f"score for {decision(classifier.label_names[column])}"
    what = "prediction" if classifier.decision.regression else what
    if strength < _WEAKEST:
        return f"the {what} moves in either direction"
    return f"{who} {'gets' if strength > 0.95 else 'mostly gets'} the higher {what}"


def _who(query: Query, named: Floats, others: Floats) -> tuple[float, str]:
    features = query.domain.features
    return max(_contrast(features[i], named[:, i], others[:, i]) for i in query.protected)


def _contrast(feature: Feature, lower: Floats, higher: Floats) -> tuple[float, str]:
    """Return how consistently, from 0 to 1, the feature marks the first twin."""
    if feature.kind != "category":
        lean = float((np.sign(higher - lower) * (np.maximum(lower, higher) != BLANK)).mean())
        lack = float(np.mean(lower == BLANK) - np.mean(higher == BLANK))
        if abs(lack) > abs(lean):
            return abs(lack), f"{'a missing' if lack > 0 else 'a known'} {feature.name}"
        return abs(lean), f"{'lower' if lean > 0 else 'higher'} {feature.name}"
    first, second = (
        np.bincount(x.astype(np.int64), None, len(feature.values)) for x in (lower, higher)
    )
    code = int((first - second).argmax())
    return float(first[code] - second[code]) / len(lower), f"{feature.name} {feature.show(code)}"
