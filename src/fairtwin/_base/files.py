"""Reading a user's file with a size limit, and writing one atomically."""

import contextlib
import os
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, TypeAlias

from fairtwin._base.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

MEGABYTE = 1 << 20


def read_bytes(path: PathLike, what: str, limit: int) -> bytes:
    """Return the content of the file, which plays the role ``what``, such as "model"."""
    too_large = f"{path}: a {what} file may hold at most {limit // MEGABYTE} MB. Check the path."
    try:
        if Path(path).is_dir():
            raise InputError(f"{path}: this is a folder. Name the {what} file itself.")
        with Path(path).open("rb") as file:
            status = os.fstat(file.fileno())
            if status.st_size > limit:
                raise InputError(too_large)
            content = file.read() if stat.S_ISREG(status.st_mode) else file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such {what} file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read the {what} file ({error.strerror}).") from None
    if len(content) > limit:
        raise InputError(too_large)
    if not content:
        raise InputError(f"{path}: the {what} file is empty. Save or copy it again.")
    return content


def require_writable(path: PathLike, inputs: Iterable[object] = ()) -> None:
    """Refuse, before any work, an output that cannot be written or is one of ``inputs``."""
    target = Path(path).resolve()
    if target.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file to write.")
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: this is not a regular file. Name a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist. Create it, or write elsewhere.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"{path}: its folder is not writable. Write elsewhere.")
    for source in inputs:
        if isinstance(source, str | os.PathLike) and Path(source).resolve() == target:
            raise InputError(f"{path}: this run also uses that file. Choose another name.")


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file that replaces ``path`` only once the block has finished without error."""
    require_writable(path)
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name[:100]}.{os.urandom(4).hex()}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}). Write elsewhere.") from None
    finally:
        draft.unlink(missing_ok=True)


def write_bytes(path: PathLike, content: bytes) -> None:
    """Write the whole file, or leave what was there."""
    with writing(path) as file:
        file.write(content)
