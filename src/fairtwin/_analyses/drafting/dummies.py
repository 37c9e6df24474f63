"""Finding one-hot groups that a table already holds, such as region_N, region_S and region_W.

Left as separate 0/1 features, they would let a twin live in two regions at once.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, takewhile

import numpy as np

from fairtwin._analyses.drafting.profiling import Profile
from fairtwin._model.feature import Encoding, Value
from fairtwin._readers.models.matching import column_key
from fairtwin._readers.tables.header import name_key

#: Stands for the value that a drop-first group has no column for.
DROPPED = "(other)"

_BREAK = re.compile(r"[_=.:]")


def merge_groups(columns: Sequence[Profile], named: Collection[str]) -> list[Profile]:
    """Turn each run of 0/1 columns that share a prefix and exclude each other into a category.

    One column alone, such as sex_M, is a category only if the user has ``named`` its prefix.
    """
    wanted = set(map(name_key, named))
    taken = {name_key(column.name) for column in columns}
    merged: list[Profile] = []
    start = 0
    while start < len(columns):
        group, size = _group_at(columns[start:], taken, wanted) or (columns[start], 1)
        taken.add(name_key(group.name))
        merged.append(group)
        start += size
    return merged


def as_named(inputs: Sequence[str], columns: Mapping[str, Profile]) -> list[Profile] | None:
    """Return the columns behind a model's inputs, if those have names as ``get_dummies`` gives.

    An input such as region_N stands for the value N of the table's column region.
    """
    keys = {column_key(name): column for name, column in columns.items()}

    def owner(name: str) -> Profile | None:
        ends = (match.start() for match in re.finditer("_|$", column_key(name)))
        prefixes = (column_key(name)[:end] for end in sorted(ends, reverse=True))
        return next((keys[prefix] for prefix in prefixes if prefix in keys), None)

    found: list[Profile] = []
    for column, run in groupby(inputs, owner):
        if column is None or column.name in (other.name for other in found):
            return None
        tails = [name.strip()[len(column_key(column.name)) + 1 :] for name in run]
        if tails != [""] and ("" in tails or (column := _with_dummies(column, tails)) is None):
            return None
        found.append(column)
    return found if any(column.encoding for column in found) else None


def _with_dummies(column: Profile, tails: Sequence[str]) -> Profile | None:
    """A value that has no input is the one that was dropped. A spec can hold only the commonest."""
    if column.free_text:
        return None
    own = column.as_category.values
    spelt: dict[str, Value] = {"nan": math.nan}
    spelt |= {column_key(float(x)): x for x in own if isinstance(x, int)}
    spelt |= {column_key(value): value for value in own}
    values = tuple(spelt.get(column_key(tail), tail.strip()) for tail in tails)
    ranked = np.argsort(-column.as_category.counts, kind="stable")
    dropped = tuple(own[code] for code in ranked if own[code] not in values)[:1]
    if len(set(values)) < len(values):
        return None
    encoding: Encoding = "one-hot-drop-first" if dropped else "one-hot"
    return replace(column.with_values(dropped + values), encoding=encoding)


def _group_at(
    columns: Sequence[Profile], taken: Collection[str], wanted: Collection[str]
) -> tuple[Profile, int] | None:
    """Return the longest group that starts with the first column, under its longest name."""
    first = columns[0].name
    prefixes = [first[: match.end()] for match in _BREAK.finditer(first)]
    runs = [(prefix, _run(columns, prefix)) for prefix in reversed(prefixes)]
    for prefix, run in sorted(runs, key=lambda pair: -len(pair[1])):
        name = prefix[:-1]
        shortest = 1 if name_key(name) in wanted else 2
        if len(run) < shortest or not name_key(name) or name_key(name) in taken:
            continue
        flags = np.stack([column.numbers for column in run], axis=1)
        ones = flags.sum(axis=1)
        if np.isnan(ones).all() or np.nanmax(ones) > 1:
            continue
        values = tuple(column.name.removeprefix(prefix).strip() for column in run)
        if DROPPED in values or len(set(map(name_key, values))) < len(values):
            continue
        if np.nanmin(ones) == 1:
            return Profile(name, flags @ np.arange(len(run)), values, "one-hot"), len(run)
        codes = flags @ np.arange(1, len(run) + 1)
        return Profile(name, codes, (DROPPED, *values), "one-hot-drop-first"), len(run)
    return None


def _run(columns: Sequence[Profile], prefix: str) -> list[Profile]:
    def belongs(column: Profile) -> bool:
        named = column.name.startswith(prefix) and column.name != prefix
        return named and not column.values and bool(np.isin(column.distinct, (0, 1)).all())

    return list(takewhile(belongs, columns))
