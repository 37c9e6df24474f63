"""Rules that hold in every row, far beyond chance, and so may hold for every person.

A rule takes people out of the question. So only what the rows show plainly is proposed.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import permutations

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.errors import InputError, quote
from fairtwin._base.frozen import frozen, frozen_value
from fairtwin._model.domain import Domain
from fairtwin._model.feature import BLANK, Feature, Value
from fairtwin._readers.rules import with_rules

# A rule needs this many rows that would break it if the two features were unrelated. By chance
# none does about once in 500 million.
_EXPECTED = 20
# And this share of all rows, since a large table also shows what is merely very uncommon.
_EXPECTED_SHARE = 0.0025
# Premises are values of a feature that has at most this many.
_MOST_LEVELS = 64
_MOST_RULES = 200
# Pairs of features, times rows. With more, the last features are not searched.
_MOST_WORK = 400_000_000
_LEAST_COST = 20_000
# A tie to a protected feature that so few rows break is pointed out, since they may be typos.
_MOST_EXCEPTIONS, _EXCEPTIONAL = 5, 0.005
# A set of integers has up to this many, each in at least this many rows.
_MOST_INTEGERS, _ROWS_AN_INTEGER = 12, 10


@frozen_value
class Proposal:
    #: Each rule's text, and how many rows its premise holds in.
    rules: dict[str, int]
    alike: dict[str, list[Value]]
    #: The only values of some integer features, by name.
    sets: dict[str, tuple[int, ...]]
    #: What was seen, and cannot be turned on.
    notes: tuple[str, ...]

    def __bool__(self) -> bool:
        return bool(self.rules or self.sets)

    def borne_out(self, domain: Domain, points: Floats) -> "Proposal":
        """Keep what also holds in these points, in which values may be missing."""
        rules = {text: rows for text, rows in self.rules.items() if _holds(text, domain, points)}
        sets = {
            name: values
            for name, values in self.sets.items()
            if np.isin(points[:, domain.names.index(name)], [*values, BLANK]).all()
        }
        return Proposal(rules, self.alike if rules else {}, sets, self.notes)


@frozen
class _Column:
    feature: Feature
    protected: bool
    #: Its distinct numbers, each row's position among them, and how many rows have each.
    levels: Floats
    codes: Ints
    counts: Ints

    @property
    def discrete(self) -> bool:
        return 1 < len(self.levels) <= _MOST_LEVELS

    def shown(self, code: int) -> str:
        level = float(self.levels[code])
        return str(
            self.feature.show(level) if self.feature.values else exact.plain(exact.decimal(level))
        )

    def among(self, codes: Sequence[int], sign: str = "=") -> str:
        return f"{self.feature.name}{sign}{','.join(map(self.shown, codes))}"


@frozen
class _Pair:
    """What the rows with each value of ``first`` have of ``second``."""

    first: _Column
    second: _Column

    @cached_property
    def ends(self) -> tuple[Ints, Ints]:
        """The least and the greatest code of ``second``, for each code of ``first``."""
        low, high = np.full((2, len(self.first.levels)), [[len(self.second.levels)], [0]])
        np.minimum.at(low, self.first.codes, self.second.codes)
        np.maximum.at(high, self.first.codes, self.second.codes)
        return low, high

    @cached_property
    def table(self) -> Ints:
        """How many rows have each pair of codes."""
        shape = len(self.first.levels), len(self.second.levels)
        cells = self.first.codes * shape[1] + self.second.codes
        return np.bincount(cells, minlength=math.prod(shape)).reshape(shape)

    @cached_property
    def unexpected(self) -> Floats:
        """For each code of ``first``, how many rows would lie beyond ``ends`` by chance."""
        (low, high), below = self.ends, np.append(0, self.second.counts.cumsum())
        return np.asarray(self.first.counts * (1 - (below[high + 1] - below[low]) / below[-1]))

    @property
    def support(self) -> float:
        """How many rows must break a rule about one value, were the features unrelated."""
        return max(_EXPECTED, _EXPECTED_SHARE * len(self.first.codes))

    @cached_property
    def fixed(self) -> Bools:
        """Which values of ``first`` fix ``second``. If all do, the rare ones are believed too."""
        single = np.equal(*self.ends)
        if single.all() and self.unexpected[self.first.counts > 1].sum() >= _EXPECTED:
            return np.asarray(single & (np.median(self.first.counts) > 1))
        return np.asarray(single & (self.unexpected >= self.support))

    @property
    def bands(self) -> bool:
        """Whether the values of ``first`` are ranges of the number ``second``."""
        low, high = (np.sort(end) for end in self.ends)
        apart = (high[:-1] < low[1:]).all() and (low < high).any()
        return bool(apart and not self.second.feature.values and self.unexpected.sum() >= _EXPECTED)


def propose(domain: Domain, points: Floats, lines: Ints, protected: Sequence[int]) -> Proposal:
    """Find what holds in all of the points [rows, features], which stand on ``lines``."""
    columns = [
        _Column(
            f, i in protected, *np.unique(points[:, i], return_inverse=True, return_counts=True)
        )
        for i, f in enumerate(domain.features)
    ]
    sets = {c.feature.name: tuple(map(int, c.levels)) for c in columns if _is_set(c)}
    most = math.isqrt(_MOST_WORK // max(len(points), _LEAST_COST))
    varying = (column for column in columns if len(column.levels) > 1)
    columns = sorted(varying, key=lambda column: not column.protected)[:most]
    pairs = {(a, b): _Pair(a, b) for a, b in permutations(columns, 2) if a.discrete}
    rules: dict[str, int] = {}
    alike: dict[str, list[Value]] = {}
    notes: list[str] = []
    for (a, b), pair in pairs.items():
        reverse = pairs.get((b, a))
        found = dict(_rules(pair, reverse, columns.index(a) < columns.index(b)))
        own, other = (a, b) if a.protected else (b, a)
        if found and own.protected and not other.protected:
            if other.feature.values and (values := _tied(_Pair(other, own))):
                known = alike.setdefault(other.feature.name, [])
                known += [value for value in values if value not in known]
            elif _decides(pair, reverse, other):
                notes.append(
                    f"{quote(other.feature.name)} settles {quote(own.feature.name)} in every row. "
                    "As a rule, that would leave no twins. Protect both, and then add it."
                )
                continue
        if b.protected and b.discrete and a.feature.values and not a.protected:
            notes += _near_misses(pair, lines)
        rules |= found
    ranked = set(sorted(rules, key=lambda text: -rules[text])[:_MOST_RULES])
    kept = {t: n for t, n in rules.items() if t in ranked and _holds(t, domain, points)}
    return Proposal(kept, alike if kept else {}, sets, tuple(dict.fromkeys(notes)))


def _is_set(column: _Column) -> bool:
    """Counts thin out before their gaps begin, while codes such as 3, 6 and 7 are all common."""
    if column.feature.kind != "integer" or len(column.levels) == len(column.feature.present):
        return False
    return 1 < len(column.levels) <= _MOST_INTEGERS and column.counts.min() >= _ROWS_AN_INTEGER


def _rules(pair: _Pair, reverse: _Pair | None, leading: bool) -> Iterator[tuple[str, int]]:
    """Yield the pair's rules. One that both orders would give comes from the ``leading`` one."""
    a, b, (low, _) = pair.first, pair.second, pair.ends
    if reverse is not None and reverse.bands:
        return
    if pair.bands:
        yield from _bands(pair)
        return
    for code in np.flatnonzero(pair.fixed).tolist():
        mutual = reverse is not None and bool(reverse.fixed[low[code]])
        if leading or not mutual:
            arrow = "<->" if mutual else "->"
            yield f"{a.among([code])} {arrow} {b.among([low[code]])}", int(a.counts[code])
    if reverse is not None and leading and a.feature.values and b.feature.values:
        never = (pair.table == 0) & (np.outer(a.counts, b.counts) >= pair.support * a.counts.sum())
        never &= ~pair.fixed[:, None] & ~reverse.fixed
        for code in np.flatnonzero(never.any(axis=1)).tolist():
            excluded = b.among(np.flatnonzero(never[code]).tolist(), "!=")
            yield f"{a.among([code])} -> {excluded}", int(a.counts[code])


def _bands(pair: _Pair) -> Iterator[tuple[str, int]]:
    """The cuts lie somewhere between the rows, so each band reaches up to its neighbours' rows."""
    a, b, (low, high) = pair.first, pair.second, pair.ends
    order, step = np.argsort(low).tolist(), int(b.feature.kind == "integer")
    for before, code, after in zip([None, *order], order, [*order[1:], None], strict=False):
        start = (
            b.feature.low if before is None else exact.decimal(b.levels[high[before]].item()) + step
        )
        end = b.feature.high if after is None else exact.decimal(b.levels[low[after]].item()) - step
        span = f"={exact.plain(start)}..{exact.plain(end)}"
        if before is None or after is None:
            span = f"<={exact.plain(end)}" if before is None else f">={exact.plain(start)}"
        yield f"{a.among([code])} -> {b.feature.name}{span}", int(a.counts[code])


def _decides(pair: _Pair, reverse: _Pair | None, column: _Column) -> bool:
    """Tell whether each value of ``column`` leaves one value of the pair's other column."""
    outward, inward = (pair, reverse) if pair.first is column else (reverse, pair)
    return bool((outward and outward.fixed.all()) or (inward and inward.bands))


def _tied(pair: _Pair) -> list[Value]:
    """Return the values of ``first`` between which a twin must move when ``second`` changes."""
    if not pair.first.discrete:
        return []
    tied = np.arange(len(pair.first.levels))
    if not pair.bands:
        if not pair.second.discrete:
            return []
        tied = np.flatnonzero(pair.fixed | _nearly_fixed(pair))
        if len(set(pair.table[tied].argmax(axis=1))) < 2:
            return []
    return [pair.first.feature.show(level) for level in pair.first.levels[tied].tolist()]


def _nearly_fixed(pair: _Pair) -> Bools:
    counts, usual = pair.first.counts, pair.table.argmax(axis=1)
    exceptions = counts - pair.table.max(axis=1)
    expected = counts * (1 - pair.second.counts[usual] / counts.sum())
    few = exceptions <= np.minimum(_MOST_EXCEPTIONS, _EXCEPTIONAL * counts)
    return np.asarray((exceptions > 0) & few & (expected >= pair.support * (1 + exceptions)))


def _near_misses(pair: _Pair, lines: Ints) -> Iterator[str]:
    a, b = pair.first, pair.second
    for code in np.flatnonzero(_nearly_fixed(pair)).tolist():
        usual = int(pair.table[code].argmax())
        broken = lines[(a.codes == code) & (b.codes != usual)].tolist()
        yield (
            f"Rows with {a.among([code])} have {b.among([usual])}, but for "
            f"line{'s' * (len(broken) > 1)} {', '.join(map(str, broken))}. If that is a typo, "
            "correct it, and it becomes a rule."
        )


def _holds(text: str, domain: Domain, points: Floats) -> bool:
    """Read a rule back, since a name or a value may hold the signs of a condition."""
    with contextlib.suppress(InputError):
        return all(rule.met(points).all() for rule in with_rules(domain, [text]).rules)
    return False
