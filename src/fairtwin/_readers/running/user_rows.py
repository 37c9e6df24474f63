"""Giving a model its rows as the user's table holds them, and checking that it sees no change."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.errors import InputError, quote
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Feature, is_missing
from fairtwin._model.input_map import InputMap
from fairtwin._model.runner import Answer, Runner
from fairtwin._readers.models.model import Signature
from fairtwin._readers.running.opaque import OpaqueModel
from fairtwin._readers.tables.rows import read_rows
from fairtwin._readers.tables.user_table import UserColumn, UserTable

# The same rows in the same batch differ only by the order in which threads add.
_SAME = 1e-4


def like_the_table(
    table: UserTable, taken: Signature, model: OpaqueModel, inputs: InputMap
) -> InputMap:
    """Return the map that gives each column of ``taken`` the table's type and spelling."""
    typed = {}
    if not (model.takes_tables or (model.texts and table.typed)):
        return inputs
    for index, feature, column in _own_columns(taken, inputs, table):
        known = model.columns and model.columns[index].values
        if feature is None or known or not (model.takes_tables or index in model.texts):
            continue
        if index not in inputs.values or _spells_all(column, feature, model.table):
            blank = column.blank(feature.values) if feature.missing else np.nan
            typed[index] = partial(column, blank=blank)
    return replace(inputs, typed={**inputs.typed, **typed}) if typed else inputs


def _spells_all(column: UserColumn, feature: Feature, table: UserTable) -> bool:
    """A table that spells some values otherwise than the spec must show how it spells them all."""
    found = {x: column.spelling.find(x) for x in feature.values if not is_missing(x)}
    absent = [x for x, own in found.items() if own is None]
    respelt = [x for x, own in found.items() if own is not None and own != x]
    if absent and respelt and table.typed:
        raise InputError(
            f"The spec's value {quote(respelt[0])} of {quote(feature.name)} is "
            f"{quote(found[respelt[0]])} in the table, and no row shows how the model knows "
            f"{quote(absent[0])}. Spell the values in the spec exactly as the model receives them."
        )
    return not (absent and respelt)


def _own_columns(
    model: Signature, inputs: InputMap, table: UserTable
) -> Iterator[tuple[int, Feature | None, UserColumn]]:
    """Yield the model's columns that the table holds just as the model takes them."""
    names = [column.name for column in model.columns or ()] or model.input_names
    for index, source in enumerate(() if inputs.encoded and not names else inputs.sources):
        feature = source and inputs.domain.features[source.feature]
        name = names[index] if index < len(names) else ""
        if feature is None:
            column = table.column(name)
        elif feature.scale:
            column = None
        elif index in inputs.values or not feature.values:
            column = table.column(feature.name)
        else:
            # A ready-made dummy, or a category whose numbers are its values and not codes.
            column = table.column(name)
            coded = feature.encoding == "ordinal" or (source and source.numbers)
            column = None if coded and inputs.table(index) != feature.values else column
        if column is not None:
            yield index, feature, column


def sampled_rows(table: UserTable, domain: Domain) -> tuple[Floats, Ints]:
    """Return some of the table's valid rows as points, and their positions in its columns."""
    columns = [x for name in domain.names if (x := table.column(name))]
    if columns:
        sample = table.sample(columns)
        try:
            rows = read_rows(sample, domain, as_given=True)
        except InputError:
            pass
        else:
            valid = replace(domain, formulas=()).valid(rows.points)
            return rows.points[valid], sample.index.to_numpy()[rows.lines[valid] - 1]
    return np.zeros((0, len(domain.features))), np.zeros(0, np.int64)


def require_same_answers(model: Signature, runner: Runner, data: object) -> None:
    """Refuse a model that answers the user's rows otherwise than fairtwin's copies of them."""
    if not ((table := UserTable(data)).typed or runner.inputs.typed):
        return
    own = {index: column for index, _, column in _own_columns(model, runner.inputs, table)}
    points, rows = sampled_rows(table, runner.domain)
    if not (own and len(rows)):
        return
    cells = {index: x.series.iloc[rows].reset_index(drop=True) for index, x in own.items()}
    if table.typed:
        _require_same(runner, points, cells, rows)
    for index, texts in cells.items():
        # A text file's cells are the user's own only if the model is given them as they stand.
        source = runner.inputs.sources[index]
        if (
            source is None
            or own[index].numeric
            or not (table.typed or index in runner.inputs.typed)
        ):
            continue
        # Few rows may have a rare spelling, and it may matter only for their twins. So all try it.
        for row in _second_spellings(texts.tolist(), points[:, source.feature].tolist()):
            changed = points.copy()
            changed[:, source.feature] = points[row, source.feature]
            _require_same(runner, changed, {index: texts[[row] * len(rows)].set_axis(texts.index)})


def _second_spellings(cells: list[Any], values: list[float]) -> list[int]:
    """Return a row for each spelling of each value that has several."""
    spellings: dict[float, dict[Any, int]] = {}
    for row, (cell, value) in enumerate(zip(cells, values, strict=True)):
        spellings.setdefault(value, {}).setdefault(cell, row)
    return [row for own in spellings.values() if len(own) > 1 for row in own.values()]


def _require_same(
    runner: Runner, points: Floats, cells: dict[int, Any], rows: Ints | None = None
) -> None:
    """Compare the answers for ``points`` with those that have ``cells`` in some columns."""
    rebuilt = runner.inputs.columns(points)
    given = replace(rebuilt, typed={**rebuilt.typed, **{i: _fixed(x) for i, x in cells.items()}})
    try:
        theirs, ours = (_flat(runner.runtime.run(x, Clock(None), "both")) for x in (given, rebuilt))
    except Exception:
        # The user must convert these rows too, such as texts into the categories of a booster.
        return
    differ = ~np.isclose(theirs, ours, _SAME, _SAME, equal_nan=True)
    if differ.any():
        row, output = np.argwhere(differ)[0]
        changes = (
            f" Its {quote(x.name)} is {quote(x.tolist()[row])} in the table, and {quote(y)} there."
            for index, x in cells.items()
            if runner.inputs.sources[index]
            and (y := rebuilt.column(index).tolist()[row]) != x.tolist()[row]
            and isinstance(x.tolist()[row], str)
        )
        which = "a row like those" if rows is None else f"row {rows[row] + 1}"
        raise InputError(
            f"{runner.subject}: it gives {theirs[row, output]:.6g} for {which} of the table "
            f"({runner.person(points[row])}), but {ours[row, output]:.6g} for fairtwin's copy of "
            f"that row.{next(changes, '')} Give the table one spelling and one type for each "
            "value, as in training, or pass a function that converts the columns."
        )


def _fixed(series: Any) -> Any:
    return lambda _: series.copy()


def _flat(answer: Answer) -> Floats:
    labels = () if answer.labels is None else (answer.labels,)
    return np.column_stack([*answer.scores, *labels]).astype(np.float64)
