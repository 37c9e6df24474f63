"""What the engines of one run have in common."""

from dataclasses import dataclass, field
from functools import cached_property

from fairtwin._base.clock import Clock
from fairtwin._engines.kernel.problem import Problem
from fairtwin._engines.pool import Pool
from fairtwin._query.dual import Dual


@dataclass(frozen=True, eq=False)
class Setting:
    dual: Dual
    clock: Clock = field(default_factory=Clock)
    pool: Pool = field(default_factory=Pool)
    seed: int = 0
    #: Whether to keep what a certificate needs.
    record: bool = False

    @cached_property
    def problem(self) -> Problem:
        """The question in the kernel's terms, at margin 0."""
        return Problem(self.dual)
