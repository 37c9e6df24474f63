"""What the engines of one run have in common."""

from dataclasses import field
from functools import cached_property

from fairtwin._base.clock import Clock
from fairtwin._base.frozen import frozen
from fairtwin._engines.kernel.problem import Problem
from fairtwin._engines.pool import Pool
from fairtwin._query.dual import Dual
from fairtwin._query.query import Query


@frozen
class Setting:
    query: Query
    clock: Clock = field(default_factory=Clock)
    pool: Pool = field(default_factory=Pool)
    seed: int = 0
    #: Whether to keep what a certificate needs.
    record: bool = False
    #: Whether the run is after the strongest witness, and not any.
    maximising: bool = False
    #: Whether quick attempts come before the prover's main method.
    shortcuts: bool = True

    @cached_property
    def dual(self) -> Dual:
        """Only a network has one."""
        return Dual(self.query)

    @cached_property
    def problem(self) -> Problem:
        """The dual network in the kernel's terms."""
        return Problem(self.dual)
