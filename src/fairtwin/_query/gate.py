"""The one gate through which every witness passes."""

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.frozen import frozen_value
from fairtwin._model.domain import Person, person_at
from fairtwin._query.query import Query

_CANDIDATES = 8


@frozen_value
class Confirmed:
    """A witness, replayed exactly. Only ``confirm`` makes one."""

    a: Person
    b: Person
    labels: tuple[int, int]

    def points(self) -> Floats:
        """[2, features]: both twins, rounded to floats."""
        return exact.floats(np.array([self.a, self.b], dtype=object))


def confirm(query: Query, a: Person, b: Person) -> Confirmed | None:
    """Check the pair against the domain, and replay it on the model itself.

    Features that follow from others are first given their exact values.
    """
    pair = _admitted(query, a, b)
    labels = None if pair is None else query.asked.judge(query.classifier, *pair)
    return None if pair is None or labels is None else Confirmed(*pair, labels)


def _admitted(query: Query, a: Person, b: Person) -> tuple[Person, Person] | None:
    links, near = query.links, query.near
    # Either twin may be a row, or at the end of a range, and must then stay as it is.
    for pair in dict.fromkeys([links.followed(a, b), links.followed(b, a)[::-1]]):
        if query.are_twins(*pair) and (
            near is None or any(near.holder(twin) is not None for twin in pair)
        ):
            return pair
    return None


def confirm_best(query: Query, a: Floats, b: Floats, strengths: Floats) -> Confirmed | None:
    """Try the few pairs of points whose float ``strengths`` are largest, if large enough."""
    hopeful = np.flatnonzero(strengths >= float(query.limit) * (1 - 1e-12) - 1e-12)
    return confirm_first(query, a, b, hopeful[np.argsort(-strengths[hopeful], kind="stable")])


def confirm_first(query: Query, a: Floats, b: Floats, order: Ints) -> Confirmed | None:
    """Try the first few pairs of points in this order."""
    tries = (confirm(query, person_at(a[k]), person_at(b[k])) for k in order[:_CANDIDATES])
    return next(filter(None, tries), None)


def judge_many(query: Query, a: Floats, b: Floats) -> Bools:
    """Return [2, n]: which pairs of points surely are witnesses, and which may be.

    Only the close calls take rationals.
    """
    twins, found = query.look_like_twins(a, b), np.zeros((2, len(a)), dtype=np.bool_)
    found[:, twins] = query.asked.judge_many(query.classifier, a[twins], b[twins])
    for k in np.flatnonzero(found[1]) if query.tolerances or query.near else ():
        found[:, k] &= _admitted(query, person_at(a[k]), person_at(b[k])) is not None
    return found


def confirm_many(query: Query, a: Floats, b: Floats) -> Bools:
    """Decide ``confirm`` for many pairs of points."""
    return np.asarray(judge_many(query, a, b)[0])


def strength_of(query: Query, witness: Confirmed) -> float:
    """Return the pair's exact strength, rounded down."""
    return query.asked.strength(query.classifier, witness.a, witness.b, witness.labels)
