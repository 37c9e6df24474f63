"""The result of ``report``: every analysis of one question, and the numbers behind its plots."""

import enum
from dataclasses import dataclass
from typing import Any

from fairtwin._base.arrays import Floats, Ints
from fairtwin._model.domain import Feature
from fairtwin._query.query import Query
from fairtwin._results.audit import AuditResult
from fairtwin._results.check import CheckResult
from fairtwin._results.figures import DOWN, UP, outward
from fairtwin._results.measure import MeasureResult
from fairtwin._results.question import Question
from fairtwin._results.view import Note, Tone, View, Viewable, percent
from fairtwin._results.witness import JSON_FORMAT, Witness, class_name, score_texts
from fairtwin._results.worst import WorstResult

_TONES: dict[str, Tone] = {"fair": "good", "unfair": "bad", "unknown": "unsure"}
# Scores this far from the boundary read as 0% and 100%.
_VACUOUS_MARGIN = 12


@dataclass(frozen=True, eq=False)
class Line:
    """One class's score at each value of a sweep, and NaN where the input is not valid."""

    label: int
    #: The twins, 0 for A and 1 for B, whose other features the line keeps.
    twins: tuple[int, ...]
    scores: Floats


@dataclass(frozen=True, eq=False)
class Sweep:
    """The twins' scores as one protected feature runs through its values."""

    feature: Feature
    values: Floats
    #: The position of each twin's own value in ``values``.
    own: tuple[int, int]
    lines: tuple[Line, ...]


class Cell(enum.IntEnum):
    """What a cell of a slice holds, unless it is the label that both twins get."""

    WITNESS = -1
    #: The labels differ, but by less than the margin.
    NARROW = -2
    INVALID = -3


@dataclass(frozen=True, eq=False)
class Axis:
    feature: Feature
    values: Floats
    #: The position of twin A's own value in ``values``.
    own: int


@dataclass(frozen=True, eq=False)
class Slice:
    """The twins' labels as one or two other features change for both."""

    axes: tuple[Axis, ...]
    #: [first axis, second axis or 1]: a label or a ``Cell``.
    cells: Ints

    @property
    def has_band(self) -> bool:
        return Cell.WITNESS in self.cells or Cell.NARROW in self.cells


@dataclass(frozen=True, eq=False)
class Pictures:
    #: [2, features]: the twins that the plots start from.
    pair: Floats
    sweeps: tuple[Sweep, ...]
    #: ``None`` if only protected features can vary.
    slice: Slice | None


@dataclass(frozen=True)
class Source:
    """A file that the run read."""

    role: str
    path: str
    #: ``None`` for a pipe, which cannot be read twice.
    sha256: str | None


@dataclass(frozen=True)
class Highlight:
    """One analysis in a few words."""

    title: str
    figure: str
    detail: str


@dataclass(frozen=True, eq=False)
class Findings:
    """What the analyses found. One that a proof of fairness makes needless is ``None``."""

    query: Query
    check: CheckResult
    worst: WorstResult | None
    measure: MeasureResult | None
    audit: AuditResult | None
    #: The clearest twins with different labels. They may fall short of the query's margin.
    twins: Witness | None
    #: ``None`` if no twins could be drawn.
    pictures: Pictures | None
    #: Whether no weights carry the protected features to the output.
    blind: bool
    interrupted: bool

    @property
    def question(self) -> Question:
        return self.check._question

    @property
    def proved_margin(self) -> float | None:
        """The smallest margin that is proved to have no witness, if it says anything."""
        margins = [self.check.proved_margin, self.worst.upper if self.worst else None]
        margins.append(self.question.margin if self.check.verdict == "fair" else None)
        return min((m for m in margins if m is not None and m < _VACUOUS_MARGIN), default=None)

    def sentence(self) -> str:
        """Give the verdict in one sentence."""
        question = self.question
        text = {
            "unfair": question.affirmed().replace(" get different", " can get different"),
            "fair": question.denied(),
            "unknown": f"it is not settled whether {question.asked()}",
        }[self.check.verdict]
        return f"{text[0].upper()}{text[1:]}."

    def highlights(self) -> tuple[Highlight, ...]:
        return tuple(filter(None, (self._worst_case(), self._share(), self._rows())))

    def _worst_case(self) -> Highlight:
        if self.twins is None:
            if self.proved_margin == 0:
                return Highlight("Worst case", "None", "proved")
            return Highlight("Worst case", "None found", "but not ruled out")
        label = self.twins.b.label
        title = "Worst case" if self.worst and self.worst.closed else "Worst case found"
        detail = f"the twins' scores for {class_name(self.twins._label_names[label])}"
        return Highlight(title, " vs ".join(score_texts(self.twins, label)), detail)

    def _share(self) -> Highlight:
        title, share = "Possible people affected", self.measure
        if share is None or share.lower == share.upper:
            return Highlight(
                title, percent(share.lower) if share and share.lower else "None", "proved"
            )
        bounds = f"proved: {outward(share.lower, DOWN)} to {outward(share.upper, UP)}"
        if share.estimate is None:
            return Highlight(title, "No estimate", bounds)
        figure = f"About {percent(share.estimate)}" if share.estimate else "None sampled"
        return Highlight(title, figure, bounds)

    def _rows(self) -> Highlight | None:
        if (audit := self.audit) is None:
            return None
        title, count = "Rows of data affected", audit.discriminated
        if not audit.complete:
            detail = f"of {audit.rows:,}; not every row was settled"
            return Highlight(title, f"At least {count:,}" if count else "None found", detail)
        detail = f"{percent(count / audit.rows)} of the rows"
        return Highlight(title, f"{count:,} of {audit.rows:,}", detail)


@dataclass(frozen=True, eq=False)
class ReportResult(Viewable):
    """The findings, and where their page was written."""

    findings: Findings
    output: str
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        found = self.findings
        parts = {name: getattr(found, name) for name in ("check", "worst", "measure", "audit")}
        return {
            "format": JSON_FORMAT,
            "verdict": found.check.verdict,
            "output": self.output,
            **{name: None if part is None else part.to_dict() for name, part in parts.items()},
            "seconds": self.seconds,
        }

    def _view(self) -> View:
        found, verdict = self.findings, self.findings.check.verdict
        sentence = found.sentence()
        ending = " The run was interrupted, so the page is incomplete." * found.interrupted
        blocks = (
            *(found.check._one_class.blocks() if found.check._one_class else ()),
            "\n".join(f"{h.title}: {h.figure} ({h.detail})" for h in found.highlights()),
            f"Wrote {self.output}. Open it in a browser.{ending}",
            Note(f"{self.seconds:.2f} s"),
        )
        headline = f"{verdict.upper()}: {sentence[0].lower()}{sentence[1:]}"
        return View(headline, _TONES[verdict], blocks)
