"""How much of the rows' neighbourhoods a result covers."""

from dataclasses import dataclass, field
from typing import Any

from fairtwin._results.documents import fields
from fairtwin._results.question import Question
from fairtwin._results.view import Block, Note, percent


@dataclass(frozen=True)
class Neighbourhoods:
    #: The rows that have a neighbourhood.
    rows: int
    #: Those whose whole neighbourhood is proved to hold no witness.
    proved: int
    #: The share of them that lie in some other row's neighbourhood.
    coverage: float
    #: Rows that could not be encoded, or lie too far outside the domain. Nothing is said of them.
    left_out: int
    _counted: bool = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return fields(self, "rows proved coverage left_out")

    def progress(self) -> str:
        return f"The neighbourhoods of {self.proved:,} of the {self.rows:,} rows are proved."

    @property
    def _share(self) -> str:
        return percent(round(self.coverage, 3 if self._counted else 2))

    def reach(self) -> str:
        """Say how likely a new person is to be covered."""
        return (
            f"{'About ' * (not self._counted)}{self._share} of the rows lie in another row's "
            "neighbourhood, so about that share of new people like them will lie in one too."
        )


def limits(question: Question, covered: Neighbourhoods | None = None) -> tuple[Block, ...]:
    """Say whom a proof covers, and what it does not mean."""
    proxies = f"{'other ' * bool(question.shifts)}proxies for the protected features"
    rest = f"It says nothing about {proxies}, or about outcomes for groups."
    if question.scope is None:
        return (Note(f"This holds for every input that the spec allows. {rest}"),)
    return question.scope.sentence() + (f" {covered.reach()}" if covered else ""), Note(rest)
