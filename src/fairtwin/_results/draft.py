"""The result of ``init``."""

from dataclasses import dataclass
from typing import Any

from fairtwin._base import exact
from fairtwin._model.domain import Feature
from fairtwin._readers.drafting.draft import Draft
from fairtwin._results.view import Block, Command, Note, Table, View, Viewable
from fairtwin._results.witness import JSON_FORMAT

_MOST_VALUES = 4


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
        draft, domain = self.draft, self.draft.content.domain
        return {
            "format": JSON_FORMAT,
            "output": self.output,
            "rows": draft.rows,
            "features": list(domain.names),
            "protected": [domain.names[index] for index in draft.content.protected],
            "label": draft.label,
            "accuracy": None if draft.score is None else draft.score.accuracy,
            "majority": None if draft.score is None else draft.score.majority,
            "warnings": list(draft.warnings),
            "notes": list(draft.notes),
            "seconds": self.seconds,
        }

    def _view(self) -> View:
        draft, content = self.draft, self.draft.content
        rows = tuple(map(_row, content.domain.features))
        blocks: list[Block] = [
            Table(("feature", "type", "values"), rows, marked=frozenset(content.protected))
        ]
        if draft.score is not None:
            blocks.append(
                f"Accuracy on {draft.label!r}: {draft.score.accuracy:.1%}. Always answering the "
                f"commonest class gives {draft.score.majority:.1%}."
            )
        blocks += [f"WARNING: {warning}" for warning in draft.warnings]
        if draft.notes:
            blocks.append(Note("\n".join(f"- {note}" for note in draft.notes)))
        blocks += ["Compare the spec with how the model was trained. Then:", Command(self.command)]
        headline = f"Wrote {self.output}: {len(rows)} features, from {draft.rows:,} rows."
        return View(headline, "unsure" if draft.warnings else "neutral", tuple(blocks))


def _row(feature: Feature) -> tuple[str, str, str]:
    scaled = ", scaled" if feature.scale else ""
    if feature.kind != "category":
        ends = (_short(exact.plain(end)) for end in (feature.low, feature.high))
        return feature.name, feature.kind + scaled, " to ".join(ends)
    shown = ", ".join(map(_short, feature.values[:_MOST_VALUES]))
    rest = len(feature.values) - _MOST_VALUES
    return feature.name, feature.encoding + scaled, shown + f" and {rest} more" * (rest > 0)


def _short(value: object) -> str:
    return f"{value:.7g}" if isinstance(value, float) else str(value)
