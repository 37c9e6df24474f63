"""Which engine answers ``check``, and with which settings."""

from collections.abc import Callable
from typing import Literal, get_args

from fairtwin._analyses.black_box import require_read
from fairtwin._analyses.checkpoint import Checkpoint
from fairtwin._analyses.questions import require_linear
from fairtwin._base.clock import Clock
from fairtwin._base.errors import InputError, require_choice
from fairtwin._base.files import PathLike, require_distinct_outputs, write_bytes
from fairtwin._base.frozen import frozen_value
from fairtwin._engines.pool import PoolLostError
from fairtwin._engines.protocol import BLIND, Engine, GaveUp, Outcome, Proved
from fairtwin._engines.provers import prover_for, search_for
from fairtwin._engines.search.rows import RowSearch
from fairtwin._engines.setting import Setting
from fairtwin._engines.withheld import PROVED, WithheldProver
from fairtwin._engines.workers import open_pool
from fairtwin._model.network_classifier import NetworkClassifier
from fairtwin._query.query import Query
from fairtwin._query.withheld import is_withheld
from fairtwin._results.check import Verdict

EngineName = Literal["auto", "search", "concolic", "bounds"]


@frozen_value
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
        require_choice("engine", self.engine, get_args(EngineName))
        if self.engine != "concolic" and (self.trace or self.order != "mixed" or not self.sharing):
            raise InputError("--trace, --order and --no-sharing need --engine concolic. Add it.")
        if self.engine in ("search", "concolic") and (self.checkpoint or self.scheduler):
            raise InputError("--checkpoint and --scheduler need --engine auto or bounds. Use one.")
        require_distinct_outputs((self.certificate, self.checkpoint, self.trace), inputs)


@frozen_value
class Answer:
    outcome: Outcome
    engine: Engine
    #: What an ``unknown`` adds.
    advice: tuple[str, ...] = ("use --engine auto, which searches and proves together",)
    proved_share: float | None = None
    proved_limit: float | None = None
    proved_rows: int = 0

    @property
    def verdict(self) -> Verdict:
        if isinstance(self.outcome, GaveUp):
            return "unknown"
        return "fair" if isinstance(self.outcome, Proved) else "unfair"


def answer_to(query: Query, clock: Clock, settings: Settings) -> Answer:
    """Run the engine that suits the model and the settings, until it is done or time is up."""
    if is_withheld(query) and settings.engine != "concolic":
        return Answer(PROVED, WithheldProver())
    only_run = require_read(
        query.classifier,
        certificate=settings.certificate,
        checkpoint=settings.checkpoint,
        scheduler=settings.scheduler,
        engine_bounds=settings.engine == "bounds",
        engine_concolic=settings.engine == "concolic",
    )
    record = settings.certificate is not None or settings.trace is not None
    with open_pool(settings.workers, settings.scheduler, clock) as pool:
        shortcuts = settings.engine == "auto"
        setting = Setting(query, clock, pool, settings.seed, record, shortcuts=shortcuts)
        if settings.engine == "concolic":
            return _by_paths(setting, settings)
        if settings.engine == "search" and not only_run:
            return Answer(_run(search := search_for(setting), clock), search)
        return _by_prover(setting, settings, () if only_run else None)


def _by_paths(setting: Setting, settings: Settings) -> Answer:
    from fairtwin._engines.concolic.engine import ConcolicEngine

    query, clock, share = setting.query, setting.clock, settings.sharing
    if query.near is not None:
        raise InputError("--radius and --changes need --engine auto, bounds or search. Use one.")
    if not isinstance(query.classifier, NetworkClassifier):
        raise InputError("--engine concolic is for networks. Use --engine auto.")
    require_linear(query.asked)
    if not (dual := setting.dual).prepare(clock):
        return Answer(GaveUp(clock.reason), search_for(setting), ("raise the --timeout",))
    engine = ConcolicEngine(
        dual, clock, seed=setting.seed, order=settings.order, share=share, record=setting.record
    )
    outcome: Outcome | None = BLIND if share and dual.blind else None
    if outcome is None and query.people is not None:
        outcome = RowSearch(query, clock, setting.seed, None).step()
    outcome = outcome or _run(engine, clock)
    if settings.trace is not None:
        write_bytes(settings.trace, engine.trace().encode())
    return Answer(outcome, engine)


def _by_prover(setting: Setting, settings: Settings, advice: tuple[str, ...] | None) -> Answer:
    query, clock, prover = setting.query, setting.clock, prover_for(setting)
    checkpoint = Checkpoint(settings.checkpoint if prover.proves else None, "check", query)
    checkpoint.load(prover.resume)
    if prover.known is not None:
        return Answer(prover.known, prover)
    outcome = _run(prover, clock, lambda: checkpoint.save_if_due(prover.work))
    checkpoint.save(prover.work)
    rows = prover.proved_rows(float(query.limit))
    if not isinstance(outcome, GaveUp):
        return Answer(outcome, prover, proved_rows=rows)
    return Answer(
        GaveUp(prover.explain(outcome.reason, found=False)),
        prover,
        _advice(query, settings, clock) if advice is None else advice,
        prover.proved_share() if query.near is None else None,
        prover.upper if prover.upper < 1e300 else None,
        rows,
    )


def _run(engine: Engine, clock: Clock, after_step: Callable[[], None] = lambda: None) -> Outcome:
    outcome = None
    try:
        while outcome is None and not clock.expired:
            outcome = engine.step()
            clock.say(engine.progress)
            after_step()
    except PoolLostError as error:
        outcome = GaveUp(str(error))
    return outcome or GaveUp(clock.reason)


def _advice(query: Query, settings: Settings, clock: Clock) -> tuple[str, ...]:
    rows, name = "--data FILE " * (query.people is None), query.asked.name
    closer = f"ask only about people near real rows, which is far easier: {rows}--radius 0.25"
    if query.near is not None:
        closer = "lower the --radius" + " or the --changes" * bool(query.near.changes)
    tips = [closer, f"narrow the domain with --where, or raise the --{name}"]
    if settings.checkpoint is not None:
        tips.insert(1, "run the same command again; it goes on from the checkpoint")
    elif clock.expired:
        tips.insert(1, "raise the --timeout; with --checkpoint FILE, no work is lost between runs")
    command = "fairtwin worst" + f" --of {name}" * (name != "margin")
    return (*tips, f"'{command}' finds the smallest {name} that can be proved")
