"""How a result reads, apart from where it is shown.

Each result builds one ``View``. Plain text, notebooks and the terminal all draw that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias

from fairtwin._base.errors import printable

Tone: TypeAlias = Literal["good", "bad", "unsure", "neutral"]

_COLOURS = {"good": "#1a7f37", "bad": "#cf222e", "unsure": "#9a6700", "neutral": "#57606a"}
_WASH, _HIGHLIGHT = "rgba(128,128,128,.12)", "rgba(255,200,0,.18)"
_SPACING = "margin:.6em 0;"
_PARAGRAPH = _SPACING + "white-space:pre-line;overflow-wrap:anywhere;"
_CELL = "text-align:left;padding:.2em .6em;border-bottom:1px solid rgba(128,128,128,.3);"
# Without these classes, Jupyter sets whatever stands between two dollar signs as a formula.
_NO_FORMULAS = "tex2jax_ignore mathjax_ignore"


@dataclass(frozen=True)
class Table:
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    title: str = ""
    #: The rows to stress. They get a mark as well as a colour.
    marked: frozenset[int] = frozenset()
    #: For some columns, each row's share from 0 to 1, which the page draws as a bar.
    bars: Mapping[int, Sequence[float]] = field(default_factory=dict, compare=False)


class Lines:
    """A paragraph. Only here can a line begin: a line break in any text is shown escaped."""

    def __init__(self, *lines: str) -> None:
        self.text = "\n".join(map(printable, lines))


class Note(Lines):
    """A quiet remark: a caveat, a hint or a count."""


class Command(Lines):
    """Text to copy, which must not be wrapped."""


Block: TypeAlias = str | Table | Lines


@dataclass(frozen=True)
class View:
    headline: str
    tone: Tone
    blocks: tuple[Block, ...] = ()

    def text(self) -> str:
        parts = (_text(block) for block in (self.headline, *self.blocks))
        return "\n\n".join(parts)

    def html(self) -> str:
        style = f"border-left:4px solid {_COLOURS[self.tone]};padding:0 1em;max-width:60em"
        headline = _element("p", self.headline, _PARAGRAPH + "font-weight:bold")
        body = "".join(_html(block) for block in self.blocks)
        return f'<div class="{_NO_FORMULAS}" style="{style}">{headline}{body}</div>'


class Flag(NamedTuple):
    """A finding that stands at the top of a result, whatever its verdict."""

    #: A sentence short enough for a first line, and those that explain it.
    headline: str
    detail: str


class Viewable:
    """Gives a result its text and its notebook display."""

    def _view(self) -> View:
        raise NotImplementedError

    def _caveats(self) -> tuple[str, ...]:
        question = getattr(self, "_question", None)
        return question.caveats if question else ()

    def _flags(self, *, passed: bool) -> Sequence[Flag]:
        return ()

    def _qualified(self, view: View) -> View:
        """A pass is not shown as one if it has flags, or if twins are the same to the model."""
        passed, question = view.tone == "good", getattr(self, "_question", None)
        flags = self._flags(passed=passed)
        because = question.only_because() if passed and question else ""
        first, stop, rest = f"{view.headline} ".partition(". ")
        headline = " ".join([f"{first}{because}{stop}{rest}"[:-1], *(x.headline for x in flags)])
        tone = "unsure" if passed and (flags or because) else view.tone
        return View(headline, tone, (*(flag.detail for flag in flags), *view.blocks))

    def _assumption(self) -> str:
        question = getattr(self, "_question", None)
        return question.assumption() if question else ""

    def _shown(self) -> View:
        """Return the view, with the shifts and caveats before its closing notes."""
        view, one_class = self._qualified(self._view()), getattr(self, "_one_class", None)
        blocks = [*([one_class.sentence()] if one_class else []), *view.blocks]
        end = max((i + 1 for i, x in enumerate(blocks) if not isinstance(x, Note)), default=0)
        blocks[end:end] = [f"Warning: {caveat}" for caveat in self._caveats()]
        blocks[end:end] = filter(None, [self._assumption()])
        return replace(view, blocks=tuple(blocks))

    def __str__(self) -> str:
        return self._shown().text()

    def _repr_html_(self) -> str:
        return self._shown().html()


def percent(share: float) -> str:
    """Write a fraction of 1 so that a small share is not 0% and a large one not 100%."""
    if 0 < share < 0.001:
        return f"{100 * share:.2g}%"
    if 0.9999 < share < 1:
        return ">99.99%"
    return f"{100 * share:.2f}".rstrip("0").rstrip(".") + "%"


def listed(names: tuple[str, ...], last: str = "and") -> str:
    """Join names as a sentence does."""
    return f" {last} ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _text(block: Block) -> str:
    if not isinstance(block, Table):
        return printable(block) if isinstance(block, str) else block.text
    rows = [list(map(printable, row)) for row in (block.header, *block.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        ("* " if index in block.marked else "  ") + "  ".join(map(str.ljust, row, widths)).rstrip()
        for index, row in enumerate(rows, -1)
    ]
    return "\n".join([printable(block.title), *lines] if block.title else lines)


def _html(block: Block) -> str:
    """Styles are inline, and set no text colour, so that they suit any notebook and theme."""
    if isinstance(block, Table):
        return _html_table(block)
    if isinstance(block, Command):
        style = f"white-space:pre;overflow-x:auto;padding:.4em .6em;background:{_WASH}"
        return _element("pre", block, _SPACING + style)
    if isinstance(block, Note):
        return _element("p", block, _PARAGRAPH + "font-size:.9em;opacity:.75")
    return _element("p", block, _PARAGRAPH)


def _html_table(table: Table) -> str:
    def line(cells: tuple[str, ...], tag: str, marked: bool = False) -> str:
        style = _CELL + f"font-weight:bold;background:{_HIGHLIGHT}" * marked
        texts = ("*" * marked, *cells) if table.marked else cells
        return "<tr>" + "".join(_element(tag, text, style) for text in texts) + "</tr>"

    title = _element("p", table.title, _PARAGRAPH + "font-weight:bold") if table.title else ""
    body = "".join(line(row, "td", index in table.marked) for index, row in enumerate(table.rows))
    return (
        f'{title}<table style="{_SPACING}border-collapse:collapse;color:inherit;font:inherit">'
        f"<thead>{line(table.header, 'th')}</thead><tbody>{body}</tbody></table>"
    )


def _element(tag: str, text: str | Lines, style: str) -> str:
    import html

    return f'<{tag} style="{style}">{html.escape(_text(text))}</{tag}>'
