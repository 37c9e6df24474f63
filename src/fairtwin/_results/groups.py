"""How the groups of a protected feature fare in a table. These are statistics, never proofs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fairtwin._base.exact import Rational
from fairtwin._base.statistics import ratio_interval
from fairtwin._results.attribution import ATTRIBUTION_METHOD, Attribution, amount_text
from fairtwin._results.documents import fields
from fairtwin._results.impact import Direction, Proxies, decision
from fairtwin._results.view import Block, Note, Table, listed, percent
from fairtwin._results.witness import class_name

#: The usual sign of adverse impact, from the US guidelines on employee selection.
FOUR_FIFTHS = Rational(4, 5)
#: The rate of a smaller group is mostly noise.
SMALL_GROUP = 30

_AMOUNTS = "mean_prediction mean_error mean_absolute_error"
# More columns of bars do not fit on the page.
_MOST_BARS = 3


@dataclass(frozen=True)
class Amounts:
    """A regressor's figures for one group. An error is the prediction less the true amount."""

    mean_prediction: float | None
    #: How many rows have a true amount.
    labelled: int = 0
    mean_error: float | None = None
    mean_absolute_error: float | None = None


@dataclass(frozen=True)
class Group:
    """The rows that share a value, or a range of values, of one protected feature."""

    feature: str
    value: str
    #: Rows that lack the value are no group of people, and are compared with none.
    missing: bool
    rows: int
    #: For each class, how many affected rows get it, or for a gap or a ratio lean towards it.
    by_label: tuple[int, ...]
    #: For each class, how many rows get it. Rows that were not reached have none.
    decisions: tuple[int, ...]
    #: For each class, how many rows have it as their true outcome, and how many of those get
    #: another. Empty without a label column.
    outcomes: tuple[int, ...]
    errors: tuple[int, ...]
    #: ``None`` unless the model is a regressor. With no threshold, it has no ``decisions``.
    amounts: Amounts | None

    @property
    def decided(self) -> int:
        return sum(self.decisions)

    @property
    def rates(self) -> tuple[float, ...] | None:
        return tuple(count / self.decided for count in self.decisions) if self.decided else None

    @property
    def labelled(self) -> int:
        return sum(self.outcomes) or (self.amounts.labelled if self.amounts else 0)

    @property
    def accuracy(self) -> float | None:
        return 1 - sum(self.errors) / sum(self.outcomes) if any(self.outcomes) else None

    @property
    def error_rates(self) -> tuple[float | None, ...] | None:
        pairs = zip(self.errors, self.outcomes, strict=True)
        return tuple(wrong / count if count else None for wrong, count in pairs) or None

    def to_dict(self) -> dict[str, Any]:
        two = self.error_rates if len(self.errors) == 2 else None
        return fields(
            self,
            "feature value rows by_label rates labelled accuracy error_rates",
            discriminated=sum(self.by_label),
            false_positive_rate=two and two[0],
            false_negative_rate=two and two[1],
        ) | (fields(self.amounts, _AMOUNTS) if self.amounts else {})


@dataclass(frozen=True)
class ImpactRatio:
    """One group's rate of a class, over that of the group with the highest rate."""

    label: int
    group: Group
    highest: Group

    @cached_property
    def value(self) -> Rational:
        own, other = (
            Rational(x.decisions[self.label], x.decided) for x in (self.group, self.highest)
        )
        return own / other

    @cached_property
    def interval(self) -> tuple[float, float]:
        if self.group is self.highest:
            return 1.0, 1.0
        own, other = ((x.decisions[self.label], x.decided) for x in (self.group, self.highest))
        return ratio_interval(*own, *other)

    @property
    def low(self) -> bool:
        return bool(self.value < FOUR_FIFTHS)

    def text(self, limit: Rational = FOUR_FIFTHS) -> str:
        """Write the ratio with enough digits to show on which side of a limit it lies."""
        texts = (f"{float(self.value):.{digits}f}" for digits in range(2, 17))
        return next((x for x in texts if (Rational(x) < limit) == (self.value < limit)), "")

    def interval_text(self) -> str:
        return "{:.2f} to {:.2f}".format(*self.interval)


@dataclass(frozen=True)
class Impact:
    """The statistics of one protected feature."""

    feature: str
    groups: tuple[Group, ...]
    #: The class that a person wants, if the spec says.
    favourable: int | None
    #: ``None`` if no affected row's twin differs in this feature.
    direction: Direction | None
    #: ``None`` if there are too few rows, groups or other features.
    proxies: Proxies | None
    #: ``None`` if it was not asked for, or if chance explains the difference.
    attribution: Attribution | None

    def ratios(self, label: int | None) -> dict[Group, ImpactRatio]:
        """Return each group's ratio for a class. That takes two groups, and one row with it."""
        groups = [group for group in self.groups if group.decided and not group.missing]
        if label is None or len(groups) < 2 or not any(x.decisions[label] for x in groups):
            return {}
        # Of groups with equal rates, the largest gives the narrowest intervals.
        highest = max(groups, key=lambda x: (Rational(x.decisions[label], x.decided), x.decided))
        return {group: ImpactRatio(label, group, highest) for group in groups}

    def lowest(self, label: int | None) -> ImpactRatio | None:
        return min(self.ratios(label).values(), key=lambda x: x.value, default=None)

    @property
    def _classes(self) -> range:
        return range(len(self.groups[0].decisions))

    def far_apart(self) -> ImpactRatio | None:
        """Return the lowest ratio of any class that is under four fifths beyond chance."""
        ratios = (x for label in self._classes for x in self.ratios(label).values() if x.low)
        clear = (x for x in ratios if x.interval[1] < FOUR_FIFTHS)
        return min(clear, key=lambda x: x.value, default=None)

    def to_dict(self) -> dict[str, Any]:
        ratios = [x and float(x.value) for x in map(self.lowest, self._classes)]
        return fields(self, "feature direction proxies attribution", rate_ratios=ratios)

    def group_dicts(self) -> Iterator[dict[str, Any]]:
        ratios = self.ratios(self.favourable)
        for group in self.groups:
            ratio = ratios.get(group)
            yield group.to_dict() | {
                "impact_ratio": ratio and float(ratio.value),
                "impact_interval": ratio and list(ratio.interval),
            }

    def _ratio_sentence(self, names: tuple[str, ...]) -> str:
        """Say what goes under the table of rates."""
        ratios = ((name, self.lowest(label)) for label, name in enumerate(names))
        parts = tuple(f"{x.text()} for {decision(name)}" for name, x in ratios if x)
        if not parts:
            return f"Fewer than two groups of {self.feature} have decisions to compare."
        if self.favourable is None:
            text = f"Lowest rate over highest, by {self.feature}: {listed(parts)}."
        elif self.ratios(self.favourable):
            text = (
                f"A group's impact ratio is its rate of {decision(names[self.favourable])} over "
                "the highest group's. Under four fifths, 0.80, is the usual sign of adverse "
                "impact. The interval shows how far it could differ in other rows like these."
            )
        else:
            text = f"No group gets {decision(names[self.favourable])}, so there is no impact ratio."
        if small := sum(0 < x.decided < SMALL_GROUP and not x.missing for x in self.groups):
            groups = "One group has" if small == 1 else f"{small} groups have"
            text += f" {groups} under {SMALL_GROUP} rows, so this may be mostly chance."
        return text

    def _rate_table(self, names: tuple[str, ...]) -> Table | None:
        rated = [(group, group.rates) for group in self.groups if group.rates]
        if len(rated) < 2:
            return None
        title, wanted = "How often each group gets each decision", self.favourable
        if wanted is None or not (ratios := self.ratios(wanted)):
            rows = tuple((group.value, *map(percent, rates)) for group, rates in rated)
            shares = enumerate(zip(*(rates for _, rates in rated), strict=True), 1)
            bars = dict(shares) if len(names) <= _MOST_BARS else {}
            return Table((self.feature, *map(class_name, names)), rows, title, bars=bars)
        return Table(
            (self.feature, "rows", class_name(names[wanted]), "impact ratio", "95% interval"),
            tuple(
                (x.value, f"{x.decided:,}", rate(rates[wanted]), *_ratio_cells(ratios.get(x)))
                for x, rates in rated
            ),
            f"How often each group gets {decision(names[wanted])}",
            frozenset(i for i, (x, _) in enumerate(rated) if x in ratios and ratios[x].low),
            {2: [rates[wanted] for _, rates in rated]},
        )

    def _error_table(self, names: tuple[str, ...]) -> Table | None:
        if not self.groups[0].outcomes:
            return None
        ways = [f"{class_name(name)} missed" for name in names]
        if len(names) == 2:
            ways = [f"wrongly {class_name(name)}" for name in names[::-1]]
        rows = tuple(
            (x.value, f"{x.labelled:,}", *map(rate, (x.accuracy, *(x.error_rates or ()))))
            for x in self.groups
        )
        header = self.feature, "rows with an outcome", "accuracy", *ways
        return Table(header, rows, "Accuracy and errors by group")

    def _amount_table(self) -> Table | None:
        """Return a regressor's predictions, and its errors where the true amounts are known."""
        found = [(x, x.amounts) for x in self.groups if x.amounts]
        if not found:
            return None
        header = self.feature, "rows", "mean prediction", "mean error", "mean absolute error"
        shown = len(header) if any(x.labelled for _, x in found) else 3
        means = ((g, (x.mean_prediction, x.mean_error, x.mean_absolute_error)) for g, x in found)
        rows = ((g.value, f"{g.rows:,}", *map(amount_text, x))[:shown] for g, x in means)
        return Table(header[:shown], tuple(rows), "Predictions by group")

    def blocks(self, names: tuple[str, ...]) -> Iterator[Block]:
        """Yield the statistics, each table with what explains it."""
        if table := self._rate_table(names):
            yield table
        if self._classes and (table or self.favourable is not None):
            yield self._ratio_sentence(names)
        if table := self._amount_table():
            yield table
            if len(table.header) > 3:
                yield Note(
                    "An error is the prediction less the true amount, in rows that have one."
                )
        if self.attribution:
            yield from (self.attribution.table(self.feature, names), Note(ATTRIBUTION_METHOD))
        if self.proxies:
            yield f"Proxies: {self.proxies.sentence(self.feature).replace('The', 'the', 1)}"
        if table := self._error_table(names):
            yield from (table, Note(_errors_sentence(names)))


def _errors_sentence(names: tuple[str, ...]) -> str:
    """Explain the last columns of the table of errors."""
    if len(names) > 2:
        return "A class is missed in a row that has it as its true outcome, and gets another."
    return " ".join(
        f"Wrongly {class_name(given)}: of the rows whose true outcome is {decision(true)}, the "
        f"share that gets {decision(given)} (the false {kind} rate)."
        for kind, (true, given) in (("positive", names), ("negative", names[::-1]))
    )


def rate(share: float | None) -> str:
    """Write a rate with one decimal, unless that would show a few rows as none."""
    if share is None:
        return "-"
    return f"{share:.1%}" if 0.001 <= share <= 0.999 else percent(share)


def _ratio_cells(ratio: ImpactRatio | None) -> tuple[str, str]:
    if ratio is None:
        return "-", "-"
    return ratio.text(), "(the highest)" if ratio.group is ratio.highest else ratio.interval_text()
