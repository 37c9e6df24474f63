"""Results and live progress on a terminal."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from fairtwin._results.view import Command, Note, Table, View, printable

_STYLES = {"good": "bold green", "bad": "bold red", "unsure": "bold yellow", "neutral": "bold"}
_WIDEST = 100
# A quick answer needs no progress line, and a slow one only a few updates a second.
_REFRESH_SECONDS = 0.25


def show(view: View) -> None:
    """Print a result to standard output: styled on a terminal, plain in a pipe."""
    if not sys.stdout.isatty():
        print(view.text())
        return
    console = Console(highlight=False)
    console.width = min(console.width, _WIDEST)
    console.print(Text(printable(view.headline), _STYLES[view.tone]))
    for block in view.blocks:
        console.print()
        if isinstance(block, Table):
            if block.title:
                console.print(Text(printable(block.title), "bold"))
            console.print(_grid(block))
        elif isinstance(block, Command):
            console.print(Text(printable(block.text), "cyan"), soft_wrap=True)
        elif isinstance(block, Note):
            console.print(Text(printable(block.text), "dim"))
        else:
            console.print(Text(printable(block)))


def _grid(table: Table) -> Grid:
    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in ("", *table.header):
        grid.add_column(Text(printable(name)), overflow="fold")
    for index, row in enumerate(table.rows):
        marked = index in table.marked
        cells = (Text(printable(cell)) for cell in ("*" if marked else "", *row))
        grid.add_row(*cells, style="bold yellow" if marked else None)
    return grid


@contextlib.contextmanager
def progress_line() -> Iterator[Callable[[str], None] | None]:
    """Yield a listener that keeps one line on standard error, or ``None`` off a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.live import Live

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
