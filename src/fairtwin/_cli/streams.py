"""Standard output and error that cannot change a command's exit status by accident.

Left alone, a failed write ends Python with 1 or 120, and 1 would read as a verdict.
"""

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO, cast


class OutputError(Exception):
    """Standard output took no more. It is no ``OSError``, which libraries would swallow."""

    def __init__(self, cause: str, *, reader_left: bool = False) -> None:
        super().__init__(f"cannot write to standard output ({cause}). Send it elsewhere.")
        self.reader_left = reader_left


class _Guarded:
    """A stream whose failure is ``OutputError`` if it is ``essential``, and else silence."""

    def __init__(self, stream: TextIO, *, essential: bool) -> None:
        self._stream, self._essential = stream, essential

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._guard():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._guard():
            self._stream.flush()

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # What is still buffered would fail again as Python exits.
            with contextlib.suppress(OSError):
                _send_nowhere(self._stream.fileno())
            if self._essential:
                left = isinstance(error, BrokenPipeError)
                raise OutputError(error.strerror or str(error), reader_left=left) from None


def _send_nowhere(descriptor: int) -> None:
    nowhere = os.open(os.devnull, os.O_WRONLY)
    if nowhere != descriptor:
        os.dup2(nowhere, descriptor)
        os.close(nowhere)


def guarded_errors() -> contextlib.AbstractContextManager[TextIO]:
    """Drop whatever standard error does not take."""
    if sys.stderr is None:
        # The next file to be opened would get its number, and with it a library's complaints.
        _send_nowhere(2)
    stream = _Guarded(sys.stderr or io.StringIO(), essential=False)
    return contextlib.redirect_stderr(cast(TextIO, stream))


@contextlib.contextmanager
def guarded_output() -> Iterator[None]:
    """Raise ``OutputError`` unless all that the block prints is written."""
    if sys.stdout is None:
        raise OutputError("it is closed")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    stream = _Guarded(sys.stdout, essential=True)
    with contextlib.redirect_stdout(cast(TextIO, stream)):
        try:
            yield
        finally:
            stream.flush()
