"""The result of ``measure``."""

import shlex
from dataclasses import dataclass, field
from typing import Any

from fairtwin._results.documents import document, fields
from fairtwin._results.figures import DOWN, UP, in_full, known_share, outward
from fairtwin._results.question import Question
from fairtwin._results.view import Block, Command, Note, View, Viewable, listed, percent

POPULATION_CAVEAT = (
    "Every combination of the other features counts alike here, however rare it is among real "
    "people. 'fairtwin audit' measures real rows."
)


@dataclass(frozen=True)
class Rule:
    """A part of the domain where discrimination is common. Its figures are estimates."""

    #: In the user's terms, such as "age 38..52 and hours-per-week ≥ 45".
    text: str
    #: The conditions that select it, for ``where``.
    where: tuple[str, ...]
    #: The share discriminated against within it, on fresh samples.
    rate: float
    #: Its share of the whole domain.
    coverage: float
    #: Who gets which decision, or the higher score.
    direction: str

    def to_dict(self) -> dict[str, Any]:
        return fields(self, "text where rate coverage direction")


@dataclass(frozen=True)
class MeasureResult(Viewable):
    """The share of individuals whose outcome depends on the protected features, from 0 to 1."""

    #: Proved bounds. Where they are equal, the share is exact.
    lower: float
    upper: float
    #: From uniform samples, and not proved. ``None`` if no valid individual could be drawn.
    estimate: float | None
    #: The estimate's exact binomial 95% confidence interval, cut to the proved bounds.
    interval: tuple[float, float]
    samples: int
    rules: tuple[Rule, ...]
    #: How many witnesses were written, if any were asked for.
    witnesses: int | None
    #: Why the bounds stopped tightening.
    reason: str
    seconds: float
    _question: Question = field(repr=False)
    #: (seconds, lower, upper) as the run went on.
    _history: tuple[tuple[float, float, float], ...] = field(repr=False)
    _notes: tuple[str, ...] = field(repr=False)
    #: Whether the run was cut short by anything but its time limit.
    _cut_short: bool = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        share, names = (
            fields(self, "lower upper estimate interval"),
            "samples rules witnesses reason",
        )
        return document(self, f"{names} _question _history", share=share)

    def _view(self) -> View:
        question = self._question
        effect = f"have a twin, differing in {listed(question.protected, 'or')}, with "
        effect += question.outcome() if question.of_scores else "another decision"
        if question.margin:
            effect += f" (at margin {in_full(question.margin)})"
        scope = f" with {listed(question.where)}" if question.where else ""
        who, blocks = f"of all individuals{scope} {effect}.", list[Block]()
        proved = f"between {outward(self.lower, DOWN)} and {outward(self.upper, UP)}"
        if self.lower == self.upper:
            headline = f"Proved: {known_share(self.lower) if self.lower else 'none'} {who}"
        elif self.estimate is None and not question.black_box:
            headline = f"Proved: {proved} {who}"
            blocks.append(self._sampling())
        else:
            amount = "an unknown share" if self.estimate is None else percent(self.estimate)
            headline = f"Estimated: {amount} {who}"
            blocks.append(self._sampling())
            if (self.lower, self.upper) != (0, 1):
                blocks.append(f"Proved: the share is {proved}.")
            elif not question.black_box:
                blocks.append("No bounds on the share were proved in the time.")
        for number, rule in enumerate(self.rules, 1):
            blocks.append(
                f"{number}. With {rule.text} ({percent(rule.coverage)} of the domain), an "
                f"estimated {percent(rule.rate)} are affected: {rule.direction}."
            )
            blocks.append(
                Command("   " + " ".join(f"--where {shlex.quote(c)}" for c in rule.where))
            )
        blocks += [
            *self._notes,
            Note(POPULATION_CAVEAT),
            Note(f"{self.seconds:.2f} s. {self.reason}"),
        ]
        harmed = self.lower > 0 or bool(self.estimate)
        return View(
            headline, "bad" if harmed else "unsure" if self.upper else "good", tuple(blocks)
        )

    def _sampling(self) -> str:
        if self.estimate is None:
            cause = "meet the constraints" + ", or were run in time" * self._question.black_box
            return f"There is no estimate, because too few random individuals {cause}."
        low, high = outward(self.interval[0], DOWN), outward(self.interval[1], UP)
        basis = f"That is from {self.samples:,} uniform samples, and not proved."
        return f"{basis} With 95% confidence it is {low} to {high}."
