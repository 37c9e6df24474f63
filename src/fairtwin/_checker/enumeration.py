"""Checking a small domain by trying all of its twins."""

from fairtwin._checker.rejection import RejectedError
from fairtwin._query import gate
from fairtwin._query.enumeration import MOST_PAIRS, Enumeration
from fairtwin._query.query import Query

_PAIRS_IN_A_BATCH = 1 << 14


def check_enumeration(query: Query, _proof: object) -> None:
    """Raise ``RejectedError`` unless each pair of twins is replayed and is no witness."""
    pairs = Enumeration(query)
    if pairs.count > MOST_PAIRS:
        raise RejectedError("It lists all twins, and this domain has too many.")
    for start in range(0, int(pairs.count), _PAIRS_IN_A_BATCH):
        if gate.judge_many(query, *pairs.twins(start, start + _PAIRS_IN_A_BATCH))[1].any():
            raise RejectedError("It lists all twins, and one pair may be a witness.")
