"""Choosing the reader for a table, by its content."""

import io
import os
from collections.abc import Collection
from pathlib import Path
from typing import IO

from fairtwin._base.errors import InputError
from fairtwin._base.files import MEGABYTE, PathLike, read_bytes
from fairtwin._readers.tables.delimited import Opener, open_delimited
from fairtwin._readers.tables.frames import FRAME, open_frame, open_parquet
from fairtwin._readers.tables.table import Table
from fairtwin._readers.tables.workbook import open_workbook

_LARGEST_PIPE = 256 * MEGABYTE
_PACKED = "this is compressed. Unpack it first."
_REFUSALS = {
    b"\xd0\xcf\x11\xe0": "this is an old .xls or an encrypted workbook. Save it as xlsx or CSV.",
    b"\x1f\x8b": _PACKED,
    b"\xfd7zXZ": _PACKED,
    b"\x28\xb5\x2f\xfd": _PACKED,
    b"\x93NUMPY": "a NumPy array has no column names. Save it as CSV with a header.",
    b"\x89HDF": "this is HDF5, not a table. Name the model first and the data second.",
    b"version https://git-lfs": "this is a Git LFS pointer. Fetch the file with: git lfs pull",
    **{
        bytes((0x80, protocol)): "this is a pickle, which is never loaded. Save the rows as CSV."
        for protocol in range(2, 6)
    },
}


def open_table(data: object, names: Collection[str] = (), words: Collection[str] = ()) -> Table:
    """Open a file or a data frame.

    The ``names`` expected in the header and the ``words`` expected in cells, where known, help
    to tell the header from a title, and the separator, code page or sheet from the others.
    """
    if not isinstance(data, str | os.PathLike):
        return open_frame(data)
    source, opener = str(data), _opener(data)
    with opener() as file:
        head = file.read(32)
    for start, refusal in _REFUSALS.items():
        if head.startswith(start):
            raise InputError(f"{source}: {refusal}")
    if head.startswith(b"PK\x03\x04"):
        return open_workbook(source, opener, names)
    if head.startswith((b"PAR1\x15", b"PAR1\x00")):
        return open_parquet(source, opener)
    return open_delimited(source, opener, names, words)


def name_of(data: object) -> str:
    """Name a file or a data frame, as its table's messages do."""
    return str(data) if isinstance(data, str | os.PathLike) else FRAME


def _opener(path: PathLike) -> Opener:
    """Return a way to read the file from its start, as often as needed."""
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises for a name that is too long)
        content = read_bytes(path, "data", _LARGEST_PIPE)
        return lambda: io.BytesIO(content)

    def open_file() -> IO[bytes]:
        try:
            return Path(path).open("rb")
        except OSError as error:
            raise InputError(f"{path}: cannot read the data file ({error.strerror}).") from None

    return open_file
