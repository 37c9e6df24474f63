"""A spec's ``rules`` and ``alike`` values."""

import re
from collections.abc import Sequence
from dataclasses import replace

from fairtwin._base.errors import InputError, quote
from fairtwin._model.domain import Alike, Domain
from fairtwin._model.feature import Feature
from fairtwin._model.rulebook import overlap
from fairtwin._model.rules import Condition, Interval, Rule
from fairtwin._readers.conditions import code_of, find_feature, narrowed, parse_condition

_ARROW = re.compile("<->|->|↔|→")
_BOTH_WAYS = ("<->", "↔")
# Each ordered pair of alike values is a variable of the provers, as an input of the model is.
_MOST_PAIRS = 10_000


def with_rules(domain: Domain, texts: Sequence[str]) -> Domain:
    """Return the domain with these rules, unless they contradict each other."""
    rules = tuple(dict.fromkeys(rule for text in texts for rule in _parse(domain, text)))
    ruled = replace(domain, rules=rules)
    _require_consistent(ruled)
    return ruled


def _parse(domain: Domain, text: str) -> list[Rule]:
    """Names and values may hold arrows themselves, so each arrow is tried."""
    place, errors = f"rule {quote(text)}", []
    for arrow in _ARROW.finditer(text):
        try:
            left, right = (
                _side(domain, side, place) for side in (text[: arrow.start()], text[arrow.end() :])
            )
        except InputError as error:
            errors.append(error)
            continue
        ways = [(left, right), (right, left)][: 1 + (arrow[0] in _BOTH_WAYS)]
        return [Rule(first, _or_missing(domain, second), text) for first, second in ways]
    if len(errors) == 1:
        raise errors[0]
    raise InputError(
        f"{place} needs one arrow, -> or <->, between two conditions. "
        "Write it like 'relationship=Husband -> sex=Male'."
    )


def _side(domain: Domain, text: str, place: str) -> Condition:
    if not text.strip():
        raise InputError(f"{place}: one side is empty. Put a condition on each side of the arrow.")
    condition = parse_condition(domain, text, place)
    feature = domain.features[condition.feature]
    # Each listed number has to be a value, since a slip of the pen would weaken the rule unseen.
    singles = [condition.intervals[k : k + 1] for k in range(len(condition.intervals))]
    for part in singles or [condition.intervals]:
        narrowed(feature, replace(condition, intervals=part), place, "Correct the rule.")
    return condition


def _or_missing(domain: Domain, conclusion: Condition) -> Condition:
    """A missing value breaks no rule."""
    if (blank := domain.features[conclusion.feature].blank) is None:
        return conclusion
    return replace(conclusion, intervals=(*conclusion.intervals, Interval(blank, blank)))


def _require_consistent(domain: Domain) -> None:
    """Refuse two rules that ask the impossible of everyone whom one of them is about."""
    book = domain.rulebook
    for (first, second), rules in book.by_features.items():
        applies = book.truths(first, [rule.premise for rule in rules])
        needs = book.truths(second, [rule.conclusion for rule in rules])
        clashes = ~(overlap(applies, ~applies) | overlap(needs, needs))
        if clashes.any():
            one, other = (quote(rules[k].text) for k in divmod(int(clashes.argmax()), len(rules)))
            raise InputError(
                f"the rules {one} and {other} contradict each other: no value of "
                f"{quote(domain.names[second])} meets both. Correct or remove one."
            )
    if _leaves_no_one(domain):
        raise InputError(
            f"the rules {', '.join(map(quote, _culprits(domain)))} contradict each other: "
            "no one meets them all. Correct or remove one."
        )


def _leaves_no_one(domain: Domain) -> bool:
    book = domain.rulebook
    return any(len(book.excluded(index)) == len(cells) for index, cells in book.cells.items())


def _culprits(domain: Domain) -> list[str]:
    """Drop the rules without which the rest still leave no one, in ever shorter runs."""
    texts = list(dict.fromkeys(rule.text for rule in domain.rules))
    for size in (1 << power for power in reversed(range(len(texts).bit_length()))):
        for run in [set(texts[k : k + size]) for k in range(0, len(texts), size)]:
            rest = replace(domain, rules=tuple(x for x in domain.rules if x.text not in run))
            domain = rest if _leaves_no_one(rest) else domain
        texts = list(dict.fromkeys(rule.text for rule in domain.rules))
    return texts


def parse_alike(domain: Domain, table: object, protected: Sequence[int]) -> tuple[Alike, ...]:
    """Read the table from a category's name to lists of its values."""
    form = 'Write it like alike = { relationship = [["Husband", "Wife"]] }.'
    if not isinstance(table, dict):
        raise InputError(f"'alike' must be a table. {form}")
    found: list[Alike] = []
    for name, lists in table.items():
        index, place = find_feature(domain, name, "'alike'"), f"'alike' for {quote(name)}"
        feature = domain.features[index]
        if feature.kind != "category":
            raise InputError(f"{place}: it is no category. Give a number a --tolerance instead.")
        if index in protected:
            raise InputError(f"{place}: it is protected, so it may differ anyway. Remove it here.")
        if not isinstance(lists, list) or not all(isinstance(x, list) for x in lists):
            raise InputError(f"{place} must be a list of lists of values. {form}")
        for values in lists:
            taken = [code for other in found if other.feature == index for code in other.codes]
            found.append(Alike(index, _codes(feature, values, taken, place)))
    if sum(len(alike.codes) ** 2 for alike in found) > _MOST_PAIRS:
        raise InputError(f"'alike' makes over {_MOST_PAIRS:,} pairs of values. List fewer.")
    return tuple(sorted(found))


def _codes(
    feature: Feature, values: list[object], taken: Sequence[int], place: str
) -> tuple[int, ...]:
    codes = [code_of(feature, value, place) for value in values]
    for position, code in enumerate(codes):
        if code in taken or code in codes[:position]:
            raise InputError(
                f"{place}: {quote(feature.values[code])} is listed twice. "
                "Put all the values that it is like into one list."
            )
    if len(codes) < 2:
        raise InputError(f"{place}: each list needs two values or more. Add one, or remove it.")
    return tuple(sorted(codes))
