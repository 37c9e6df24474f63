"""What an audit shows about real people: who is affected and how, and proxies."""

import shlex
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from fairtwin._base.wording import plural
from fairtwin._results.figures import grouped
from fairtwin._results.view import Block, Command, listed

STATISTICS_CAVEAT = "Directions and all figures on groups are statistics of these rows, not proofs."

_SIGNIFICANT = 0.05
# A direction with less than this share of the pairs is only a lean.
_MOSTLY = 0.75
#: The least AUC for each word.
_STRENGTHS = ((0.9, "very well"), (0.75, "well"), (0.6, "somewhat"), (0.0, "barely"))


def decision(label: str) -> str:
    """Set a label off from the sentence around it, so that any name reads well."""
    return f"class {label}" if label.isdigit() else f'"{label}"'


@dataclass(frozen=True)
class Direction:
    """The most uneven split of the pairs that differ in one protected feature."""

    #: A class, and the two sides: a value and the rest, or "higher" and "lower".
    label: int
    to: str
    rather_than: str
    ordered: bool
    #: In how many pairs the first side gets the class and the second does not, and the reverse.
    pairs: int
    reverse: int
    #: Of a two-sided sign test, multiplied by the number of splits that were compared.
    p_value: float
    #: For a gap or a ratio, "score" or "prediction". A side then "gets" the class for which it
    #: scores higher, and class 1 stands for the higher prediction.
    compares: str = "decision"

    @property
    def one_sided(self) -> bool:
        return self.p_value < _SIGNIFICANT

    @property
    def summary(self) -> str:
        if not self.one_sided:
            return "both ways" if self.reverse else "too few to tell"
        if self.pairs < _MOSTLY * (self.pairs + self.reverse):
            return "both ways, with a lean"
        return "mostly one-sided" if self.reverse else "one-sided"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"one_sided": self.one_sided}

    def sides(self, feature: str) -> tuple[str, str]:
        if self.ordered:
            return f"the {self.to} {feature}", f"the {self.rather_than} {feature}"
        return (
            f"{feature} {self.to}",
            f"{feature} {self.rather_than}" if self.rather_than else f"another {feature}",
        )

    def outcome(self, side: str, names: tuple[str, ...]) -> str:
        """Say in a few words what goes to one of the ``sides``."""
        only = f"{decision(names[self.label])} only"
        return f"{only if self.compares == 'decision' else self._prize(names)} with {side}"

    def _prize(self, names: tuple[str, ...]) -> str:
        if self.compares == "prediction":
            return f"{'higher' if self.label else 'lower'} prediction"
        return f"higher score for {decision(names[self.label])}"

    def sentence(self, feature: str, names: tuple[str, ...]) -> str:
        first, second = self.sides(feature)
        name = names[self.label]
        subject = f"Class {name}" if name.isdigit() else f"The decision {decision(name)}"
        if self.compares != "decision":
            subject = f"The {self._prize(names)}"
        size = "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.2g}"
        chance = "That is beyond chance" if self.one_sided else "Chance could explain that"
        return (
            f"{subject} goes to the twin with {first}, and not "
            f"the one with {second}, in {self.pairs:,} {plural('pair', self.pairs)}; the reverse "
            f"in {self.reverse:,}. {chance} ({size})."
        )


@dataclass(frozen=True)
class Proxies:
    """How well the unprotected features predict a protected one, on rows they were not fit to."""

    auc: float
    #: The features that predict it best by themselves, and their AUCs.
    strongest: tuple[tuple[str, float], ...]
    #: How many rows were used.
    rows: int
    beyond_chance: bool
    #: Which features are categories, and so cannot be shifted.
    categories: frozenset[str]

    def to_dict(self) -> dict[str, Any]:
        strongest = [{"feature": name, "auc": auc} for name, auc in self.strongest]
        return {"auc": self.auc, "strongest": strongest, "rows": self.rows}

    def sentence(self, feature: str) -> str:
        strength = next(word for least, word in _STRENGTHS if self.auc >= least)
        strength = strength if self.beyond_chance else "no better than luck might"
        text = (
            f"The other features predict {feature} {strength} (AUC {self.auc:.2f}, where 0.5 is "
            "chance and 1 is perfect)."
        )
        if self.strongest:
            text += (
                f" Strongest alone: {listed(tuple(f'{n} ({x:.2f})' for n, x in self.strongest))}."
            )
        return text


def advice_blocks(protected: tuple[str, ...], found: Sequence[Proxies]) -> list[Block]:
    """Say how to let twins differ in proxies too: the strongest that were ``found``, or any."""
    named = {name: name in x.categories for x in found for name, _ in x.strongest}
    numbers, categories = (tuple(x for x in named if named[x] == kind) for kind in (False, True))
    blocks: list[Block] = []
    if numbers or not named:
        options = f"--protected {_joined(protected)} --shift {_joined(numbers or ('NUMBER',))}"
        blocks += [
            f"To ask about twins who also differ in {listed(numbers or ('a number',))}, by as much "
            "as their groups do, draft the spec again with these options added:",
            Command(f"fairtwin init ... {options}"),
        ]
    if categories or not named:
        options = f"--protected {_joined(protected + (categories or ('CATEGORY',)))}"
        blocks += [
            f"To ask about twins who also differ in {listed(categories or ('a category',), 'or')}:",
            Command(f"fairtwin check ... {options}"),
        ]
    return blocks


def _joined(names: Sequence[str]) -> str:
    return shlex.quote(",".join(names))


@dataclass(frozen=True)
class Shift:
    """How far affected rows' scores lie from their twins': in points, or a regressor's units."""

    median: float
    largest: float

    def texts(self, *, regression: bool) -> tuple[str, str]:
        """Write the median with its unit, and the largest."""
        if regression:
            return grouped(float(f"{self.median:.4g}")), grouped(float(f"{self.largest:.4g}"))
        return f"{points(self.median)} points", points(self.largest)

    def sentence(self, *, regression: bool) -> str:
        median, largest = self.texts(regression=regression)
        start = f"The {'prediction' if regression else 'score'} moves by {median}"
        if median.removesuffix(" points") == largest:
            return f"{start}."
        return f"{start} at the median, and by up to {largest}."


def points(amount: float) -> str:
    return f"{amount:.1f}" if amount >= 1 else f"{amount:.2g}"
