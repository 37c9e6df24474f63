"""The result of ``worst``."""

from dataclasses import dataclass, field
from typing import Any

from fairtwin._results.documents import document
from fairtwin._results.figures import DOWN, UP, in_full
from fairtwin._results.float32 import float32_blocks
from fairtwin._results.neighbourhoods import Neighbourhoods, limits
from fairtwin._results.one_class import OneClass
from fairtwin._results.question import Question
from fairtwin._results.view import Block, Note, View, Viewable, listed
from fairtwin._results.witness import (
    Witness,
    class_name,
    differences,
    score_texts,
    witness_blocks,
)

WORST_CAVEAT = (
    "The worst case is the clearest change of decision. Other twins' scores may lie further apart."
)


@dataclass(frozen=True)
class WorstResult(Viewable):
    """Bounds on the largest margin, gap or ratio of any twins."""

    #: That of ``witness``. If there is none it is 0, or 1 for a ratio.
    lower: float
    #: Proved: no twins exceed this. It is infinite if nothing could be proved.
    upper: float
    witness: Witness | None
    #: Whether the bounds are within 1% of each other.
    closed: bool
    #: Why the run stopped.
    reason: str
    seconds: float
    _question: Question = field(repr=False)
    #: Whether the run was cut short by anything but its time limit.
    _cut_short: bool = field(repr=False)
    _one_class: OneClass | None = field(default=None, repr=False)
    #: What ``upper`` becomes in float32, if that is known.
    float32_margin: float | None = None
    #: With a radius: how many rows there are, and how many are proved to within 1% of ``lower``.
    neighbourhoods: Neighbourhoods | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        bounds = {"lower": self.lower, "upper": self.upper if self.upper < 1e300 else None}
        names = "closed reason _question witness float32_margin _one_class neighbourhoods"
        return document(self, names, **self._question.by_name(bounds))

    def _view(self) -> View:
        question, footer = self._question, Note(f"{self.seconds:.2f} s")
        rounding = float32_blocks(question, self.upper, self.float32_margin)
        if self.witness is None and self.upper == self.lower:
            headline = (
                f"No two people {question.twins()} get {question.effect()}.{question.skipped()}"
            )
            return View(
                headline, "good", (*rounding, *limits(question, self.neighbourhoods), footer)
            )
        blocks: list[Block] = [] if self.closed else [self.reason]
        if self.upper < 1e300:
            blocks += [f"It is proved that {question.denied(self.upper)}.", *rounding]
            if self.neighbourhoods is not None:
                blocks += limits(question, self.neighbourhoods)
        if self.witness is None:
            return View(
                "No witness was found, and none was ruled out.", "unsure", (*blocks, footer)
            )
        blocks = [*witness_blocks(self.witness), *blocks]
        blocks += [Note(WORST_CAVEAT)] * (question.name == "margin")
        return View(self._headline(self.witness), "bad", (*blocks, footer))

    def _headline(self, witness: Witness) -> str:
        question, names = self._question, differences(witness)
        low, high = score_texts(witness, witness._column)
        subject = f"{listed(names)} alone {'moves' if len(names) == 1 else 'move'}"
        score = f"a {question.score}"
        if question.threshold is None and not question.regression:
            score = f"the score for {class_name(witness._label_names[witness._column])}"
        opening = "At worst" if self.closed else "In the worst case found"
        move, reached = f"{subject} {score} from {low} to {high}", question.bound(self.lower, DOWN)
        if self.lower >= 1e300:
            return f"{opening}, {move}, so there is no finite {question.name}."
        if question.name == "margin":
            return f"{opening}, {move} (margin {in_full(reached)})."
        odds = " in its odds" * (question.name == "ratio" and not question.regression)
        if not self.closed:
            return f"{opening}, {move}, by {question.size(reached)}{odds}."
        most = question.size(question.bound(self.upper, UP))
        found = f"The worst twins found go from {low} to {high}."
        return f"Proved: {subject} {score} by at most {most}{odds}. {found}"
