"""The warning that a model is fair only because it never changes its answer."""

from dataclasses import dataclass
from typing import Any

from fairtwin._results.witness import class_name

ADVICE = (
    "Check the spec's ranges, scales and order, and that the model is a classifier, not a "
    "regressor."
)


@dataclass(frozen=True)
class OneClass:
    """Everyone in the domain gets one label, or seems to."""

    label: int
    name: str
    #: Whether that is proved. If not, it holds for ``samples`` random people.
    proved: bool
    samples: int

    def to_dict(self) -> dict[str, Any]:
        return {"label": self.label, "proved": self.proved}

    def sentence(self) -> str:
        name = class_name(self.name)
        if self.proved:
            finding = f"Everyone in the domain gets the same class ({name}), so this says little."
        else:
            finding = (
                f"All {self.samples:,} people drawn at random from the domain get the same class "
                f"({name}). That everyone does is not proved, but this result may say little."
            )
        return f"{finding} {ADVICE}"
