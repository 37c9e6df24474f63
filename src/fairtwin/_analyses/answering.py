"""Which engine answers ``check``, and with which settings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

from fairtwin._analyses.black_box import fruitless, require_read
from fairtwin._analyses.checkpoint import Checkpoint
from fairtwin._base.clock import Clock
from fairtwin._base.errors import InputError, require_choice
from fairtwin._base.files import PathLike, require_distinct_outputs, write_bytes
from fairtwin._engines.bounds.coverage import proved_share
from fairtwin._engines.concolic.engine import ConcolicEngine
from fairtwin._engines.pool import PoolLostError
from fairtwin._engines.portfolio import HEAD_START, Portfolio
from fairtwin._engines.protocol import Engine, GaveUp, Outcome, Proved
from fairtwin._engines.search.black_box import BlackBoxSearch
from fairtwin._engines.search.engine import SearchEngine
from fairtwin._engines.search.rows import RowSearch, search_from_rows
from fairtwin._engines.setting import Setting
from fairtwin._engines.workers import open_pool
from fairtwin._model.black_box import BlackBox
from fairtwin._query.dual import Dual
from fairtwin._query.gate import Confirmed
from fairtwin._query.proof import Blindness
from fairtwin._query.query import Query

EngineName = Literal["auto", "search", "concolic", "bounds"]

_BLIND = Proved(
    "The model is blind to the protected features: no weights carry them to its output.", Blindness
)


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
        require_choice("engine", self.engine, get_args(EngineName))
        if self.engine != "concolic" and (self.trace or self.order != "mixed" or not self.sharing):
            raise InputError("--trace, --order and --no-sharing need --engine concolic. Add it.")
        if self.engine in ("search", "concolic") and (self.checkpoint or self.scheduler):
            raise InputError("--checkpoint and --scheduler need --engine auto or bounds. Use one.")
        require_distinct_outputs((self.certificate, self.checkpoint, self.trace), inputs)


@dataclass(frozen=True)
class Answer:
    outcome: Outcome
    engine: Engine
    #: What an ``unknown`` adds.
    advice: tuple[str, ...] = ("use --engine auto, which searches and proves together",)
    proved_share: float | None = None
    proved_margin: float | None = None
    proved_rows: int = 0


def answer_to(query: Query, clock: Clock, settings: Settings) -> Answer:
    """Run the engine that suits the model and the settings, until it is done or time is up."""
    way = _by_running if isinstance(query.classifier, BlackBox) else _by_reading
    return way(query, clock, settings)


def _by_reading(query: Query, clock: Clock, settings: Settings) -> Answer:
    record = settings.certificate is not None or settings.trace is not None
    with open_pool(settings.workers, settings.scheduler, clock) as pool:
        setting = Setting(Dual(query), clock, pool, settings.seed, record)
        if not setting.dual.prepare(clock):
            idle = BlackBoxSearch(query, clock, settings.seed)
            return Answer(GaveUp(clock.reason), idle, advice=("raise the --timeout",))
        way = {"search": _by_search, "concolic": _by_paths}.get(settings.engine, _by_portfolio)
        return way(setting, settings)


def _by_running(query: Query, clock: Clock, settings: Settings) -> Answer:
    require_read(
        query.classifier,
        certificate=settings.certificate,
        checkpoint=settings.checkpoint,
        scheduler=settings.scheduler,
        engine_bounds=settings.engine == "bounds",
        engine_concolic=settings.engine == "concolic",
    )
    engine = BlackBoxSearch(query, clock, settings.seed)
    outcome = _run(engine, clock)
    if not isinstance(outcome, Confirmed):
        outcome = GaveUp(fruitless(engine, outcome.reason))
    return Answer(outcome, engine, advice=())


def _by_search(setting: Setting, _settings: Settings) -> Answer:
    engine = search_from_rows(
        setting.dual.query, setting.clock, setting.seed, SearchEngine(setting)
    )
    return Answer(_run(engine, setting.clock), engine)


def _by_paths(setting: Setting, settings: Settings) -> Answer:
    dual, clock, share = setting.dual, setting.clock, settings.sharing
    if dual.query.near is not None:
        raise InputError("--radius and --changes need --engine auto, bounds or search. Use one.")
    engine = ConcolicEngine(
        dual, clock, seed=setting.seed, order=settings.order, share=share, record=setting.record
    )
    outcome: Outcome | None = _BLIND if share and dual.blind else None
    if outcome is None and dual.query.people is not None:
        outcome = RowSearch(dual.query, clock, setting.seed, None).step()
    outcome = outcome or _run(engine, clock)
    if settings.trace is not None:
        write_bytes(settings.trace, engine.trace().encode())
    return Answer(outcome, engine)


def _by_portfolio(setting: Setting, settings: Settings) -> Answer:
    portfolio = Portfolio(setting, HEAD_START if settings.engine == "auto" else 0)
    checkpoint = Checkpoint(settings.checkpoint, "check", setting.dual.query)
    checkpoint.load(portfolio.bounds.resume)
    if setting.dual.blind:
        return Answer(_BLIND, portfolio)
    outcome = _run(portfolio, setting.clock, lambda: checkpoint.save_if_due(portfolio.bounds.work))
    checkpoint.save(portfolio.bounds.work)
    query = setting.dual.query
    rows = portfolio.bounds.table.proved_rows(float(query.margin))
    if not isinstance(outcome, GaveUp):
        return Answer(outcome, portfolio, proved_rows=rows)
    ceiling = portfolio.ceiling.margin if portfolio.ceiling.margin < 1e300 else None
    advice = _advice(query, settings, setting.clock)
    share = proved_share(portfolio.bounds) if query.near is None else None
    return Answer(outcome, portfolio, advice, share, ceiling, rows)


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
    rows = "--data FILE " * (query.people is None)
    closer = f"ask only about people near real rows, which is far easier: {rows}--radius 0.25"
    if query.near is not None:
        closer = "lower the --radius" + " or the --changes" * bool(query.near.changes)
    tips = [closer, "narrow the domain with --where, or raise the --margin"]
    if settings.checkpoint is not None:
        tips.insert(1, "run the same command again; it goes on from the checkpoint")
    elif clock.expired:
        tips.insert(1, "raise the --timeout; with --checkpoint FILE, no work is lost between runs")
    return (*tips, "'fairtwin worst' finds the smallest margin that can be proved")
