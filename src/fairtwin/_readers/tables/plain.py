"""Splitting plain lines of CSV with Arrow's compiled reader.

Lines are plain when each is one whole row, and quotes, if any, enclose a cell that holds neither a
separator nor a quote. They then split here as they do in the ``csv`` module. What a cell means is
still decided by the readers of numbers and categories, once for each distinct text.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from fairtwin._readers.tables.table import Coded

_QUOTED = re.compile(r'"[^"]*"')
# Arrow's threads each take this many bytes at a time, so a chunk keeps several of them busy.
_BLOCK = 1 << 18


def split_plain(
    text: str, separator: str, width: int, positions: Sequence[int]
) -> list[Coded] | None:
    """Return the columns at ``positions``, or ``None`` unless all the lines are plain."""
    # Runs of spaces count as one separator, and Arrow would drop a leading byte-order mark.
    if separator == " " or not positions or text.startswith("\ufeff"):
        return None
    # A stray quote in any column changes where the rows end.
    wanted = range(width) if '"' in text else positions
    table = _parse(text.encode(), separator, width, wanted)
    count = text.count("\n") + (not text.endswith("\n"))
    if table is None or table.num_rows != count:
        return None
    columns = {}
    for position in wanted:
        array = table.column(str(position)).combine_chunks()
        if (distinct := _unquoted(array.dictionary.to_pylist())) is None:
            return None
        # Arrow's own conversion to NumPy would import pandas.
        codes = np.frombuffer(array.indices.buffers()[1], np.int32, count, 4 * array.offset)
        columns[position] = Coded(distinct, codes.astype(np.int64))
    # Blank rows are dropped, which is left to the general reader.
    blank = np.ones(count, dtype=np.bool_)
    for column in columns.values():
        blank &= np.array([not str(cell).strip() for cell in column.distinct])[column.codes]
        if not blank.any():
            return [columns[position] for position in positions]
    return None


def _parse(content: bytes, separator: str, width: int, wanted: Sequence[int]) -> Any:
    import pyarrow as pa
    from pyarrow import csv

    names = list(dict.fromkeys(map(str, wanted)))
    try:
        return csv.read_csv(
            pa.BufferReader(content),
            csv.ReadOptions(block_size=_BLOCK, column_names=list(map(str, range(width)))),
            csv.ParseOptions(delimiter=separator, quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string())),
                include_columns=names,
            ),
        )
    except pa.ArrowInvalid:
        return None


def _unquoted(cells: list[str]) -> list[str] | None:
    text = "".join(cells)
    if " " in text:
        cells = [cell.lstrip(" ") for cell in cells]
    if '"' not in text:
        return cells
    if not all(_QUOTED.fullmatch(cell) for cell in cells if '"' in cell):
        return None
    return [cell.strip('"') for cell in cells]
