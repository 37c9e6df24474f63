"""Finding the rows for which constraints, rules and shifts leave no twin at all."""

from dataclasses import replace

import numpy as np

from fairtwin._base.arrays import Bools, Floats
from fairtwin._base.clock import Clock
from fairtwin._engines.audit.twins import Twins
from fairtwin._engines.audit.worst_twins import worst_twins
from fairtwin._model.domain import person_at
from fairtwin._query.query import Query

# Nearly every row that has a twin shows one in a few draws.
_DRAWS = 8
# Up to this many twins a row, listing them is quicker than asking a solver.
_MOST_LISTED = 4096


def without_twin(query: Query, points: Floats, clock: Clock) -> Bools:
    """Tell which rows are proved to have no twin. A solver is asked only while ``clock`` runs."""
    named = {index for law in Twins(query).laws for index in law.features}
    named |= {index for shift in query.links.shifts for index in (shift.feature, shift.by)}
    named |= {index for x in query.links.formulas for index in (x.feature, *x.sources)}
    if not named >= set(query.protected):
        return np.zeros(len(points), dtype=np.bool_)
    tolerances = {index: amount for index, amount in query.tolerances.items() if index in named}
    twins = Twins(replace(query, tolerances=tolerances))
    _, first, copy = np.unique(
        points[:, sorted(named)], axis=0, return_index=True, return_inverse=True
    )
    points, rng = points[first], np.random.default_rng(0)

    def none_found(some: Floats, tries: int) -> Bools:
        _, keys = worst_twins(twins, some, lambda row, x: [twins.accept(some[row], x)], tries, rng)
        return np.asarray(keys[0] <= 0)

    twinless = none_found(points, _DRAWS)
    if twins.count > _MOST_LISTED:
        twinless[twinless] = _none_solved(twins, points[twinless], clock)
    elif twins.count > _DRAWS:
        twinless[twinless] = none_found(points[twinless], _MOST_LISTED)
    return np.asarray(twinless[copy.ravel()])


def _none_solved(twins: Twins, points: Floats, clock: Clock) -> Bools:
    twinless = np.zeros(len(points), dtype=np.bool_)
    if not len(points):
        return twinless
    from fairtwin._engines.z3_terms import Z3Terms

    terms, features = Z3Terms(twins.query), twins.query.domain.features
    unknowns = {index: terms.unknown(features[index], "twin") for index in twins.moving}
    for row, person in enumerate(map(person_at, points)):
        if clock.expired:
            break
        own = list(map(terms.number, person))
        twin = [terms.either(x, unknowns[i][0]) if i in unknowns else x for i, x in enumerate(own)]
        laws = [terms.obeys(twin, law) for law in twins.laws if law.holds(person)]
        valid = [term for _, term in unknowns.values()]
        twinless[row] = terms.possible(*valid, *laws, terms.twins(own, twin)) is False
    return twinless
