"""How much of the difference between two groups each feature carries.

This is Fairlie's decomposition with random pairs and a random order of the features, which
estimates their Shapley values. The parts of each pair add up to the difference between its rows.
"""

from collections.abc import Sequence

import numpy as np

from fairtwin._analyses.grouping import Grouping
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.frozen import frozen
from fairtwin._base.seeds import generator
from fairtwin._model.classifier import Classifier
from fairtwin._model.domain import Domain
from fairtwin._model.runner import RunError
from fairtwin._results.attribution import Attribution, Carrier
from fairtwin._results.groups import SMALL_GROUP

# The most pairs give each part to about half a point. With under the fewest it would be noise.
_MOST_PAIRS, _FEWEST_PAIRS = 8192, 256
# Limits on the people that are scored, and on their multiplications: about a tenth of a second.
_MOST_PEOPLE, _MOST_WORK = 1 << 17, 1 << 31
# Past this many features, even the fewest pairs take too long.
_MOST_PARTS = 512
# A difference of fewer standard errors than this may be chance, and is not split.
_CHANCE = 2


@frozen
class Quantity:
    """What groups are compared in: 1 for those who get a class, or else a prediction."""

    classifier: Classifier
    label: int | None
    #: For each row, or NaN if it is not known.
    values: Floats

    def at(self, points: Floats) -> Floats:
        if self.label is None:
            return predictions_of(self.classifier, points)
        return np.asarray(1.0 * (self.classifier.leads(points).argmax(axis=1) == self.label))


def predictions_of(regressor: Classifier, points: Floats) -> Floats:
    return np.asarray(regressor.decision.scores(regressor.logits(points))[:, 0])


def attribution_of(
    quantity: Quantity, points: Floats, grouping: Grouping, clock: Clock
) -> Attribution | None:
    """Split the difference of the highest and the lowest mean, among groups that are not small."""
    classifier, values, known = quantity.classifier, quantity.values, ~np.isnan(quantity.values)
    sizes, sums = (np.bincount(grouping.member, x) for x in (known, np.where(known, values, 0)))
    large = np.flatnonzero((sizes >= SMALL_GROUP) & ~np.array(grouping.missing))
    parts = _parts(classifier.domain)
    if len(large) < 2 or len(parts) > _MOST_PARTS:
        return None
    low, high = large[np.argsort(sums[large] / sizes[large], kind="stable")[[0, -1]]].tolist()
    sides = [np.flatnonzero(known & (grouping.member == group)) for group in (low, high)]
    difference = float(values[sides[1]].mean() - values[sides[0]].mean())
    if not difference > _CHANCE * np.sqrt(sum(values[rows].var() / len(rows) for rows in sides)):
        return None
    people = min(_MOST_PEOPLE, _MOST_WORK // max(1, classifier.cost))
    count, rng = int(np.clip(people // len(parts), _FEWEST_PAIRS, _MOST_PAIRS)), generator(0)
    start, end = (_stratified(rows, values[rows], count, rng) for rows in sides)

    mixed, ends, before = points[start], points[end], values[start]
    moves = np.array([np.isin(np.arange(points.shape[1]), part) for part in parts])
    changes = np.zeros((count, len(parts)))
    try:
        for chosen in rng.random((len(parts), count)).argsort(axis=0):
            if clock.expired:
                return None
            mixed = np.where(moves[chosen], ends, mixed)
            after = quantity.at(mixed)
            changes[np.arange(count), chosen], before = after - before, after
    except RunError:
        # A black box may run out of time, or fail on a mix of rows that lie outside the spec.
        return None
    carriers = sorted(_carriers(classifier.domain, parts, changes), key=lambda x: -x.amount)
    return Attribution(
        quantity.label, grouping.names[low], grouping.names[high], difference, tuple(carriers)
    )


def _parts(domain: Domain) -> list[Ints]:
    """Return the features that change together, so that a mix of two valid rows is valid."""
    owner = np.arange(len(domain.features))
    formulas = {frozenset((x.feature, *x.sources)) for x in domain.formulas}
    for tied in formulas | {law.features for law in domain.laws if law.features}:
        owners = owner[list(tied)]
        owner[np.isin(owner, owners)] = owners.min()
    used = owner[[feature.input for feature in domain.features]]
    return [np.flatnonzero(owner == number) for number in np.unique(used)]


def _stratified(rows: Ints, values: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Draw rows evenly along their values, so that the draws have the mean of all."""
    shuffled = rng.permutation(len(rows))
    ranked = rows[shuffled[np.argsort(values[shuffled], kind="stable")]]
    return rng.permutation(ranked[(2 * np.arange(count) + 1) * len(rows) // (2 * count)])


def _carriers(domain: Domain, parts: Sequence[Ints], changes: Floats) -> list[Carrier]:
    names = [tuple(domain.names[i] for i in part if domain.features[i].input) for part in parts]
    errors = changes.std(axis=0) / np.sqrt(len(changes))
    return list(map(Carrier, names, changes.mean(axis=0).tolist(), errors.tolist()))
