"""What is the largest margin of any witness?"""

import math
from dataclasses import replace
from typing import Any

from fairtwin._analyses.black_box import require_read, search_worst
from fairtwin._analyses.checkpoint import Checkpoint
from fairtwin._analyses.one_class import one_class
from fairtwin._analyses.posing import Names, Tolerance, build_query
from fairtwin._analyses.rows import covered
from fairtwin._analyses.scores import require_scores
from fairtwin._analyses.spec import Spec
from fairtwin._base import exact
from fairtwin._base.clock import DEFAULT_TIMEOUT, Clock
from fairtwin._base.documents import DamagedError, entry
from fairtwin._base.files import PathLike, require_distinct_outputs
from fairtwin._engines.bounds.upper_bound import round_up
from fairtwin._engines.cluster import Cluster
from fairtwin._engines.pool import Pool, PoolLostError
from fairtwin._engines.portfolio import HEAD_START, Portfolio
from fairtwin._engines.protocol import GaveUp, Proved
from fairtwin._engines.search.polish import polish
from fairtwin._engines.setting import Setting
from fairtwin._engines.workers import open_pool
from fairtwin._model.black_box import BlackBox
from fairtwin._query import gate, record
from fairtwin._query.dual import Dual
from fairtwin._query.float32 import float32_margin
from fairtwin._query.proof import Blindness
from fairtwin._query.query import Query
from fairtwin._results.figures import DOWN, UP, rounded
from fairtwin._results.question import Question
from fairtwin._results.witness import describe_witness
from fairtwin._results.worst import WorstResult

_CLOSED = 1.01
# The proof aims a little under 1%, which leaves room to round its margin and the witness.
_AIM = 1.008
# One percent of a margin of 0 is no room at all, so margins this small count as closed.
_NEGLIGIBLE = 1e-9


def worst(
    model: object,
    spec: Spec | PathLike,
    *,
    protected: Names | None = None,
    where: Names = (),
    tolerance: Tolerance | None = None,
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
    """Find the witness with the largest margin, and prove a margin that none exceeds.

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
    """Bound the largest margin within the clock's time. The query's own margin plays no part."""
    query, clock = replace(query, margin=exact.ZERO), clock.part()
    if isinstance(query.classifier, BlackBox):
        wishes = {"certificate": certificate, "checkpoint": checkpoint}
        require_read(query.classifier, **wishes, scheduler=isinstance(pool, Cluster))
        return search_worst(query, clock, seed)
    if not (dual := Dual(query)).prepare(clock):
        return search_worst(query, clock, seed)
    pursuit = _Pursuit(Setting(dual, clock, pool, seed, certificate is not None))
    saved = Checkpoint(checkpoint, "worst", query)
    saved.load(pursuit.resume)
    failure = None
    try:
        while not (pursuit.closed or clock.expired or failure):
            failure = pursuit.step()
            clock.say(pursuit.progress)
            saved.save_if_due(pursuit.work)
    except PoolLostError as error:
        failure = GaveUp(str(error))
    saved.save(pursuit.work)
    pursuit.tidy_witness()
    reason = failure.reason if failure else clock.reason
    result = WorstResult(
        lower=pursuit.lower,
        upper=pursuit.upper,
        witness=describe_witness(query, pursuit.best) if pursuit.best else None,
        closed=pursuit.closed,
        reason="The bounds are within 1% of each other." if pursuit.closed else reason,
        seconds=clock.elapsed,
        _question=Question.of(query),
        _cut_short=failure is not None,
        _one_class=None if pursuit.best else one_class(query, clock),
        float32_margin=float32_margin(query, pursuit.upper),
        neighbourhoods=covered(query, None if pursuit.closed else pursuit.proved_rows()),
    )
    if certificate is not None:
        pursuit.certify(certificate)
    return result


class _Pursuit:
    """Tries to prove a margin just above the best witness's, and raises it with each better one."""

    def __init__(self, setting: Setting) -> None:
        self._query, self._clock = setting.dual.query, setting.clock
        self._portfolio = Portfolio(setting, 4 * HEAD_START, pursuing=True)
        if setting.dual.blind:
            self._portfolio.ceiling.offer(0.0, Blindness)
        self.best: gate.Confirmed | None = None
        self.lower = 0.0

    @property
    def upper(self) -> float:
        return self._portfolio.ceiling.margin

    @property
    def closed(self) -> bool:
        enough = max(_CLOSED * self.lower, 2 * _NEGLIGIBLE) if self.best else 0
        return self.upper <= enough

    def step(self) -> GaveUp | None:
        outcome = self._portfolio.step()
        if isinstance(outcome, Proved):
            self._portfolio.ceiling.offer(
                float(self._portfolio.bounds.dual.query.margin), outcome.proof
            )
        elif isinstance(outcome, gate.Confirmed):
            self._accept(outcome)
        else:
            return outcome
        return None

    def proved_rows(self) -> int:
        """Count the rows near which no witness beats the best one by more than 1%."""
        return self._portfolio.bounds.table.proved_rows(_CLOSED * self.lower)

    def progress(self) -> str:
        return f"largest margin from {rounded(self.lower, DOWN)} to {rounded(self.upper, UP)}"

    def tidy_witness(self) -> None:
        """Round the witness's numbers where that costs next to none of its margin."""
        if self.best is not None and self.lower > _NEGLIGIBLE:
            floor = exact.decimal(self.lower * (1 - 1e-4))
            plainer = polish(replace(self._query, margin=floor), self.best, self._clock, comfort=0)
            margin = gate.margin_of(self._query, plainer)
            if not self.closed or self.upper <= _CLOSED * margin:
                self.best, self.lower = plainer, margin

    def certify(self, path: PathLike) -> None:
        """Write the proof of the upper bound and the witness of the lower one, as far as known."""
        from fairtwin._checker.certificate import write_certificate

        if (proof := self._portfolio.ceiling.proof) is not None:
            proved = replace(self._query, margin=exact.decimal(self.upper))
            write_certificate(path, proved, proof(), self.best)
        elif self.best is not None:
            write_certificate(path, self._query, None, self.best)

    def work(self) -> dict[str, Any]:
        bounds = self._portfolio.bounds
        return {
            "witness": record.witness_record(self.best) if self.best else None,
            "upper": self.upper if math.isfinite(self.upper) else None,
            "margin": float(bounds.dual.query.margin),
            "tree": bounds.work(),
        }

    def resume(self, work: dict[str, Any]) -> None:
        bounds, upper = self._portfolio.bounds, entry(work, "upper", float | None)
        margin = entry(work, "margin", float)
        if not 0 <= margin < math.inf or not (upper is None or upper >= 0):
            raise DamagedError("a margin is out of range")
        if work.get("witness") is not None:
            witness = gate.confirm(
                self._query, *record.recorded_twins(self._query, work["witness"])
            )
            if witness is None:
                raise DamagedError("its witness does not hold")
            self._accept(witness)
        bounds.raise_margin(exact.decimal(margin))
        bounds.resume(work.get("tree"))
        if upper is not None:
            self._portfolio.ceiling.offer(upper, None)

    def _accept(self, witness: gate.Confirmed) -> None:
        margin = gate.margin_of(self._query, witness)
        if self.best is None or margin > self.lower:
            self.best, self.lower = witness, margin
            better = exact.decimal(margin * (1 + 1e-4) + _NEGLIGIBLE)
            self._portfolio.search.query = replace(self._query, margin=better)
            aim = round_up(max(margin * _AIM, _NEGLIGIBLE), digits=4)
            self._portfolio.bounds.raise_margin(exact.decimal(aim))
