"""The plot of the score against a protected feature."""

from collections.abc import Callable
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from fairtwin._base import exact
from fairtwin._model.feature import BLANK
from fairtwin._presentation.report import canvas
from fairtwin._presentation.report.canvas import BLUE, INK, short
from fairtwin._query.query import Query
from fairtwin._results.pictures import Line, Sweep
from fairtwin._results.witness import class_name, value_text

_COLOURS = (BLUE, "#c26a00", "#5b6573", "#6a4c93")
_DASHES = ("-", "--", "-.", ":")
_HATCHES = ("", "////", "....", "xxxx")
_APART = 0.15
_TAG = {"boxstyle": "circle,pad=0.25", "facecolor": "white", "edgecolor": INK}
_BACKING = {"facecolor": "white", "edgecolor": "none", "pad": 1}


def plot_sweep(query: Query, sweep: Sweep, name: str) -> Markup:
    """Draw bars for a category or a two-valued number, and curves for other numbers."""
    labels = [class_name(label) for label in query.classifier.label_names]
    names = [_line_name(line, labels) for line in sweep.lines]
    decision, title = query.classifier.decision, "score"
    if decision.classes == 2:
        title = f"score for {short(labels[1], 30)}"
    if sweep.feature.values or sweep.feature.count == 2:
        axes = _bars(sweep, names, title)
        mark: Callable[..., object] = axes.axvline
    else:
        axes = _curves(sweep, names, title)
        mark = axes.axhline
    if decision.classes == 2 and decision.threshold is not None:
        level = float(decision.threshold)
        text = f"threshold: {exact.plain(100 * decision.threshold)}%"
        mark(level, color=INK, linestyle=(0, (2, 2)), linewidth=1.2, zorder=1.5, label=text)
    canvas.add_legend(axes, 2 if len(names) > 1 and decision.classes > 2 else 3)
    return canvas.inline(axes, name, _describe(sweep, labels))


def _line_name(line: Line, labels: list[str]) -> str:
    who = f"otherwise like {'AB'[line.twins[0]]}" if len(line.twins) == 1 else ""
    return ", ".join(filter(None, (short(labels[line.label]) * (len(labels) > 2), who)))


def _bars(sweep: Sweep, names: list[str], title: str) -> Axes:
    count, thickness = len(sweep.values), 0.72 / len(names)
    axes = canvas.new_axes(0.95 + count * (0.14 + 0.2 * len(names)))
    for number, (line, name) in enumerate(zip(sweep.lines, names, strict=True)):
        places = np.arange(count) + (number - (len(names) - 1) / 2) * thickness
        style: dict[str, Any] = {"fc": _COLOURS[number], "ec": "white", "hatch": _HATCHES[number]}
        bars = axes.barh(places, np.nan_to_num(line.scores), thickness, label=name, **style)
        texts = ["not a valid input" if np.isnan(x) else f"{x:.1%}" for x in line.scores]
        for twin in line.twins:
            texts[sweep.own[twin]] += f" (twin {'AB'[twin]})"
        axes.bar_label(bars, texts, padding=4, bbox=_BACKING)
    axes.set_yticks(range(count), [short(value_text(sweep.feature.show(x))) for x in sweep.values])
    axes.set(xlim=(0, 1), ylim=(count - 0.5, -0.5), xlabel=title)
    axes.set_ylabel(short(sweep.feature.name, 10 + 2 * min(count, 12)))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return axes


def _curves(sweep: Sweep, names: list[str], title: str) -> Axes:
    axes = canvas.new_axes(3.0)
    dots = "o" if sweep.feature.kind == "integer" and len(sweep.values) <= 30 else ""
    known = sweep.values != BLANK
    first, last = sweep.values[known][[0, -1]]
    # A missing value stands apart, to the right of all others.
    places = np.where(known, sweep.values, last + _APART * (last - first))
    for line, name, colour, dash in zip(sweep.lines, names, _COLOURS, _DASHES, strict=False):
        style: dict[str, Any] = {"color": colour, "linewidth": 2, "label": name}
        axes.plot(places[known], line.scores[known], dots + dash, **style)
        axes.plot(places[~known], line.scores[~known], "D", color=colour)
        for twin in line.twins:
            place = places[sweep.own[twin]], line.scores[sweep.own[twin]]
            axes.annotate("AB"[twin], place, ha="center", va="center", weight="bold", bbox=_TAG)
    axes.set(ylim=(-0.06, 1.06), xlabel=short(sweep.feature.name, 70), ylabel=title)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    canvas.number_ticks(axes.xaxis, sweep.feature)
    if not known.all():
        ticks = [x for x in axes.get_xticks() if first <= x <= last]
        texts = axes.xaxis.get_major_formatter().format_ticks(ticks)
        axes.set_xticks([*ticks, places[-1]], [*texts, "(missing)"])
    return axes


def _describe(sweep: Sweep, labels: list[str]) -> str:
    line = sweep.lines[0]
    scores, text = line.scores, f"The score for {labels[line.label]} against {sweep.feature.name}"
    if np.isnan(scores).all():
        return f"{text}."
    low, high = (
        f"{scores[place]:.1%} at {value_text(sweep.feature.show(sweep.values[place]))}"
        for place in (np.nanargmin(scores), np.nanargmax(scores))
    )
    return f"{text}: from {low} to {high}."
