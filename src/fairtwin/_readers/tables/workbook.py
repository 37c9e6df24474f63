"""Excel workbooks."""

import contextlib
import re
import zipfile
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from fairtwin._base.errors import InputError
from fairtwin._base.files import MEGABYTE
from fairtwin._base.muting import muted
from fairtwin._readers.tables.delimited import Opener
from fairtwin._readers.tables.extra import import_extra, reading
from fairtwin._readers.tables.header import SAMPLE_ROWS, find_header
from fairtwin._readers.tables.table import Cell, Cells, Table, batch_size, cell_of, text_of

_LARGEST_UNPACKED = 1024 * MEGABYTE
_LAST_ROW = 1 << 20
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})["']""")
_LONGEST_TAG = 100


class _Merged(NamedTuple):
    """A block of merged cells, all of which show the first one's value. Counted from 1."""

    left: int
    top: int
    right: int
    bottom: int


class _Sheet(NamedTuple):
    title: str
    header: tuple[str, ...]
    #: The last line of the header.
    line: int
    merged: Sequence[_Merged]
    #: How many of the expected names the header holds.
    matches: int
    #: How many cells its first rows fill.
    size: int


def open_workbook(source: str, opener: Opener, names: Collection[str]) -> Table:
    """Open the first visible sheet among those whose header holds most of ``names``."""
    with _workbook(source, opener) as book:
        visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
        sheets = [found for sheet in visible if (found := _sample(sheet, names))]
    if not sheets:
        raise InputError(f"{source}: the workbook has no rows. Save or copy it again.")
    # Where names do not decide, a cover sheet or a list of the columns shows by being small.
    largest = max(sheet.size for sheet in sheets)
    chosen = max(sheets, key=lambda x: (x.matches, x.matches > 1 or 2 * x.size >= largest))

    def batches(positions: Sequence[int]) -> Iterator[Cells]:
        width = len(chosen.header)
        with _workbook(source, opener) as book:
            rest = (
                x for x in _rows(book[chosen.title], chosen.merged, width) if x[0] > chosen.line
            )
            while rows := _take(rest, batch_size(width)):
                columns = [[row[p] if p < len(row) else "" for _, row in rows] for p in positions]
                yield Cells(np.array([line for line, _ in rows]), columns)

    if len(sheets) == 1:
        return Table(source, chosen.header, batches)
    several = (f"The workbook has several sheets; {chosen.title!r} was read.",)
    return Table(f"{source} (sheet {chosen.title!r})", chosen.header, batches, assumptions=several)


def _sample(sheet: Any, names: Collection[str]) -> _Sheet | None:
    """Find the header. Merged cells count only downwards here, as a wide title is no header."""
    merged = _merged(sheet)
    sample = _take(_rows(sheet, merged, 0), SAMPLE_ROWS)
    if not (rows := [list(map(text_of, row)) for _, row in sample]):
        return None
    start, matches = find_header(rows, names)
    top = sample[start][0]
    # In a header of several rows, the last one names the columns.
    bottom = max((block.bottom for block in merged if block.top == top), default=top)
    header = rows[sum(line <= bottom for line, _ in sample) - 1]
    size = sum(bool(cell) for row in rows for cell in row)
    return _Sheet(sheet.title, tuple(header), bottom, merged, matches, size)


def _merged(sheet: Any) -> list[_Merged]:
    """Scan the sheet's XML, since openpyxl lists merged cells only if it loads all cells."""
    from openpyxl.utils import range_boundaries

    found, text = set(), b""
    with sheet._get_source() as xml:
        while chunk := xml.read(MEGABYTE):
            text = text[-_LONGEST_TAG:] + chunk
            found.update(_MERGED.findall(text))
    return [_Merged(*range_boundaries(cells.decode())) for cells in sorted(found)]


@contextlib.contextmanager
def _workbook(source: str, opener: Opener) -> Iterator[Any]:
    with opener() as file, reading(source, "an xlsx workbook"):
        parts = zipfile.ZipFile(file).infolist()
        if not any(part.filename.startswith("xl/") for part in parts):
            raise InputError(
                f"{source}: this archive is not an xlsx workbook. Unpack the table, or save it "
                "as CSV or xlsx."
            )
        if sum(part.file_size for part in parts) > _LARGEST_UNPACKED:
            raise InputError(
                f"{source}: a workbook may unpack to at most {_LARGEST_UNPACKED // MEGABYTE} MB. "
                "Save it as CSV."
            )
        openpyxl = import_extra("openpyxl", source)
        with muted():
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with contextlib.closing(book):
            yield book


def _rows(sheet: Any, merged: Sequence[_Merged], width: int) -> Iterator[tuple[int, list[Cell]]]:
    """Yield the rows that are not blank, with their numbers.

    A merged cell's value is repeated downwards, and across the first ``width`` columns.
    """
    # Some programs record a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    waiting = sorted(merged, key=lambda block: -block.top)
    shown: dict[_Merged, Cell] = {}
    for line, values in enumerate(islice(sheet.iter_rows(values_only=True), _LAST_ROW), 1):
        row = list(map(cell_of, values))
        while waiting and waiting[-1].top <= line:
            block = waiting.pop()
            shown[block] = row[block.left - 1] if block.left <= len(row) else ""
        if any(map(text_of, row)):
            shown = {block: cell for block, cell in shown.items() if line <= block.bottom}
            for block, cell in shown.items():
                end = max(block.left, min(block.right, width))
                row += [""] * (end - len(row))
                row[block.left - 1 : end] = [cell] * (end - block.left + 1)
            yield line, row


def _take(rows: Iterator[tuple[int, list[Cell]]], count: int) -> list[tuple[int, list[Cell]]]:
    # openpyxl warns of styles and extensions, which do not affect values.
    with muted():
        return list(islice(rows, count))
