"""The result of ``check``."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from fairtwin._results.documents import document
from fairtwin._results.figures import DOWN, outward
from fairtwin._results.float32 import float32_blocks
from fairtwin._results.neighbourhoods import Neighbourhoods, limits
from fairtwin._results.one_class import OneClass
from fairtwin._results.question import Question
from fairtwin._results.view import Block, Lines, Note, View, Viewable, listed
from fairtwin._results.witness import Witness, differences, witness_blocks

if TYPE_CHECKING:
    from fairtwin._results.impact import Proxies

Verdict: TypeAlias = Literal["fair", "unfair", "unknown"]

# An unfinished proof never reads as 100%.
_NEARLY_ALL = 0.9995


@dataclass(frozen=True)
class CheckResult(Viewable):
    """Whether any twins get different labels, or scores too far apart."""

    verdict: Verdict
    #: How the verdict was reached or, for ``unknown``, why there is none.
    reason: str
    witness: Witness | None
    #: The engine that reached the verdict.
    engine: str
    #: Counters of the work done.
    stats: Mapping[str, int | float]
    seconds: float
    #: For ``unknown``: about what share of all twins is proved to be no witness.
    proved_share: float | None
    #: For ``unknown``: a larger margin at which the model is proved fair.
    proved_margin: float | None
    _question: Question = field(repr=False)
    _advice: tuple[str, ...] = field(repr=False)
    _one_class: OneClass | None = field(default=None, repr=False)
    #: For ``fair``: a margin, or a gap, at which it also holds in float32, if one is known.
    float32_margin: float | None = None
    #: With a radius: how many rows there are, and how many are proved.
    neighbourhoods: Neighbourhoods | None = None
    #: Where the model never receives the protected features: what stands in for each in the rows.
    _proxies: Mapping[str, "Proxies"] | None = field(default=None, repr=False)
    #: The same as ``proved_margin``, but also for a gap or a ratio.
    _proved: float | None = field(default=None, repr=False)

    def __bool__(self) -> bool:
        raise TypeError("A verdict has three values. Test result.verdict == 'fair' instead.")

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        verdict = "verdict reason _question witness proved_share proved_margin float32_margin"
        proxies = {name: x.to_dict() for name, x in (self._proxies or {}).items()} or None
        return document(self, f"{verdict} _one_class neighbourhoods engine stats", proxies=proxies)

    def _view(self) -> View:
        question = self._question
        counts = "".join(f", {name} {count:,}" for name, count in self.stats.items() if count)
        footer = Note(f"{self.seconds:.2f} s, engine {self.engine}{counts}")
        if self.witness is not None:
            names = listed(differences(self.witness))
            headline = (
                f"UNFAIR: these two people differ only in {names}, and get {question.effect()}."
            )
            return View(headline, "bad", (*witness_blocks(self.witness), footer))
        if self.verdict == "fair":
            headline = f"FAIR: {question.denied()}.{question.skipped()}"
            rounding = float32_blocks(question, question.limit, self.float32_margin)
            rest = *self._on_proxies(), *rounding, *limits(question, self.neighbourhoods), footer
            return View(headline, "good", (self.reason, *rest))
        blocks: list[Block] = [" ".join([self.reason, *self._covered()])]
        if self._advice:
            blocks.append(Lines("To get a verdict:", *(f"- {tip}" for tip in self._advice)))
        headline = f"UNKNOWN: it is not settled whether {question.asked()}."
        return View(headline, "unsure", (*blocks, footer))

    def _on_proxies(self) -> list[Block]:
        if not self._question.withheld:
            return []
        from fairtwin._results.impact import advice_blocks

        found = self._proxies or {}
        blocks: list[Block] = [x.sentence(name) for name, x in found.items()]
        if self._proxies is None:
            blocks.append("With --data FILE, the strongest proxies among real rows are named here.")
        return blocks + advice_blocks(self._question.protected, list(found.values()))

    def _covered(self) -> list[str]:
        sentences = []
        if self.neighbourhoods is not None and not self._question.black_box:
            sentences.append(self.neighbourhoods.progress())
        if self.proved_share:
            share = outward(min(self.proved_share, _NEARLY_ALL), DOWN)
            sentences.append(f"About {share} of all twins are proved to be no witness.")
        if self._proved is not None:
            sentences.append(f"It is proved that {self._question.denied(self._proved)}.")
        return sentences
