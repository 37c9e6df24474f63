"""Excel workbooks."""

import contextlib
import warnings
import zipfile
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from fairtwin._base.errors import InputError
from fairtwin._base.files import MEGABYTE
from fairtwin._readers.tables.delimited import Opener
from fairtwin._readers.tables.extra import import_extra, reading
from fairtwin._readers.tables.header import SAMPLE_ROWS, find_header
from fairtwin._readers.tables.table import Cell, Cells, Table, batch_size, cell_of, text_of

_LARGEST_UNPACKED = 1024 * MEGABYTE
_LAST_ROW = 1 << 20


def open_workbook(source: str, opener: Opener, names: Collection[str]) -> Table:
    """Open the first visible sheet among those whose header holds most of ``names``."""
    candidates = []
    with _workbook(source, opener) as book:
        for sheet in book.worksheets:
            rows = [list(map(text_of, row)) for _, row in _take(_rows(sheet), SAMPLE_ROWS)]
            if rows and sheet.sheet_state == "visible":
                start, matches = find_header(rows, names)
                candidates.append((matches, sheet.title, start + 1, tuple(rows[start])))
    if not candidates:
        raise InputError(f"{source}: the workbook has no rows. Save or copy it again.")
    _, title, start, header = max(candidates, key=lambda candidate: candidate[0])

    def batches(positions: Sequence[int]) -> Iterator[Cells]:
        with _workbook(source, opener) as book:
            rest = islice(_rows(book[title]), start, None)
            while rows := _take(rest, batch_size(len(header))):
                columns = [[row[p] if p < len(row) else "" for _, row in rows] for p in positions]
                yield Cells(np.array([line for line, _ in rows]), columns)

    several = (f"The workbook has several sheets; {title!r} was read.",)
    return Table(source, header, batches, assumptions=several if len(candidates) > 1 else ())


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
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with contextlib.closing(book):
            yield book


def _rows(sheet: Any) -> Iterator[tuple[int, list[Cell]]]:
    """Yield the rows that are not blank, with their numbers."""
    # Some programs record a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    for line, values in enumerate(islice(sheet.iter_rows(values_only=True), _LAST_ROW), 1):
        row = list(map(cell_of, values))
        if any(map(text_of, row)):
            yield line, row


def _take(rows: Iterator[tuple[int, list[Cell]]], count: int) -> list[tuple[int, list[Cell]]]:
    # openpyxl warns of styles and extensions, which do not affect values.
    with warnings.catch_warnings(action="ignore"):
        return list(islice(rows, count))
