"""Running the analyses in turn, on one clock."""

from dataclasses import replace

from fairtwin._analyses.answering import Settings
from fairtwin._analyses.audit.api import run_audit
from fairtwin._analyses.check import run_check
from fairtwin._analyses.measure.api import run_measure
from fairtwin._analyses.report.pair import clearest, confirmed, draw_pair, points_of
from fairtwin._analyses.report.slices import find_slice
from fairtwin._analyses.report.sweeps import sweep_protected
from fairtwin._analyses.report.verdict import follow_up, raised, settle
from fairtwin._analyses.worst import run_worst
from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._base.clock import Clock
from fairtwin._engines.workers import open_pool
from fairtwin._model.forest.classifier import ForestClassifier
from fairtwin._query.dual import Dual
from fairtwin._query.query import Query
from fairtwin._query.withheld import is_withheld
from fairtwin._results.pictures import Pictures
from fairtwin._results.report import ReportContents

# The most that each analysis takes of the time then left. The share gets the rest.
_AUDIT, _CHECK, _WORST = 0.5, 0.6, 0.5


def gather(
    query: Query, data: object, clock: Clock, *, seed: int, workers: int | None
) -> ReportContents:
    """Answer the query in every way, within the clock's time. ``data`` may be ``None``."""
    audit = worst = measure = None
    everywhere, drawn = replace(query, near=None, people=None), draw_pair(query, seed)
    pairs = [drawn]
    if data is not None:
        audit = run_audit(everywhere, data, _portion(clock, _AUDIT), seed=seed, workers=workers)
        pairs += [points_of(query, case.row, case.twin) for case in audit._details.cases]
    by_chance = clearest(query, *(confirmed(query.at(exact.ZERO), x) for x in pairs))
    check = run_check(query, _portion(clock, _CHECK), Settings(seed=seed, workers=workers))
    # The share is one of the whole domain, so it has no place beside a verdict near the rows.
    measured = check.verdict != "fair" and query.near is None
    with open_pool(workers) as pool:
        if check.verdict != "fair" or query.limit:
            time = _portion(clock, _WORST) if measured else clock
            worst = raised(query, run_worst(query, time, pool, seed=seed), check.witness, by_chance)
        check = settle(query, check, worst, pairs)
        if measured and check.verdict != "fair":
            measure = run_measure(everywhere, clock, pool, seed=seed)
            check = follow_up(query, check, measure, seed)
    twins = clearest(query, worst.witness if worst else None, check.witness, by_chance)
    withheld = is_withheld(query)
    blind = check.verdict == "fair" and not withheld and _is_blind(everywhere)
    start = drawn if twins is None else points_of(query, twins.a, twins.b)
    pictures = None if withheld else _pictures(everywhere, start)
    return ReportContents(
        query, check, worst, measure, audit, twins, pictures, blind, clock.interrupted
    )


def _is_blind(query: Query) -> bool:
    if isinstance(classifier := query.classifier, ForestClassifier):
        return not classifier.forest.asking([*query.protected, *query.loose]).any()
    return Dual(query).blind


def _portion(clock: Clock, share: float) -> Clock:
    seconds = share * clock.remaining
    # A result that runs out of time quotes its limit, which reads better with few digits.
    return clock.part(float(f"{seconds:.2g}"))


def _pictures(query: Query, pair: Floats | None) -> Pictures | None:
    if pair is None:
        return None
    return Pictures(pair, sweep_protected(query, pair), find_slice(query, pair))
