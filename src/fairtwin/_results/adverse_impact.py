"""What the top of a result says about groups, whatever the verdict on twins."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from fairtwin._base import exact
from fairtwin._base.exact import Rational
from fairtwin._results.groups import FOUR_FIFTHS, Impact, Ratio
from fairtwin._results.view import Flag, listed

Gate: TypeAlias = Literal["passed", "failed", "unknown"]

_MOST_NAMED = 4
_STATISTIC = "This is a statistic of the rows, apart from the verdict on twins."


@dataclass(frozen=True)
class AdverseImpact:
    impacts: Sequence[Impact]
    label_names: tuple[str, ...]
    #: The least impact ratio that passes, if the user has set one.
    least: Rational | None = None

    @property
    def lowest(self) -> Ratio | None:
        found = (impact.lowest(impact.favourable) for impact in self.impacts)
        return min(filter(None, found), key=lambda x: x.value, default=None)

    @property
    def gate(self) -> Gate | None:
        if self.least is None:
            return None
        if self.lowest and self.lowest.value < self.least:
            return "failed"
        return "unknown" if self._without_ratio() else "passed"

    def flags(self, *, passed: bool) -> list[Flag]:
        """With no favourable label, rates are only flagged beside a verdict that has ``passed``."""
        flags = [*self._under(max(self.least or 0, FOUR_FIFTHS))]
        if self.gate == "unknown":
            detail = (
                f"An impact ratio needs two groups of {listed(self._without_ratio())} in the rows, "
                "and a row that gets the favourable label."
            )
            flags.append(Flag("The least impact ratio could not be checked.", detail))
        for impact in self.impacts if passed else ():
            if impact.favourable is None and (ratio := impact.far_apart()):
                detail = (
                    f"In the data, {ratio.rates_text(self.label_names)}. {_STATISTIC} For impact "
                    "ratios, name the label that people want as 'favourable' in the spec."
                )
                flags.append(Flag(f"The groups of {impact.feature} fare very differently.", detail))
        return flags

    def _under(self, limit: Rational) -> Iterator[Flag]:
        for impact in self.impacts:
            ratios = impact.ratios(impact.favourable).values()
            if not (low := sorted((x for x in ratios if x.value < limit), key=lambda x: x.value)):
                continue
            first, own = low[0], self.least
            broken, name = FOUR_FIFTHS, "four fifths"
            if own is not None and first.value < own and own != FOUR_FIFTHS:
                broken, name = (
                    own,
                    f"{'four fifths and ' * first.low}the {exact.plain(own)} asked for",
                )
            chance = ", so chance could explain it" * (first.interval[1] >= max(broken, limit))
            detail = (
                f"In the data, {first.rates_text(self.label_names)}. The impact ratio is the first "
                f"rate over the second. Its 95% interval is {first.interval_text()}{chance}."
            )
            if others := [f"{x.group.value} ({x.text(limit)})" for x in low[1:]]:
                rest = len(others) - _MOST_NAMED
                named = (*others[:_MOST_NAMED], *[f"{rest} more"] * (rest > 0))
                detail += f" Also too low: {listed(named)}."
            yield Flag(
                f"The impact ratio of {impact.feature} {first.group.value} is "
                f"{first.text(broken)}, under {name}.",
                f"{detail} {_STATISTIC}",
            )

    def _without_ratio(self) -> tuple[str, ...]:
        return tuple(x.feature for x in self.impacts if not x.ratios(x.favourable))
