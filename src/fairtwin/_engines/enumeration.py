"""The engine that tries all twins of a small domain."""

import numpy as np

from fairtwin._engines.protocol import GaveUp, Outcome, Proved, Stats
from fairtwin._query import gate
from fairtwin._query.enumeration import Enumeration
from fairtwin._query.proof import Claim
from fairtwin._query.query import Query

# A step takes about this many multiplications, and a pair's bookkeeping costs as much as this many.
_STEP_WORK, _PAIR_WORK = 5e7, 5000


class EnumerationEngine:
    """For any model that is read exactly, and a domain whose ``pairs`` can be listed."""

    name = "bounds"

    def __init__(self, query: Query) -> None:
        #: May be replaced by the same query with a larger limit.
        self.query = query
        self.pairs, self._next = Enumeration(query), 0
        self._size = 16 + int(_STEP_WORK / (2 * query.classifier.cost + _PAIR_WORK))

    @property
    def steps(self) -> float:
        """How many steps it takes in all."""
        return self.pairs.count / self._size

    def step(self) -> Outcome | None:
        a, b = self.pairs.twins(self._next, self._next + self._size)
        sure, possible = gate.judge_many(self.query, a, b)
        if sure.any():
            # These pairs are tried again if the limit is raised, since another may be stronger.
            strengths = np.where(sure, self.query.strengths(a, b), -np.inf)
            if witness := gate.confirm_first(self.query, a, b, np.argsort(-strengths)):
                return witness
        if possible.any():
            return GaveUp("Some twins lie too near the limit to tell on which side they are.")
        self._next += self._size
        if self._next < self.pairs.count:
            return None
        return Proved("All twins were listed, and none is a witness.", lambda: Claim("enumeration"))

    def stats(self) -> Stats:
        return {}

    def progress(self) -> str:
        return f"{self._next:,} pairs listed"
