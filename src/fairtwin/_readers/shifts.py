"""A spec's shifts, such as ``{ feature = "hours", by = "sex", amounts = { Female = -6 } }``."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from fairtwin._base.errors import InputError, quote
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Feature
from fairtwin._model.shift import Shift
from fairtwin._readers.conditions import code_of, describe_values, find_feature

FORM = '{ feature = "hours", by = "sex", amounts = { Female = -6 } }'
#: Provers give each value of ``by`` a variable for each twin.
MOST_VALUES = 1000


def parse_shifts(
    domain: Domain, entries: Sequence[Mapping[str, Any]], number: Callable[[object, str], Rational]
) -> tuple[Shift, ...]:
    """``number`` reads an amount, given its place for messages."""
    found: dict[tuple[int, int], Shift] = {}
    for position, entry in enumerate(entries, 1):
        name, other, given = map(entry.get, ("feature", "by", "amounts"))
        if not (isinstance(name, str) and isinstance(other, str) and isinstance(given, dict)):
            raise InputError(f"shift {position} is incomplete. Write it like {FORM}.")
        place = f"the shift of {quote(name)} by {quote(other)}"
        index, by = (find_feature(domain, x, place) for x in (name, other))
        feature, cause = domain.features[index], domain.features[by]
        require_shiftable(feature, cause, place)
        for own in (domain.names[i] for i in (index, by) if domain.derived[i]):
            raise InputError(
                f"{place}: {quote(own)} has a formula. Name one of its sources instead."
            )
        if (index, by) in found:
            raise InputError(f"{place} is listed twice. Put all of its amounts into one.")
        amounts = {
            _value(cause, key, place): number(x, f"{place}: the amount for {quote(key)}")
            for key, x in given.items()
        }
        if not amounts or len(amounts) < len(given):
            raise InputError(f"{place}: give one amount for each value that has one, as in {FORM}.")
        if feature.kind == "integer" and any(x.denominator != 1 for x in amounts.values()):
            raise InputError(
                f"{place}: {quote(name)} is an integer, so its amounts must be whole. "
                'Round them, or write type = "real".'
            )
        found[index, by] = Shift(index, by, dict(sorted(amounts.items())))
    return tuple(found[key] for key in sorted(found))


def require_shiftable(feature: Feature, by: Feature, place: str) -> None:
    if feature.kind == "category":
        raise InputError(
            f"{place}: {quote(feature.name)} is a category, and only a number can be shifted. "
            "List its values as 'alike', or protect it too."
        )
    if feature.name == by.name:
        raise InputError(f"{place}: no feature shifts with itself. Shift an unprotected one.")
    if by.kind == "real" or len(by.options) > MOST_VALUES:
        raise InputError(
            f"{place}: {quote(by.name)} has too many values to give each an amount. Shift by a "
            f"category, or by an integer with up to {MOST_VALUES:,} values."
        )


def _value(feature: Feature, key: str, place: str) -> int:
    if feature.kind == "category":
        return code_of(feature, key, place)
    if not re.fullmatch(r"[+-]?[0-9]{1,20}", key) or int(key) not in feature.options:
        raise InputError(
            f"{place}: {quote(feature.name)} has no value {quote(key)}. "
            f"Name one of {describe_values(feature)}."
        )
    return int(key)
