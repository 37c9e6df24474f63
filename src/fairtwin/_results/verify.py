"""The result of ``verify``."""

from dataclasses import dataclass, field
from typing import Any, Literal

from fairtwin._results.documents import document
from fairtwin._results.figures import DOWN, in_full
from fairtwin._results.float32 import float32_blocks
from fairtwin._results.neighbourhoods import limits
from fairtwin._results.one_class import OneClass
from fairtwin._results.question import Question
from fairtwin._results.view import Block, Note, Table, View, Viewable
from fairtwin._results.witness import Witness, witness_blocks


@dataclass(frozen=True)
class VerifyResult(Viewable):
    """Whether a certificate proves its claim about this model and spec."""

    valid: bool
    #: What a valid certificate shows; ``None`` for a rejected one.
    verdict: Literal["fair", "unfair"] | None
    reason: str
    witness: Witness | None
    seconds: float
    _question: Question | None = field(repr=False)
    #: For a valid proof: a margin at which it also holds in float32, if one is known.
    float32_margin: float | None = None
    #: The margin, gap or ratio of the witness that ``worst`` stores beside its proof.
    _lower: float | None = field(default=None, repr=False)
    _one_class: OneClass | None = field(default=None, repr=False)

    def __bool__(self) -> bool:
        return self.valid

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        names = "valid verdict reason _question witness float32_margin _one_class"
        bounds = dict.fromkeys(("margin", "gap", "ratio"))
        if self._question is not None and self._lower is not None:
            bounds = self._question.by_name({"lower": self._lower, "upper": self._question.limit})
        return document(self, names, **bounds)

    def _view(self) -> View:
        question = self._question
        blocks: list[Block] = [self.reason]
        if question is not None:
            scope = question.scope
            tolerance = (f"{name}={in_full(amount)}" for name, amount in question.tolerance)
            rows = (
                ("protected", ", ".join(question.protected)),
                (question.name, in_full(question.limit)),
                (
                    "where",
                    "; ".join(question.where) or ("no conditions" if scope else "the whole domain"),
                ),
                ("tolerance", ", ".join(tolerance) or "none"),
            )
            near = (
                (("radius", in_full(scope.radius)), ("changes", str(scope.changes)))
                if scope
                else ()
            )
            blocks.append(Table(("question", ""), rows + near))
        if question is None or not self.valid:
            return View("REJECTED: this certificate proves nothing here.", "bad", tuple(blocks))
        footer = Note(f"{self.seconds:.2f} s")
        if self.witness is None or self._lower is not None:
            headline = f"VALID, fair: {question.denied()}.{question.skipped()}"
            blocks += float32_blocks(question, question.limit, self.float32_margin)
            if self.witness is not None and self._lower is not None:
                reached = in_full(question.bound(self._lower, DOWN))
                blocks.append(f"These twins were replayed, and reach {reached}.")
                blocks += witness_blocks(self.witness)
            return View(headline, "good", (*blocks, *limits(question), footer))
        blocks += witness_blocks(self.witness)
        return View(f"VALID, unfair: {question.affirmed()}.", "neutral", (*blocks, footer))
