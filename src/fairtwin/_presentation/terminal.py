"""Results and live progress on a terminal."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from fairtwin._base.errors import printable
from fairtwin._results.view import View

# A quick answer needs no progress line, and a slow one only a few updates a second.
_REFRESH_SECONDS = 0.25


def show(view: View) -> None:
    """Print a result to standard output: styled on a terminal, plain in a pipe."""
    if sys.stdout.isatty():
        from fairtwin._presentation.styled import draw

        draw(view)
    else:
        print(view.text())


@contextlib.contextmanager
def progress_line() -> Iterator[Callable[[str], None] | None]:
    """Yield a listener that keeps one line on standard error, or ``None`` off a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    start = shown = time.monotonic()
    console = Console(stderr=True)
    with Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False) as live:

        def listen(text: str) -> None:
            nonlocal shown
            now = time.monotonic()
            if now - shown >= _REFRESH_SECONDS:
                shown = now
                line = f"{now - start:5.1f} s  {printable(text)}  (Ctrl-C to stop)"
                live.update(Text(line, "dim", no_wrap=True, overflow="ellipsis"), refresh=True)

        yield listen
