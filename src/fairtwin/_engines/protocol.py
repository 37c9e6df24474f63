"""What every engine offers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from fairtwin._query.gate import Confirmed
from fairtwin._query.proof import Proof


@dataclass(frozen=True)
class Proved:
    """No witness exists anywhere in the domain."""

    reason: str
    #: Builds the proof, in a run that keeps what a certificate needs.
    proof: Callable[[], Proof]


@dataclass(frozen=True)
class GaveUp:
    """More time would not help this engine."""

    reason: str


Outcome: TypeAlias = Confirmed | Proved | GaveUp
Stats: TypeAlias = dict[str, int | float]


class Engine(Protocol):
    name: str

    def step(self) -> Outcome | None:
        """Do a little more work, and return ``None`` while the query is still open.

        A step takes a fraction of a second. Its size is counted in work, not in time, so a
        seeded run repeats exactly.
        """

    def stats(self) -> Stats:
        """Return the counters so far."""

    def progress(self) -> str:
        """Say in a few words what has been covered."""
