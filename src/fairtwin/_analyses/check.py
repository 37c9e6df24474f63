"""Is there a witness anywhere in the domain?"""

from dataclasses import dataclass
from typing import Any, Literal, get_args

from fairtwin._analyses.checkpoint import Checkpoint
from fairtwin._analyses.one_class import one_class
from fairtwin._analyses.posing import Names, Tolerance, build_query
from fairtwin._analyses.spec import Spec
from fairtwin._base.clock import DEFAULT_TIMEOUT, Clock
from fairtwin._base.errors import InputError, quote, suggest
from fairtwin._base.files import PathLike, require_writable, write_bytes
from fairtwin._engines.bounds.coverage import proved_share
from fairtwin._engines.bounds.ledger import recorded_snapshot, snapshot_record
from fairtwin._engines.concolic.engine import ConcolicEngine
from fairtwin._engines.pool import Pool, PoolLostError
from fairtwin._engines.protocol import Engine, GaveUp, Outcome, Proved
from fairtwin._engines.search.engine import SearchEngine
from fairtwin._engines.search.polish import polish
from fairtwin._engines.team import HEAD_START, Team
from fairtwin._engines.workers import open_pool
from fairtwin._query.dual import Dual
from fairtwin._query.gate import Confirmed
from fairtwin._query.proof import Blindness, PathTree, Proof
from fairtwin._query.query import Query
from fairtwin._results.check import CheckResult, Verdict
from fairtwin._results.question import Question
from fairtwin._results.witness import describe_witness

EngineName = Literal["auto", "search", "concolic", "bounds"]

# The paper's counters. They stay 0 unless the concolic engine runs.
_NO_PATHS = {"fq": 0, "tests": 0, "sat": 0, "unsat": 0}
_BLIND = "The model is blind to the protected features: no weights carry them to its output."


@dataclass(frozen=True)
class Settings:
    """How to answer. None of it changes the question."""

    engine: EngineName = "auto"
    certificate: PathLike | None = None
    checkpoint: PathLike | None = None
    order: Literal["mixed", "fifo"] = "mixed"
    sharing: bool = True
    trace: PathLike | None = None
    seed: int = 0
    workers: int | None = None
    scheduler: object = None

    def require_usable(self, *inputs: object) -> None:
        """Refuse options that do not go together, and outputs that would replace ``inputs``."""
        if self.engine not in get_args(EngineName):
            hint = suggest(self.engine, get_args(EngineName))
            raise InputError(f"There is no engine {quote(self.engine)}. {hint}")
        if self.engine != "concolic" and (self.trace or self.order != "mixed" or not self.sharing):
            raise InputError("--trace, --order and --no-sharing need --engine concolic. Add it.")
        if self.engine in ("search", "concolic") and (self.checkpoint or self.scheduler):
            raise InputError("--checkpoint and --scheduler need --engine auto or bounds. Use one.")
        outputs = [x for x in (self.certificate, self.checkpoint, self.trace) if x is not None]
        for index, output in enumerate(outputs):
            require_writable(output, [*inputs, *outputs[:index]])


def check(
    model: object,
    spec: Spec | PathLike,
    *,
    protected: Names | None = None,
    where: Names = (),
    tolerance: Tolerance | None = None,
    margin: float = 0,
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

    ``model`` is a path or a live Keras, PyTorch or scikit-learn object. The options are those
    of ``fairtwin check``; ``order``, ``sharing`` and ``trace`` are for the concolic engine.
    Raises ``InputError`` for a file or option that cannot be used.
    """
    settings = Settings(
        engine, certificate, checkpoint, order, sharing, trace, seed, workers, scheduler
    )
    settings.require_usable(model, spec)
    query = build_query(
        model, spec, protected=protected, where=where, tolerance=tolerance, margin=margin
    )
    return run_check(query, Clock(timeout), settings)


def run_check(query: Query, clock: Clock, settings: Settings | None = None) -> CheckResult:
    """Answer the query within the clock's time."""
    settings, clock = settings or Settings(), clock.part()
    dual = Dual(query)
    with open_pool(settings.workers, settings.scheduler) as pool:
        engine = _choose_engine(dual, clock, pool, settings)
        checkpoint = Checkpoint(settings.checkpoint, "check", query)
        checkpoint.load(lambda work: _resume(engine, work, settings))
        blind = settings.engine != "search" and settings.sharing and dual.blind
        outcome = Proved(_BLIND) if blind else _run(engine, clock, checkpoint)

    verdict: Verdict = "fair" if isinstance(outcome, Proved) else "unknown"
    if isinstance(outcome, Confirmed):
        verdict, outcome = "unfair", polish(query, outcome)
    team = engine if isinstance(engine, Team) and verdict == "unknown" else None
    result = CheckResult(
        verdict=verdict,
        reason="Both twins were replayed exactly."
        if isinstance(outcome, Confirmed)
        else outcome.reason,
        witness=describe_witness(query, outcome) if isinstance(outcome, Confirmed) else None,
        engine=engine.name if settings.engine == "auto" else settings.engine,
        stats=_NO_PATHS | engine.stats(),
        proved_share=proved_share(team.bounds) if team else None,
        proved_margin=team.ceiling.margin if team and team.ceiling.margin < 1e300 else None,
        seconds=clock.elapsed,
        _question=Question.of(query),
        _advice=_advice(settings, team, clock) if verdict == "unknown" else (),
        _one_class=one_class(query, clock) if verdict == "fair" else None,
    )
    if settings.trace is not None and isinstance(engine, ConcolicEngine):
        write_bytes(settings.trace, engine.trace().encode())
    if settings.certificate is not None and not isinstance(outcome, GaveUp):
        from fairtwin._checker.certificate import write_certificate

        evidence = outcome if isinstance(outcome, Confirmed) else _proof(engine, blind)
        write_certificate(settings.certificate, query, evidence)
    return result


def _choose_engine(dual: Dual, clock: Clock, pool: Pool, settings: Settings) -> Engine:
    record, seed = settings.certificate is not None, settings.seed
    if settings.engine == "search":
        return SearchEngine(dual, seed=seed)
    if settings.engine == "concolic":
        record |= settings.trace is not None
        return ConcolicEngine(
            dual, clock, seed=seed, order=settings.order, share=settings.sharing, record=record
        )
    head_start = HEAD_START if settings.engine == "auto" else 0
    return Team(dual, clock, pool, seed=seed, record=record, head_start=head_start)


def _run(engine: Engine, clock: Clock, checkpoint: Checkpoint) -> Outcome:
    outcome = None
    try:
        while outcome is None and not clock.expired:
            outcome = engine.step()
            clock.say(engine.progress)
            checkpoint.save_if_due(lambda: _work(engine))
    except PoolLostError as error:
        outcome = GaveUp(str(error))
    checkpoint.save(lambda: _work(engine))
    return outcome or GaveUp(clock.reason)


def _work(engine: Engine) -> dict[str, Any]:
    assert isinstance(engine, Team)
    return snapshot_record(engine.bounds.problem, engine.bounds.snapshot())


def _resume(engine: Engine, work: dict[str, Any], settings: Settings) -> None:
    assert isinstance(engine, Team)
    snapshot = recorded_snapshot(engine.bounds.dual, engine.bounds.problem, work)
    if settings.certificate is not None and not snapshot.ledger.recording:
        raise InputError(
            f"{settings.checkpoint}: this checkpoint was made without --certificate, so it holds "
            "no proof of the finished work. Leave that option out, or name a new checkpoint."
        )
    engine.bounds.resume(snapshot)


def _proof(engine: Engine, blind: bool) -> Proof:
    if blind:
        return Blindness()
    if isinstance(engine, ConcolicEngine):
        return PathTree(engine.proof())
    assert isinstance(engine, Team)
    return engine.proof()


def _advice(settings: Settings, team: Team | None, clock: Clock) -> tuple[str, ...]:
    if team is None:
        return ("use --engine auto, which searches and proves together",)
    tips = ["narrow the domain with --where, or raise the --margin"]
    if settings.checkpoint is not None:
        tips.insert(0, "run the same command again; it goes on from the checkpoint")
    elif clock.expired:
        tips.insert(0, "raise the --timeout; with --checkpoint FILE, no work is lost between runs")
    return (*tips, "'fairtwin worst' finds the smallest margin that can be proved")
