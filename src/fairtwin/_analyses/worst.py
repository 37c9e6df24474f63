"""What is the largest margin, gap or ratio of any twins?"""

from fairtwin._analyses.black_box import require_read
from fairtwin._analyses.checkpoint import Checkpoint
from fairtwin._analyses.one_class import one_class
from fairtwin._analyses.posing import Names, Tolerance, build_query
from fairtwin._analyses.questions import Measure, require_positive
from fairtwin._analyses.rows import covered
from fairtwin._analyses.scores import require_scores
from fairtwin._analyses.spec import Spec
from fairtwin._base import exact
from fairtwin._base.clock import DEFAULT_TIMEOUT, Clock
from fairtwin._base.files import PathLike, require_distinct_outputs
from fairtwin._engines.cluster import Cluster
from fairtwin._engines.maximum import Maximum
from fairtwin._engines.pool import Pool, PoolLostError
from fairtwin._engines.protocol import GaveUp
from fairtwin._engines.provers import prover_for
from fairtwin._engines.setting import Setting
from fairtwin._engines.workers import open_pool
from fairtwin._query.float32 import float32_margin
from fairtwin._query.query import Query
from fairtwin._query.withheld import is_withheld
from fairtwin._results.describing import describe_witness
from fairtwin._results.figures import DOWN, UP, rounded
from fairtwin._results.question import Question
from fairtwin._results.worst import WorstResult


def worst(
    model: object,
    spec: Spec | PathLike,
    *,
    protected: Names | None = None,
    where: Names = (),
    tolerance: Tolerance | None = None,
    of: Measure | None = None,
    data: object = None,
    scores: Names | None = None,
    radius: float | None = None,
    changes: int | None = None,
    certificate: PathLike | None = None,
    checkpoint: PathLike | None = None,
    timeout: float | None = DEFAULT_TIMEOUT,
    seed: int = 0,
    workers: int | None = None,
    scheduler: object = None,
) -> WorstResult:
    """Find the twins with the largest margin, gap or ratio, and prove a limit that none exceed.

    Both tighten until they are within 1% of each other, or time runs out. The options are those
    of ``fairtwin worst``.
    """
    require_distinct_outputs((certificate, checkpoint), (model, spec, data))
    query = build_query(
        model,
        spec,
        protected=protected,
        where=where,
        tolerance=tolerance,
        maximising=True,
        of=of,
        data=data,
        radius=radius,
        changes=changes,
    )
    require_scores(query.classifier, data, scores)
    clock = Clock(timeout)
    with open_pool(workers, scheduler, clock) as pool:
        return run_worst(
            query, clock, pool, seed=seed, certificate=certificate, checkpoint=checkpoint
        )


def run_worst(
    query: Query,
    clock: Clock,
    pool: Pool,
    *,
    seed: int = 0,
    certificate: PathLike | None = None,
    checkpoint: PathLike | None = None,
) -> WorstResult:
    """Bound the largest strength within the clock's time. The query's own limit plays no part."""
    query, clock = query.at(exact.ZERO), clock.part()
    require_positive(query)
    wishes = {"certificate": certificate, "checkpoint": checkpoint}
    if not is_withheld(query):
        require_read(query.classifier, **wishes, scheduler=isinstance(pool, Cluster))
    prover = prover_for(Setting(query, clock, pool, seed, certificate is not None, maximising=True))
    maximum = Maximum(query, prover)
    saved = Checkpoint(checkpoint if prover.proves else None, "worst", query)
    saved.load(maximum.resume)
    failure = None
    try:
        while not (maximum.closed or clock.expired or failure):
            failure = maximum.step()
            clock.say(lambda: _progress(query, maximum))
            saved.save_if_due(maximum.work)
    except PoolLostError as error:
        failure = GaveUp(str(error))
    saved.save(maximum.work)
    maximum.tidy_witness(clock)
    best, closed = maximum.best, maximum.closed
    reason = prover.explain(failure.reason if failure else clock.reason, found=best is not None)
    result = WorstResult(
        lower=query.asked.shown(maximum.lower, up=False),
        upper=query.asked.shown(prover.upper, up=True),
        witness=describe_witness(query, best) if best else None,
        closed=closed,
        reason="The bounds are within 1% of each other." if closed else reason,
        seconds=clock.elapsed,
        _question=Question.of(query),
        _cut_short=failure is not None and prover.proves,
        _one_class=None if best else one_class(query, clock),
        float32_margin=float32_margin(query, prover.upper),
        neighbourhoods=covered(query, None if closed else maximum.proved_rows()),
    )
    if certificate is not None:
        from fairtwin._checker.certificate import write_certificate

        if (proof := prover.proof()) is not None:
            write_certificate(certificate, query.at(exact.decimal(prover.upper)), proof, best)
        elif best is not None:
            write_certificate(certificate, query, None, best)
    return result


def _progress(query: Query, maximum: Maximum) -> str:
    lower = rounded(query.asked.shown(maximum.lower, up=False), DOWN)
    upper = query.asked.shown(maximum.prover.upper, up=True)
    if not maximum.prover.proves:
        return f"{maximum.prover.progress()}, largest {query.asked.name} {lower}"
    return f"largest {query.asked.name} from {lower} to {rounded(upper, UP)}"
