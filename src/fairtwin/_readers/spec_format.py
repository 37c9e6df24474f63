"""The spec file's content, checked key by key."""

import math
import re
import sys
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, get_args

from fairtwin._base import exact
from fairtwin._base.errors import InputError, quote, suggest
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Encoding, Feature, Kind, Value, canonical, marks_missing
from fairtwin._readers.conditions import parse_protected, with_values
from fairtwin._readers.constraints import parse_constraints
from fairtwin._readers.rules import parse_alike, with_rules
from fairtwin._readers.shifts import FORM, parse_shifts
from fairtwin._readers.tasks import is_regression

FORMAT = 1

_TOP_KEYS = (
    "format",
    "task",
    "protected",
    "threshold",
    "labels",
    "favourable",
    "constraints",
    "rules",
    "alike",
    "shifts",
    "features",
)
_NUMERIC_KEYS = ("name", "type", "min", "max", "scale", "typical", "input", "missing", "formula")
_INTEGER_KEYS = (*_NUMERIC_KEYS, "values")
_CATEGORY_KEYS = ("name", "type", "encoding", "values", "scale", "typical", "input", "missing")
_KEYS = {"real": _NUMERIC_KEYS, "integer": _INTEGER_KEYS, "category": _CATEGORY_KEYS}
#: Whole numbers up to here, and sums of two of them, are exact in float64.
LARGEST_WHOLE = 2**51
_LARGEST = 1e100
_MOST_INPUTS = 10_000
# A constraint or rule is a row with a weight for each input. Setting up more takes many seconds.
_MOST_LAWS, _MOST_RULES, _MOST_WEIGHTS = 25_000, 5_000, 2_000_000


@frozen_value
class SpecContent:
    domain: Domain
    protected: tuple[int, ...] = ()
    threshold: Rational | None = None
    labels: tuple[str, ...] | None = None
    favourable: str | None = None
    regression: bool = False


def parse_spec(text: str, source: str) -> SpecContent:
    """Parse the TOML text of a spec. Messages start with ``source``."""
    try:
        return _content(tomllib.loads(text))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except ValueError as error:
        problem = str(error)[:200]
        hint = _toml_hint(text, problem)
        raise InputError(f"{source}: this is not valid TOML: {problem}. {hint}") from None
    except RecursionError:
        raise InputError(f"{source}: it is nested too deeply. A spec has three levels.") from None


def _toml_hint(text: str, problem: str) -> str:
    """Show the line at fault, and name what a word processor or a web page may have put there."""
    place = re.search(r"at line (\d+)", problem)
    if place is None:
        return "Check that the file is complete, and that every bracket and quote is closed."
    line = text.split("\n")[int(place[1]) - 1].strip(" \t")
    if re.search("[“”‘’]", line):
        return "Use straight quotes."
    if "\xa0" in line:
        return "Replace the no-break space on that line with a plain one."
    return f"Correct that place, in or just before {quote(line)}."


def _content(table: Mapping[str, Any]) -> SpecContent:
    version = table.get("format")
    if version is None:
        raise InputError(f"the key 'format' is missing. Start the spec with: format = {FORMAT}")
    if type(version) is not int:
        raise InputError(f"'format' must be a whole number, without quotes: format = {FORMAT}")
    if version != FORMAT:
        raise InputError(
            f"format {quote(version)} is not one that this release reads. "
            f"Write format = {FORMAT}, or upgrade fairtwin."
        )
    _known_keys(table, _TOP_KEYS, "at the top")
    entries = _list(table, "features", dict, "tables such as { name = ..., type = ... }")
    features = tuple(_feature(entry, number) for number, entry in enumerate(entries, 1))
    inputs = sum(feature.width or len(feature.values) or 1 for feature in features)
    if inputs > _MOST_INPUTS or not Domain(features).width:
        raise InputError(f"'features' must describe from 1 to {_MOST_INPUTS} inputs of the model.")
    _distinct([feature.name.strip() for feature in features], "the feature")
    texts = _list(table, "constraints", str, "texts such as 'years_employed <= age - 16'")
    rules = _list(table, "rules", str, "texts such as 'age<18 -> job=none'")
    if len(rules) > _MOST_RULES:
        raise InputError(
            f"it has over {_MOST_RULES:,} rules. Join some, by listing several values."
        )
    if len(texts) + len(rules) > (most := min(_MOST_LAWS, _MOST_WEIGHTS // inputs)):
        raise InputError(
            f"it has {len(texts) + len(rules):,} constraints and rules, and with {inputs:,} inputs "
            f"the limit is {most:,}. Remove those that others imply, or narrow the ranges instead."
        )
    domain = Domain(features, tuple(parse_constraints(texts, features)))
    if formulas := {i: entry["formula"] for i, entry in enumerate(entries) if "formula" in entry}:
        from fairtwin._readers.formulas import with_formulas

        domain = with_formulas(domain, formulas)
    protected = parse_protected(domain, _list(table, "protected", str, "names"), "'protected'")
    domain = with_rules(domain, rules)
    domain = replace(domain, alike=parse_alike(domain, table.get("alike", {}), protected))
    regression = is_regression(table.get("task"))
    shifts = _list(table, "shifts", dict, f"tables such as {FORM}")
    for number, entry in enumerate(shifts, 1):
        _known_keys(entry, ("feature", "by", "amounts"), f"in shift {number}")
    domain = replace(domain, shifts=parse_shifts(domain, shifts, _number))
    threshold = None
    if "threshold" in table:
        threshold = _number(table["threshold"], "'threshold'")
        if not regression and not 0 < threshold < 1:
            raise InputError(
                "'threshold' is a probability. Put it strictly between 0 and 1, or for a model "
                'that predicts a number, write task = "regression".'
            )
    labels = tuple(map(str, _list(table, "labels", str | int, "names")))
    _distinct(labels, "the label")
    if not isinstance(wanted := table.get("favourable"), str | int | None):
        raise InputError("'favourable' must be one label, such as favourable = \"approved\".")
    favourable = None if wanted is None else str(wanted)
    return SpecContent(domain, protected, threshold, labels or None, favourable, regression)


def _feature(entry: Mapping[str, Any], number: int) -> Feature:
    name = entry.get("name")
    if not isinstance(name, str) or not name.strip():
        _known_keys(entry, _NUMERIC_KEYS + _CATEGORY_KEYS, f"in feature {number}")
        raise InputError(f'feature {number} has no name. Add name = "...".')
    place = f"feature {quote(name)}"
    if stray := [key for key in entry if key in _TOP_KEYS]:
        raise InputError(f"{quote(stray[0])} stands in {place}. Move it above the features.")
    _known_keys(entry, _NUMERIC_KEYS + _CATEGORY_KEYS, f"in {place}")
    kind: Kind = _choice(entry, "type", get_args(Kind), place)
    _known_keys(entry, _KEYS[kind], f"in {kind} {place}")
    if not isinstance(received := entry.get("input", True), bool):
        raise InputError(f"{place}: 'input' must be true or false, without quotes.")
    if not received and "scale" in entry:
        raise InputError(f"{place} has input = false, so nothing scales it. Remove the scale.")
    if kind == "category":
        feature = _category(entry if received else {"encoding": "one-hot", **entry}, place)
    else:
        feature = _integers(entry, place) if "values" in entry else _numeric(entry, kind, place)
    if not isinstance(missing := entry.get("missing", False), bool):
        raise InputError(f"{place}: 'missing' must be true or false, without quotes.")
    if missing and any(map(marks_missing, feature.values)):
        raise InputError(f"{place} has missing = true, and nan among its values too. Keep one.")
    feature = feature.or_missing() if missing else feature
    if "scale" in entry:
        feature = replace(feature, scale=_scale(entry["scale"], feature.width, place))
    if "typical" in entry:
        feature = replace(feature, typical=_typical(entry["typical"], feature, place))
    return replace(feature, input=received)


def _typical(value: Any, feature: Feature, place: str) -> Rational:
    if feature.kind != "category":
        return _number(value, f"{place}: 'typical'")
    if (value := canonical(value)) not in feature.values:
        raise InputError(
            f"{place}: 'typical' is {quote(value)}, which is none of its values. "
            f"{suggest(value, feature.values)}"
        )
    return Rational(feature.values.index(value))


def _numeric(entry: Mapping[str, Any], kind: Kind, place: str) -> Feature:
    low, high = (_number(entry.get(key), f"{place}: '{key}'") for key in ("min", "max"))
    if low > high:
        raise InputError(f"{place}: min {entry['min']} is above max {entry['max']}. Swap them.")
    if 0 < high - low < sys.float_info.min:
        raise InputError(
            f"{place}: min and max are less than 2.3e-308 apart, which floats cannot divide. "
            "Make them equal, or use smaller units."
        )
    if kind == "integer":
        if low.denominator != 1 or high.denominator != 1:
            raise InputError(f'{place}: min and max must be whole. Or write type = "real".')
        if max(-low, high) > LARGEST_WHOLE:
            raise InputError(f'{place}: integers stop at 2^51 in size. Write type = "real".')
    return Feature(entry["name"], kind, low, high)


def _integers(entry: Mapping[str, Any], place: str) -> Feature:
    if "min" in entry or "max" in entry:
        raise InputError(f"{place} has both 'values' and a range. Keep 'values', or min and max.")
    listed = _list(entry, "values", object, f"whole numbers, in {place}")
    numbers = [_number(value, f"{place}: each of its 'values'") for value in listed]
    if any(number.denominator != 1 or abs(number) > LARGEST_WHOLE for number in numbers):
        raise InputError(f"{place}: its 'values' must be whole, up to 2^51 in size. Correct them.")
    _distinct(list(map(int, numbers)), f"{place}: the value")
    blank = Feature(entry["name"], "integer", exact.ZERO, exact.ZERO)
    feature = with_values(blank, sorted(map(int, numbers)))
    if feature is None or len(numbers) > _MOST_INPUTS:
        raise InputError(f"{place}: list from 1 to {_MOST_INPUTS} values, or give min and max.")
    return feature


def _category(entry: Mapping[str, Any], place: str) -> Feature:
    encoding: Encoding = _choice(entry, "encoding", get_args(Encoding), place)
    values: list[Value] = _list(entry, "values", str | int | float, f"names, in {place}")
    values = list(map(canonical, values))
    if not values or any(isinstance(x, float) and math.isinf(x) for x in values):
        raise InputError(f"{place}: list its values, in the order of the model's codes.")
    _distinct([str(value).strip() for value in values], f"{place}: the value")
    _distinct(values, f"{place}: the value")
    last = Rational(len(values) - 1)
    return Feature(entry["name"], "category", exact.ZERO, last, tuple(values), encoding)


def _scale(entry: object, width: int, place: str) -> tuple[tuple[Rational, Rational], ...]:
    if not isinstance(entry, dict):
        raise InputError(f"{place}: write the scale like {{ mean = 41.2, std = 12.5 }}.")
    _known_keys(entry, ("mean", "std"), f"in the scale of {place}")
    columns = []
    for key in ("mean", "std"):
        given = entry[key] if isinstance(entry.get(key), list) else [entry.get(key)] * width
        if len(given) != width:
            raise InputError(f"{place}: give one '{key}', or {width}: one for each of its inputs.")
        columns.append([_number(value, f"{place}: the scale's '{key}'") for value in given])
    if any(std < 1 / _LARGEST for std in columns[1]):
        raise InputError(f"{place}: the scale's 'std' must be above 0. Use 1 for a constant.")
    return tuple(zip(*columns, strict=True))


def _number(value: object, place: str) -> Rational:
    if value is None:
        raise InputError(f"{place} is missing. Add it.")
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= _LARGEST:
        raise InputError(
            f"{place} must be a number up to 1e100 in size, without quotes, not {quote(value)}."
        )
    return exact.decimal(float(value))


def _choice(entry: Mapping[str, Any], key: str, choices: tuple[str, ...], place: str) -> Any:
    if key not in entry:
        raise InputError(f"{place}: '{key}' is missing. {suggest('', choices)}")
    if entry[key] not in choices:
        raise InputError(
            f"{place}: there is no {key} {quote(entry[key])}. {suggest(entry[key], choices)}"
        )
    return entry[key]


def _list(table: Mapping[str, Any], key: str, kind: Any, items: str) -> list[Any]:
    values = table.get(key, [])
    if not isinstance(values, list) or not all(isinstance(value, kind) for value in values):
        raise InputError(f"'{key}' must be a list, in square brackets, of {items}.")
    return values


def _known_keys(table: Mapping[str, Any], known: Collection[str], place: str) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"unknown key {quote(key)} {place}. {suggest(key, known)}")


def _distinct(names: Collection[Value], what: str) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"{what} {quote(name)} is listed twice. Keep one.")
        seen.add(name)
