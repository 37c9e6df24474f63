"""Short rules for where discrimination is common, found greedily in a sample."""

import math
from collections.abc import Iterator

import numpy as np

from fairtwin._analyses.measure.direction import describe_direction
from fairtwin._analyses.measure.sampling import Sample, Unbounded, draw
from fairtwin._base.arrays import Bools, Floats
from fairtwin._base.clock import Clock
from fairtwin._base.frozen import frozen
from fairtwin._engines.shares.population import Population
from fairtwin._model.feature import Feature
from fairtwin._readers.conditions import restrict
from fairtwin._results.measure import Rule
from fairtwin._results.view import listed

_MOST_RULES, _MOST_CONDITIONS, _MOST_NAMED = 3, 3, 4
_BINS = 10
# Fewer harmed samples than this describe chance, not the model.
_FEWEST_HITS = 12
# A condition has to raise the rate by this factor to be worth its words.
_LEAST_LIFT = 1.2


@frozen
class _Condition:
    text: str
    where: str
    #: Which of the samples it keeps.
    kept: Bools


def find_rules(
    population: Population | Unbounded, sample: Sample, rng: np.random.Generator, clock: Clock
) -> tuple[Rule, ...]:
    """Each rule is learnt from the samples that earlier ones left, and rated on new ones."""
    query, rules = population.query, list[Rule]()
    left = np.ones(len(sample.points), dtype=np.bool_)
    while len(rules) < _MOST_RULES and not clock.expired:
        conditions = _grow(population, sample, left)
        if not conditions:
            break
        inside = np.logical_and.reduce([condition.kept for condition in conditions])
        left &= ~inside
        domain = query.domain
        for condition in conditions:
            domain = restrict(domain, condition.where)
        fresh = draw(population, domain, rng, clock, effort=0.15)
        if not fresh.rate or fresh.rate < _LEAST_LIFT * (sample.rate or 0):
            break
        text, where = zip(*((c.text, c.where) for c in conditions), strict=True)
        direction = describe_direction(query, fresh.pairs, fresh.labels)
        rules.append(Rule(" and ".join(text), where, fresh.rate, float(inside.mean()), direction))
    return tuple(rules)


def _grow(population: Population | Unbounded, sample: Sample, left: Bools) -> list[_Condition]:
    """Add the condition that makes the excess of harm most significant, while one helps."""
    query, inside, conditions = population.query, left, list[_Condition]()
    free = set(np.flatnonzero(~query.domain.derived).tolist()) - set(query.protected)
    while len(conditions) < _MOST_CONDITIONS and sample.harmed[inside].sum() >= _FEWEST_HITS:
        harmed, points = sample.harmed[inside], sample.points[inside]
        offers = (
            ((hits / count - (sample.rate or 0)) * math.sqrt(count), index, values)
            for index in sorted(free)
            for values, hits, count in _candidates(
                query.domain.features[index], points[:, index], harmed
            )
            if hits >= max(_FEWEST_HITS, _LEAST_LIFT * harmed.mean() * count)
        )
        best = max(offers, key=lambda offer: offer[0], default=None)
        if best is None:
            break
        _, index, values = best
        conditions.append(_condition(query.domain.features[index], values, sample.points[:, index]))
        inside = inside & conditions[-1].kept
        free.remove(index)
    return conditions


def _candidates(
    feature: Feature, column: Floats, harmed: Bools
) -> Iterator[tuple[Floats, float, float]]:
    """Yield a category's codes or a range's two ends, with the hits and samples that they keep."""
    if feature.blank is not None:
        # No condition can name a missing value.
        column, harmed = (x[column != float(feature.blank)] for x in (column, harmed))
    if feature.kind == "category":
        hits, counts = (np.bincount(column.astype(np.int64), w) for w in (harmed, None))
        order = np.flatnonzero(counts)
        order = order[np.argsort(-hits[order] / counts[order], kind="stable")]
        for size in range(1, len(order)):
            if min(size, len(feature.options) - size) <= _MOST_NAMED:
                best = order[:size]
                yield np.sort(best).astype(np.float64), hits[best].sum(), counts[best].sum()
        return
    edges = _edges(feature)
    bins = np.clip(np.searchsorted(edges, column, side="right"), 1, len(edges) - 1)
    hits, counts = (np.bincount(bins, w, len(edges)).cumsum() for w in (harmed, None))
    for first, last in zip(*np.triu_indices(len(edges), 1), strict=True):
        ends = np.array([edges[first], edges[last] - (feature.kind == "integer")])
        yield ends, hits[last] - hits[first], counts[last] - counts[first]


def _edges(feature: Feature) -> Floats:
    """Cut the range at round numbers."""
    low, high = float(feature.low), float(feature.high) + (feature.kind == "integer")
    digits = 1 - math.floor(math.log10(high - low)) if high > low else 0
    digits = min(digits, 0) if feature.kind == "integer" else digits
    inner = (round(x, digits) for x in np.linspace(low, high, _BINS + 1)[1:-1].tolist())
    return np.array([low, *sorted({x for x in inner if low < x < high}), high])


def _condition(feature: Feature, values: Floats, column: Floats) -> _Condition:
    name = feature.name
    if feature.kind == "category":
        kept, others = np.isin(column, values), np.setdiff1d(feature.options, values)
        if len(values) <= _MOST_NAMED:
            names = tuple(str(feature.show(code)) for code in values)
            return _Condition(f"{name} {listed(names, 'or')}", f"{name}={','.join(names)}", kept)
        names = tuple(str(feature.show(code)) for code in others if code != feature.blank)
        return _Condition(f"{name} not {listed(names, 'or')}", f"{name}!={','.join(names)}", kept)
    low, high = (int(x) if x == int(x) else x for x in values.tolist())
    kept = (column >= low) & (column <= high)
    if low == high:
        return _Condition(f"{name} {low}", f"{name}={low}", kept)
    if high >= float(feature.high):
        return _Condition(f"{name} ≥ {low}", f"{name}>={low}", kept)
    if low <= float(feature.low):
        return _Condition(f"{name} ≤ {high}", f"{name}<={high}", kept)
    return _Condition(f"{name} {low}..{high}", f"{name}={low}..{high}", kept)
