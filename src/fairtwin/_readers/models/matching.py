"""Matching a spec's features to the inputs of a model."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Rationals, slices
from fairtwin._base.errors import InputError, quote, suggest
from fairtwin._base.exact import Rational
from fairtwin._model.activations import Activation
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Feature, Value, is_missing, marks_missing
from fairtwin._model.network import Layer, Network
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph.lowering import require_finite
from fairtwin._readers.models.model import Column, Model, unnamed
from fairtwin._readers.models.refusals import at
from fairtwin._readers.models.splitting import with_splits


def match(model: Model, domain: Domain, spec: str) -> tuple[Network, Domain]:
    """Return a network that takes the domain's inputs, and that domain."""
    scaled = next((feature for feature in domain.features if feature.scale), None)
    if scaled and (model.columns or model.scales_inputs):
        raise InputError(
            f"{spec}: feature {quote(scaled.name)} has a scale, but {model.source} takes raw "
            "values and preprocesses them itself. Remove the scale."
        )
    if model.columns:
        with at(spec):
            return _by_column(model, model.columns, domain)
    if domain.width != model.inputs:
        raise InputError(
            f"{spec} describes {domain.width} inputs, but {model.source} takes "
            f"{model.inputs}. List every input in the model's order; a one-hot category "
            "fills one input for each value."
        )
    with at(spec):
        _require_order(model, domain)
        owners = _owners(domain)
        for feature in {owners[i].name: owners[i] for i in model.whole_inputs}.values():
            _require_whole(model, feature)
        if model.splits:
            return _looked_up(model, domain)
        return _clipped(model, domain), domain


def features_by_input(model: Model, domain: Domain) -> dict[int, Feature]:
    """Map the inputs that the model uses, or the first of a column's, to what fills each."""
    if not model.columns:
        return dict(enumerate(_owners(domain)))
    columns = _named(model, model.columns, domain)
    inputs, free = _inputs(columns), {column.name: column for column in columns}
    return {
        inputs[column.name].start: feature
        for feature in domain.features
        for column, _ in _fillings(feature, free)
        if not column.ignored
    }


def _looked_up(model: Model, domain: Domain) -> tuple[Network, Domain]:
    """Pass each category that the model looks up as one-hot, since a table is linear in that."""
    first, split = model.network.layers[0], {split.position for split in model.splits}
    sources: dict[int, tuple[int, list[Rational]]] = {}
    features, blocks, start = [], [], 0
    for index, feature in enumerate(domain.features):
        inputs = range(start, start := start + feature.width)
        block = first.exact_weights[:, inputs]
        sources |= dict.fromkeys(inputs, (index, []))
        if feature.values and not split.isdisjoint(inputs):
            codes = (feature.encode(Rational(code)) for code in range(len(feature.values)))
            rows = np.array(list(codes), dtype=object).T
            sources |= {at: (index, list(row)) for at, row in zip(inputs, rows, strict=True)}
            block = exact.product(block, rows)
            feature = replace(feature, encoding="one-hot", scale=(), coded=feature)
        features.append(feature)
        blocks.append(block)
    domain = replace(domain, features=tuple(features))
    first = Layer(np.concatenate(blocks, axis=1), first.exact_bias, first.activations)
    return with_splits(model, first, domain, sources.__getitem__), domain


def _owners(domain: Domain) -> list[Feature]:
    """The feature that fills each input."""
    return [feature for feature in domain.features for _ in range(feature.width)]


def column_key(name: object) -> str:
    """Exporters replace the signs in a column's name."""
    return re.sub(r"\W", "_", str(name).strip()).casefold()


def _input_names(feature: Feature) -> list[str]:
    """Name a feature's inputs as ``pandas.get_dummies`` does."""
    if feature.encoding == "ordinal":
        return [feature.name]
    values = feature.values[len(feature.values) - feature.width :]
    return [f"{feature.name}_{value}" for value in values]


def _require_order(model: Model, domain: Domain) -> None:
    theirs = list(map(column_key, model.input_names))
    ours = [name for feature in domain.features for name in _input_names(feature)]
    known = set(theirs)
    for position, name in enumerate(ours):
        if column_key(name) in known and theirs[position] != column_key(name):
            raise InputError(
                f"{quote(name)} is input {position + 1} here, but input "
                f"{theirs.index(column_key(name)) + 1} of {model.source}. List the features, and "
                "the values of each category, in the model's order."
            )


def _require_whole(model: Model, feature: Feature, numbers: Sequence[Rational] = ()) -> None:
    if feature.values and feature.scale:
        # Codes that count from 1 are written with a scale.
        numbers = [x for code in feature.options for x in feature.encode(Rational(code))]
    scaled = feature.scale and not feature.values
    if feature.kind == "real" or scaled or any(x.denominator != 1 for x in numbers):
        raise InputError(
            f"{model.source} takes {quote(feature.name)} as a whole number. "
            'Write type = "integer", without a scale.'
        )


def _clipped(model: Model, domain: Domain) -> Network:
    """Add the model's clipping of its inputs, for those that the domain takes past their range."""
    if not model.input_ranges:
        return model.network
    reach = [span for feature in domain.features for span in _spans(feature)]
    # Each step is one neuron: relu(side * (input - bound)).
    steps = [
        (position, side, bound)
        for position, bounds in enumerate(model.input_ranges)
        for side, bound, end in zip((-1, 1), bounds, reach[position], strict=True)
        if side * (end - bound) > 0
    ]
    if not steps:
        return model.network
    first, *rest = model.network.layers
    positions, sides, bounds = (np.array(part) for part in zip(*steps, strict=True))
    limits.require_at_most(
        (domain.width + len(steps)) * domain.width, limits.MOST_PARAMETERS, "parameters"
    )
    unit = np.eye(domain.width)
    # clip(x) = x + relu(low - x) - relu(x - high)
    excess = Layer(
        np.concatenate([unit, unit[positions] * sides[:, None]]),
        np.concatenate([exact.zeros(domain.width), -exact.rationals(sides) * bounds]),
        [Activation.IDENTITY] * domain.width + [Activation.RELU] * len(steps),
    )
    corrections = -first.exact_weights[:, positions] * exact.rationals(sides)
    weights = np.concatenate([first.exact_weights, corrections], axis=1)
    return Network((excess, Layer(weights, first.exact_bias, first.activations), *rest))


def _spans(feature: Feature) -> Iterator[tuple[Rational, Rational]]:
    """The least and the greatest value of each of a feature's inputs."""
    ends = [feature.low, feature.high] if feature.encoding == "ordinal" else feature.options
    for values in zip(*(feature.encode(Rational(end)) for end in ends), strict=True):
        yield min(values), max(values)


def _by_column(model: Model, columns: Sequence[Column], domain: Domain) -> tuple[Network, Domain]:
    """Feed each feature, raw, to the column of its name. Categories become one-hot."""
    columns = _named(model, columns, domain)
    inputs, free = _inputs(columns), {column.name: column for column in columns}
    sources: dict[int, tuple[int, list[Rational]]] = {}
    first, *rest = model.network.layers
    features, blocks = [], []
    for index, feature in enumerate(domain.features):
        fillings = _fillings(feature, free)
        block = exact.zeros(first.size, fillings[0][1].shape[1])
        for column, rows in fillings:
            del free[column.name]
            sources[inputs[column.name].start] = index, rows[0].tolist()
            block += exact.product(first.exact_weights[:, inputs[column.name]], rows)
            if inputs[column.name].start in model.whole_inputs and not column.ignored:
                _require_whole(model, feature, rows.ravel().tolist())
            if column.values:
                # A witness shows each value as the model spells it, so that it can be replayed.
                spelt = tuple(column.values[row] for row in (rows != 0).argmax(axis=0))
                feature = replace(feature, values=spelt)
        # Ready-made dummies keep their encoding, by which they are also found in a table.
        one_hot = block.shape[1] == len(feature.values)
        features.append(replace(feature, encoding="one-hot") if one_hot else feature)
        blocks.append(block)
    if missing := [name for name, column in free.items() if not column.ignored]:
        raise InputError(
            f"{model.source} takes the column {quote(missing[0])}, which no feature describes. "
            "Add a feature of that name."
        )
    first = Layer(np.concatenate(blocks, axis=1), first.exact_bias, first.activations)
    require_finite(first)
    domain = replace(domain, features=tuple(features))
    if model.splits:
        return with_splits(model, first, domain, sources.__getitem__), domain
    return Network((first, *rest)), domain


def _inputs(columns: Sequence[Column]) -> dict[str, slice]:
    return dict(zip((c.name for c in columns), slices(c.width for c in columns), strict=True))


def _named(model: Model, columns: Sequence[Column], domain: Domain) -> Sequence[Column]:
    """Where columns lack names, give them those of the features that no other column has."""
    nameless = [i for i, column in enumerate(columns) if column.name == unnamed(i)]
    if not nameless or set(domain.names) <= {column.name for column in columns}:
        return columns
    if len(domain.names) != len(columns) and len(nameless) < len(columns):
        return columns
    if len(domain.names) != len(columns):
        raise InputError(
            f"{len(domain.names)} features are listed, but {model.source} takes {len(columns)} "
            "columns. List one feature for each, in the model's order."
        )
    taken = {column_key(column.name) for i, column in enumerate(columns) if i not in nameless}
    names = dict(
        zip(nameless, (x for x in domain.names if column_key(x) not in taken), strict=False)
    )
    return [replace(column, name=names.get(i, column.name)) for i, column in enumerate(columns)]


def _find(name: str, free: Mapping[str, Column]) -> Column | None:
    if name in free:
        return free[name]
    alike = [column for column in free.values() if column_key(column.name) == column_key(name)]
    return alike[0] if len(alike) == 1 else None


def _fillings(feature: Feature, free: Mapping[str, Column]) -> list[tuple[Column, Rationals]]:
    """Return the columns that a feature fills: its own, or a ready-made dummy for each value."""
    if column := _find(feature.name, free):
        return [(column, _filling(feature, column))]
    found = (_find(name, free) for name in _input_names(feature))
    dummies = list(dict.fromkeys(column for column in found if column and not column.values))
    if not 0 < len(dummies) == feature.width:
        nearest = suggest(feature.name, free) if free else "Remove it."
        raise InputError(
            f"the model has no column for the feature {quote(feature.name)}. {nearest}"
        )
    rows = exact.rationals(np.eye(len(dummies)))
    return [(column, row[None]) for column, row in zip(dummies, rows, strict=True)]


def _filling(feature: Feature, column: Column) -> Rationals:
    """Return [column's inputs, feature's inputs], for a category taken as one-hot."""
    if column.ignored:
        return exact.zeros(1, len(feature.values) or 1)
    if column.values:
        return _category(feature, column)
    if not feature.values:
        return exact.rationals([[1]])
    if any(map(is_missing, feature.values)):
        raise InputError(
            f"the model takes {quote(feature.name)} as a number, for which no missing value can "
            "be checked. Remove nan from its values."
        )
    numbers = list(map(_number, feature.values))
    if None not in numbers:
        return np.array([numbers], dtype=object)
    if feature.width != 1 or len(feature.values) < 2:
        raise InputError(
            f"the model takes {quote(feature.name)} as one number. List the numbers as its "
            'values, or write encoding = "ordinal" if they count from 0.'
        )
    return exact.rationals([range(len(feature.values))])


def _category(feature: Feature, column: Column) -> Rationals:
    if not feature.values:
        raise InputError(
            f'the model takes {quote(feature.name)} as a category. Write type = "category", '
            f"with the values {quote(list(column.values))}."
        )
    rows = exact.zeros(column.width, len(feature.values))
    for index, value in enumerate(feature.values):
        same = [value is known or value == known for known in column.values]
        if not any(same):
            same = [_spelling(value) == _spelling(known) for known in column.values]
        if sum(same) != 1:
            raise InputError(
                f"the model does not know the value {quote(value)} of {quote(feature.name)}. "
                f"{suggest(value, column.values)}"
            )
        rows[same.index(True), index] = exact.ONE
    return rows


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
