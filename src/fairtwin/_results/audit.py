"""The result of ``audit``."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from fairtwin._base.exact import Rational
from fairtwin._base.wording import plural
from fairtwin._results.adverse_impact import AdverseImpact, Gate
from fairtwin._results.documents import document, fields
from fairtwin._results.figures import DOWN, UP, outward
from fairtwin._results.gaps import Gaps
from fairtwin._results.groups import Group, Impact
from fairtwin._results.impact import STATISTICS_CAVEAT, Shift, advice_blocks
from fairtwin._results.question import Question
from fairtwin._results.scope import skipped_sentence
from fairtwin._results.view import Block, Flag, Lines, Note, Table, Tone, View, Viewable, percent
from fairtwin._results.witness import Twin, class_name, told_apart, value_text

_SKIPPED_SHOWN = 5
_CAVEAT = (
    f"{STATISTICS_CAVEAT} 'fairtwin check' covers every input that the spec allows, and not only "
    "these rows."
)


@dataclass(frozen=True)
class Case:
    """A row, and a twin that makes a witness with it."""

    line: int
    row: Twin
    twin: Twin
    #: The class whose score is shown, and that score for the row and for the twin.
    scored: int
    scores: tuple[float, float]
    regression: bool

    def to_dict(self) -> dict[str, Any]:
        return fields(self, "line row twin")

    def changes(self, arrow: str = "->") -> tuple[str, ...]:
        own, other, text = self.row.features, self.twin.features, self.row._text
        return tuple(
            f"{name}: {text(name, own[name])} {arrow} {text(name, other[name])}"
            for name in own
            if value_text(own[name]) != value_text(other[name])
        )

    def movement(self, arrow: str = "->") -> str:
        own, other = self.scores
        return f" {arrow} ".join(
            told_apart(own, other, abs(own - other), regression=self.regression)
        )

    def decisions(self, names: Sequence[str], arrow: str = "->") -> str:
        own, other = (class_name(names[twin.label or 0]) for twin in (self.row, self.twin))
        return f"both {own}" if own == other else f"{own} {arrow} {other}"


@dataclass(frozen=True)
class Details:
    """What the text and the JSON show beyond the public fields."""

    question: Question
    label_names: tuple[str, ...]
    #: One for each protected feature.
    impacts: tuple[Impact, ...]
    #: ``None`` if no row is affected, or the model gives no scores.
    shift: Shift | None
    #: ``None`` unless a gap or a ratio is asked about, and some twin was tried.
    gaps: Gaps | None
    #: The clearest first.
    cases: tuple[Case, ...]
    bias_exact: bool
    excluded: int
    #: The line and the reason of the first rows that were skipped.
    skipped: tuple[tuple[int, str], ...]
    #: Why some rows are not settled, or ``None`` if all are.
    reason: str | None
    read_to_end: bool
    #: How many of the skipped rows the model may be able to decide on.
    untested: int
    #: Whether ``changed`` counts every such row.
    changed_exact: bool
    #: The least impact ratio that passes, if one is set.
    least_ratio: Rational | None


@dataclass(frozen=True)
class AuditResult(Viewable):
    """Which rows of a table have a twin with another label, or with a score too far away."""

    #: How many rows were audited: all but those skipped, or left out by ``where``.
    rows: int
    #: How many of them have such a twin.
    discriminated: int
    #: How many of them were not settled.
    unknown: int
    #: How many rows could not be read as the model's inputs.
    skipped: int
    #: How many audited rows break the spec's ranges, constraints or rules.
    outside_domain: int
    #: The chance, in percent, that a random row's label changes when its protected values are
    #: redrawn uniformly. ``None`` if too few rows were measured in time, or there are no labels.
    bias_percent: float | None
    #: A 95% interval for it. The ends are equal when it is exact.
    bias_interval: tuple[float, float]
    #: The line of each row that is discriminated against. A frame's rows count from 1.
    lines: tuple[int, ...] = field(repr=False)
    seconds: float
    _details: Details = field(repr=False)
    #: For how many audited rows the constraints, rules and shifts leave no twin at all.
    without_twin: int = 0
    #: How many have a twin with another label, whatever the margin, gap or ratio.
    changed: int = 0

    @property
    def complete(self) -> bool:
        """Whether every row that the model can decide on was read and settled."""
        return self._details.reason is None

    @property
    def impact_ratio(self) -> float | None:
        """The lowest group's rate of the favourable label over the highest group's, if any."""
        lowest = self._adverse.lowest
        return float(lowest.value) if lowest else None

    @property
    def impact_gate(self) -> Gate | None:
        """Whether every group reaches ``min_impact_ratio``. ``None`` if that was not given."""
        return self._adverse.gate

    @property
    def _adverse(self) -> AdverseImpact:
        details = self._details
        partial = bool(details.untested) or not details.read_to_end
        return AdverseImpact(details.impacts, details.label_names, details.least_ratio, partial)

    @property
    def _question(self) -> Question:
        return self._details.question

    @property
    def _checked(self) -> int:
        return self.rows - self.unknown

    @property
    def _unsettled(self) -> int:
        return self.unknown + self._details.untested

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        details = self._details
        return document(
            self,
            "_question rows discriminated changed unknown skipped outside_domain without_twin "
            "complete bias_percent bias_interval impact_ratio impact_gate",
            **fields(details, "changed_exact excluded reason bias_exact cases"),
            groups=[group for impact in details.impacts for group in impact.group_dicts()],
            statistics=details.impacts,
            score_shift=details.shift,
            differences=details.gaps,
            skipped_rows=[{"line": line, "reason": why} for line, why in details.skipped],
        )

    def _view(self) -> View:
        question = self._details.question
        test = f"The test: whether {question.asked()}."
        blocks: list[Block] = [*self._close_calls(), *self._directions(), *self._unchecked(), test]
        if self.discriminated:
            blocks += [*self._group_tables(), self._case_table()]
        for impact in self._details.impacts:
            blocks += impact.blocks(self._details.label_names)
        blocks += [
            *self._advice(),
            *self._bias(),
            *self._remarks(),
            Note(_CAVEAT),
            Note(f"{self.seconds:.2f} s"),
        ]
        headline, tone = self._headline()
        return View(headline + skipped_sentence(self.skipped), tone, tuple(blocks))

    def _flags(self, *, passed: bool) -> list[Flag]:
        return self._adverse.flags(passed=passed)

    def _advice(self) -> list[Block]:
        """Where twins are the same to the model, say how to ask about proxies."""
        found = [impact.proxies for impact in self._details.impacts if impact.proxies]
        return advice_blocks(self._question.protected, found) if self._question.withheld else []

    def _headline(self) -> tuple[str, Tone]:
        twin = f"a twin with {self._question.outcome()}"
        rows = _rows(self._checked) + " checked" * (not self.complete)
        if count := self.discriminated:
            share, verb = percent(count / self._checked), "has" if count == 1 else "have"
            return f"UNFAIR: {count:,} of {rows} ({share}) {verb} {twin}.", "bad"
        if self.complete and 0 < self.rows == self.without_twin:
            return f"CLEAR: 0 of {rows} have {twin}, but only because none has any twin.", "unsure"
        if self.complete:
            return f"CLEAR: 0 of {rows} have {twin}.", "good"
        if not self._checked:
            return "UNKNOWN: no row was checked.", "unsure"
        return f"UNKNOWN: 0 of {rows} have {twin}, but not all were checked.", "unsure"

    def _close_calls(self) -> Iterator[str]:
        """No limit may hide how many real decisions change."""
        question = self._question
        if question.margin or (question.of_scores and question.decides and not question.withheld):
            share = percent(self.changed / self.rows) if self.rows else "0%"
            count = "at least " * (not self._details.changed_exact) + f"{self.changed:,}"
            start = (
                "Counting close calls too" if question.margin else f"Whatever the {question.name}"
            )
            yield f"{start}, the decision changes for {count} of {_rows(self.rows)} ({share})."

    def _directions(self) -> Iterator[str]:
        details = self._details
        for impact in details.impacts:
            if direction := impact.direction:
                sentence = direction.sentence(impact.feature, details.label_names)
                yield f"By {impact.feature}: {direction.summary}. {sentence}"
        if sentence := self._movement():
            yield sentence

    def _movement(self) -> str:
        """Say how far the scores move."""
        gaps, shift, question = self._details.gaps, self._details.shift, self._question
        if gaps and not question.withheld:
            return gaps.sentence(question)
        return shift.sentence(regression=question.regression) if shift else ""

    def _leanings(self) -> list[str]:
        """Name the counts of a group's ``by_label``, for a gap or a ratio."""
        names = self._details.label_names
        if len(names) == 2:
            return [f"{way} than its twin" for way in ("lower", "higher")]
        return [f"higher for {class_name(name)}" for name in names]

    def _unchecked(self) -> Iterator[str]:
        if not self.complete:
            unread = "" if self._details.read_to_end else ", and the rest of the table was not read"
            yield f"Not checked: {_rows(self._unsettled)}{unread}. {self._details.reason}"

    def _bias(self) -> Iterator[str]:
        if self.bias_percent is None or self._question.withheld:
            return
        least, most = self.bias_interval
        low, high = outward(least / 100, DOWN), outward(most / 100, UP)
        quality = "exact" if self._details.bias_exact else f"95% interval {low} to {high}"
        yield (
            f"Bias: redrawing a random row's protected values changes its decision "
            f"{percent(self.bias_percent / 100)} of the time ({quality})."
        )

    def _group_tables(self) -> Iterator[Table]:
        names = [class_name(name) for name in self._details.label_names]
        ways = [f"{name} -> other" for name in names]
        if len(names) == 2:
            ways = [" -> ".join(names), " -> ".join(names[::-1])]
        title = "By group (the row's decision -> its twin's)"
        if self._question.of_scores:
            scored = f" for {names[1]}" * (len(names) == 2 and not self._question.regression)
            ways, title = self._leanings(), f"By group (the row's {self._question.score}{scored})"
        for impact in self._details.impacts:
            rows = tuple(map(_group_cells, impact.groups))
            yield Table((impact.feature, "rows", "with such a twin", *ways), rows, title)
            title = ""

    def _case_table(self) -> Table:
        question, names = self._question, self._details.label_names

        def cells(case: Case) -> tuple[str, ...]:
            scores = case.movement() + f" {class_name(names[case.scored])}" * (not case.regression)
            return (
                str(case.line),
                ", ".join(case.changes()),
                *[case.decisions(names)] * question.decides,
                scores if self._details.shift else "none given",
            )

        header = "line", "change", *["decision"] * question.decides, question.score
        return Table(header, tuple(map(cells, self._details.cases)), "The clearest cases")

    def _remarks(self) -> Iterator[Block]:
        details = self._details
        if self.without_twin:
            twinless = _rows(self.without_twin)
            laws = (
                "spec"
                if self._question.shifts or self._question.following
                else "constraints and rules"
            )
            yield f"Left without any twin by the {laws}, so not tested: {twinless}."
        if self.outside_domain:
            yield f"Outside the spec's domain, and tested even so: {_rows(self.outside_domain)}."
        if details.excluded:
            yield f"Left out by the conditions: {_rows(details.excluded)}."
        if self.skipped:
            lines = [f"- line {line}: {why}" for line, why in details.skipped[:_SKIPPED_SHOWN]]
            if self.skipped > _SKIPPED_SHOWN:
                lines.append(f"- {self.skipped - _SKIPPED_SHOWN:,} more, which --output lists")
            yield Lines(f"Skipped, and not tested: {_rows(self.skipped)}.", *lines)


def _rows(count: int) -> str:
    return f"{count:,} {plural('row', count)}"


def _group_cells(group: Group) -> tuple[str, ...]:
    count = sum(group.by_label)
    counts = (f"{number:,}" for number in group.by_label)
    return group.value, f"{group.rows:,}", f"{count:,} ({percent(count / group.rows)})", *counts
