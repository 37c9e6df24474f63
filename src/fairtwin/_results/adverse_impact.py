"""What the top of a result says about groups, whatever the verdict on twins."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from fairtwin._base import exact
from fairtwin._base.exact import Rational
from fairtwin._base.wording import abridged
from fairtwin._results.groups import FOUR_FIFTHS, Impact, ImpactRatio, rate
from fairtwin._results.impact import decision
from fairtwin._results.view import Flag, listed

Gate: TypeAlias = Literal["passed", "failed", "unknown"]

_MOST_NAMED = 4
_STATISTIC = "This is a statistic of the rows, apart from the verdict on twins."


@dataclass(frozen=True)
class AdverseImpact:
    impacts: Sequence[Impact]
    label_names: tuple[str, ...]
    #: The least impact ratio that passes, if the user has set one.
    least: Rational | None
    #: Whether the table has further rows on which the model may decide.
    partial: bool

    @property
    def lowest(self) -> ImpactRatio | None:
        found = (impact.lowest(impact.favourable) for impact in self.impacts)
        return min(filter(None, found), key=lambda x: x.value, default=None)

    @property
    def gate(self) -> Gate | None:
        if self.least is None:
            return None
        if self.lowest and self.lowest.value < self.least:
            return "failed"
        undecided = any(x.decided < x.rows for x in self.impacts[0].groups)
        return "unknown" if self.partial or undecided or self._without_ratio() else "passed"

    def flags(self, *, passed: bool) -> list[Flag]:
        """With no favourable label, rates are only flagged beside a verdict that has ``passed``."""
        flags = []
        for impact in self.impacts:
            ratios = sorted(impact.ratios(impact.favourable).values(), key=lambda x: x.value)
            if low := [x for x in ratios if x.value < max(self.least or 0, FOUR_FIFTHS)]:
                flags.append(self._too_low(impact, *low))
            elif passed and impact.favourable is None and (ratio := impact.far_apart()):
                detail = (
                    f"{_rates(ratio)}. {_STATISTIC} For impact ratios, name the label that people "
                    "want as 'favourable' in the spec."
                )
                flags.append(Flag(f"{self._how_often(ratio, FOUR_FIFTHS)}.", detail))
        if self.gate == "unknown":
            detail = "That needs a decision for every row."
            if names := self._without_ratio():
                detail = f"That needs two groups of {listed(names)}, and a favourable decision."
            flags.append(Flag("The least impact ratio could not be checked.", detail))
        return flags

    def _too_low(self, impact: Impact, ratio: ImpactRatio, *others: ImpactRatio) -> Flag:
        limit, name = FOUR_FIFTHS, "four fifths"
        if self.least is not None and ratio.value < self.least != FOUR_FIFTHS:
            limit = self.least
            name = "four fifths and " * ratio.low + f"the {exact.plain(limit)} asked for"
        chance = ", so chance could explain it" * (ratio.interval[1] >= max(limit, FOUR_FIFTHS))
        sentences = [
            f"{_rates(ratio)}. The ratio's 95% interval is {ratio.interval_text()}{chance}."
        ]
        if others:
            named = (f"{x.group.value} ({x.text(limit)})" for x in others)
            sentences.append(f"Also too low: {abridged(named, _MOST_NAMED)}.")
        if (split := impact.attribution) and split.between == (
            ratio.group.value,
            ratio.highest.value,
        ):
            sentences.append(split.sentence())
        headline = f"{self._how_often(ratio, limit)}: an impact ratio under {name}."
        return Flag(headline, " ".join([*sentences, _STATISTIC]))

    def _how_often(self, ratio: ImpactRatio, limit: Rational) -> str:
        own, other = (f"{x.feature}={x.value}" for x in (ratio.group, ratio.highest))
        label = decision(self.label_names[ratio.label])
        return f"The group {own} gets {label} {ratio.text(limit)} times as often as {other}"

    def _without_ratio(self) -> tuple[str, ...]:
        return tuple(x.feature for x in self.impacts if not x.ratios(x.favourable))


def _rates(ratio: ImpactRatio) -> str:
    own, other = (
        f"{rate(x.decisions[ratio.label] / x.decided)} of the {x.decided:,} rows "
        f"with {x.feature}={x.value}"
        for x in (ratio.group, ratio.highest)
    )
    return f"That is {own}, against {other}"
