"""The map of a slice of the domain, with the unfair band marked."""

from typing import Any, TypeAlias

import numpy as np
from markupsafe import Markup
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from fairtwin._base.arrays import Bools, Floats
from fairtwin._presentation.report import canvas
from fairtwin._presentation.report.canvas import INK, RED, short
from fairtwin._query.query import Query
from fairtwin._results.pictures import Axis, Cell, Slice
from fairtwin._results.question import Question
from fairtwin._results.witness import class_name, value_text

#: A name, the cells [x, y], and a style: the fill, the hatching's colour and the hatching.
_Region: TypeAlias = tuple[str, Bools, tuple[str, str, str]]

# No two styles differ in colour alone.
_LABEL_STYLES = (
    ("#eceff3", "#eceff3", ""),
    ("#cfe2f1", "#5b8db3", ".."),
    ("#dcebd5", "#7fa571", "--"),
    ("#e6def0", "#9b86b8", "||"),
    ("#f5ecc9", "#b8a24f", "++"),
    ("#d5ecea", "#6aa8a2", "oo"),
)
_WITHIN_STYLES = list(_LABEL_STYLES[:2])
_OVER_STYLES = [("#f6d5d2", "#d9837b", "/"), ("#e08078", "#f6d5d2", "//"), (RED, "#e89b95", "///")]
_CELLS = {
    Cell.WITNESS: ("unfair: decisions differ", (RED, "#e89b95", "///")),
    Cell.NARROW: ("differ, within the margin", ("#f4c57c", "#8a5a00", "\\" * 3)),
    Cell.INVALID: ("not a valid input", ("white", "#c3c9d1", "xx")),
}


def plot_slice(query: Query, cut: Slice) -> Markup:
    """Draw each kind of cell as one shape, which keeps the page small and sharp in print."""
    flat = len(cut.axes) == 1
    axes = canvas.new_axes(1.8 if flat else 4.5)
    across, own_x = _lay_out(axes.xaxis, cut.axes[0], 70)
    up, own_y = (np.array([0.0, 1.0]), 0.5) if flat else _lay_out(axes.yaxis, cut.axes[1], 36)
    regions = _regions(query, cut) if cut.sizes is None else _grades(Question.of(query), cut)
    for name, chosen, (fill, ink, hatch) in regions:
        shape = _shape(chosen, across, up)
        axes.add_artist(PathPatch(shape, fc=fill, ec=ink, hatch=hatch, linewidth=0, label=name))
    dot: dict[str, Any] = {"mfc": "white", "mec": INK, "mew": 2, "ms": 10, "clip_on": False}
    axes.plot(own_x, own_y, "o", label="twins A and B", zorder=5, **dot)
    axes.set(xlim=(across[0], across[-1]), ylim=(up[0], up[-1]))
    axes.yaxis.set_visible(not flat)
    axes.spines[:].set_visible(True)
    canvas.add_legend(axes, 3 if len(regions) > 3 else 4)
    return canvas.inline(axes, "slice", _describe(cut, regions))


def _regions(query: Query, cut: Slice) -> list[_Region]:
    labels, names = np.unique(cut.cells[cut.cells >= 0]), query.classifier.label_names
    regions = [
        (f"both: {short(class_name(names[label]), 20)}", cut.cells == label, style)
        for label, style in zip(labels, _LABEL_STYLES, strict=False)
    ]
    if len(labels) > len(_LABEL_STYLES):
        regions = [("both get the same decision", cut.cells >= 0, _LABEL_STYLES[0])]
    others = ((name, cut.cells == cell, style) for cell, (name, style) in _CELLS.items())
    return regions + [region for region in others if region[1].any()]


def _grades(question: Question, cut: Slice) -> list[_Region]:
    """Split the gaps or ratios into ranges of about equal area, on either side of the limit."""
    assert cut.sizes is not None
    regions = []
    for kind, styles in ((0, _WITHIN_STYLES), (Cell.WITNESS, _OVER_STYLES)):
        if not (side := cut.cells == kind).any():
            continue
        ends = np.quantile(cut.sizes[side], np.linspace(0, 1, len(styles) + 1), method="nearest")
        texts = [question.figure(end) for end in ends.tolist()]
        if len(set(texts)) < len(texts):
            ends, texts = ends[[0, -1]], [texts[0], texts[-1]]
        grade = np.searchsorted(ends[1:-1], cut.sizes)
        for number, style in enumerate(styles[1 - len(ends) :]):
            low, high = texts[number : number + 2]
            name = f"{low.removesuffix(' points')} to {high.removeprefix('× ')}"
            regions.append((high if low == high else name, side & (grade == number), style))
    name, style = _CELLS[Cell.INVALID]
    return [x for x in (*regions, (name, cut.cells == Cell.INVALID, style)) if x[1].any()]


def _lay_out(ruler: Any, axis: Axis, room: int) -> tuple[Floats, float]:
    """Label one of the plot's axes. Return the edges of its cells, and the twins' place."""
    feature, values = axis.feature, axis.values
    ruler.set_label_text(short(feature.name, room))
    if feature.values:
        across = ruler.axis_name == "x"
        slant = {"rotation": 30, "ha": "right"} if across and len(values) > 4 else {}
        names = [short(value_text(feature.show(x)), 18) for x in values]
        ruler.set_ticks(range(len(values)), names, **slant)
        return np.arange(len(values) + 1, dtype=np.float64) - 0.5, axis.own
    canvas.number_ticks(ruler, feature)
    overhang = 0.5 * (feature.kind == "integer")
    middles = values[:-1] / 2 + values[1:] / 2
    edges = np.concatenate([[values[0] - overhang], middles, [values[-1] + overhang]])
    return edges, float(values[axis.own])


def _shape(chosen: Bools, across: Floats, up: Floats) -> Path:
    """Cover the chosen cells [x, y] with a rectangle for each run of them in a column."""
    steps = np.diff(chosen.astype(np.int8), axis=1, prepend=0, append=0)
    (columns, starts), (_, ends) = np.nonzero(steps > 0), np.nonzero(steps < 0)
    left, right, low, high = across[columns], across[columns + 1], up[starts], up[ends]
    corners = np.array([[left, low], [right, low], [right, high], [left, high]])
    return Path.make_compound_path_from_polys(corners.transpose(2, 0, 1))


def _describe(cut: Slice, regions: list[_Region]) -> str:
    names = " and ".join(axis.feature.name for axis in cut.axes)
    parts = (f"{name} in {chosen.mean():.1%}" for name, chosen, _ in regions)
    what = "decisions" if cut.sizes is None else "differences"
    return f"A map of the twins' {what} over {names}: {'; '.join(parts)}."
