"""What engines offer, and what a prover offers beyond that."""

import math
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

from fairtwin._base.arrays import Floats
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value
from fairtwin._query.gate import Confirmed
from fairtwin._query.proof import Claim, Proof
from fairtwin._query.query import Query


@frozen_value
class Proved:
    """No witness exists anywhere in the domain."""

    reason: str
    #: Builds the proof, in a run that keeps what a certificate needs.
    proof: Callable[[], Proof]


@frozen_value
class GaveUp:
    """More time would not help this engine."""

    reason: str


BLIND = Proved(
    "The model is blind to the protected features: no weights carry them to its output.",
    lambda: Claim("blindness"),
)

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

    #: May be replaced by the same query with another limit.
    query: Query

    @property
    def record(self) -> float:
        """The largest strength seen so far, in floats."""

    def offer(self, a: Floats, b: Floats) -> None:
        """Take promising pairs of points from another engine."""


class Prover(Engine, Protocol):
    """All that ``check`` and ``worst`` know of a kind of model. The defaults prove nothing.

    ``step`` returns ``Proved`` once no witness is left at the current limit. It hands its jobs to
    the setting's pool, so they run on threads or on a cluster alike.
    """

    #: Whether it can ever prove anything, and so has work worth saving.
    proves: bool = True
    #: A proof for every limit that takes no work.
    known: Proved | None = None

    @property
    def upper(self) -> float:
        """A limit at which there is no witness. In a recorded run, ``proof`` shows that."""
        return math.inf

    def proof(self) -> Proof | None:
        return None

    def raise_limit(self, sought: Rational, to_prove: Rational) -> None:
        """Go on to look for witnesses at one larger limit, and to rule them out at another."""

    def work(self) -> dict[str, Any]:
        """Return the work so far, for a checkpoint."""
        return {}

    def resume(self, work: object, upper: float | None = None) -> None:
        """Start from the ``work`` and ``upper`` of the same query, or raise ``DamagedError``."""
        return

    def proved_rows(self, limit: float) -> int:
        """Count the rows whose whole neighbourhood is proved at a limit."""
        return 0

    def proved_share(self) -> float | None:
        """Estimate the share of all twins that are proved to be no witness."""
        return None

    def explain(self, reason: str, *, found: bool) -> str:
        """Add what it tried to the ``reason`` why a run ended unsettled."""
        return reason
