"""Where each feature stands in a table, and how its cells become numbers."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.errors import InputError, quote, suggest
from fairtwin._base.frozen import frozen_value
from fairtwin._model.domain import Domain
from fairtwin._model.feature import BLANK, Feature, is_missing
from fairtwin._readers.tables.categories import CategoryReader
from fairtwin._readers.tables.header import Header, name_key, require_header
from fairtwin._readers.tables.numbers import NumberReader, readings
from fairtwin._readers.tables.table import NOT_UTF8, Cell, Coded, Table, means_missing, text_of

Columns: TypeAlias = Mapping[int, Sequence[Cell]]

_MOST_NAMED = 5
# Finding the nearest value is slow, so only a column's first unknown cells get a suggestion.
_MOST_COMPARISONS = 4000


@frozen_value
class Field:
    #: The positions of the columns that it reads.
    positions: tuple[int, ...]
    #: Maps the columns and their lines to a number for each row; NaN where there is none.
    read: Callable[[Columns, Ints], Floats]
    #: Says why there is none, given the row's cell in each of its columns.
    explain: Callable[..., str]


def column_names(domain: Domain) -> list[str]:
    """Return every name under which a column may hold a feature."""
    return [name for f in domain.features for name in (f.name, *_indicator_names(f))]


def feature_fields(table: Table, domain: Domain) -> list[Field]:
    """Return a field for each feature, or raise if the table lacks one that has no formula."""
    header = Header(table, set(column_names(domain)))
    places = [_positions(header, feature) for feature in domain.features]
    pairs = list(zip(domain.features, places, strict=True))
    if missing := [
        f.name for (f, x), derived in zip(pairs, domain.derived, strict=True) if not (x or derived)
    ]:
        taken = {position for positions in places for position in positions}
        raise missing_columns(table, missing, taken)
    _require_distinct(table, pairs)
    numbers = NumberReader(table, {p[0]: f for f, p in pairs if p and f.kind != "category"})
    fields = []
    for feature, positions in pairs:
        if not positions:
            fields.append(Field((), lambda _, lines: np.zeros(len(lines)), str))
        elif feature.kind != "category":
            fields.append(_number_field(feature, positions[0], numbers))
        elif header.find(feature.name) is not None:
            fields.append(_category_field(table, feature, positions[0]))
        else:
            fields.append(_indicator_field(feature, positions))
    return fields


def missing_columns(table: Table, names: Sequence[str], taken: set[int]) -> InputError:
    """Word the error for columns that are absent. Those at ``taken`` are not suggested."""
    require_header(table)
    require_out_of_index(table, names)
    shown = ", ".join(map(quote, names[:_MOST_NAMED])) + ", ..." * (len(names) > _MOST_NAMED)
    others = [name for position, name in enumerate(table.header) if name and position not in taken]
    return InputError(
        f"{table.source}: there is no column {shown}. Columns are found by their names in a "
        f"header row. {suggest(names[0], others) if others else 'Add what is missing.'}"
    )


def require_out_of_index(table: Table, names: Iterable[str]) -> None:
    """Raise if a frame holds one of these in its index, and not as a column."""
    hidden = set(map(name_key, table.index)).difference(map(name_key, table.header))
    for name in names:
        if name_key(name) in hidden:
            raise InputError(
                f"{table.source}: {quote(name)} is in its index. Make it a column with "
                "reset_index()."
            )


def _category_field(table: Table, feature: Feature, position: int) -> Field:
    name, values = feature.name, feature.values
    reader, suggested = CategoryReader(values), itertools.count()

    @lru_cache(maxsize=1024)
    def explain(cell: Cell) -> str:
        if text := text_of(cell):
            garbled = NOT_UTF8 in table.assumptions and not text.isascii()
            problem = f"{quote(name)} has no value {quote(text)}"
            if not garbled and next(suggested) * len(values) > _MOST_COMPARISONS:
                return problem
            named = (value for value in values if not is_missing(value))
            advice = "Save the table as UTF-8." if garbled else suggest(text, named)
            return f"{problem}. {advice.removesuffix('.')}"
        lost = [value for value in values if isinstance(value, str) and means_missing(value)]
        hint = f" (pandas reads {quote(lost[0])} so, unless keep_default_na=False)" if lost else ""
        return f"{quote(name)} is empty{hint}"

    return Field((position,), lambda columns, _: reader.read(columns[position]), explain)


def _indicator_names(feature: Feature) -> list[str]:
    given = feature.values[: len(feature.values) - feature.missing]
    return [f"{feature.name}_{value}" for value in given]


def _positions(header: Header, feature: Feature) -> tuple[int, ...]:
    """Find the feature's column, or else a 0/1 column for each value, or each but the first."""
    if (position := header.find(feature.name)) is not None:
        return (position,)
    found = [header.find(name) for name in _indicator_names(feature)]
    if None in found[1:] or (None in found and feature.encoding == "one-hot"):
        return ()
    return tuple(position for position in found if position is not None)


def _require_distinct(table: Table, pairs: Sequence[tuple[Feature, tuple[int, ...]]]) -> None:
    owners: dict[int, str] = {}
    for feature, positions in pairs:
        for position in positions:
            if position in owners:
                raise InputError(
                    f"{table.source}: the column {quote(table.header[position])} fits both "
                    f"{quote(owners[position])} and {quote(feature.name)}. Name the columns "
                    "exactly as the spec does."
                )
            owners[position] = feature.name


def _blank(cells: Sequence[Cell], among: Bools) -> Bools:
    """Tell which of some cells mean that there is no value."""
    if isinstance(cells, Coded):
        return _blank(cells.distinct, np.ones(len(cells.distinct), np.bool_))[cells.codes] & among
    blank = among.copy()
    blank[among] = [means_missing(cells[row]) for row in np.flatnonzero(among).tolist()]
    return blank


def _number_field(feature: Feature, position: int, numbers: NumberReader) -> Field:
    name = feature.name

    def read(columns: Columns, lines: Ints) -> Floats:
        values = numbers.read(position, columns[position], lines)
        if feature.missing:
            values[_blank(columns[position], np.isnan(values))] = BLANK
        return values

    def explain(cell: Cell) -> str:
        text = text_of(cell)
        return f"{quote(name)} is " + (f"{quote(text)}, not a usable number" if text else "empty")

    return Field((position,), read, explain)


def _indicator_field(feature: Feature, positions: tuple[int, ...]) -> Field:
    given = len(feature.values) - feature.missing
    reader, dropped = CategoryReader((0, 1)), given - len(positions)

    def read(columns: Columns, _: Ints) -> Floats:
        flags = np.stack([reader.read(columns[position]) for position in positions], axis=1)
        count = flags.sum(axis=1)
        codes = flags @ np.arange(dropped, given)
        if feature.missing and not dropped:
            return np.select([count == 1, count == 0], [codes, given], np.nan)
        return np.where((count == 1) | (count == 1 - dropped), codes, np.nan)

    def explain(*cells: Cell) -> str:
        ones = sum(1 in readings(cell).values() for cell in cells)
        rule = "at most one" if dropped else "exactly one"
        return f"the columns of {quote(feature.name)} must be 0 or 1, with {rule} 1 (it has {ones})"

    return Field(positions, read, explain)
