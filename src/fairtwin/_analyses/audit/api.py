"""The entry points of the audit."""

from dataclasses import replace

import numpy as np

from fairtwin._analyses.audit.output import write_results
from fairtwin._analyses.audit.selection import for_rows, select_rows
from fairtwin._analyses.audit.summary import summarise
from fairtwin._analyses.black_box import require_read
from fairtwin._analyses.posing import Names, Tolerance, build_query
from fairtwin._analyses.questions import require_linear
from fairtwin._analyses.scores import require_scores
from fairtwin._analyses.spec import Spec
from fairtwin._base import seeds
from fairtwin._base.clock import DEFAULT_TIMEOUT, Clock
from fairtwin._base.errors import InputError, quote, suggest
from fairtwin._base.exact import ZERO, Rational, decimal
from fairtwin._base.files import PathLike, require_writable
from fairtwin._engines.audit.jobs import Plan
from fairtwin._engines.audit.results import State
from fairtwin._engines.audit.schedule import examine
from fairtwin._engines.workers import open_pool
from fairtwin._model.network_classifier import NetworkClassifier
from fairtwin._query.query import Query
from fairtwin._results.audit import AuditResult

_ENGINES = ("auto", "concolic")


def audit(
    model: object,
    data: object,
    spec: Spec | PathLike,
    *,
    protected: Names | None = None,
    where: Names = (),
    tolerance: Tolerance | None = None,
    margin: float = 0,
    gap: float | None = None,
    ratio: float | None = None,
    scores: Names | None = None,
    label: str | None = None,
    min_impact_ratio: float | None = None,
    engine: str = "auto",
    output: PathLike | None = None,
    timeout: float | None = DEFAULT_TIMEOUT,
    seed: int = 0,
    workers: int | None = None,
    scheduler: object = None,
) -> AuditResult:
    """Find the rows of a table that have a twin with another label, or a score too far away.

    ``data`` is a path or a data frame whose columns have the names of the spec's features.
    ``where`` chooses the rows, and also narrows their twins. ``engine`` is ``"auto"`` or
    ``"concolic"``; both are exact. ``output`` names a CSV file for each row's result and twin.
    Rows that are not settled within ``timeout`` seconds are counted as ``unknown``.
    ``label`` names a column of true outcomes, for accuracy and error rates by group. With
    ``min_impact_ratio``, the result's ``impact_gate`` tells whether every group reaches it.

    Raises ``InputError`` for a model, spec, table or option that cannot be used.
    """
    if output is not None:
        require_writable(output, (model, data, spec))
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
    return run_audit(
        query,
        data,
        Clock(timeout),
        label=label,
        min_impact_ratio=min_impact_ratio,
        engine=engine,
        output=output,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )


def run_audit(
    query: Query,
    data: object,
    clock: Clock,
    *,
    label: str | None = None,
    min_impact_ratio: float | str | None = None,
    engine: str = "auto",
    output: PathLike | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: object = None,
) -> AuditResult:
    """Audit a table, or ``Rows`` that were read before, within the clock's time."""
    require_read(query.classifier, engine_concolic=engine == "concolic", scheduler=scheduler)
    _require_engine(query, engine)
    seeds.generator(seed)  # Refuses a bad seed here, and not in some worker.
    least, start = _least_ratio(query, min_impact_ratio), clock.elapsed
    with open_pool(workers, scheduler, clock) as pool:
        query, selection = for_rows(query, select_rows(query, data, clock, label))
        plan = Plan(query, len(selection.points), engine == "concolic", seed)
        batch, reason = examine(plan, selection.points, pool, clock)
        changes = batch.label_changes()
        if not query.any_change and len(rest := np.flatnonzero(changes == State.UNKNOWN)):
            again = replace(plan, query=replace(query, question=None))
            changes[rest] = examine(again, batch.points[rest], pool, clock)[0].found.state
    seconds = clock.elapsed - start
    result = summarise(batch, selection, changes, reason, seconds, least, lists_all=plan.lists_all)
    if output is not None:
        write_results(output, batch, selection)
    return result


def _least_ratio(query: Query, given: float | str | None) -> Rational | None:
    if given is None:
        return None
    try:
        least = decimal(str(given))
    except ValueError:
        least = ZERO
    if not 0 < least <= 1:
        raise InputError(
            f"--min-impact-ratio must be above 0 and at most 1, such as 0.8, not {quote(given)}."
        )
    if query.classifier.favourable is None:
        raise InputError(
            "--min-impact-ratio needs to know which label a person wants. Name it in the spec, "
            f'as in favourable = "{query.classifier.label_names[-1]}".'
        )
    return least


def _require_engine(query: Query, engine: str) -> None:
    if engine not in _ENGINES:
        raise InputError(f"audit has no engine {quote(engine)}. {suggest(engine, _ENGINES)}")
    if engine == "concolic" and not isinstance(query.classifier, NetworkClassifier):
        raise InputError("--engine concolic is for networks. Use --engine auto.")
    if engine == "concolic" and query.links.formulas:
        raise InputError("The concolic engine cannot follow a formula. Use the engine 'auto'.")
    if engine == "concolic" and (smooth := query.network.smooth_activations):
        raise InputError(
            f"The concolic engine needs a ReLU network, and this one uses "
            f"{smooth[0].name.lower()}. Use the engine 'auto'."
        )
    if engine == "concolic":
        require_linear(query.asked)
