"""Choosing the twins that the report shows and plots."""

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._base.seeds import generator
from fairtwin._model.domain import person_at
from fairtwin._model.feature import BLANK
from fairtwin._query import gate
from fairtwin._query.query import Query
from fairtwin._results.describing import describe_witness, shown_margin
from fairtwin._results.witness import Twin, Witness

_DRAWS = 2000


def points_of(query: Query, *twins: Twin) -> Floats:
    """Map people in the user's units back to points [n, features]."""
    rows = [
        [
            f.values.index(twin.features[f.name]) if f.values else twin.features[f.name]
            for f in query.domain.features
        ]
        for twin in twins
    ]
    return np.nan_to_num(np.array(rows, dtype=np.float64), nan=BLANK)


def clearest(query: Query, *witnesses: Witness | None) -> Witness | None:
    """Return the witness with the largest margin."""
    return max(filter(None, witnesses), key=lambda x: shown_margin(query, x.a, x.b), default=None)


def confirmed(query: Query, pair: Floats | None) -> Witness | None:
    """Return the witness that two points make, if they pass the gate."""
    passed = None if pair is None else gate.confirm(query, *map(person_at, pair))
    return None if passed is None else describe_witness(query, passed)


def draw_pair(query: Query, seed: int) -> Floats | None:
    """Return [2, features]: of some random twins, those who come nearest to a witness."""
    rng = generator(seed)
    near, count = query.near, query.domain.at_once(_DRAWS)
    a = query.domain.sample(rng, count) if near is None else rng.choice(near.people.points, count)
    b = query.sample_twins(rng, a)
    margins = query.strengths(a, b)
    best = margins.argmax()
    return np.array([a[best], b[best]]) if margins[best] > -np.inf else None
