"""Finding one-hot groups that a table already holds, such as region_N, region_S and region_W.

Left as separate 0/1 features, they would let a twin live in two regions at once.
"""

import re
from collections.abc import Collection, Sequence
from itertools import takewhile

import numpy as np

from fairtwin._analyses.drafting.profiling import Profile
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
