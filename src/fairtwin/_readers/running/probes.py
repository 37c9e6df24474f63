"""The people on whom a real model is tried."""

from typing import TYPE_CHECKING

import numpy as np

from fairtwin._base.arrays import Bools, Floats
from fairtwin._model.classifier import Classifier
from fairtwin._model.domain import Domain
from fairtwin._model.feature import BLANK

if TYPE_CHECKING:
    from fairtwin._model.forest.trees import Forest

_EACH, _EACH_BLANK = 32, 4
# The boundary is looked for among this many people, or as many as take this many multiplications.
_SURVEYED, _SURVEY_WORK = 1024, 3e7
# After these halvings the scores are near the threshold, yet differ by more than rounding.
_HALVINGS = 8
# The people who show the categories' values fill at most this many inputs in all.
_MOST_INPUTS = 1 << 21


def spread(domain: Domain, rng: np.random.Generator, count: int) -> Floats:
    """Draw points: uniform ones, and others with ever more features at an end of their range."""
    points = domain.sample(rng, count)
    ends = np.where(rng.random(points.shape) < 0.5, domain.low, domain.high)
    points = np.where(rng.random(points.shape) < np.linspace(-1, 1, count)[:, None], ends, points)
    return domain.clip(points)


def valid_probes(domain: Domain, count: int) -> Floats:
    """Return points from all over the domain, which obey its constraints if enough can be found."""
    rng = np.random.default_rng(0)
    points = rng.permutation(spread(domain, rng, _SURVEYED))
    domain.derive(points)
    valid = points[domain.valid(points)]
    return np.resize(valid if len(valid) else domain.clip(points), (count, points.shape[1]))


def beside_thresholds(domain: Domain, forest: "Forest") -> Floats:
    """Return points whose every value is the first or the last of one of the forest's cells."""
    rng, points = np.random.default_rng(0), np.empty((_SURVEYED, len(domain.features)))
    for column, feature, cells in zip(points.T, domain.features, forest.cells, strict=True):
        low, high = cells.spans(feature)
        column[:] = np.resize(np.append(low[low <= high], high[low <= high]), len(column))
        if feature.optional:
            column[-_EACH:] = BLANK
        rng.shuffle(column)
    return points


def probes(classifier: Classifier, protected: tuple[int, ...]) -> Floats:
    """Return people from all over the domain and from near the boundary, and a twin of each."""
    domain, rng = classifier.domain, np.random.default_rng(0)
    surveyed = int(np.clip(_SURVEY_WORK / classifier.cost, 2 * _EACH, _SURVEYED))
    points = spread(domain, rng, surveyed)
    leads = classifier.leads(points)
    # Where a sigmoid is saturated, it hides a misreading.
    nearest = points[np.argsort(leads.max(axis=1))[:_EACH]]
    labels, partners = leads.argmax(axis=1), rng.permutation(surveyed)
    apart = np.flatnonzero(labels != labels[partners])[:_EACH]
    between = _towards_boundary(classifier, points[apart], points[partners[apart]])
    people = np.concatenate([points[:: surveyed // (2 * _EACH)], nearest, between])
    twins = people.copy()
    twins[:, protected] = domain.sample(rng, len(people))[:, protected]
    blanks = [np.where(only, BLANK, nearest[:_EACH_BLANK]) for only in _each_optional(domain)]
    return np.concatenate([people, twins, _every_value(domain, nearest), *blanks])


def _each_optional(domain: Domain) -> list[Bools]:
    return [np.arange(len(domain.features)) == i for i in np.flatnonzero(domain.optional)]


def _towards_boundary(classifier: Classifier, a: Floats, b: Floats) -> Floats:
    """Move each point of ``a`` most of the way to where its label turns into that of ``b``."""

    def labels(points: Floats) -> Floats:
        return np.asarray(classifier.leads(points).argmax(axis=1))

    domain, own = classifier.domain, labels(a)
    ordered = np.array([f.kind != "category" and f.allowed is None for f in domain.features])
    for step in range(_HALVINGS):
        middle = np.where(domain.whole, np.rint(a / 2 + b / 2), a / 2 + b / 2)
        between = ordered & (a != BLANK) & (b != BLANK)
        middle = np.where(between, middle, np.where((np.arange(len(ordered)) + step) % 2, a, b))
        same = (labels(middle) == own)[:, None]
        a, b = np.where(same, middle, a), np.where(same, b, middle)
    return a


def _every_value(domain: Domain, points: Floats) -> Floats:
    """Return points like these, among which each value of each category occurs.

    Of thousands of values, an even selection does.
    """
    options = {i: f.options for i, f in enumerate(domain.features) if f.kind == "category"}
    count = max(map(len, options.values()), default=0)
    count = min(count, _MOST_INPUTS // domain.width)
    result = points[np.arange(count) % len(points)]
    for index, values in options.items():
        result[:, index] = np.resize(values[:: -(-len(values) // count)], count)
    return result
