"""Filling the templates."""

import datetime
from typing import Any

import jinja2
from markupsafe import Markup

from fairtwin._base import exact
from fairtwin._base.errors import printable
from fairtwin._base.version import __version__
from fairtwin._presentation.report import canvas, wording
from fairtwin._presentation.report.gap_plot import plot_gaps
from fairtwin._presentation.report.share_plot import plot_share
from fairtwin._presentation.report.slice_plot import plot_slice
from fairtwin._presentation.report.sweep_plot import plot_sweep
from fairtwin._results.figures import known_share, outward
from fairtwin._results.impact import decision
from fairtwin._results.report import ReportContents, Source
from fairtwin._results.view import Command, Table, listed, percent
from fairtwin._results.witness import (
    class_name,
    differences,
    origin,
    score_texts,
    unlike_row,
)

_HELPERS = (
    *(origin, unlike_row),
    *(differences, known_share, listed, outward, percent, score_texts, exact.plain),
    *(wording.allowed_values, wording.inequality, wording.model_input, wording.odds),
)


def render(
    contents: ReportContents, sources: tuple[Source, ...], weights: str | None, command: str
) -> str:
    """Return the page. ``weights`` is a network's fingerprint, if any. ``command`` repeats it."""
    classifier = contents.query.classifier
    return _template().render(
        vars(contents),
        contents=contents,
        verdict=contents.check.verdict,
        question=contents.question,
        labels=[class_name(name) for name in classifier.label_names],
        quoted=[decision(name) for name in classifier.label_names],
        plots=_plots(contents),
        sources=sources,
        weights=weights,
        command=command,
        version=__version__,
        made=datetime.datetime.now(datetime.UTC),
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update({helper.__name__: helper for helper in _HELPERS})
    environment.tests["command"] = lambda block: isinstance(block, Command)
    environment.tests["table"] = lambda block: isinstance(block, Table)
    environment.filters["commas"] = "{:,}".format
    return environment.get_template("page.html")


def _visible(value: object) -> object:
    """Spell out the control characters that could hide or reorder the text around them."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _plots(contents: ReportContents) -> dict[str, Any]:
    query, pictures = contents.query, contents.pictures
    sweeps = pictures.sweeps if pictures else ()
    gaps = contents.audit._details.gaps if contents.audit else None
    with canvas.plotting():
        return {
            "gaps": plot_gaps(gaps, contents.question) if gaps else None,
            "sweeps": [plot_sweep(query, x, f"sweep{number}") for number, x in enumerate(sweeps)],
            "slice": plot_slice(query, pictures.slice) if pictures and pictures.slice else None,
            "share": plot_share(contents.measure) if contents.measure else None,
        }
