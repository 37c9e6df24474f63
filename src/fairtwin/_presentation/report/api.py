"""The entry points of ``report``."""

import os

from fairtwin._analyses.audit.selection import label_options
from fairtwin._analyses.posing import Names, Tolerance, build_query
from fairtwin._analyses.report.gather import gather
from fairtwin._analyses.report.sources import identify
from fairtwin._analyses.rows import with_rows
from fairtwin._analyses.scores import require_scores
from fairtwin._analyses.spec import Spec
from fairtwin._base.clock import REPORT_TIMEOUT, Clock
from fairtwin._base.errors import InputError
from fairtwin._base.files import PathLike, require_writable, write_bytes
from fairtwin._base.frozen import frozen_value
from fairtwin._engines.feasibility import require_twins
from fairtwin._model.classifier import ExactClassifier
from fairtwin._query.query import Query
from fairtwin._readers.tables.rows import read_rows
from fairtwin._results.question import Question
from fairtwin._results.report import ReportResult

# Kept back from the analyses, unless that would leave them less than half of the time.
_DRAWING_SECONDS = 1.0


@frozen_value
class Request:
    """What a report is about, where it goes, and how to ask for it again."""

    model: object
    spec: object
    data: object
    output: PathLike | None
    repetition: str
    radius: float | str | None
    changes: int | None
    label: str | None = None

    def __post_init__(self) -> None:
        if self.label is not None and self.data is None:
            raise InputError("--label names a column of real rows. Name their file with --data.")

    def require_writable(self) -> None:
        if self.output is not None:
            require_writable(self.output, (self.model, self.spec, self.data))


def report(
    model: object,
    spec: Spec | PathLike,
    *,
    data: object = None,
    scores: Names | None = None,
    label: str | None = None,
    output: PathLike | None = None,
    protected: Names | None = None,
    where: Names = (),
    tolerance: Tolerance | None = None,
    margin: float = 0,
    gap: float | None = None,
    ratio: float | None = None,
    radius: float | None = None,
    changes: int | None = None,
    timeout: float | None = REPORT_TIMEOUT,
    seed: int = 0,
    workers: int | None = None,
) -> ReportResult:
    """Run ``check``, ``worst``, ``measure`` and, given ``data``, ``audit``, and make one HTML page.

    The page is the result's ``html``, and is also written to ``output`` if that is given. The
    options are those of ``fairtwin report``. Raises ``InputError`` for one that cannot be used.
    """
    clock = Clock(timeout)
    query = build_query(
        model,
        spec,
        protected=protected,
        where=where,
        tolerance=tolerance,
        margin=margin,
        gap=gap,
        ratio=ratio,
        table=data,
    )
    require_scores(query.classifier, data, scores)
    options = Question.of(query).to_dict() | {"timeout": timeout, "seed": seed, "workers": workers}
    options = {
        name: x for name, x in options.items() if name not in ("caveats", "shifts", "withheld")
    }
    near = {"scores": scores, "label": label, "radius": radius, "changes": changes}
    kept = ["timeout", *["gap"] * (gap is not None)]
    words = [_argument("model", model), _argument("spec", spec)]
    words += [f"data={_argument('data', data)}"] * (data is not None)
    words += [f"{name}={x!r}" for name, x in options.items() if x or name in kept]
    words += [f"{name}={x!r}" for name, x in near.items() if x is not None]
    repetition = f"fairtwin.report({', '.join(words)})"
    request = Request(model, spec, data, output, repetition, radius, changes, label)
    request.require_writable()
    return run_report(query, request, clock, seed=seed, workers=workers)


def run_report(
    query: Query, request: Request, clock: Clock, *, seed: int, workers: int | None
) -> ReportResult:
    """Make the page within the clock's time. The query gets its rows here."""
    # Matplotlib is slow to load, so it is loaded on the clock, before the time is shared out.
    from fairtwin._presentation.report.page import render

    sources = identify(model=request.model, spec=request.spec, data=request.data)
    classifier = query.classifier
    weights = classifier.fingerprint() if isinstance(classifier, ExactClassifier) else None
    # The table is read once for all analyses, since it may be a pipe.
    options = label_options(query, request.label)
    rows = None if request.data is None else read_rows(request.data, query.domain, **options)
    query = with_rows(query, rows, request.radius, request.changes)
    if query.near is not None:
        require_twins(query)
    time = clock.part(round(max(clock.remaining - _DRAWING_SECONDS, clock.remaining / 2), 2))
    findings = gather(query, rows, time, seed=seed, workers=workers)
    html, output = render(findings, sources, weights, request.repetition), request.output
    if output is not None:
        write_bytes(output, html.encode())
    return ReportResult(html, output, clock.elapsed, findings)


def _argument(name: str, value: object) -> str:
    """An object in memory can only be named."""
    return repr(os.fspath(value)) if isinstance(value, str | os.PathLike) else name
