"""Which features carry the difference between two groups."""

from dataclasses import dataclass
from typing import Any

from fairtwin._results.documents import fields
from fairtwin._results.impact import decision
from fairtwin._results.view import Table, listed

ATTRIBUTION_METHOD = (
    "These are estimates of Shapley values. Rows of the two groups were paired at random, and one "
    "was turned into the other a feature at a time, in random order. A feature's part is the "
    "average change that it makes, and is negative if it brings the groups closer. That shows what "
    "the model responds to, not why the groups differ."
)

_MOST_CARRIERS = 6


@dataclass(frozen=True)
class Carrier:
    """A feature's part in the difference of two groups. Features that rules tie count as one."""

    features: tuple[str, ...]
    amount: float
    standard_error: float

    def to_dict(self) -> dict[str, Any]:
        return fields(self, "features amount standard_error")


@dataclass(frozen=True)
class Attribution:
    """The difference between two groups' rates of one class, split among the features."""

    #: ``None`` where the difference is in a regressor's mean prediction.
    label: int | None
    lowest: str
    highest: str
    difference: float
    #: The largest first. They add up to the difference.
    carriers: tuple[Carrier, ...]

    def to_dict(self) -> dict[str, Any]:
        return fields(self, "label lowest highest difference carriers")

    @property
    def between(self) -> tuple[str, str]:
        return self.lowest, self.highest

    def sentence(self) -> str:
        first = self.carriers[0]
        share, names = first.amount / self.difference, listed(first.features)
        return f"The largest part of that difference, {share:.0%}, comes through {names}."

    def table(self, feature: str, names: tuple[str, ...]) -> Table:
        """Name the largest parts, and add up the rest."""
        shown = sorted(self.carriers, key=lambda x: -abs(x.amount))[:_MOST_CARRIERS]
        parts = [(listed(x.features), x.amount) for x in self.carriers if x in shown]
        if len(shown) < len(self.carriers):
            rest = self.difference - sum(x.amount for x in shown)
            parts.append(("all other features", rest))
        write = amount_text if self.label is None else _points
        unit, what = "amount", f"{amount_text(self.difference)} in the mean prediction"
        if self.label is not None:
            unit = "percentage points"
            what = f"{_points(self.difference)} points in {decision(names[self.label])}"
        groups = " and ".join(f"{feature}={value}" for value in self.between)
        return Table(
            ("feature", "share", unit),
            tuple((name, f"{x / self.difference:z.0%}", write(x)) for name, x in parts),
            f"What carries the difference of {what} between {groups}",
            bars={1: [min(max(x / self.difference, 0), 1) for _, x in parts]},
        )


def amount_text(number: float | None) -> str:
    """Write a regressor's figure with about four digits."""
    if number is None:
        return "-"
    return f"{number:z,.0f}" if abs(number) >= 1000 else f"{number:z.4g}"


def _points(share: float) -> str:
    return f"{100 * share:z.1f}"
