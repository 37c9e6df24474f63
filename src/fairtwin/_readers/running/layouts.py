"""The input maps that may suit a model which does not fully say what it takes."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from fairtwin._base.errors import InputError
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Feature
from fairtwin._model.input_map import InputMap
from fairtwin._readers.models.matching import bind, column_key, encoded_names
from fairtwin._readers.models.model import Column, unnamed
from fairtwin._readers.running.opaque import OpaqueModel
from fairtwin._readers.running.user_rows import like_the_table
from fairtwin._readers.tables.numbers import readings
from fairtwin._readers.tables.user_table import Spelling

#: The columns that a model takes, or ``None`` for the spec's encoded inputs.
Layout: TypeAlias = tuple[Column, ...] | None


def input_maps(
    model: OpaqueModel, domain: Domain, spec: str, failures: list[InputError]
) -> Iterator[tuple[Layout, InputMap]]:
    """Yield each layout that fits the spec: as the user's table holds it, and then plainly."""
    model = model.heeding(domain.names)
    for columns in dict.fromkeys(_layouts(model, Domain(domain.received))):
        try:
            inputs = bind(
                replace(model, columns=columns), _raw(domain) if columns else domain, spec
            )
        except InputError as error:
            failures.append(error)
            continue
        if model.vocabulary:
            spelling = Spelling(model.vocabulary)
            inputs = replace(inputs, typed=dict.fromkeys(model.texts, spelling))
        tables = model.table, model.table.as_written if model.takes_tables else None
        for table in filter(None, tables):
            typed = like_the_table(table, replace(model, columns=columns), model, inputs)
            if typed is not inputs:
                yield columns, typed
        yield columns, inputs


def _layouts(model: OpaqueModel, domain: Domain) -> Iterator[Layout]:
    """Text comes first, since a model that wants numbers mostly fails on it."""
    names = domain.names if model.takes_features else model.input_names
    columns = model.columns or tuple(map(Column, names))
    if model.takes_tables:
        texts = [x for feature in domain.features for x in feature.values if isinstance(x, str)]
        held = (model.table.column(feature.name) for feature in domain.features)
        # Names that a library has made up, such as feature_0000, leave only the positions.
        named = not set(map(column_key, names)).isdisjoint(map(column_key, domain.names))
        worded = named and (texts or any(x and x.categorical for x in held))
        if model.columns or model.takes_features or worded:
            yield _with_texts(columns, range(len(columns)), domain)
        elif not named and model.inputs == len(domain.names) and not all(map(readings, texts)):
            positions = range(model.inputs)
            yield _with_texts([Column(unnamed(i)) for i in positions], positions, domain)
    if model.takes_features:
        # The table may hold a category as ready-made dummies, which a function then takes too.
        dummies = [
            Column(name)
            for x in domain.features
            for name in ([x.name] if model.table.column(x.name) else encoded_names(x))
        ]
        yield _with_texts(dummies, range(len(dummies)), domain)
    if not model.columns:
        yield None
    if model.columns or (columns and model.takes_tables and not model.takes_features):
        yield _with_texts(columns, model.texts, domain)


def _with_texts(columns: Sequence[Column], texts: Container[int], domain: Domain) -> Layout:
    """Give each of these columns the values of its feature."""
    by_name = {column_key(feature.name): feature for feature in domain.features}
    if len(columns) == len(domain.features):
        by_name = {unnamed(i): x for i, x in enumerate(domain.features)} | by_name
    return tuple(
        replace(column, values=feature.values)
        if (feature := by_name.get(column_key(column.name)))
        and not (column.values or column.ignored)
        and i in texts
        else column
        for i, column in enumerate(columns)
    )


def _raw(domain: Domain) -> Domain:
    """Drop each scale that only turns a category's codes back into its values."""

    def restores(feature: Feature) -> bool:
        numbers = [x for x in feature.values if isinstance(x, int | float)]
        if not (feature.scale and feature.width == 1 and 0 < len(numbers) == len(feature.values)):
            return False
        return np.allclose(
            [float(feature.encode(Rational(x))[0]) for x in range(len(numbers))], numbers
        )

    features = (replace(x, scale=()) if restores(x) else x for x in domain.features)
    return replace(domain, features=tuple(features))
