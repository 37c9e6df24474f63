"""CSV and its relatives, whatever their encoding and separator."""

import codecs
import contextlib
import importlib.util
import io
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import chain, islice
from typing import IO, Any, TypeAlias

import numpy as np

from fairtwin._base.arrays import Ints
from fairtwin._base.errors import InputError
from fairtwin._base.files import MEGABYTE
from fairtwin._base.frozen import frozen_value
from fairtwin._readers import text
from fairtwin._readers.tables.header import SAMPLE_ROWS, find_header
from fairtwin._readers.tables.plain import split_plain
from fairtwin._readers.tables.table import NOT_UTF8, Cells, Skipped, Table

Opener: TypeAlias = Callable[[], IO[bytes]]

# Ties go to the earlier: a comma also stands in numbers, and a space in any text.
_SEPARATORS = "\t;,| "
# So few rows of text stay in the processor's cache, which halves the time.
_BATCH_ROWS = 256
# Arrow pays for its import from this many characters on.
_CHUNK = MEGABYTE
# Beyond this many columns a chunk has too few rows to pay for handling each column.
_WIDEST_PLAIN = 1000
# Five times the inputs that a spec may have, and 400 characters for each of those.
_MOST_COLUMNS, _LONGEST_LINE = 50_000, 4_000_000
_ONE_A_LINE = "Put each row on a line of its own, with only the columns that are needed."
_LINE_END = re.compile(r"\r\n|\r|\n")


def _own_csv() -> Any:
    """Load another instance of the CSV parser, whose limit on a cell is not the caller's too."""
    spec: Any = importlib.util.find_spec("_csv")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    module.field_size_limit(_LONGEST_LINE)
    return module


csv = _own_csv()


@frozen_value
class _Layout:
    separator: str
    header: tuple[str, ...]
    #: How many rows come before the first row of data.
    start: int
    #: How many cells a row has.
    width: int
    #: The larger this is, the likelier the separator.
    merit: tuple[int, bool, int]


@frozen_value
class _TextFile:
    source: str
    opener: Opener
    encoding: str

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[str]]:
        errors = text.OR_WESTERN if self.encoding.startswith("utf") else "replace"
        try:
            with io.TextIOWrapper(self.opener(), self.encoding, errors, newline="") as file:
                yield file
        except UnicodeError:
            raise InputError(
                f"{self.source}: this is not a table, or its {self.encoding} text is damaged. "
                "Save it again as CSV in UTF-8."
            ) from None

    def line(self, stream: IO[str]) -> str:
        """Read to the end of the line."""
        if len(line := stream.readline(_LONGEST_LINE + 1)) > _LONGEST_LINE:
            raise InputError(
                f"{self.source}: a line may have at most {_LONGEST_LINE:,} characters. "
                f"{_ONE_A_LINE}"
            )
        return line


def open_delimited(
    source: str, opener: Opener, names: Collection[str], words: Collection[str]
) -> Table:
    """Open a text table, whose header should hold ``names`` and whose cells ``words``."""
    encoding, assumptions = _encoding(source, opener, [*names, *words])
    file = _TextFile(source, opener, encoding)
    with file.open() as stream:
        sample: list[str] = []
        size = 0
        while len(sample) < SAMPLE_ROWS and size < MEGABYTE and (line := file.line(stream)):
            sample.append(line)
            size += len(line)
    if not "".join(sample).strip():
        raise InputError(f"{source}: the data file is empty. Save or copy it again.")
    if "\0" in sample[0]:
        raise InputError(f"{source}: this is not a table. Name a CSV, TSV, xlsx or Parquet file.")
    layouts = {separator: _layout(sample, separator, names) for separator in _SEPARATORS}
    layout = max(filter(None, layouts.values()), key=lambda found: found.merit, default=None)
    # One long text may hold any number of the separators that the table does not use.
    too_wide = not all(layouts[separator] for separator in _SEPARATORS.strip(" "))
    if layout is None or (too_wide and (len(layout.header) < 2 or layout.separator == " ")):
        raise InputError(
            f"{source}: a table may have at most {_MOST_COLUMNS:,} columns. {_ONE_A_LINE}"
        )
    return Table(
        source,
        layout.header,
        lambda positions: _batches(file, layout, positions),
        layout.separator,
        assumptions,
    )


def _encoding(source: str, opener: Opener, words: Collection[str]) -> tuple[str, tuple[str, ...]]:
    """Return the encoding, and what had to be assumed about it."""
    with opener() as file:
        encoding = text.unicode_encoding(file.read(1024))
        file.seek(0)
        foreign = _first_foreign_chunk(file) if encoding == "utf-8" else None
    if foreign is None or b"\0" in foreign[:1024]:
        return encoding, ()
    if page := text.code_page_of(foreign, words):
        return page, ()
    # With words to look for, a wrong guess can only fail to match them, and that is reported.
    if not words and not text.looks_western(foreign):
        raise InputError(
            f"{source}: this is not UTF-8, and its code page cannot be told from its bytes. "
            'Save it as UTF-8 ("CSV UTF-8" in Excel).'
        )
    return encoding, (NOT_UTF8,)


def _first_foreign_chunk(file: IO[bytes]) -> bytes | None:
    """Return some whole lines that are not all UTF-8, if the file has any."""
    while chunk := file.read(MEGABYTE) + file.readline(MEGABYTE):
        try:
            codecs.utf_8_decode(chunk, "strict", chunk.endswith(b"\n"))
        except UnicodeDecodeError:
            return chunk
    return None


def _reader(lines: Any, separator: str, *, strict: bool) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _layout(sample: list[str], separator: str, names: Collection[str]) -> _Layout | None:
    """Return ``None`` if the separator gives too many columns."""
    rows: list[list[str]] = []
    # An error here may only mean a wrong separator. If not, reading the rows reports it.
    with contextlib.suppress(csv.Error):
        rows.extend(_reader(sample, separator, strict=False))
    if any(len(row) > _MOST_COLUMNS for row in rows):
        return None
    start, matches = find_header(rows, names)
    header = [cell.strip() for cell in rows[start]] if rows else []
    body = [row for row in rows[start + 1 :] if "".join(row).strip()]
    width = len(header)
    while header and not header[-1]:
        header.pop()
    # Some programs end every row with a separator but not the header, or the reverse.
    lengths = Counter(len(row) for row in body)
    if width > len(header) and lengths[len(header)] > lengths[width]:
        width = len(header)
    elif width == len(header) and not lengths[width] and lengths[width + 1] > len(body) / 2:
        longer = [row for row in body if len(row) == width + 1]
        unique = len({row[0].strip() for row in longer} - {""}) == len(longer)
        if not (filled := sum(bool(row[-1].strip()) for row in longer)):
            width += 1
        elif width > 1 and unique and filled > len(longer) / 2:
            # R starts each row with its name, which is unique and has no cell in the header.
            header, width = ["", *header], width + 1
    regular = (1 + lengths[width]) * (len(header) > 1)
    merit = (matches, regular > 1 and separator != " ", regular)
    return _Layout(separator, tuple(header), start + 1, width, merit)


def _batches(file: _TextFile, layout: _Layout, positions: Sequence[int]) -> Iterator[Cells]:
    with file.open() as stream:
        # Titles are free text. In the rows, a stray quote would swallow those that follow it.
        above = _reader(stream, layout.separator, strict=False)
        try:
            list(islice(above, layout.start))
        except csv.Error as error:
            raise _unreadable(file, 1, error) from None
        line, long = above.line_num + 1, False
        while content := stream.read(_CHUNK) + file.line(stream):
            long = long or len(content) >= _CHUNK
            if (
                long
                and layout.width <= _WIDEST_PLAIN
                and (columns := split_plain(content, layout.separator, layout.width, positions))
            ):
                yield Cells(line + np.arange(len(columns[0])), columns)
                line += len(columns[0])
                continue
            chunk = io.StringIO(content, newline="").readlines()
            # The chunk's last row may run on into the lines after it.
            reader = _reader(
                chain(chunk, iter(lambda: file.line(stream), "")), layout.separator, strict=True
            )
            while (done := reader.line_num) < len(chunk):
                rows: list[list[str]] = []
                try:
                    rows.extend(islice(reader, min(_BATCH_ROWS, len(chunk) - done)))
                except csv.Error as error:
                    raise _unreadable(file, line + sum(map(_height, rows)), error) from None
                lines = line + np.arange(reader.line_num - done)
                if len(lines) != len(rows):
                    lines = line + np.cumsum([0, *map(_height, rows[:-1])])
                line += reader.line_num - done
                yield _cells(rows, lines, layout.width, positions)


def _unreadable(file: _TextFile, line: int, error: Exception) -> InputError:
    return InputError(
        f"{file.source}, line {line}: cannot read this row ({error}). "
        'Close each quote at the end of its cell, and write one inside as "".'
    )


def _height(row: list[str]) -> int:
    return 1 + len(_LINE_END.findall(" ".join(row)))


def _cells(rows: list[list[str]], lines: Ints, width: int, positions: Sequence[int]) -> Cells:
    """Drop blank rows, and skip those whose cells may have slipped into the wrong columns."""
    skipped = []
    if set(map(len, rows)) != {width} or not all(row[0].strip() for row in rows):
        kept = []
        for index, row in enumerate(rows):
            if not "".join(row).strip():
                continue
            if len(row) == width:
                kept.append(index)
            else:
                reason = f"it has {len(row)} cell{'s' * (len(row) > 1)} instead of {width}"
                skipped.append(Skipped(int(lines[index]), reason))
        rows, lines = [rows[index] for index in kept], lines[kept]
    columns = list(zip(*rows, strict=True)) or [()] * width
    return Cells(lines, [columns[position] for position in positions], tuple(skipped))
