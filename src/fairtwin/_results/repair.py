"""The result of ``repair``."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias

from fairtwin._results.check import Verdict
from fairtwin._results.question import Question
from fairtwin._results.view import Block, Note, Table, Tone, View, Viewable, listed, percent
from fairtwin._results.witness import JSON_FORMAT

Method: TypeAlias = Literal["blind", "retrain"]

_PROXY_CAVEAT = (
    "Blindness does not remove proxies: other features may stand in for the protected ones, so "
    "groups can still get different outcomes. The gap is between the groups that fare most unalike."
)
_OUTCOMES: dict[Verdict, tuple[str, Tone]] = {
    "fair": ("is proved fair: no two people {} get different decisions", "good"),
    "unfair": ("is unfair: some people {} get different decisions", "bad"),
    "unknown": ("is not proved fair: people {} may get different decisions", "unsure"),
}
# A loss of accuracy beyond this is pointed out.
_NOTABLE_LOSS = 0.02


@dataclass(frozen=True)
class RowCounts:
    training: int
    validation: int
    held_out: int
    skipped: int


@dataclass(frozen=True)
class Assessment:
    """How one model does. Shares and gaps are fractions of 1."""

    #: On the held-out rows.
    accuracy: float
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

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        return {
            "format": JSON_FORMAT,
            "method": self.method,
            "output": str(self.output),
            "question": self._question.to_dict(),
            "rows": asdict(self._rows),
            "before": asdict(self.before),
            "after": asdict(self.after),
            "training_finished": self._finished,
            "seconds": self.seconds,
        }

    def _view(self) -> View:
        rows, (outcome, tone) = self._rows, _OUTCOMES[self.after.verdict]
        titles = [
            "accuracy",
            "rows discriminated against",
            "share of the domain (estimated)",
            "verdict on the domain",
            *(f"gap in positive rates by {name}" for name in self.after.gaps),
        ]
        table = Table(
            ("", "before", "after"),
            tuple(zip(titles, _cells(self.before), _cells(self.after), strict=True)),
            f"On {rows.held_out:,} rows that the repair did not see",
        )
        footer = (
            f"{self.seconds:.2f} s, method {self.method}, {rows.training:,} rows to train on and "
            f"{rows.validation:,} to choose the best step"
        )
        blocks: tuple[Block, ...] = (table, *self._remarks(), _PROXY_CAVEAT, Note(footer))
        headline = f"Wrote {self.output}, which {outcome.format(self._question.twins())}."
        return View(headline, tone, blocks)

    def _remarks(self) -> Iterator[str]:
        if self.after.verdict != "fair" and self.method == "retrain":
            names = listed(self._question.protected)
            yield f"Retraining makes witnesses rare. For a proof, cut {names} off: --method blind."
        if self.before.accuracy - self.after.accuracy > _NOTABLE_LOSS:
            yield (
                "The accuracy fell. Part of that may be unreal: the original has an advantage "
                "if it was trained on the held-out rows."
            )
        if not self._finished:
            yield "The training was cut short, and its best step so far kept. Raise the --timeout."
        if self._rows.skipped:
            yield f"Rows skipped, as they lack a usable value or label: {self._rows.skipped:,}."


def _cells(model: Assessment) -> list[str]:
    unsettled = f" ({model.unknown:,} not settled)" if model.unknown else ""
    return [
        percent(model.accuracy),
        f"{model.discriminated:,}{unsettled}",
        "no estimate" if model.share is None else percent(model.share),
        model.verdict,
        *("too few rows" if gap is None else percent(gap) for gap in model.gaps.values()),
    ]
