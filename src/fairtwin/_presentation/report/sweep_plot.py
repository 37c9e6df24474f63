"""The plot of the score against a protected feature."""

from collections.abc import Callable
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, PercentFormatter

from fairtwin._base import exact
from fairtwin._model.feature import BLANK
from fairtwin._presentation.report import canvas
from fairtwin._presentation.report.canvas import COLOURS, HATCHES, INK, short
from fairtwin._query.query import Query
from fairtwin._results.pictures import Line, Sweep
from fairtwin._results.witness import class_name, told_apart, value_text

_DASHES = ("-", "--", "-.", ":")
_APART = 0.15
_TAG = {"boxstyle": "circle,pad=0.25", "facecolor": "white", "edgecolor": INK}
_BACKING = {"facecolor": "white", "edgecolor": "none", "pad": 1}


def plot_sweep(query: Query, sweep: Sweep, name: str) -> Markup:
    """Draw bars for a category or a two-valued number, and curves for other numbers."""
    labels = [class_name(label) for label in query.classifier.label_names]
    names = [_line_name(line, labels) for line in sweep.lines]
    decision, title = query.classifier.decision, "score"
    if decision.classes == 2:
        title = "prediction" if decision.regression else f"score for {short(labels[1], 30)}"
    write = _amounts(sweep) if decision.regression else "{:.1%}".format
    if bars := bool(sweep.feature.values or sweep.feature.count == 2):
        axes = _bars(sweep, names, title, write)
    else:
        axes = _curves(sweep, names, title)
    ruler = axes.xaxis if bars else axes.yaxis
    if decision.regression:
        ruler.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.10g}"))
        # The labels of bars, and the tags on curves, need room beyond their ends.
        axes.margins(*((0.2, 0) if bars else (0.05, 0.1)))
    else:
        ruler.set_major_formatter(PercentFormatter(1))
        axes.set(**{"xlim": (0, 1)} if bars else {"ylim": (-0.06, 1.06)})
    if decision.classes == 2 and (threshold := decision.threshold) is not None:
        text = (
            f"{exact.plain(threshold):,}"
            if decision.regression
            else f"{exact.plain(100 * threshold)}%"
        )
        style: dict[str, Any] = {
            "color": INK,
            "linestyle": (0, (2, 2)),
            "linewidth": 1.2,
            "zorder": 1.5,
        }
        (axes.axvline if bars else axes.axhline)(
            float(threshold), label=f"threshold: {text}", **style
        )
    if axes.get_legend_handles_labels()[0]:
        canvas.add_legend(axes, 2 if len(names) > 1 and decision.classes > 2 else 3)
    subject = title if decision.regression else f"score for {labels[sweep.lines[0].label]}"
    return canvas.inline(axes, name, _describe(sweep, subject, write))


def _amounts(sweep: Sweep) -> Callable[[float], str]:
    """Return what writes predictions with enough digits to tell the sweep's apart."""
    scores = np.concatenate([line.scores for line in sweep.lines])
    known = scores[np.isfinite(scores)]
    room = float(np.ptp(known) or np.abs(known).max() or 1) if len(known) else 1
    return lambda amount: told_apart(float(amount), 0.5, room, regression=True)[0]


def _line_name(line: Line, labels: list[str]) -> str:
    who = f"otherwise like {'AB'[line.twins[0]]}" if len(line.twins) == 1 else ""
    return ", ".join(filter(None, (short(labels[line.label]) * (len(labels) > 2), who)))


def _bars(sweep: Sweep, names: list[str], title: str, write: Callable[[float], str]) -> Axes:
    count, thickness = len(sweep.values), 0.72 / len(names)
    axes = canvas.new_axes(0.95 + count * (0.14 + 0.2 * len(names)))
    for number, (line, name) in enumerate(zip(sweep.lines, names, strict=True)):
        places = np.arange(count) + (number - (len(names) - 1) / 2) * thickness
        style: dict[str, Any] = {"fc": COLOURS[number], "ec": "white", "hatch": HATCHES[number]}
        bars = axes.barh(places, np.nan_to_num(line.scores), thickness, label=name, **style)
        texts = ["not a valid input" if np.isnan(x) else write(x) for x in line.scores]
        for twin in line.twins:
            texts[sweep.own[twin]] += f" (twin {'AB'[twin]})"
        axes.bar_label(bars, texts, padding=4, bbox=_BACKING)
    axes.set_yticks(range(count), [short(value_text(sweep.feature.show(x))) for x in sweep.values])
    axes.set(ylim=(count - 0.5, -0.5), xlabel=title)
    axes.set_ylabel(short(sweep.feature.name, 10 + 2 * min(count, 12)))
    return axes


def _curves(sweep: Sweep, names: list[str], title: str) -> Axes:
    axes = canvas.new_axes(3.0)
    dots = "o" if sweep.feature.kind == "integer" and len(sweep.values) <= 30 else ""
    known = sweep.values != BLANK
    first, last = sweep.values[known][[0, -1]]
    # A missing value stands apart, to the right of all others.
    places = np.where(known, sweep.values, last + _APART * (last - first))
    for line, name, colour, dash in zip(sweep.lines, names, COLOURS, _DASHES, strict=False):
        style: dict[str, Any] = {"color": colour, "linewidth": 2, "label": name}
        axes.plot(places[known], line.scores[known], dots + dash, **style)
        axes.plot(places[~known], line.scores[~known], "D", color=colour)
        for twin in line.twins:
            place = places[sweep.own[twin]], line.scores[sweep.own[twin]]
            axes.annotate("AB"[twin], place, ha="center", va="center", weight="bold", bbox=_TAG)
    axes.set(xlabel=short(sweep.feature.name, 70), ylabel=title)
    canvas.number_ticks(axes.xaxis, sweep.feature)
    if not known.all():
        ticks = [x for x in axes.get_xticks() if first <= x <= last]
        texts = axes.xaxis.get_major_formatter().format_ticks(ticks)
        axes.set_xticks([*ticks, places[-1]], [*texts, "(missing)"])
    return axes


def _describe(sweep: Sweep, subject: str, write: Callable[[float], str]) -> str:
    scores, text = sweep.lines[0].scores, f"The {subject} against {sweep.feature.name}"
    if np.isnan(scores).all():
        return f"{text}."
    low, high = (
        f"{write(scores[place])} at {value_text(sweep.feature.show(sweep.values[place]))}"
        for place in (np.nanargmin(scores), np.nanargmax(scores))
    )
    return f"{text}: from {low} to {high}."
