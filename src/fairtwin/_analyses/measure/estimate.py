"""``measure`` with no prover: a black box gets an estimate, and twins that are one input get 0."""

import numpy as np

from fairtwin._analyses.measure.harvest import write_harvest
from fairtwin._analyses.measure.rules import find_rules
from fairtwin._analyses.measure.sampling import Unbounded, draw
from fairtwin._base.clock import Clock
from fairtwin._base.files import PathLike
from fairtwin._engines.deadline import within
from fairtwin._engines.shares.oracle import Oracle
from fairtwin._engines.withheld import PROVED
from fairtwin._query.query import Query
from fairtwin._results.measure import MeasureResult
from fairtwin._results.question import Question

_SOME_TWINS = (
    "Not every twin of an individual could be run. So the estimate counts those for whom one was "
    "found, and the true share may be larger."
)


def estimate_share(
    query: Query,
    clock: Clock,
    rng: np.random.Generator,
    witnesses: int | None,
    output: PathLike | None,
) -> MeasureResult:
    """Sample for up to half of the time, and leave the rest for rules and witnesses."""
    population = Unbounded(query, Oracle(within(query, clock)))
    sample = draw(population, query.domain, rng, clock.part(clock.remaining / 2))
    rules = find_rules(population, sample, rng, clock)
    written, notes = None, [_SOME_TWINS] * bool(sample.unsure)
    if witnesses is not None and output is not None:
        written, note = write_harvest(output, query, witnesses, rng, clock, sample.pairs)
        notes.append(note)
    return MeasureResult(
        lower=0.0,
        upper=1.0,
        estimate=sample.rate,
        interval=sample.interval(),
        samples=len(sample.points),
        rules=rules,
        witnesses=written,
        reason=clock.reason if clock.expired else "The sample is complete.",
        seconds=clock.elapsed,
        _question=Question.of(query),
        _history=(),
        _notes=tuple(notes),
        _cut_short=False,
    )


def no_share(
    query: Query,
    clock: Clock,
    rng: np.random.Generator,
    witnesses: int | None,
    output: PathLike | None,
) -> MeasureResult:
    """Return the share for a model that never receives what twins differ in."""
    written, notes = None, []
    if witnesses is not None and output is not None:
        written, note = write_harvest(output, query, witnesses, rng, clock, None, possible=False)
        notes.append(note)
    return MeasureResult(
        lower=0.0,
        upper=0.0,
        estimate=0.0,
        interval=(0.0, 0.0),
        samples=0,
        rules=(),
        witnesses=written,
        reason=PROVED.reason,
        seconds=clock.elapsed,
        _question=Question.of(query),
        _history=(),
        _notes=tuple(notes),
        _cut_short=False,
    )
