"""The look that all plots share, and their way into the page as inline SVG."""

import contextlib
import io
import threading
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import matplotlib.style
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from fairtwin._base.errors import printable
from fairtwin._base.muting import muted
from fairtwin._model.feature import Feature

INK, GREY, BLUE, RED = "#1c2430", "#5b6573", "#2f6690", "#b3261e"
#: For several series in one plot. No two differ in colour alone.
COLOURS = (BLUE, "#c26a00", GREY, "#6a4c93")
HATCHES = ("", "////", "....", "xxxx")
#: Inches. Every plot is as wide as the page's column, so all their letters are the same size.
WIDTH = 8.4

_STYLE: dict[str, Any] = {
    # Text stays text: the browser draws any script, and "$" starts no formula.
    "svg.fonttype": "none",
    "text.parse_math": False,
    "svg.hashsalt": "fairtwin",
    "font.size": 10,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "hatch.linewidth": 0.8,
}
# Matplotlib's settings belong to the whole process, so threads take turns to change them.
_DRAWING = threading.Lock()


@contextlib.contextmanager
def plotting() -> Iterator[None]:
    """Draw in the report's style, whatever the user's own Matplotlib settings are."""
    # Matplotlib warns of letters that its font lacks, but that font only measures the text.
    with _DRAWING, matplotlib.style.context(["default", _STYLE]), muted():
        yield


def new_axes(height: float) -> Axes:
    return Figure((WIDTH, height), layout="constrained").add_subplot()


def add_legend(axes: Axes, columns: int) -> None:
    axes.figure.legend(loc="outside upper left", ncols=columns, handlelength=2.4, handleheight=1.2)


def short(value: object, most: int = 24) -> str:
    """Fit a user's text on one line. The middle goes, since names often differ at their ends."""
    text = printable(str(value))
    # Most letters beyond these alphabets are twice as wide.
    most = most * 2 // 3 if max(text, default="") > "\u2e7f" else most
    return text if len(text) <= most else f"{text[: most - most // 3 - 1]}…{text[-(most // 3) :]}"


def number_ticks(axis: Any, feature: Feature) -> None:
    """Mark an axis with plain numbers, and whole ones for an integer feature."""
    axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=feature.kind == "integer"))
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.10g}" if x >= 1e4 else f"{x:.10g}"))


def inline(axes: Axes, name: str, description: str) -> Markup:
    """Return the figure as an ``<svg>`` element whose ids all start with ``name``."""
    buffer = io.BytesIO()
    assert isinstance(axes.figure, Figure)
    axes.figure.savefig(buffer, format="svg")
    root = ElementTree.fromstring(buffer.getvalue())
    for element in root.iter():
        _localise(element, name)
    for parent in list(root.iter()):
        # The style sheet would apply to the whole page, and the metadata holds links.
        parent[:] = [child for child in parent if child.tag not in ("style", "metadata")]
    label = printable(description)
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": label}
    return Markup(ElementTree.tostring(root, encoding="unicode"))


def _localise(element: ElementTree.Element, name: str) -> None:
    """Drop the namespaces, which HTML does without, and keep ids apart from other plots'."""
    element.tag = element.tag.rpartition("}")[2]
    attributes = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
    element.attrib = {key: x.replace("url(#", f"url(#{name}-") for key, x in attributes.items()}
    if "id" in attributes:
        element.set("id", f"{name}-{attributes['id']}")
    if "href" in attributes:
        element.set("href", attributes["href"].replace("#", f"#{name}-"))
