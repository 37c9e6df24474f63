"""Is there a witness anywhere in the domain?"""

from fairtwin._base.clock import DEFAULT_TIMEOUT, Clock
from fairtwin._base.files import PathLike
from fairtwin._engines.search.engine import SearchEngine
from fairtwin._engines.search.polish import polish
from fairtwin._query.build import Names, Tolerance, build_query
from fairtwin._query.dual import Dual
from fairtwin._query.gate import Confirmed
from fairtwin._query.query import Query
from fairtwin._readers.spec import Spec
from fairtwin._results.check import CheckResult
from fairtwin._results.question import Question
from fairtwin._results.witness import describe_witness


def check(
    model: object,
    spec: Spec | PathLike,
    *,
    protected: Names | None = None,
    where: Names = (),
    tolerance: Tolerance | None = None,
    margin: float = 0,
    timeout: float | None = DEFAULT_TIMEOUT,
    seed: int = 0,
) -> CheckResult:
    """Find twins with different labels, or prove that there are none."""
    query = build_query(
        model, spec, protected=protected, where=where, tolerance=tolerance, margin=margin
    )
    return run_check(query, Clock(timeout), seed=seed)


def run_check(query: Query, clock: Clock, *, seed: int = 0) -> CheckResult:
    """Answer the query within the clock's time."""
    search, question = SearchEngine(query, seed=seed), Question.of(query)
    if Dual(query).blind:
        reason = "No weight carries the protected features to the output."
        return CheckResult(
            "fair", reason, None, "bounds", {}, clock.elapsed, None, None, question, ()
        )
    while not clock.expired:
        if isinstance(found := search.step(), Confirmed):
            witness = describe_witness(query, polish(query, found))
            return CheckResult(
                "unfair",
                "A witness was replayed exactly.",
                witness,
                "search",
                search.stats(),
                clock.elapsed,
                None,
                None,
                question,
                (),
            )
    return CheckResult(
        "unknown",
        clock.reason,
        None,
        "search",
        search.stats(),
        clock.elapsed,
        None,
        None,
        question,
        (),
    )
