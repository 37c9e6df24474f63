"""The result of ``report``: every analysis of one question."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fairtwin._base.files import PathLike
from fairtwin._model.black_box import BlackBox
from fairtwin._query.property import HUGE
from fairtwin._query.query import Query
from fairtwin._results.audit import AuditResult, Case
from fairtwin._results.check import CheckResult, Verdict
from fairtwin._results.describing import shown_margin
from fairtwin._results.documents import document, fields
from fairtwin._results.figures import DOWN, UP, known_share, outward
from fairtwin._results.float32 import float32_blocks
from fairtwin._results.impact import advice_blocks, decision
from fairtwin._results.measure import MeasureResult
from fairtwin._results.pictures import Pictures
from fairtwin._results.question import Question
from fairtwin._results.scope import skipped_sentence
from fairtwin._results.view import Block, Flag, Lines, Note, Tone, View, Viewable, percent
from fairtwin._results.witness import Witness, class_name, score_texts
from fairtwin._results.worst import WorstResult

_TONES: dict[str, Tone] = {"fair": "good", "unfair": "bad", "unknown": "unsure"}
# A classifier's scores then read as 0% and 100%.
_VACUOUS = {"margin": 12, "gap": 1}


@dataclass(frozen=True)
class Source:
    """A file that the run read, or an object that it was given."""

    role: str
    path: str
    #: ``None`` for an object, and for a pipe, which cannot be read twice.
    sha256: str | None


@dataclass(frozen=True)
class Highlight:
    """One analysis in a few words."""

    title: str
    figure: str
    detail: str


@dataclass(frozen=True, eq=False)
class ReportContents:
    """What the analyses found. One that a proof of fairness makes needless is ``None``."""

    query: Query
    check: CheckResult
    worst: WorstResult | None
    measure: MeasureResult | None
    audit: AuditResult | None
    #: The twins who are treated most differently. They may fall short of the query's limit.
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
    def proved_limit(self) -> float | None:
        """The smallest limit that is proved to have no witness, if it says anything."""
        question, limits = self.question, [self.check._proved]
        limits.append(self.worst.upper if self.worst else None)
        limits.append(question.limit if self.check.verdict == "fair" else None)
        vacuous = _VACUOUS.get(question.name, HUGE) if not question.regression else HUGE
        return min((x for x in limits if x is not None and x < vacuous), default=None)

    def sentence(self) -> str:
        """Give the verdict in one sentence."""
        question = self.question
        text = {
            "unfair": question.affirmed(can=True),
            "fair": question.denied(),
            "unknown": f"it is not settled whether {question.asked()}",
        }[self.check.verdict]
        return f"{text[0].upper()}{text[1:]}."

    def warnings(self) -> tuple[str, ...]:
        """Say what weakens the verdict."""
        check, blocks = self.check, list[Block]()
        if check._one_class:
            blocks.append(check._one_class.sentence())
        if check.verdict == "fair":
            blocks += float32_blocks(self.question, self.question.limit, check.float32_margin)
        if self.audit is not None:
            blocks += self.audit._close_calls()
            known = *self.question.caveats, *self.audit._question.caveats * bool(check._one_class)
            blocks += [x for x in self.audit._question.caveats if x not in known]
        return tuple(block for block in blocks if isinstance(block, str))

    def flags(self) -> list[Flag]:
        """Say where groups fare very differently, whatever the verdict."""
        passed = self.check.verdict == "fair"
        return self.audit._adverse.flags(passed=passed) if self.audit else []

    def advice(self) -> list[Block]:
        """Where twins are the same to the model, say how to ask about proxies."""
        if self.audit is not None:
            return self.audit._advice()
        return advice_blocks(self.question.protected, ()) if self.question.withheld else []

    def skipped(self) -> str:
        return skipped_sentence(self.audit.skipped if self.audit else 0) or self.question.skipped()

    def lead(self) -> str | None:
        """Say how real people fare, which comes before an unfair verdict on possible ones."""
        audit = self.audit
        if audit is None or self.check.verdict == "fair" or not audit._checked:
            return None
        where = "in the data" if audit.complete else "checked"
        people = f"{audit._checked:,} {'person' if audit._checked == 1 else 'people'} {where}"
        effect = f"would get {self.question.outcome()} after a change {self.question._difference()}"
        if count := audit.discriminated:
            return f"{count:,} of the {people} ({percent(count / audit._checked)}) {effect}."
        return f"None of the {people} {effect}." if self.check.verdict == "unfair" else None

    def real_highlights(self) -> tuple[Highlight, ...]:
        """Sum up the audit: how many rows, which way, and how far."""
        if (audit := self.audit) is None or self.question.withheld:
            return ()
        details, highlights = audit._details, [_rows(audit)]
        directions = [(x.direction, x.feature) for x in details.impacts if x.direction]
        if directions:
            direction, feature = max(directions, key=lambda x: x[0].pairs - x[0].reverse)
            outcome = direction.outcome(direction.sides(feature)[0], details.label_names)
            detail = f"{outcome}: {direction.pairs:,}; the reverse: {direction.reverse:,}"
            highlights.append(Highlight("Direction", direction.summary.capitalize(), detail))
        question = self.question
        if gaps := details.gaps:
            median, largest = (question.figure(x) for x in (gaps.median, gaps.largest))
            detail = f"at the median of all rows; the largest is {largest}"
            highlights.append(
                Highlight(f"{question.compared.capitalize()} differ by", median, detail)
            )
        elif shift := details.shift:
            median, largest = shift.texts(regression=question.regression)
            detail = f"at the median; the largest move is {largest}"
            highlights.append(Highlight(f"Their {question.score}s move", median, detail))
        return tuple(highlights)

    def possible_highlights(self) -> tuple[Highlight, ...]:
        if self.question.withheld:
            return ()
        if (counted := self.check.neighbourhoods) is None:
            return self._worst_case(), self._share()
        detail = "of the rows lie in another row's neighbourhood"
        return self._worst_case(), Highlight("Coverage", counted._share, detail)

    @property
    def scored(self) -> bool:
        """Whether the model gives scores, and not labels alone."""
        classifier = self.query.classifier
        return not isinstance(classifier, BlackBox) or classifier.scored

    def outdone(self) -> Case | None:
        """Return a row whose twin is clearer than the worst twins. It is no valid input."""
        best = shown_margin(self.query, self.twins.a, self.twins.b) if self.twins else -np.inf
        cases = self.audit._details.cases if self.audit and self.audit.outside_domain else ()
        return next((x for x in cases if shown_margin(self.query, x.row, x.twin) > best), None)

    def _worst_case(self) -> Highlight:
        title = "Worst case" + " found" * bool(
            self.twins and not (self.worst and self.worst.closed)
        )
        title += (
            " near the rows" if self.question.scope else " among possible people" * bool(self.audit)
        )
        if self.twins is None:
            if self.proved_limit == self.question.lowest:
                return Highlight(title, "None", "proved")
            return Highlight(title, "None found", "but not ruled out")
        names, label = self.twins._label_names, self.twins._column
        if not self.scored:
            decisions = class_name(names[self.twins.a.label or 0]), class_name(names[label])
            return Highlight(title, " vs ".join(decisions), "the model gives no scores")
        detail = f"the twins' scores for {decision(names[label])}"
        detail = "the twins' predictions" if self.question.regression else detail
        return Highlight(title, " vs ".join(score_texts(self.twins, label)), detail)

    def _share(self) -> Highlight:
        title, share = "Possible people affected", self.measure
        if share is None or share.lower == share.upper:
            figure = percent(share.lower) if share and share.lower else "None"
            whole = share is None or known_share(share.lower).startswith("exactly")
            return Highlight(title, figure, "proved" if whole else "proved, and rounded")
        bounds = f"proved: {outward(share.lower, DOWN)} to {outward(share.upper, UP)}"
        bounds = "estimated, not proved" if self.question.black_box else bounds
        if share.estimate is None:
            return Highlight(title, "No estimate", bounds)
        figure = f"About {percent(share.estimate)}" if share.estimate else "None sampled"
        return Highlight(title, figure, bounds)


def _rows(audit: AuditResult) -> Highlight:
    title, count = "Rows of data affected", audit.discriminated
    if not audit._checked:
        return Highlight(title, "Not checked", "no row was settled")
    detail = f"{percent(count / audit._checked)} of the rows"
    if not audit.complete:
        rest = f"{audit._unsettled:,}" if audit._details.read_to_end else "the rest"
        detail += f" checked; {rest} not checked"
    detail += "; close calls within the margin do not count" * bool(audit._question.margin)
    return Highlight(title, f"{count:,} of {audit._checked:,}", detail)


@dataclass(frozen=True, eq=False)
class ReportResult(Viewable):
    """A page for a reviewer, and the analyses behind it."""

    html: str = field(repr=False)
    #: Where the page was written, if anywhere.
    output: PathLike | None
    seconds: float
    _contents: ReportContents = field(repr=False)

    @property
    def verdict(self) -> Verdict:
        return self._contents.check.verdict

    @property
    def _question(self) -> Question:
        return self._contents.question

    def __bool__(self) -> bool:
        return bool(self._contents.check)

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        output = None if self.output is None else os.fspath(self.output)
        parts = fields(self._contents, "check worst measure audit")
        return document(self, "verdict", output=output, **parts)

    def _view(self) -> View:
        found = self._contents
        first, *rest = filter(None, (found.lead(), found.sentence()))
        highlights = *found.real_highlights(), *found.possible_highlights()
        place = "The page is in the attribute 'html'."
        if self.output is not None:
            place = f"Wrote {self.output}. Open it in a browser."
        ending = " The run was interrupted, so the page is incomplete." * found.interrupted
        blocks: tuple[Block, ...] = (
            *rest,
            *found.warnings(),
            *(
                [Lines(*(f"{h.title}: {h.figure} ({h.detail})" for h in highlights))]
                * bool(highlights)
            ),
            *found.advice(),
            place + ending,
            Note(f"{self.seconds:.2f} s"),
        )
        headline = f"{self.verdict.upper()}: {first[0].lower()}{first[1:]}{found.skipped()}"
        return View(headline, _TONES[self.verdict], blocks)

    def _flags(self, *, passed: bool) -> list[Flag]:
        return self._contents.flags()
