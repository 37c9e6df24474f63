"""The options that name features: ``--protected``, ``--where`` and ``--tolerance``."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from fairtwin._base import exact
from fairtwin._base.errors import InputError, quote, suggest
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Constraint, Domain
from fairtwin._model.feature import MISSING, Feature
from fairtwin._model.rules import ENDLESS, Condition, Interval

_OPERATOR = re.compile(r"\s*(<=|>=|!=|==|≤|≥|<|>|=)\s*")
_SPELLINGS = {"==": "=", "≤": "<=", "≥": ">="}
_FORMS = "Write it like age=30, age=30..35, age>=30 or race=White,Black."


def find_feature(domain: Domain, name: str, place: str) -> int:
    """Return the position of the named feature."""
    names = _names(domain)
    if str(name).strip() not in names:
        raise InputError(f"{place}: there is no feature {quote(name)}. {suggest(name, names)}")
    return names.index(str(name).strip())


def split_names(names: str | Iterable[str], known: Collection[str], place: str) -> list[str]:
    """Return names given as a list or as ``"a,b"``. Those in ``known`` may hold commas."""
    if isinstance(names, str):
        return _split_list(names, known)
    if not isinstance(names, Iterable):
        raise InputError(f"{place} must be a name or a list of names, not {quote(names)}.")
    return [str(name) for name in names]


def parse_protected(domain: Domain, names: str | Iterable[str], place: str) -> tuple[int, ...]:
    """Return the sorted positions of features given as a list or as ``"a,b"``."""
    listed = split_names(names, _names(domain), place)
    return tuple(sorted({find_feature(domain, name, place) for name in listed}))


def parse_amount(value: object, place: str) -> Rational:
    """Read a margin or a tolerance."""
    try:
        amount = exact.decimal(str(value))
    except ValueError:
        amount = -exact.ONE
    if not 0 <= amount <= 10**100:
        raise InputError(f"{place} must be a number from 0 to 1e100, not {quote(value)}.")
    return amount


def parse_tolerances(
    domain: Domain, tolerance: Mapping[str, float] | str | Iterable[str]
) -> dict[int, Rational]:
    """Return the amount for each feature's position, from a mapping or ``"name=5"`` texts."""
    pairs: list[tuple[str, object]] = []
    # A pandas Series has items, without being a mapping.
    if hasattr(tolerance, "items"):
        pairs = list(tolerance.items())
    else:
        several = isinstance(tolerance, Iterable) and not isinstance(tolerance, str)
        for text in tolerance if several else [tolerance]:
            name, sign, number = str(text).rpartition("=")
            if not sign:
                raise InputError(f"tolerance {quote(text)}: write it like age=5.")
            pairs.append((name.strip(), number))
    amounts: dict[int, Rational] = {}
    for name, value in pairs:
        place = f"tolerance for {quote(name)}"
        index = find_feature(domain, name, place)
        if domain.features[index].kind == "category":
            raise InputError(f"{place}: it is a category. Give tolerances to numeric features.")
        amount = parse_amount(value, f"The {place}")
        if amounts.setdefault(index, amount) != amount:
            raise InputError(f"{place}: two amounts are given. Keep one.")
    return amounts


def restrict(domain: Domain, text: str) -> Domain:
    """Return the part of the domain that meets one ``--where`` condition."""
    place = f"condition {quote(text)}"
    condition, features = parse_condition(domain, text, place), list(domain.features)
    index, constraints = condition.feature, domain.constraints
    features[index] = narrowed(features[index], condition, place, "Widen the condition.")
    # A range includes its ends, so only a constraint can leave one out.
    low, high, open_low, open_high = condition.intervals[0]
    for sign, edge, is_open in ((1, low, open_low), (-1, high, open_high)):
        if is_open and features[index].contains(edge):
            weights = tuple(Rational(sign * (i == index)) for i in range(len(features)))
            constraints += (Constraint(weights, sign * edge, strict=True),)
    return replace(domain, features=tuple(features), constraints=constraints)


def parse_condition(domain: Domain, text: str, place: str) -> Condition:
    """Read a condition on one feature, without regard to its range. A missing value meets none."""
    index, operator, right = _split(domain, str(text).strip(), place)
    feature = domain.features[index]
    if feature.kind == "category":
        if operator not in ("=", "!="):
            raise InputError(f"{place}: {quote(feature.name)} is a category. Use = or !=.")
        named = _codes(feature, right, place)
        if feature.blank in named:
            raise InputError(
                f"{place}: a missing value meets no condition. To name it, list nan among the "
                f"values of {quote(feature.name)}, in place of missing = true."
            )
        codes = range(len(feature.values) - feature.missing)
        numbers = [k for k in codes if (k in named) == (operator == "=")]
    elif operator == "!=":
        raise InputError(f"{place}: != is for categories. Give a range with <, > or =.")
    elif operator == "=" and "," in right:
        numbers = _listed_numbers(feature, right, place)
    else:
        interval = _interval(feature, operator, right, place)
        if feature.missing:
            interval = interval._replace(high=min(interval.high, MISSING / 2))
        return Condition(index, (interval,))
    return Condition(index, tuple(map(Interval.at, numbers)))


def narrowed(feature: Feature, condition: Condition, place: str, remedy: str) -> Feature:
    """Return the feature with only the values that meet the condition, and their limits."""
    intervals, kept = condition.intervals, None
    if len(intervals) != 1:
        kept = with_values(feature, [int(x.low) for x in intervals if feature.contains(x.low)])
    elif feature.allowed is not None:
        kept = with_values(feature, [x for x in feature.allowed if condition.holds(Rational(x))])
    else:
        low, high = max(intervals[0].low, feature.low), min(intervals[0].high, feature.high)
        if low < high or (low == high and condition.holds(low)):
            kept = replace(feature, low=low, high=high)
    if kept is None:
        raise InputError(
            f"{place} leaves no value of {quote(feature.name)}, which may be "
            f"{describe_values(feature)}. {remedy}"
        )
    return replace(kept, required=kept.missing and not kept.values)


def describe_values(feature: Feature) -> str:
    """Write the feature's values as the right side of a condition that selects them."""
    if feature.kind == "category" or feature.allowed is not None:
        text = ",".join(str(feature.show(code)) for code in feature.present)
        return text.replace(",", ", ") if feature.kind == "integer" and _grouped(text) else text
    low, high = exact.plain(feature.low), exact.plain(feature.high)
    return str(low) if low == high else f"{low}..{high}"


def _names(domain: Domain) -> list[str]:
    """Spaces around a name, as a table's header may have them, need not be typed."""
    return [name.strip() for name in domain.names]


def _split(domain: Domain, condition: str, place: str) -> tuple[int, str, str]:
    """Names and values may hold operators themselves, as in ``status=<200``."""
    for name in sorted(_names(domain), key=len, reverse=True):
        if condition.startswith(name) and (match := _OPERATOR.match(condition, len(name))):
            operator = _SPELLINGS.get(match.group(1), match.group(1))
            return find_feature(domain, name, place), operator, condition[match.end() :]
    if match := _OPERATOR.search(condition):
        find_feature(domain, condition[: match.start()], place)
    raise InputError(f"{place} has no comparison. {_FORMS}")


def code_of(feature: Feature, value: object, place: str) -> int:
    """Return the position of a category's value."""
    codes, name = _spellings(feature), str(value).strip()
    if name not in codes:
        raise InputError(
            f"{place}: {quote(feature.name)} has no value {quote(name)}. "
            f"{suggest(name, feature.values)}"
        )
    return codes[name]


def _codes(feature: Feature, text: str, place: str) -> set[int]:
    return {code_of(feature, name, place) for name in _split_list(text, _spellings(feature))}


def _spellings(feature: Feature) -> dict[str, int]:
    codes = {str(value).strip(): code for code, value in enumerate(feature.values)}
    for code, value in enumerate(feature.values):
        if isinstance(value, bool):
            codes.setdefault(str(value).lower(), code)
        elif isinstance(value, float) and value.is_integer():
            # A model that was trained on a column with blanks spells the spec's 2 as 2.0.
            codes.setdefault(str(int(value)), code)
    return codes


def _split_list(text: str, known: Collection[str]) -> list[str]:
    """Split at commas, but keep together the longest run of pieces that is a known name."""
    most = 1 + max((name.count(",") for name in known), default=0)
    pieces, names = text.split(","), []
    while pieces:
        runs = [",".join(pieces[:length]).strip() for length in range(most, 0, -1)]
        names.append(next((run for run in runs if run in known), runs[-1]))
        del pieces[: 1 + names[-1].count(",")]
    return names


def _grouped(text: str) -> bool:
    """Tell whether a list of numbers also reads as one number with thousands separators."""
    return bool(re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+", text))


def _listed_numbers(feature: Feature, text: str, place: str) -> list[int]:
    if feature.kind == "real":
        raise InputError(f"{place}: a real feature takes one value or one range. {_FORMS}")
    if _grouped(text):
        raise InputError(
            f"{place} may be one number or a list. Write {text.replace(',', '')}, "
            f"or {quote(text.replace(',', ', '))} with spaces."
        )
    numbers = {_number(feature, part, place) for part in text.split(",")}
    return sorted(int(x) for x in numbers if x.denominator == 1)


def _number(feature: Feature, text: str, place: str) -> Rational:
    try:
        number = exact.decimal(text)
    except ValueError:
        raise InputError(f"{place}: {quote(text.strip())} is not a number. {_FORMS}") from None
    # Like the ends of a spec's ranges, it must be a number that a point of floats can hold.
    return exact.decimal(float(text)) if feature.kind == "real" else number


def _interval(feature: Feature, operator: str, text: str, place: str) -> Interval:
    if operator == "=":
        if "..." in text:
            raise InputError(f"{place}: a range has two dots. Write it like 0..5 or 0..0.5.")
        first, dots, last = text.partition("..")
        low, high = (_number(feature, end, place) for end in (first, last if dots else first))
        if low > high:
            raise InputError(f"{place}: the range runs backwards. Put the smaller number first.")
    else:
        edge = _number(feature, text, place)
        low, high = (edge, ENDLESS) if operator[0] == ">" else (-ENDLESS, edge)
    if feature.kind == "real":
        return Interval(low, high, operator == ">", operator == "<")
    return Interval(
        Rational(math.floor(low) + 1 if operator == ">" else math.ceil(low)),
        Rational(math.ceil(high) - 1 if operator == "<" else math.floor(high)),
    )


def with_values(feature: Feature, numbers: list[int]) -> Feature | None:
    """Return the feature with just these sorted whole numbers, if there are any."""
    if not numbers:
        return None
    allowed = tuple(numbers) if numbers[-1] - numbers[0] >= len(numbers) else None
    return replace(feature, low=Rational(numbers[0]), high=Rational(numbers[-1]), allowed=allowed)
