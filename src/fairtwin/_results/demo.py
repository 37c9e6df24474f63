"""The result of ``demo``."""

from dataclasses import dataclass
from typing import Any

from fairtwin._results.check import CheckResult
from fairtwin._results.documents import JSON_FORMAT
from fairtwin._results.view import Command, View

_OPENING = (
    "A small neural network decides on loans. It learned from invented past decisions that "
    "favoured men. Can sex alone change its decision?"
)
_BETWEEN = "Almost every model flips someone near its boundary. Does it flip anyone clearly?"


@dataclass(frozen=True)
class DemoResult:
    """Two checks of the bundled model: one that finds a witness, and one that proves."""

    plain: CheckResult
    at_margin: CheckResult
    #: ``(purpose, command)``
    next_steps: tuple[tuple[str, str], ...]
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        return {
            "format": JSON_FORMAT,
            "black_box": False,
            "checks": [self.plain.to_dict(), self.at_margin.to_dict()],
            "next": [command for _, command in self.next_steps],
            "seconds": self.seconds,
        }

    def views(self) -> tuple[View, ...]:
        """Return the screen in parts, so that each verdict keeps its own colour."""
        steps = tuple(Command(f"# {purpose}", command) for purpose, command in self.next_steps)
        return (
            View(_OPENING, "neutral"),
            self.plain._view(),
            View(_BETWEEN, "neutral"),
            self.at_margin._view(),
            View("Try next:", "neutral", steps),
        )
