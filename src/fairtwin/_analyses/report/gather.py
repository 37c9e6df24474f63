"""Running the analyses in turn, on one clock."""

from dataclasses import replace

from fairtwin._analyses.audit.api import run_audit
from fairtwin._analyses.check import Settings, run_check
from fairtwin._analyses.measure.api import run_measure
from fairtwin._analyses.report.pair import clearest, confirmed, draw_pair, points_of
from fairtwin._analyses.report.slices import find_slice
from fairtwin._analyses.report.sweeps import sweep_protected
from fairtwin._analyses.report.verdict import follow_up, settle
from fairtwin._analyses.worst import run_worst
from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._base.clock import Clock
from fairtwin._engines.workers import open_pool
from fairtwin._query.dual import Dual
from fairtwin._query.query import Query
from fairtwin._results.report import Findings, Pictures

# The most that each analysis takes of the time then left. The share gets the rest.
_AUDIT, _CHECK, _WORST = 0.5, 0.6, 0.5


def gather(query: Query, data: object, clock: Clock, *, seed: int, workers: int | None) -> Findings:
    """Answer the query in every way, within the clock's time. ``data`` may be ``None``."""
    audit = worst = measure = None
    drawn = draw_pair(query, seed)
    pairs = [drawn]
    if data is not None:
        # This goes first, so that an unusable table is refused before the long work.
        audit = run_audit(query, data, _portion(clock, _AUDIT), seed=seed, workers=workers)
        pairs += [points_of(query, case.row, case.twin) for case in audit._details.cases]
    check = run_check(query, _portion(clock, _CHECK), Settings(seed=seed, workers=workers))
    with open_pool(workers) as pool:
        if check.verdict != "fair" or query.margin:
            time = clock if check.verdict == "fair" else _portion(clock, _WORST)
            worst = run_worst(query, time, pool, seed=seed)
        check = settle(query, check, worst, pairs)
        if check.verdict != "fair":
            measure = run_measure(query, clock, pool, seed=seed)
            check = follow_up(query, check, measure, seed)
    by_chance = confirmed(replace(query, margin=exact.ZERO), drawn)
    twins = clearest(query, worst.witness if worst else None, check.witness, by_chance)
    blind = check.verdict == "fair" and Dual(query).blind
    pictures = _pictures(query, drawn if twins is None else points_of(query, twins.a, twins.b))
    return Findings(query, check, worst, measure, audit, twins, pictures, blind, clock.interrupted)


def _portion(clock: Clock, share: float) -> Clock:
    seconds = share * clock.remaining
    # A result that runs out of time quotes its limit, which reads better with few digits.
    return clock.part(float(f"{seconds:.2g}"))


def _pictures(query: Query, pair: Floats | None) -> Pictures | None:
    if pair is None:
        return None
    return Pictures(pair, sweep_protected(query, pair), find_slice(query, pair))
