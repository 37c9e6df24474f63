"""The histogram of the rows' gaps or ratios, split by which twin scores higher."""

from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from fairtwin._presentation.report import canvas
from fairtwin._presentation.report.canvas import COLOURS, HATCHES, INK, short
from fairtwin._results.gaps import Gaps
from fairtwin._results.question import Question

# Ratios up to here read well on an even scale.
_WIDE = 10


def plot_gaps(gaps: Gaps, question: Question) -> Markup:
    in_points = question.name == "gap" and not question.regression
    unit, axes, floor = 100 if in_points else 1, canvas.new_axes(3.2), np.zeros(1)
    edges, limit = unit * np.array(gaps.histogram.edges), unit * question.limit
    for (name, counts), colour, hatch in zip(gaps.histogram.stacks, COLOURS, HATCHES, strict=False):
        label = f"higher for {short(name, 30)}: {sum(counts):,}"
        style: dict[str, Any] = {"fc": colour, "ec": "white", "hatch": hatch, "linewidth": 0.6}
        axes.bar(edges[:-1], counts, np.diff(edges), floor, align="edge", label=label, **style)
        floor = floor + counts
    axes.axvline(limit, color=INK, linestyle=(0, (2, 2)), linewidth=1.2, label="the limit")
    what = "difference" if question.name == "gap" else "ratio"
    title = f"{what} of the {question.compared}" + ", in percentage points" * in_points
    title += " (the last bar holds the infinite ones)" * (gaps.largest == np.inf)
    axes.set(xlim=(edges[0], None), xlabel=title, ylabel="rows")
    if question.name == "ratio" and edges[-1] > _WIDE:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.10g}"))
    canvas.add_legend(axes, 3)
    return canvas.inline(axes, "gaps", gaps.sentence(question))
