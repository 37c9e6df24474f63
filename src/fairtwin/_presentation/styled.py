"""A result in colour, for a terminal."""

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from fairtwin._base.errors import printable
from fairtwin._results.view import Command, Lines, Note, Table, View

_STYLES = {"good": "bold green", "bad": "bold red", "unsure": "bold yellow", "neutral": "bold"}
_WIDEST = 100


def draw(view: View) -> None:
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
            console.print(Text(block.text, "cyan"), soft_wrap=True)
        elif isinstance(block, Lines):
            console.print(Text(block.text, "dim" if isinstance(block, Note) else ""))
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
