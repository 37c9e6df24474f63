"""Making sure that a domain with constraints, rules, shifts or formulas holds twins at all."""

import numpy as np

from fairtwin._base.errors import InputError
from fairtwin._engines.search.projection import project
from fairtwin._model.domain import person_at
from fairtwin._query.neighbourhoods import Neighbourhoods
from fairtwin._query.query import Query

_SAMPLES, _SAMPLES_FOR_FORMULAS = 512, 1 << 17
_ROUNDS_NEAR_ROWS = 40


def require_twins(query: Query) -> None:
    """Raise unless some pair of twins exists: ``fair`` would otherwise say nothing."""
    if not (query.domain.laws or query.links or query.domain.formulas):
        return
    if not _sampled(query, _SAMPLES):
        _require_by_solver(query)
        # The solver knows nothing of formulas.
        if query.domain.formulas and not _sampled(query, _SAMPLES_FOR_FORMULAS):
            raise InputError(
                "No twins could be found whose formulas give values that the spec and the --where "
                "conditions allow. Widen those, or narrow the formulas' sources instead."
            )
    if query.near is not None and not _sampled_near(query, query.near):
        raise InputError(
            "No twins that the spec allows could be found near the rows. Check the rows against "
            "its constraints, rules, shifts and formulas, or raise the --radius."
        )


def _require_by_solver(query: Query) -> None:
    domain = query.domain
    from fairtwin._engines.z3_terms import Z3Terms

    terms = Z3Terms(query)
    (a, valid_a), (b, valid_b) = (
        zip(*(terms.unknown(feature, twin) for feature in domain.features), strict=True)
        for twin in "ab"
    )
    valid = [*valid_a, *valid_b]
    kinds = ["constraint"] * bool(domain.constraints) + ["rule"] * bool(domain.rules)
    laws = " and ".join(f"{kind}s" for kind in kinds)
    if terms.possible_under(domain.laws, [a], *valid_a) is False:
        raise InputError(
            f"No input meets the spec's ranges, its {laws} and the --where conditions "
            "together, so the domain is empty. Loosen one of them."
        )
    answer = terms.possible_under(domain.laws, [a, b], *valid, terms.twins(a, b))
    if not answer:
        finding = "no twins could be found" if answer is None else "no twins exist"
        if query.links.shifts:
            names = " or ".join(domain.names[index] for index in query.links.spreads)
            raise InputError(
                f"Once {names} is shifted, one twin always lies outside what the spec and the "
                f"--where conditions allow, so {finding}. Widen them, or make the amounts smaller."
            )
        alike = ", or list their values as 'alike' in the spec" if domain.rules else ""
        raise InputError(
            f"The {laws} leave {' and '.join(query.protected_names)} no room to differ "
            f"while the rest stays the same, so {finding}. Loosen a {' or '.join(kinds)}, or give "
            f"the features that it ties together a --tolerance{alike}."
        )


def _sampled(query: Query, count: int) -> bool:
    rng = np.random.default_rng(0)
    size = query.domain.at_once(_SAMPLES)
    for _ in range(count // size):
        a = query.domain.sample(rng, size)
        b = query.sample_twins(rng, a)
        rows = np.flatnonzero(query.look_like_twins(a, b))
        if any(query.are_twins(person_at(a[row]), person_at(b[row])) for row in rows):
            return True
    return False


def _sampled_near(query: Query, near: Neighbourhoods) -> bool:
    rng, nonempty = np.random.default_rng(0), np.flatnonzero(near.nonempty)
    for _ in range(_ROUNDS_NEAR_ROWS):
        rows = rng.choice(nonempty, _SAMPLES)
        drawn = query.domain.sample(rng, _SAMPLES)
        kept = rng.random(drawn.shape) < rng.random((_SAMPLES, 1)) * 2
        pairs = np.array([np.where(kept, near.people.points[rows], drawn)] * 2)
        project(query, rows, pairs, rng)
        if query.look_like_twins(pairs[0], query.sample_twins(rng, pairs[0])).any():
            return True
    return False
