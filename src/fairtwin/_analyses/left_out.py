"""Saying whom the rules and formulas leave out of a verdict."""

from dataclasses import replace

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._base.clock import Clock
from fairtwin._engines.audit.twinless import without_twin
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Feature
from fairtwin._model.rules import Interval
from fairtwin._query.query import Query
from fairtwin._readers.conditions import describe_values
from fairtwin._readers.running.probes import spread
from fairtwin._results.view import listed
from fairtwin._results.witness import value_text

# Drawn evenly from the rules' cells, this many people nearly always include every combination.
_SAMPLES = 2048
_SOLVER_SECONDS = 0.3
_MOST_NAMED = 4


def with_rule_caveats(query: Query) -> Query:
    """Add to the classifier's caveats who has no twin, and which values no one can have."""
    found = [*_twinless(query), *_excluded(query)] if query.domain.rules else []
    if not (found := found + _out_of_range(query)):
        return query
    caveats = (*query.classifier.caveats, *found)
    return replace(query, classifier=replace(query.classifier, caveats=caveats))


def _out_of_range(query: Query) -> list[str]:
    """With --where, values drop out as the user means them to."""
    domain, sentences = query.domain, []
    if query.where or not domain.formulas:
        return []
    points = spread(domain, np.random.default_rng(0), _SAMPLES)
    domain.derive(points)
    for index in np.flatnonzero(domain.derived & (points != domain.clip(points)).any(axis=0)):
        feature = domain.features[index]
        sentences.append(
            f"For some people the formula of {feature.name} leaves its range, "
            f"{describe_values(feature)}. They are no valid twins, so this says nothing about them."
        )
    return sentences


def _twinless(query: Query) -> list[str]:
    domain, points = query.domain, _people(query.domain)
    twinless = points[without_twin(query, points, Clock(_SOLVER_SECONDS))]
    if query.links:
        # Other sentences speak of those whom the ranges leave without a twin.
        ranges = replace(query.classifier, domain=replace(domain, constraints=(), rules=()))
        twinless = twinless[
            ~without_twin(replace(query, classifier=ranges), twinless, Clock(_SOLVER_SECONDS))
        ]
    if not len(twinless):
        return []
    person, moving = twinless[0], set(np.flatnonzero(query.reach).tolist())
    # What keeps this person from changing: the laws that would bind a twin.
    named = {i for law in domain.constraints if law.features & moving for i in law.features}
    for rule in (rule for rule in domain.rules if rule.features & moving):
        premise, conclusion = (side.met(person[[side.feature]])[0] for side in rule.sides)
        can_break = (premise or rule.premise.feature in moving) and (
            not conclusion or rule.conclusion.feature in moving
        )
        named |= rule.features if can_break else set()
    who = tuple(
        f"{domain.names[i]}={value_text(domain.features[i].show(person[i]))}" for i in sorted(named)
    )
    return [
        f"The rules leave some people without a twin, such as someone with {listed(who)}. This "
        "says nothing about them. 'alike' values in the spec, or a --tolerance, can give them one."
    ]


def _people(domain: Domain) -> Floats:
    """Draw valid people, as many from a narrow cell as from a wide one."""
    rng = np.random.default_rng(0)
    points = domain.draw(rng, _SAMPLES)
    for index, cells in domain.rulebook.cells.items():
        low, high = np.array([x.floats() for x in cells])[rng.integers(len(cells), size=_SAMPLES)].T
        values = rng.uniform(low, high + domain.whole[index])
        points[:, index] = np.floor(values) if domain.whole[index] else values.round(3)
        points[:, index] = points[:, index].clip(low, high)
    domain.enforce_rules(rng, points)
    return np.asarray(points[domain.valid(points)])


def _excluded(query: Query) -> list[str]:
    # With --where, values drop out as the user means them to.
    domain = query.domain
    values = [
        _describe(domain.features[index], cell)
        for index in (() if query.where else domain.rulebook.cells)
        for cell in domain.rulebook.excluded(index)
    ]
    if not values:
        return []
    shown = (*values[:_MOST_NAMED], *["other values"] * (len(values) > _MOST_NAMED))
    return [f"By the rules no one has {listed(shown, 'or')}, so this says nothing about them."]


def _describe(feature: Feature, cell: Interval) -> str:
    if cell.low == cell.high:
        return f"{feature.name}={value_text(feature.show(cell.low))}"
    return f"{feature.name} between {exact.plain(cell.low)} and {exact.plain(cell.high)}"
