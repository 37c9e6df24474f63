"""The result of ``init``."""

from dataclasses import dataclass, replace
from typing import Any

from fairtwin._base import exact
from fairtwin._base.wording import abridged
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Feature
from fairtwin._results.documents import JSON_FORMAT
from fairtwin._results.view import Block, Command, Note, Table, View, Viewable

#: Starts the warning that ends in a suggestion.
BETTER = "Another recipe fits the labels better"

_MOST_VALUES = 4


@dataclass(frozen=True)
class Accuracy:
    """How the model does on the labels when the spec feeds it."""

    share: float
    #: How always answering the commonest class does.
    majority: float
    auc: float


@dataclass(frozen=True)
class Match:
    """How closely the spec reproduces the user's own scores."""

    rows: int
    largest_error: float
    sentence: str


@dataclass(frozen=True, eq=False)
class Draft:
    text: str
    domain: Domain
    protected: tuple[int, ...]
    rows: int
    label: str | None
    accuracy: Accuracy | None
    match: Match | None
    #: What was guessed, or could not be checked.
    notes: tuple[str, ...]
    #: Signs that the spec is wrong.
    warnings: tuple[str, ...]
    #: Those that hold in every row, whether they are turned on or not.
    rules: tuple[str, ...]
    black_box: bool
    regression: bool
    #: The share of the label's variance that a regressor explains when the spec feeds it.
    r2: float | None


@dataclass(frozen=True)
class DraftResult(Viewable):
    """A drafted spec, where it was written, and how far to trust it."""

    draft: Draft
    output: str
    #: The command that puts the spec to use.
    command: str
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        draft, domain = self.draft, self.draft.domain
        accuracy, match = draft.accuracy, draft.match
        return {
            "format": JSON_FORMAT,
            "output": self.output,
            "rows": draft.rows,
            "features": list(domain.names),
            "protected": [domain.names[index] for index in draft.protected],
            "task": "regression" if draft.regression else "classification",
            "label": draft.label,
            "r2": draft.r2,
            "accuracy": accuracy and accuracy.share,
            "majority": accuracy and accuracy.majority,
            "auc": accuracy and accuracy.auc,
            "scores": match and {"rows": match.rows, "largest_error": match.largest_error},
            "rules": list(draft.rules),
            "black_box": draft.black_box,
            "warnings": list(draft.warnings),
            "notes": list(draft.notes),
            "seconds": self.seconds,
        }

    def _view(self) -> View:
        draft, accuracy = self.draft, self.draft.accuracy
        blocks: list[Block] = []
        for warning in draft.warnings:
            # A suggested command stands last, and must not be wrapped.
            text, _, command = warning.partition("): " if warning.startswith(BETTER) else "\0")
            blocks += [f"WARNING: {text}):", Command(command)] if command else [f"WARNING: {text}"]
        rows = tuple(map(_row, draft.domain.features))
        blocks.append(Table(("feature", "type", "values"), rows, marked=frozenset(draft.protected)))
        blocks += [draft.match.sentence] if draft.match else []
        if accuracy:
            blocks.append(
                f"Accuracy on {draft.label!r}: {accuracy.share:.1%}, with an AUC of "
                f"{accuracy.auc:.3f}. Always answering the commonest class gives "
                f"{accuracy.majority:.1%}."
            )
        if draft.r2 is not None:
            blocks.append(
                f"The model predicts {draft.label!r} with an R² of {draft.r2:.3g}. A perfect fit "
                "gives 1, and always predicting the mean gives 0."
            )
        if draft.notes:
            blocks.append(Note(*(f"- {note}" for note in draft.notes)))
        task = (
            "Check the ranges and what is protected"
            if draft.match
            else "Compare the spec with how the model was trained"
        )
        blocks += [f"{task}. Then:", Command(self.command)]
        features = f"{len(rows)} features{' of a regressor' * draft.regression}"
        headline = f"Wrote {self.output}: {features}, from {draft.rows:,} rows."
        if draft.r2 is not None and draft.r2 <= 0 and not draft.match:
            headline = f"This draft may be wrong: it fits no better than the mean. {headline}"
        if accuracy and accuracy.share < accuracy.majority and not draft.match:
            headline = f"This draft may be wrong: its accuracy is under the majority's. {headline}"
        return View(headline, "unsure" if draft.warnings else "neutral", tuple(blocks))


def _row(feature: Feature) -> tuple[str, str, str]:
    if feature.missing:
        name, shown, values = _row(replace(feature, values=feature.values[:-1], missing=False))
        return name, shown, f"{values}, or missing"
    kind: str = feature.encoding if feature.values and feature.input else feature.kind
    kind += ", scaled" * bool(feature.scale) + ", not an input" * (not feature.input)
    if feature.allowed:
        return feature.name, kind, ", ".join(map(str, feature.allowed))
    if feature.kind != "category":
        ends = (_short(exact.plain(end)) for end in (feature.low, feature.high))
        return feature.name, kind, " to ".join(ends)
    shown = abridged(map(_short, feature.values), _MOST_VALUES)
    return feature.name, kind, shown


def _short(value: object) -> str:
    return f"{value:.7g}" if isinstance(value, float) else str(value)
