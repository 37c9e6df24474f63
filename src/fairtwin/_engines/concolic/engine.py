"""The concolic engine as an ``Engine``."""

from collections.abc import Sequence
from functools import lru_cache

from fairtwin._base.arrays import Rationals
from fairtwin._base.clock import Clock
from fairtwin._base.errors import require_choice
from fairtwin._engines.concolic.agenda import ORDERS
from fairtwin._engines.concolic.box import Box
from fairtwin._engines.concolic.explorer import Explorer
from fairtwin._engines.concolic.problem import Condition, Problem
from fairtwin._engines.concolic.proof import Line, write_proof
from fairtwin._engines.concolic.solver import Solver
from fairtwin._engines.concolic.trace import draw
from fairtwin._engines.protocol import GaveUp, Outcome, Proved, Stats
from fairtwin._query import gate
from fairtwin._query.dual import Dual
from fairtwin._query.proof import Claim
from fairtwin._query.region import Region

# An obligation costs about as much as its path has rows, plus a fixed part.
_ROWS_IN_A_STEP = 2000
_FIXED_ROWS = 100


class ConcolicEngine:
    """Explores the paths of the dual network until one holds a witness or none is left.

    ``region`` and ``goals`` (positions in ``query.goals``) narrow the question. ``record`` keeps
    what ``proof`` needs.
    """

    name = "concolic"

    def __init__(
        self,
        dual: Dual,
        clock: Clock,
        *,
        seed: int = 0,
        order: str = "mixed",
        share: bool = True,
        record: bool = False,
        region: Region | None = None,
        goals: Sequence[int] | None = None,
    ) -> None:
        require_choice("order", order, ORDERS)
        self._dual, self._record = dual, record
        region = region or Region(dual.space.low, dual.space.high)
        constraints, known = _conditions(dual)
        chosen = known if goals is None else tuple(known[index] for index in goals)
        box = Box(dual.space, region.low, region.high)
        self._problem = Problem(dual, box, constraints, chosen, region.signs, share)
        self._explorer = Explorer(
            self._problem, self._judge, Solver(clock), seed=seed, order=order, record=record
        )

    def step(self) -> Outcome | None:
        if smooth := self._dual.query.network.smooth_activations:
            names = ", ".join(activation.name.lower() for activation in smooth)
            return GaveUp(f"The concolic engine needs a ReLU network, and this one uses {names}.")
        explorer = self._explorer
        size = _ROWS_IN_A_STEP // (_FIXED_ROWS + sum(self._problem.relus))
        explorer.advance(max(1, size))
        if not explorer.finished:
            return None
        if explorer.found is not None:
            return explorer.found
        if explorer.counts.undecided:
            return GaveUp("Some twins lie too near the threshold for their labels to be told.")
        reason = "Every path of the dual network was explored, and none holds a witness."
        if explorer.counts.tests == 0 and self._dual.blind:
            reason = "Both twins' logits come from identical neurons, so they are equal."
        return Proved(reason, lambda: Claim("paths", {"paths": self.proof()}))

    def stats(self) -> Stats:
        counts = self._explorer.counts
        return {
            "fq": sum(self._problem.relus),
            "tests": counts.tests,
            "sat": counts.sat,
            "unsat": counts.unsat,
            "open": counts.open,
        }

    def progress(self) -> str:
        counts = self._explorer.counts
        return f"{counts.tests:,} paths run, {counts.open:,} still to try"

    def proof(self) -> list[Line]:
        """Return, after ``Proved``, the steps that ``check_paths`` accepts."""
        if not self._record:
            raise ValueError("Only a recorded run has a proof.")
        return write_proof(self._explorer.root)

    def trace(self) -> str:
        """Return the top of the tree so far, in Graphviz's DOT language."""
        return draw(self._dual, self._explorer.root)

    def _judge(self, variables: Rationals) -> gate.Confirmed | None:
        return gate.confirm(self._dual.query, *self._dual.space.people(variables))


@lru_cache(maxsize=1)
def _conditions(dual: Dual) -> tuple[Condition, tuple[Condition, ...]]:
    """Return the constraints and the goals, which all regions of a dual network have in common."""
    goals = (Condition(goal.exact_inequalities) for goal in dual.query.goals)
    return Condition(dual.space.constraints), tuple(goals)
