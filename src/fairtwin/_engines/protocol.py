"""What every engine offers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from fairtwin._base.arrays import Floats
from fairtwin._query.gate import Confirmed
from fairtwin._query.proof import Proof
from fairtwin._query.query import Query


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


class Search(Engine, Protocol):
    """An engine that only looks for witnesses."""

    #: May be replaced by the same query with another margin.
    query: Query

    @property
    def record(self) -> float:
        """The largest margin seen so far, in floats."""

    def offer(self, a: Floats, b: Floats) -> None:
        """Take promising pairs of points from another engine."""
