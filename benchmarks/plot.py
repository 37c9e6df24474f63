"""The plot of tasks solved over time."""

from collections.abc import Mapping
from pathlib import Path

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from benchmarks.baselines import NAMES
from benchmarks.runs import Runs, solved

# Okabe and Ito's colours, and a dash for each tool, so that none is told by colour alone.
_STYLES = {
    "check": {"color": "#0072B2", "linewidth": 2.5},
    "milp": {"color": "#D55E00", "linestyle": "--"},
    "marabou": {"color": "#009E73", "linestyle": "-."},
    "z3": {"color": "#CC79A7", "linestyle": (0, (5, 1))},
    "sampling": {"color": "#555555", "linestyle": ":"},
}
_EARLIEST = 0.001


def draw(panels: Mapping[str, Runs], path: Path) -> None:
    """Draw a panel for each suite. The same rows give the same bytes."""
    figure = Figure(figsize=(3 * len(panels), 3.3), layout="constrained")
    axes = figure.subplots(1, len(panels), squeeze=False)[0]
    lines = {}
    for axis, (title, runs) in zip(axes, panels.items(), strict=True):
        _panel(axis, title, runs)
        lines |= {line.get_label(): line for line in axis.lines}
    axes[0].set_ylabel("tasks solved")
    figure.legend(
        lines.values(), lines, loc="outside lower center", ncols=len(lines), frameon=False
    )
    path.parent.mkdir(exist_ok=True)
    with mpl.rc_context({"svg.hashsalt": "fairtwin", "svg.fonttype": "none"}):
        figure.savefig(
            path, metadata={"Date": None, "Creator": None} if path.suffix == ".svg" else None
        )


def _panel(axis: Axes, title: str, runs: Runs) -> None:
    for tool, style in _STYLES.items():
        if own := runs.of(tool):
            times = sorted(max(_EARLIEST, run["seconds"]) for run in own.where(solved))
            limit = max(run["limit"] for run in own)
            counts = [*range(len(times) + 1), len(times)]
            label = NAMES.get(tool, "fairtwin")
            axis.step([_EARLIEST, *times, limit], counts, where="post", label=label, **style)
    tasks = len({run["task"] for run in runs})
    axis.set(
        xscale="log", xlabel="seconds", xlim=(_EARLIEST, None), ylim=(-0.02 * tasks, 1.04 * tasks)
    )
    axis.set_title(f"{title} ({tasks})", fontsize="medium")
    axis.xaxis.set_major_formatter("{x:g}")
    axis.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axis.minorticks_off()
    axis.grid(color="#e5e5e5")
    axis.spines[["top", "right"]].set_visible(False)
