"""The share by going through all individuals, where no bounds follow the question."""

import math
from typing import Any

import numpy as np

from fairtwin._base import exact
from fairtwin._base.documents import DamagedError, entry
from fairtwin._base.exact import Rational
from fairtwin._engines.shares.oracle import Finding, Oracle
from fairtwin._query.query import Query

# More individuals than this could not be gone through in any time limit.
_MOST_INDIVIDUALS = 1 << 32
# A step takes about this many multiplications, and a point's bookkeeping as many as this.
_STEP_WORK, _POINT_WORK = 2e8, 5000


class ListedShares:
    """With a real feature or a large domain, its bounds stay at 0 and 1."""

    def __init__(self, query: Query, oracle: Oracle) -> None:
        self._domain, self._oracle = query.domain, oracle
        counted = np.flatnonzero(~query.is_protected & ~query.domain.derived).tolist()
        self._features = {index: query.domain.features[index] for index in counted}
        self._count = math.prod(x.count or math.inf for x in self._features.values())
        each = oracle.variants * (query.classifier.cost + _POINT_WORK)
        self._size = 1 + int(_STEP_WORK / each)
        #: How many individuals have each finding.
        self._found = np.zeros(len(Finding), np.int64)
        self._clear = False

    def bounds(self) -> tuple[float, float]:
        if self._clear or self._count > _MOST_INDIVIDUALS:
            return 0.0, float(not self._clear)
        harmed, clear, invalid = (
            int(self._found[kind]) for kind in (Finding.HARMED, Finding.CLEAR, Finding.INVALID)
        )
        # Those not yet settled may all be valid, and all be harmed or none.
        valid = max(1, int(self._count) - invalid)
        lower, upper = Rational(harmed, valid), 1 - Rational(clear, valid)
        return (float(lower),) * 2 if lower == upper else (exact.below(lower), exact.above(upper))

    def declare_clear(self) -> None:
        self._clear = True

    def step(self) -> bool:
        """Do a little work. Return whether more of it could tighten the bounds."""
        done = int(self._found.sum())
        if self._clear or not done < self._count <= _MOST_INDIVIDUALS:
            return False
        numbers = np.arange(done, min(done + self._size, int(self._count)))
        points = np.tile(self._domain.low, (len(numbers), 1))
        for index, feature in self._features.items():
            if feature.kind != "real":
                numbers, digits = np.divmod(numbers, len(options := feature.options))
                points[:, index] = [options[digit] for digit in digits.tolist()]
        self._found += np.bincount(self._oracle.examine(points).kinds, minlength=len(Finding))
        return True

    def record(self) -> dict[str, Any]:
        return {"findings": self._found.tolist()}

    def resume(self, work: dict[str, Any]) -> None:
        found = entry(work, "findings", list)
        counts = len(found) == len(Finding) and all(type(x) is int and x >= 0 for x in found)
        if not (counts and sum(found) <= min(self._count, _MOST_INDIVIDUALS)):
            raise DamagedError("a count is out of range")
        self._found[:] = found
