"""The bar of all possible people, split by what is proved about them."""

from markupsafe import Markup
from matplotlib.ticker import PercentFormatter

from fairtwin._presentation.report import canvas
from fairtwin._presentation.report.canvas import GREY, INK, RED
from fairtwin._results.figures import DOWN, UP, outward
from fairtwin._results.measure import MeasureResult
from fairtwin._results.view import percent


def plot_share(share: MeasureResult) -> Markup:
    axes = canvas.new_axes(1.25)
    parts = (
        ("proved affected", 0.0, share.lower, RED, ""),
        ("not proved either way", share.lower, share.upper, "white", "xxx"),
        ("proved not affected", share.upper, 1.0, "#eceff3", ""),
    )
    for name, start, end, fill, hatch in parts:
        axes.barh(0, end - start, 1, start, fc=fill, ec=GREY, lw=0.6, hatch=hatch, label=name)
    if share.estimate is not None and share.lower < share.upper:
        name = f"estimate: {percent(share.estimate)}"
        axes.plot(share.estimate, 0.72, "v", color=INK, ms=9, clip_on=False, label=name)
    axes.set(xlim=(0, 1), ylim=(-0.5, 0.9), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    canvas.add_legend(axes, 4)
    bounds = f"{outward(share.lower, DOWN)} to {outward(share.upper, UP)}"
    return canvas.inline(axes, "share", f"From {bounds} of all possible people are affected.")
