"""Reading a user's file with a size limit, and writing one atomically."""

import contextlib
import glob
import os
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, TypeAlias

from fairtwin._base.errors import InputError, quote

PathLike: TypeAlias = str | os.PathLike[str]

MEGABYTE = 1 << 20
# In bytes. With its ending, a draft's name stays within any file system's limit.
_LONGEST_STEM = 100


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
    target = _real(path)
    try:
        mode = target.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        mode = stat.S_IFREG
    except OSError as error:
        raise _unwritable(path, error) from None
    if stat.S_ISDIR(mode):
        raise InputError(f"{path}: this is a folder. Name a file to write.")
    if not stat.S_ISREG(mode):
        raise InputError(f"{path}: this is not a regular file. Name a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist. Create it, or write elsewhere.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"{path}: its folder is not writable. Write elsewhere.")
    for source in inputs:
        if isinstance(source, str | os.PathLike) and _real(source) == target:
            raise InputError(f"{path}: this run also uses that file. Choose another name.")


def _real(path: PathLike) -> Path:
    """Follow symbolic links. Unlike ``Path.resolve``, this leaves a loop for the system to name."""
    try:
        return Path(os.path.realpath(path))
    except (OSError, ValueError) as error:
        raise InputError(f"{quote(str(path))}: cannot follow this path ({error}).") from None


def _unwritable(path: PathLike, error: OSError) -> InputError:
    return InputError(f"{path}: cannot write it ({error.strerror}). Write elsewhere.")


def require_distinct_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[object]) -> None:
    """Apply ``require_writable`` to the outputs that are given, which must also differ."""
    taken = list(inputs)
    for output in outputs:
        if output is not None:
            require_writable(output, taken)
            taken.append(output)


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file that replaces ``path`` only once the block has finished without error."""
    require_writable(path)
    target = _real(path)
    stem = os.fsencode(target.name)[:_LONGEST_STEM].decode(errors="ignore")
    _clear_drafts(target.parent, stem)
    draft = target.with_name(f".{stem}.{os.urandom(4).hex()}.part")
    try:
        # Until it takes over the old file's permissions, no one else may open the draft.
        opener = partial(os.open, mode=0o600 if target.exists() else 0o666)
        with contextlib.ExitStack() as until_renamed:
            with open(draft, "xb", opener=opener) as file:
                until_renamed.enter_context(_held(draft))
                yield file
                file.flush()
                os.fsync(file.fileno())
            _copy_permissions(target, draft)
            draft.replace(target)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _copy_permissions(old: Path, new: Path) -> None:
    """Give a file the owner, group, mode and access list of the one that it replaces, if any.

    Where the group cannot be kept, the file stays private, since another group would gain access.
    """
    with contextlib.suppress(OSError):
        status = old.stat()
        if sys.platform != "win32":
            if new.stat().st_gid != status.st_gid:
                os.chown(new, -1, status.st_gid)
            with contextlib.suppress(PermissionError):
                os.chown(new, status.st_uid, -1)
        shutil.copystat(old, new)
        os.utime(new)


def _clear_drafts(folder: Path, stem: str) -> None:
    """Remove what killed runs left of this file. A draft that is being written is held."""
    with contextlib.suppress(OSError):
        for draft in folder.glob(f".{glob.escape(stem)}.{'[0-9a-f]' * 8}.part"):
            with contextlib.suppress(OSError):
                if stat.S_ISREG(draft.lstat().st_mode):
                    with _held(draft) as alone:
                        if alone:
                            draft.unlink()


@contextlib.contextmanager
def _held(draft: Path) -> Iterator[bool]:
    """Lock the file, and tell whether that worked. The lock ends with the process at the latest."""
    if sys.platform == "win32":
        # An open file cannot be removed there anyway.
        yield True
    else:
        import fcntl

        with draft.open("r+b") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                locked = True
            except OSError:
                locked = False
            yield locked


def write_bytes(path: PathLike, content: bytes) -> None:
    """Write the whole file, or leave what was there."""
    with writing(path) as file:
        file.write(content)
