"""Making sure that a domain with constraints holds twins at all."""

from typing import Any

import numpy as np

from fairtwin._base.errors import InputError
from fairtwin._model.domain import person_at
from fairtwin._query.query import Query

_SAMPLES = 512
_SOLVER_MILLISECONDS = 10_000


def require_twins(query: Query) -> None:
    """Raise unless some pair of twins exists: ``fair`` would otherwise say nothing."""
    if not query.domain.constraints or _sampled(query):
        return
    import z3

    solver = z3.Solver(ctx=z3.Context())
    solver.set(timeout=_SOLVER_MILLISECONDS)
    a, b = (_valid_person(z3, solver, query, twin) for twin in "ab")
    if solver.check() == z3.unsat:
        raise InputError(
            "No input meets the spec's ranges, its constraints and the --where conditions "
            "together, so the domain is empty. Loosen one of them."
        )
    solver.add(z3.Or([a[index] != b[index] for index in query.protected]))
    for index in set(range(len(a))) - set(query.protected):
        reach = z3.RealVal(str(query.tolerances.get(index, 0)), solver.ctx)
        solver.add(a[index] - b[index] <= reach, b[index] - a[index] <= reach)
    answer = solver.check()
    if answer != z3.sat:
        finding = "no twins exist" if answer == z3.unsat else "no twins could be found"
        raise InputError(
            f"The constraints leave {' and '.join(query.protected_names)} no room to differ "
            f"while the rest stays the same, so {finding}. Loosen a constraint, or give the "
            "features that it ties together a --tolerance."
        )


def _sampled(query: Query) -> bool:
    rng = np.random.default_rng(0)
    a = query.domain.sample(rng, _SAMPLES)
    b = query.sample_twins(rng, a)
    rows = np.flatnonzero(query.look_like_twins(a, b))
    return any(query.are_twins(person_at(a[row]), person_at(b[row])) for row in rows)


def _valid_person(z3: Any, solver: Any, query: Query, twin: str) -> list[Any]:
    def number(value: object) -> Any:
        return z3.RealVal(str(value), solver.ctx)

    person = []
    for index, feature in enumerate(query.domain.features):
        name = f"{twin}{index}"
        x = z3.ToReal(z3.Int(name, solver.ctx))
        if feature.kind == "real":
            x = z3.Real(name, solver.ctx)
        solver.add(x >= number(feature.low), x <= number(feature.high))
        if feature.allowed is not None:
            solver.add(z3.Or([x == option for option in feature.allowed]))
        person.append(x)
    for constraint in query.domain.constraints:
        total = z3.Sum([number(w) * x for w, x in zip(constraint.weights, person, strict=True)])
        bound = number(constraint.bound)
        solver.add(total > bound if constraint.strict else total >= bound)
    return person
