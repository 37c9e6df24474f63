"""Binding a model's signature to a spec's features, which gives an input map."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from fairtwin._base import exact
from fairtwin._base.errors import InputError, quote, suggest
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Domain
from fairtwin._model.feature import MISSING, Feature, Value, is_missing, marks_missing
from fairtwin._model.input_map import InputMap, Source
from fairtwin._readers.models.model import Column, Model, Signature, unnamed
from fairtwin._readers.models.refusals import at


def bind(model: Signature, domain: Domain, spec: str) -> InputMap:
    """Find what fills each of the model's columns. ``spec`` names the spec in messages."""
    scaled = next((feature for feature in domain.features if feature.scale), None)
    if scaled and (model.columns or model.scales_inputs):
        raise InputError(
            f"{spec}: feature {quote(scaled.name)} has a scale, but {model.source} takes raw "
            "values and preprocesses them itself. Remove the scale."
        )
    if not model.columns and model.inputs not in (0, domain.width):
        raise InputError(
            f"{spec} describes {domain.width} inputs, but {model.source} takes "
            f"{model.inputs}. List every input in the model's order; a one-hot category "
            "fills one input for each value. Give input = false to a feature that the model "
            "never receives."
        )
    with at(spec):
        inputs = _by_name(model, domain) if model.columns else _by_position(model, domain)
        for start, (column, source) in zip(model.starts, enumerate(inputs.sources), strict=False):
            if source and start in model.whole_inputs:
                _require_whole(model, inputs.domain.features[source.feature], inputs.table(column))
        return inputs


def features_by_input(model: Signature, inputs: InputMap) -> dict[int, Feature]:
    """Map the inputs that the model uses, or the first of a column's, to what fills each."""
    pairs = zip(model.starts, inputs.sources, strict=False)
    return {start: inputs.domain.features[source.feature] for start, source in pairs if source}


def _by_position(model: Signature, domain: Domain) -> InputMap:
    """A category that the model looks up becomes one-hot, since a table is linear in that."""
    _require_order(model, domain)
    for feature in domain.features:
        _require_withheld(model, feature, model.input_names)
    looked_up, features = {split.position for split in model.splits}, list(domain.features)
    sources: list[Source] = []
    for index, feature in enumerate(domain.features):
        if feature.missing and feature.values and feature.width and isinstance(model, Model):
            # What a network makes of a blank code is a table too.
            looked_up |= {len(sources)} if feature.encoding == "ordinal" else set()
        if feature.values and looked_up & set(range(len(sources), len(sources) + feature.width)):
            codes = (feature.encode(Rational(code)) for code in range(len(feature.values)))
            sources += [Source(index, numbers=row) for row in zip(*codes, strict=True)]
            features[index] = replace(feature, encoding="one-hot", scale=(), coded=feature)
        else:
            sources += [Source(index, offset) for offset in range(feature.width)]
    matched = replace(domain, features=tuple(features)) if looked_up else domain
    return InputMap(matched, tuple(sources), encoded=not looked_up)


def _by_name(model: Signature, domain: Domain) -> InputMap:
    """Feed each feature, raw, to the column of its name. Categories become one-hot."""
    columns = _named(model, model.columns or (), domain)
    free, features = {column.name: column for column in columns}, list(domain.features)
    sources: dict[str, Source] = {}
    values = {column.name: column.values for column in columns}
    taken = [column.name for column in columns if not column.ignored]
    for index, feature in enumerate(domain.features):
        if not feature.input:
            _require_withheld(model, feature, taken)
            continue
        if (column := _find(feature.name, free)) is None:
            # Ready-made dummies keep their encoding, by which they are also found in a table.
            for offset, dummy in enumerate(_dummies(feature, free)):
                sources[free.pop(dummy.name).name] = Source(index, offset)
            continue
        del free[column.name]
        if feature.missing and column.values and not any(map(marks_missing, column.values)):
            column = replace(column, values=(*column.values, math.nan))
        numbers, values[column.name] = _numbers(feature, column), column.values
        sources[column.name] = Source(index, numbers=numbers)
        if feature.values:
            # A witness shows each value as the model spells it, so that it can be replayed.
            spelt = tuple(column.values[int(x)] for x in numbers if column.values)
            features[index] = replace(feature, values=spelt or feature.values, encoding="one-hot")
    if missing := [name for name, column in free.items() if not column.ignored]:
        raise InputError(
            f"{model.source} takes the column {quote(missing[0])}, which no feature describes. "
            "Add a feature of that name."
        )
    return InputMap(
        replace(domain, features=tuple(features)),
        tuple(None if column.ignored else sources[column.name] for column in columns),
        {index: values[x.name] for index, x in enumerate(columns) if x.values},
    )


def column_key(name: object) -> str:
    """Exporters replace the signs in a column's name."""
    return re.sub(r"\W", "_", str(name).strip()).casefold()


def encoded_names(feature: Feature) -> list[str]:
    """Name a feature's inputs as ``pandas.get_dummies`` does."""
    if feature.encoding == "ordinal":
        return [feature.name] * feature.width
    return [f"{feature.name}_{feature.values[code]}" for code in feature.hot]


def _require_withheld(model: Signature, feature: Feature, taken: Sequence[str]) -> None:
    """Refuse ``input = false`` for what the model takes, since every model would then be fair."""
    if feature.input:
        return
    own = {column_key(feature.name), *(column_key(f"{feature.name}_{x}") for x in feature.values)}
    if found := [name for name in taken if column_key(name) in own]:
        raise InputError(
            f"the feature {quote(feature.name)} has input = false, but {model.source} takes the "
            f"column {quote(found[0])}. Remove input = false."
        )


def _require_order(model: Signature, domain: Domain) -> None:
    theirs = list(map(column_key, model.input_names))
    ours = [name for feature in domain.features for name in encoded_names(feature)]
    known = set(theirs)
    for position, name in enumerate(ours):
        if column_key(name) in known and theirs[position] != column_key(name):
            raise InputError(
                f"{quote(name)} is input {position + 1} here, but input "
                f"{theirs.index(column_key(name)) + 1} of {model.source}. List the features, and "
                "the values of each category, in the model's order."
            )


def _require_whole(model: Signature, feature: Feature, numbers: Sequence[Rational]) -> None:
    scaled = feature.scale and not feature.values
    if feature.kind == "real" or scaled or any(x.denominator != 1 for x in numbers):
        raise InputError(
            f"{model.source} takes {quote(feature.name)} as a whole number. "
            'Write type = "integer", without a scale.'
        )


def _named(model: Signature, columns: Sequence[Column], domain: Domain) -> Sequence[Column]:
    """Where columns lack names, give them those of the features that no other column has."""
    nameless = [i for i, column in enumerate(columns) if column.name == unnamed(i)]
    given = [feature.name for feature in domain.received]
    if not nameless or set(given) <= {column.name for column in columns}:
        return columns
    # A feature that is no input may still stand for a column that the model drops.
    listed = domain.names if len(domain.names) == len(columns) else given
    if len(listed) != len(columns) and len(nameless) < len(columns):
        return columns
    if len(listed) != len(columns):
        raise InputError(
            f"{len(listed)} features are listed, but {model.source} takes {len(columns)} "
            "columns. List one feature for each, in the model's order."
        )
    taken = {column_key(column.name) for i, column in enumerate(columns) if i not in nameless}
    names = dict(zip(nameless, (x for x in listed if column_key(x) not in taken), strict=False))
    return [replace(column, name=names.get(i, column.name)) for i, column in enumerate(columns)]


def _find(name: str, free: Mapping[str, Column]) -> Column | None:
    if name in free:
        return free[name]
    alike = [column for column in free.values() if column_key(column.name) == column_key(name)]
    return alike[0] if len(alike) == 1 else None


def _dummies(feature: Feature, free: Mapping[str, Column]) -> list[Column]:
    """Return the ready-made dummy for each value of a feature that has no column of its own."""
    found = (_find(name, free) for name in encoded_names(feature))
    dummies = list(dict.fromkeys(column for column in found if column and not column.values))
    if not 0 < len(dummies) == feature.width:
        nearest = suggest(feature.name, free) if free else "Remove it."
        raise InputError(
            f"the model has no column for the feature {quote(feature.name)}. {nearest} If the "
            "model never receives it, give it input = false."
        )
    return dummies


def _numbers(feature: Feature, column: Column) -> tuple[Rational, ...]:
    """Return what the column receives for each of the feature's values."""
    if column.values:
        return _positions(feature, column)
    if column.ignored or not feature.values:
        return ()
    if feature.missing:
        given = replace(feature, values=feature.values[:-1], missing=False)
        return *_numbers(given, column), MISSING
    if any(map(is_missing, feature.values)):
        raise InputError(
            f"the model takes {quote(feature.name)} as a number. Remove nan from its values, and "
            "write missing = true."
        )
    numbers = tuple(x for x in map(_number, feature.values) if x is not None)
    if len(numbers) == len(feature.values):
        return numbers
    if feature.width != 1 or len(feature.values) < 2:
        raise InputError(
            f"the model takes {quote(feature.name)} as one number. List the numbers as its "
            'values, or write encoding = "ordinal" if they count from 0.'
        )
    return tuple(map(Rational, range(len(feature.values))))


def _positions(feature: Feature, column: Column) -> tuple[Rational, ...]:
    if not feature.values:
        raise InputError(
            f'the model takes {quote(feature.name)} as a category. Write type = "category", '
            f"with the values {quote(list(column.values))}."
        )
    positions = []
    for value in feature.values:
        same = [value is known or value == known for known in column.values]
        if not any(same):
            same = [_spelling(value) == _spelling(known) for known in column.values]
        if sum(same) != 1:
            raise InputError(
                f"the model does not know the value {quote(value)} of {quote(feature.name)}. "
                f"{suggest(value, column.values)}"
            )
        positions.append(Rational(same.index(True)))
    return tuple(positions)


def _number(value: Value) -> Rational | None:
    if str(value).casefold() in ("true", "false"):
        return Rational(str(value).casefold() == "true")
    try:
        return exact.decimal(str(value))
    except ValueError:
        return None


def _spelling(value: Value) -> object:
    """Tables lose the spaces around a text, and whether a number was a text."""
    if marks_missing(value):
        return None
    number = _number(value)
    return str(value).strip() if number is None else number
