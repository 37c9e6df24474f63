"""Is there a witness anywhere in the domain?"""

from dataclasses import replace
from typing import Literal

from fairtwin._analyses.answering import EngineName, Settings, answer_to
from fairtwin._analyses.black_box import replayed
from fairtwin._analyses.one_class import one_class
from fairtwin._analyses.posing import Names, Tolerance, build_query
from fairtwin._analyses.questions import require_positive
from fairtwin._analyses.rows import covered
from fairtwin._analyses.scores import require_scores
from fairtwin._analyses.spec import Spec
from fairtwin._base.clock import DEFAULT_TIMEOUT, Clock
from fairtwin._base.files import PathLike
from fairtwin._engines.protocol import GaveUp
from fairtwin._engines.search.polish import polish
from fairtwin._query.float32 import float32_margin
from fairtwin._query.gate import Confirmed
from fairtwin._query.query import Query
from fairtwin._results.check import CheckResult
from fairtwin._results.describing import describe_witness
from fairtwin._results.question import Question

# The paper's counters. They stay 0 unless the concolic engine runs.
_NO_PATHS = {"fq": 0, "tests": 0, "sat": 0, "unsat": 0}


def check(
    model: object,
    spec: Spec | PathLike,
    *,
    protected: Names | None = None,
    where: Names = (),
    tolerance: Tolerance | None = None,
    margin: float = 0,
    gap: float | None = None,
    ratio: float | None = None,
    data: object = None,
    scores: Names | None = None,
    radius: float | None = None,
    changes: int | None = None,
    engine: EngineName = "auto",
    certificate: PathLike | None = None,
    checkpoint: PathLike | None = None,
    order: Literal["mixed", "fifo"] = "mixed",
    sharing: bool = True,
    trace: PathLike | None = None,
    timeout: float | None = DEFAULT_TIMEOUT,
    seed: int = 0,
    workers: int | None = None,
    scheduler: object = None,
) -> CheckResult:
    """Find twins with different labels, or prove that there are none.

    With ``gap`` or ``ratio``, it looks for twins whose scores lie further apart than that.
    ``model`` is a path or a fitted model, such as a network or a forest. The options are those
    of ``fairtwin check``; ``order``, ``sharing`` and ``trace`` are for the concolic engine.
    ``data`` is a path or a data frame of real rows, from which the search starts. With ``radius``
    or ``changes``, the question is about their neighbourhoods only.
    Raises ``InputError`` for a file or option that cannot be used.
    """
    settings = Settings(
        engine, certificate, checkpoint, order, sharing, trace, seed, workers, scheduler
    )
    settings.require_usable(model, spec, data)
    query = build_query(
        model,
        spec,
        protected=protected,
        where=where,
        tolerance=tolerance,
        margin=margin,
        gap=gap,
        ratio=ratio,
        data=data,
        radius=radius,
        changes=changes,
    )
    require_scores(query.classifier, data, scores)
    return run_check(query, Clock(timeout), settings)


def run_check(query: Query, clock: Clock, settings: Settings | None = None) -> CheckResult:
    """Answer the query within the clock's time."""
    settings, clock = settings or Settings(), clock.part()
    require_positive(query)
    answer = answer_to(query, clock, settings)
    outcome, verdict = answer.outcome, answer.verdict
    if isinstance(outcome, Confirmed):
        outcome = polish(query, outcome, clock)
    result = CheckResult(
        verdict=verdict,
        reason=replayed(query) if isinstance(outcome, Confirmed) else outcome.reason,
        witness=describe_witness(query, outcome) if isinstance(outcome, Confirmed) else None,
        engine=answer.engine.name if settings.engine == "auto" else settings.engine,
        stats=_NO_PATHS | answer.engine.stats(),
        proved_share=answer.proved_share,
        proved_margin=answer.proved_limit if query.asked.name == "margin" else None,
        _proved=None
        if answer.proved_limit is None
        else query.asked.shown(answer.proved_limit, up=True),
        seconds=clock.elapsed,
        _question=Question.of(query),
        _advice=answer.advice if verdict == "unknown" else (),
        _one_class=None if verdict == "unfair" else one_class(query, clock),
        float32_margin=float32_margin(query, query.limit) if verdict == "fair" else None,
        neighbourhoods=covered(query, None if verdict == "fair" else answer.proved_rows),
    )
    if result._question.withheld and query.people is not None:
        from fairtwin._analyses.proxies import proxies_among_people

        result = replace(result, _proxies=proxies_among_people(query))
    if settings.certificate is not None and not isinstance(outcome, GaveUp):
        from fairtwin._checker.certificate import write_certificate

        evidence = (None, outcome) if isinstance(outcome, Confirmed) else (outcome.proof(), None)
        write_certificate(settings.certificate, query, *evidence)
    return result
