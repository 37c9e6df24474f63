"""The result of ``repair``."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias

from fairtwin._results.check import Verdict
from fairtwin._results.documents import document
from fairtwin._results.question import Question
from fairtwin._results.view import Block, Note, Table, Tone, View, Viewable, listed, percent
from fairtwin._results.witness import class_name

Method: TypeAlias = Literal["blind", "retrain"]
Fit: TypeAlias = Literal["scores", "labels"]

_PROXY_CAVEAT = (
    "Blindness does not remove proxies: other features may stand in for the protected ones, so "
    "groups can still get different outcomes. The gap is between the groups that fare most unalike."
)
_OUTCOMES: dict[Verdict, tuple[str, Tone]] = {
    "fair": ("is proved fair: no two people {} get different decisions", "good"),
    "unfair": ("is unfair: some people {} get different decisions", "bad"),
    "unknown": ("is not proved fair: people {} may get different decisions", "unsure"),
}
# A loss of recall beyond this is pointed out.
_NOTABLE_LOSS = 0.03
_WHY_IT_FELL: dict[Fit, str] = {
    "scores": "The labels may themselves depend on the protected features, and a few rows move it.",
    "labels": "Fitting the labels undoes any class weights or resampling; --fit scores keeps them.",
}


@dataclass(frozen=True)
class RowCounts:
    training: int
    validation: int
    held_out: int
    skipped: int


@dataclass(frozen=True)
class Assessment:
    """How one model does. Shares and gaps are fractions of 1."""

    #: On the held-out rows. ``None`` without labels.
    accuracy: float | None
    #: How many held-out rows have a twin with another label, and how many were not settled.
    discriminated: int
    unknown: int
    #: The estimated share of the domain that is discriminated against, if it could be sampled.
    share: float | None
    #: For the whole domain, as ``check`` gives it.
    verdict: Verdict
    #: For each protected feature, the largest difference in positive rates between its groups
    #: of held-out rows. ``None`` if fewer than two groups are large enough to tell.
    gaps: Mapping[str, float | None]
    #: For each class, the share of its held-out rows that get it. Empty without labels.
    recall: Mapping[str, float | None] = field(default_factory=dict)
    #: The area under the ROC curve; with several classes, the mean of each against the rest.
    auc: float | None = None


@dataclass(frozen=True)
class RepairResult(Viewable):
    """A repaired model's file, and how it compares with the original."""

    method: Method
    output: Path
    before: Assessment
    #: Of the file, as it was read back.
    after: Assessment
    seconds: float
    _question: Question = field(repr=False)
    _rows: RowCounts = field(repr=False)
    #: Whether the training had all the time that it wanted.
    _finished: bool = field(repr=False)
    fit: Fit = "scores"
    #: How many of the held-out rows get another decision than before, and how many of all rows.
    changed: int = 0
    changed_in_all_rows: int = 0

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        names = "method fit _question _rows before after changed changed_in_all_rows"
        return document(self, names, output=str(self.output), training_finished=self._finished)

    def _view(self) -> View:
        rows, (outcome, tone) = self._rows, _OUTCOMES[self.after.verdict]
        before, after = _cells(self.before), _cells(self.after)
        table = Table(
            ("", "before", "after"),
            tuple((title, before[title], after[title]) for title in after),
            f"On {rows.held_out:,} rows that the repair did not see",
        )
        footer = (
            f"{self.seconds:.2f} s, method {self.method}, {rows.training:,} rows to train on and "
            f"{rows.validation:,} to choose the best step"
        )
        blocks: tuple[Block, ...] = (
            table,
            self._changes(),
            *self._remarks(),
            _PROXY_CAVEAT,
            Note(footer),
        )
        headline = f"Wrote {self.output}, which {outcome.format(self._question.twins())}."
        return View(headline, tone, blocks)

    def _changes(self) -> str:
        rows, affected = self._rows, self.before.discriminated
        total = rows.training + rows.validation + rows.held_out
        ratio = (
            f", or {self.changed / affected:.2f} for each row discriminated against"
            if affected
            else ""
        )
        return (
            f"Decisions changed: {self.changed:,} of these rows{ratio}; "
            f"{self.changed_in_all_rows:,} of all {total:,}."
        )

    def _remarks(self) -> Iterator[str]:
        if self.after.verdict != "fair" and self.method == "retrain":
            names = listed(self._question.protected)
            yield f"Retraining makes witnesses rare. For a proof, cut {names} off: --method blind."
        fallen = tuple(
            class_name(name)
            for name, recall in self.before.recall.items()
            if (recall or 0) - (self.after.recall[name] or 0) > _NOTABLE_LOSS
        )
        if fallen:
            yield f"The recall of {listed(fallen)} fell. {_WHY_IT_FELL[self.fit]}"
        if not self._finished:
            yield "The training was cut short, and its best step so far kept. Raise the --timeout."
        if self._rows.skipped:
            yield f"Rows skipped, as they lack a usable value or label: {self._rows.skipped:,}."


def _cells(model: Assessment) -> dict[str, str]:
    def share(value: float | None, otherwise: str = "too few rows") -> str:
        return otherwise if value is None else percent(value)

    unsettled = f" ({model.unknown:,} not settled)" if model.unknown else ""
    cells = {
        "rows discriminated against": f"{model.discriminated:,}{unsettled}",
        "share of the domain (estimated)": share(model.share, "no estimate"),
        "verdict on the domain": model.verdict,
        **{
            f"difference in positive rates by {name}": share(gap)
            for name, gap in model.gaps.items()
        },
    }
    if model.accuracy is not None:
        cells["accuracy"] = percent(model.accuracy)
        cells |= {f"recall of {class_name(name)}": share(x) for name, x in model.recall.items()}
        cells["AUC"] = "too few rows" if model.auc is None else f"{model.auc:.3f}"
    return cells
