"""Writing CSV that is safe to open in a spreadsheet."""

import codecs
import contextlib
import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import TypeAlias

from fairtwin._base.errors import printable
from fairtwin._base.exact import NUMBER
from fairtwin._base.files import PathLike, writing

WriteRows: TypeAlias = Callable[[Iterable[Iterable[object]]], None]

# A formula starts with one of these signs, even after spaces. A spreadsheet set up for another
# separator also starts a cell after each semicolon, tab or line break inside ours.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])|^(?=[\t\r])""")
# These would steer the terminal of whoever prints the file. Tabs and line breaks do not.
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]|\r(?!\n)")


@contextlib.contextmanager
def csv_writer(path: PathLike, header: Sequence[str]) -> Iterator[WriteRows]:
    """Yield a function that adds rows. The file appears only if the block ends without error.

    Text that a spreadsheet would run as a formula gets an apostrophe in front, in the header
    too. Numbers, also as text such as "-1.5", stay as they are, and ``None`` is an empty cell.
    """
    with writing(path) as file:
        writer = csv.writer(codecs.getwriter("utf-8")(file, "backslashreplace"))

        def write_rows(rows: Iterable[Iterable[object]]) -> None:
            writer.writerows([_inert(x) if isinstance(x, str) else x for x in row] for row in rows)

        write_rows([header])
        yield write_rows


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a whole table, as ``csv_writer`` does."""
    with csv_writer(path, header) as write_rows:
        write_rows(rows)


@lru_cache(maxsize=4096)
def _inert(text: str) -> str:
    if NUMBER.fullmatch(text):
        return text
    return _CONTROL.sub(lambda found: printable(found[0]), _FORMULA.sub("'", text))
