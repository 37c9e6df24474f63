"""Closing in on the strongest witness, with any prover."""

import math
from typing import Any

from fairtwin._base import exact
from fairtwin._base.clock import Clock
from fairtwin._base.documents import DamagedError, entry
from fairtwin._engines.protocol import GaveUp, Prover
from fairtwin._engines.search.polish import polish
from fairtwin._query import gate, record
from fairtwin._query.property import HUGE
from fairtwin._query.query import Query

_CLOSED = 1.01
# The proof aims a little under 1%, which leaves room to round its limit and the witness.
_AIM = 1.008
# A better witness must beat the best by this share, and a plainer one may fall short by it.
_NOTICEABLE = 1e-4
# One percent of 0 is no room at all, so strengths this small count as closed.
_NEGLIGIBLE = 1e-9


class Maximum:
    """Tries to prove a limit just above the best witness, and raises it with each better one."""

    def __init__(self, query: Query, prover: Prover) -> None:
        """Both are at the limit 0."""
        self._query, self.prover = query, prover
        self.best: gate.Confirmed | None = None
        #: The best witness's strength.
        self.lower = self._aim = 0.0

    @property
    def closed(self) -> bool:
        enough = max(_CLOSED * self.lower, 2 * _NEGLIGIBLE) if self.best else 0
        return self.prover.upper <= enough or self.lower >= HUGE

    def step(self) -> GaveUp | None:
        if isinstance(outcome := self.prover.step(), gate.Confirmed):
            self._accept(outcome)
        return outcome if isinstance(outcome, GaveUp) else None

    def proved_rows(self) -> int:
        """Count the rows near which no witness beats the best one by more than 1%."""
        return self.prover.proved_rows(_CLOSED * self.lower)

    def tidy_witness(self, clock: Clock) -> None:
        """Round the witness's numbers where that costs next to none of its strength."""
        if self.best is not None and _NEGLIGIBLE < self.lower < HUGE:
            floor = exact.decimal(self.lower * (1 - _NOTICEABLE))
            plainer = polish(self._query.at(floor), self.best, clock, comfort=0)
            strength = gate.strength_of(self._query, plainer)
            if not self.closed or self.prover.upper <= _CLOSED * strength:
                self.best, self.lower = plainer, strength

    def work(self) -> dict[str, Any]:
        return {
            "witness": record.witness_record(self.best) if self.best else None,
            "upper": self.prover.upper if math.isfinite(self.prover.upper) else None,
            "margin": self._aim,
            "tree": self.prover.work(),
        }

    def resume(self, work: dict[str, Any]) -> None:
        self._aim, upper = entry(work, "margin", float), entry(work, "upper", float | None)
        if not 0 <= self._aim < math.inf or not (upper is None or upper >= 0):
            raise DamagedError("a limit is out of range")
        self.prover.raise_limit(exact.ZERO, exact.decimal(self._aim))
        if work.get("witness") is not None:
            twins = record.recorded_twins(self._query, work["witness"])
            if (witness := gate.confirm(self._query, *twins)) is None:
                raise DamagedError("its witness does not hold")
            self._accept(witness)
        self.prover.resume(work.get("tree"), upper)

    def _accept(self, witness: gate.Confirmed) -> None:
        strength = max(0.0, gate.strength_of(self._query, witness))
        if self.best is None or strength > self.lower:
            self.best, self.lower = witness, strength
            if strength >= HUGE:
                return
            self._aim = max(self._aim, exact.round_up(max(strength * _AIM, _NEGLIGIBLE), digits=4))
            better = strength * (1 + _NOTICEABLE) + _NEGLIGIBLE
            self.prover.raise_limit(exact.decimal(better), exact.decimal(self._aim))
