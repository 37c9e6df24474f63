"""The inputs of a model that takes raw columns and prepares them itself."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from fairtwin._analyses.drafting.features import Input, Layout, spans
from fairtwin._analyses.drafting.profiling import Profile
from fairtwin._analyses.drafting.request import find_columns
from fairtwin._base.errors import InputError, quote
from fairtwin._model.domain import Domain
from fairtwin._model.feature import is_missing
from fairtwin._readers.classifier import plain_classifier
from fairtwin._readers.models.model import Column, Model, unnamed
from fairtwin._readers.running.opaque import AnyModel, OpaqueModel
from fairtwin._readers.tables.table import Table


def named(model: AnyModel) -> bool:
    """Tell whether the model has columns, and names for them."""
    return any(column.name != unnamed(i) for i, column in enumerate(model.columns or ()))


def categories(model: AnyModel) -> list[str]:
    """Name the columns that the model takes as categories, whatever they hold."""
    return [column.name for column in model.columns or () if column.values or column.unlisted]


def takes_cells(model: AnyModel | None) -> bool:
    """Tell whether a model that can only be run may be given the table's texts as they are."""
    if not isinstance(model, OpaqueModel) or not (model.texts or model.takes_tables):
        return False
    return bool(model.columns or model.input_names or model.takes_features)


def with_labels(
    model: AnyModel | None, domain: Domain, labels: tuple[str, ...]
) -> tuple[AnyModel | None, tuple[str, ...]]:
    """Give the label column's classes to a black box that lists none, unless it answers others."""
    if not isinstance(model, OpaqueModel) or model.labels or not labels:
        return model, labels
    with contextlib.suppress(InputError):
        answered = plain_classifier(model, domain, "the recipe").label_names
        labels = labels if set(answered) <= set(labels) else answered
    return replace(model, labels=labels), labels


def by_name(table: Table, found: Mapping[str, Profile], model: AnyModel) -> list[Profile]:
    """Return the model's columns, but for those that it ignores."""
    kept = [column for column in model.columns or () if not column.ignored]
    names = find_columns(table, [column.name for column in kept])
    if absent := [name for name in names if name not in found]:
        raise InputError(
            f"{model.source} takes the column {quote(absent[0])}, so it can be neither dropped "
            "nor the label. Remove that option."
        )
    pairs = zip(names, kept, strict=True)
    return [
        _as_taken(replace(found[name], name=column.name), column, model) for name, column in pairs
    ]


def by_position(inputs: Sequence[Profile], model: AnyModel) -> list[Profile]:
    """Pair the table's columns with those of a model that has no names for them."""
    columns = model.columns or ()
    if len(inputs) != len(columns):
        raise InputError(
            f"The table gives {len(inputs)} columns, but {model.source} takes {len(columns)}. "
            "List those that it takes in --columns, in its order."
        )
    return [_as_taken(*pair, model) for pair in zip(inputs, columns, strict=True)]


def with_codes(layout: Layout, model: AnyModel | None) -> Layout:
    """Make a category of each number that the model looks up as a code, which proves faster."""
    if not isinstance(model, Model) or model.columns:
        return layout
    codes = {
        split.position: tuple(range(len(split.ranges)))
        for split in model.splits
        if all(low <= code < high <= code + 1 for code, (low, high) in enumerate(split.ranges))
    }
    result = list(layout)
    for index, (entry, span) in enumerate(zip(layout, spans(layout), strict=True)):
        known, used = codes.get(span.start, ()), entry.column.distinct
        if set(used) <= set(known) and entry.encoding is None and not entry.scale:
            column = entry.column.with_values(known[: int(used[-1]) + 1])
            result[index] = Input.of(column, "ordinal", raw=entry.raw)
    return result


def _is_coded(column: Column, model: AnyModel) -> bool:
    """Tell whether the model looks each number of the column up, and does not put it in bins."""
    if not isinstance(model, Model):
        return False
    columns = model.columns or ()
    position = sum(other.width for other in columns[: columns.index(column)])
    tables = [split.ranges for split in model.splits if split.position == position]
    # Between the numbers that a lookup knows, there is at most one gap each.
    return any(2 * sum(high - low == 1 for low, high in x) + 1 >= len(x) for x in tables)


def _as_taken(observed: Profile, column: Column, model: AnyModel) -> Profile:
    if not (observed.values or observed.free_text) and (
        column.unlisted or _is_coded(column, model)
    ):
        return replace(observed.as_category, encoding="one-hot")
    if not column.values or observed.free_text:
        return observed
    # A spec has one way to write a missing value.
    values = tuple(dict.fromkeys(math.nan if is_missing(x) else x for x in column.values))
    return replace(observed.with_values(values), encoding="one-hot")
