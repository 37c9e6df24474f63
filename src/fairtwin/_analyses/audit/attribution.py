"""How much of the gap between two groups' rates each feature carries.

This is Fairlie's decomposition with random pairs and a random order of the features, which
estimates their Shapley values. The parts of each pair add up to the difference of its decisions.
"""

from collections.abc import Sequence

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.seeds import generator
from fairtwin._engines.audit.batch import Batch
from fairtwin._engines.deadline import within
from fairtwin._model.domain import Domain
from fairtwin._model.runner import RunError
from fairtwin._results.groups import SMALL_GROUP, Attribution, Carrier, Group, Ratio

# The most pairs give each part to about half a point. With under the fewest it would be noise.
_MOST_PAIRS, _FEWEST_PAIRS = 8192, 256
# Limits on the people that are scored, and on their multiplications: about a tenth of a second.
_MOST_PEOPLE, _MOST_WORK = 1 << 17, 1 << 31
# Past this many features, even the fewest pairs take too long.
_MOST_PARTS = 512
# A few hard rows may have used up the audit's time.
_GRACE_SECONDS = 0.5


def attribution_of(batch: Batch, member: Ints, groups: Sequence[Group]) -> Attribution | None:
    """Split the gap between the highest and the lowest rate, of the groups that are not small."""
    query, labels = batch.twins.query, batch.found.label
    label = query.classifier.favourable
    label = 1 if label is None and query.classifier.decision.classes == 2 else label
    large = [x for x in groups if x.decided >= SMALL_GROUP and not x.missing]
    parts = _parts(query.domain)
    if label is None or len(large) < 2 or len(parts) > _MOST_PARTS:
        return None
    rates = {x: x.decisions[label] / x.decided for x in large}
    low, high = min(large, key=rates.__getitem__), max(large, key=rates.__getitem__)
    if rates[low] == rates[high] or Ratio(label, low, high).interval[1] >= 1:
        return None
    people = min(_MOST_PEOPLE, _MOST_WORK // max(1, query.classifier.cost))
    count, rng = int(np.clip(people // len(parts), _FEWEST_PAIRS, _MOST_PAIRS)), generator(0)
    sides = (np.flatnonzero((member == groups.index(x)) & (labels >= 0)) for x in (low, high))
    start, end = (_stratified(rows, labels[rows] == label, count, rng) for rows in sides)

    clock = Clock(_GRACE_SECONDS) if batch.clock.expired else batch.clock
    classifier, each = within(query, clock).classifier, np.arange(count)
    points, ends, before = batch.points[start], batch.points[end], labels[start] == label
    moves, changes = (
        np.zeros((len(parts), points.shape[1]), np.bool_),
        np.zeros((count, len(parts))),
    )
    for number, part in enumerate(parts):
        moves[number, part] = True
    try:
        for chosen in rng.random((len(parts), count)).argsort(axis=0):
            if clock.expired or batch.clock.interrupted:
                return None
            points = np.where(moves[chosen], ends, points)
            after = classifier.leads(points).argmax(axis=1) == label
            changes[each, chosen], before = 1.0 * after - before, after
    except RunError:
        # A black box may run out of time, or fail on a mix of rows that lie outside the spec.
        return None
    carriers = sorted(_carriers(query.domain, parts, changes), key=lambda x: -x.amount)
    gap = rates[high] - rates[low]
    return Attribution(low.feature, label, low.value, high.value, gap, tuple(carriers))


def _parts(domain: Domain) -> list[Ints]:
    """Return the features that change together, so that a mix of two valid rows is valid."""
    owner = np.arange(len(domain.features))
    for tied in {law.features for law in domain.laws if law.features}:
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
