"""The one gate through which every witness passes."""

from dataclasses import dataclass

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats
from fairtwin._model.domain import Person, person_at
from fairtwin._query.query import Query

_CANDIDATES = 8


@dataclass(frozen=True)
class Confirmed:
    """Twins with different labels, replayed exactly. Only ``confirm`` makes one."""

    a: Person
    b: Person
    labels: tuple[int, int]

    def points(self) -> Floats:
        """[2, features]: both twins, rounded to floats."""
        return exact.floats(np.array([self.a, self.b], dtype=object))


def confirm(query: Query, a: Person, b: Person) -> Confirmed | None:
    """Check the pair against the domain, and replay it on the original network."""
    if not _admitted(query, a, b):
        return None
    first, second = (query.classifier.label(person, query.margin) for person in (a, b))
    if min(first, second) < 0 or first == second:
        return None
    return Confirmed(a, b, (first, second))


def _admitted(query: Query, a: Person, b: Person) -> bool:
    if not query.are_twins(a, b):
        return False
    return (
        query.near is None or query.near.holder(a) is not None or query.near.holder(b) is not None
    )


def confirm_best(query: Query, a: Floats, b: Floats, margins: Floats) -> Confirmed | None:
    """Try the few pairs of points whose float ``margins`` are largest, if they reach far enough."""
    needed = float(query.margin) * (1 - 1e-12) - 1e-12
    hopeful = np.flatnonzero(margins >= needed)
    for row in hopeful[np.argsort(-margins[hopeful], kind="stable")[:_CANDIDATES]]:
        if witness := confirm(query, person_at(a[row]), person_at(b[row])):
            return witness
    return None


def confirm_many(query: Query, a: Floats, b: Floats) -> Bools:
    """Decide ``confirm`` for many pairs of points, with rationals only for the close calls."""
    good = query.look_like_twins(a, b)
    first, second = (query.classifier.labels(points[good], query.margin) for points in (a, b))
    good[good] = (first >= 0) & (second >= 0) & (first != second)
    for row in np.flatnonzero(good) if query.tolerances or query.near else ():
        good[row] = _admitted(query, person_at(a[row]), person_at(b[row]))
    return good


def margin_of(query: Query, witness: Confirmed) -> float:
    """Return the pair's exact margin, rounded down."""
    classifier, leads = query.classifier, []
    for person, label in zip((witness.a, witness.b), witness.labels, strict=True):
        logits, error = classifier.replay(person)
        region = classifier.decision.region(label, exact.ZERO, outer=False)
        leads.append((region.matrix @ logits - np.abs(region.matrix) @ error - region.bound).min())
    return min(exact.below(min(leads)), 1e300)
