"""The entry points of ``measure``."""

from dataclasses import dataclass, field, replace
from typing import TypeAlias

from fairtwin._analyses.black_box import require_read
from fairtwin._analyses.checkpoint import Checkpoint
from fairtwin._analyses.measure.estimate import estimate_share, no_share
from fairtwin._analyses.measure.harvest import write_harvest
from fairtwin._analyses.measure.rules import find_rules
from fairtwin._analyses.measure.sampling import Unbounded, draw
from fairtwin._analyses.posing import Names, Tolerance, build_query
from fairtwin._analyses.questions import require_positive
from fairtwin._analyses.spec import Spec
from fairtwin._base.clock import MEASURE_TIMEOUT, Clock
from fairtwin._base.errors import InputError, quote
from fairtwin._base.files import PathLike, require_writable
from fairtwin._base.seeds import generator
from fairtwin._engines.cluster import Cluster
from fairtwin._engines.pool import Pool, PoolLostError
from fairtwin._engines.protocol import Outcome, Proved
from fairtwin._engines.provers import prover_for
from fairtwin._engines.setting import Setting
from fairtwin._engines.shares.engine import ShareEngine
from fairtwin._engines.shares.forest import ForestShares, Pieces
from fairtwin._engines.shares.listed import ListedShares
from fairtwin._engines.shares.oracle import Oracle
from fairtwin._engines.shares.population import Population
from fairtwin._engines.workers import open_pool
from fairtwin._model.black_box import BlackBox
from fairtwin._model.forest.classifier import ForestClassifier
from fairtwin._query.dual import Dual
from fairtwin._query.query import Query
from fairtwin._query.withheld import is_withheld
from fairtwin._results.figures import DOWN, UP, outward
from fairtwin._results.measure import MeasureResult
from fairtwin._results.question import Question
from fairtwin._results.view import listed, percent

_Engine: TypeAlias = ShareEngine | ForestShares | ListedShares

_MOST_WITNESSES = 1_000_000
# Someone who asks for witnesses wants the file, and not to wait for the bounds.
_SECONDS_BESIDE_WITNESSES = 1.0
# The bounds take a few steps first, since some are exact at once and all gain most early on.
_FIRST_STEPS = 8


def measure(
    model: object,
    spec: Spec | PathLike,
    *,
    protected: Names | None = None,
    where: Names = (),
    tolerance: Tolerance | None = None,
    margin: float = 0,
    gap: float | None = None,
    ratio: float | None = None,
    witnesses: int | None = None,
    output: PathLike | None = None,
    checkpoint: PathLike | None = None,
    timeout: float | None = MEASURE_TIMEOUT,
    seed: int = 0,
    workers: int | None = None,
    scheduler: object = None,
) -> MeasureResult:
    """Bound and estimate the share of individuals whose outcome depends on the protected features.

    The proved bounds tighten until they meet or time runs out. With ``witnesses`` and
    ``output``, that many distinct pairs are written as CSV, and the bounds get one second.
    The options are those of ``fairtwin measure``.
    """
    require_outputs(witnesses, output, checkpoint, model, spec)
    query = build_query(
        model,
        spec,
        protected=protected,
        where=where,
        tolerance=tolerance,
        margin=margin,
        gap=gap,
        ratio=ratio,
    )
    clock = Clock(timeout)
    with open_pool(workers, scheduler, clock) as pool:
        return run_measure(
            query,
            clock,
            pool,
            seed=seed,
            witnesses=witnesses,
            output=output,
            checkpoint=checkpoint,
        )


def require_outputs(
    witnesses: int | None, output: PathLike | None, checkpoint: PathLike | None, *inputs: object
) -> None:
    """Refuse output options that cannot be used, before any work."""
    if (witnesses is None) != (output is None):
        raise InputError("--witnesses N and --output FILE go together. Give both, or neither.")
    if output is not None:
        if not isinstance(witnesses, int) or not 1 <= witnesses <= _MOST_WITNESSES:
            raise InputError(f"witnesses must be 1 to {_MOST_WITNESSES:,}, not {quote(witnesses)}.")
        require_writable(output, (*inputs, checkpoint))


def run_measure(
    query: Query,
    clock: Clock,
    pool: Pool,
    *,
    seed: int = 0,
    witnesses: int | None = None,
    output: PathLike | None = None,
    checkpoint: PathLike | None = None,
) -> MeasureResult:
    """Measure within the clock's time."""
    require_positive(query)
    query, clock, rng = _with_weightless(query), clock.part(), generator(seed)
    if is_withheld(query):
        return no_share(query, clock, rng, witnesses, output)
    if isinstance(query.classifier, BlackBox):
        require_read(query.classifier, checkpoint=checkpoint, scheduler=isinstance(pool, Cluster))
        return estimate_share(query, clock, rng, witnesses, output)
    population: Population | Unbounded
    engine: _Engine
    if query.domain.formulas:
        population = Unbounded(query, Oracle(query))
        engine = ListedShares(query, population.oracle)
    elif isinstance(query.classifier, ForestClassifier):
        pieces = Pieces(query)
        population, engine = Unbounded(query, pieces.oracle), ForestShares(pieces, pool)
    elif (dual := Dual(query)).prepare(clock):
        population = Population(dual)
        engine = ShareEngine(population, pool)
    else:
        return estimate_share(query, clock, rng, witnesses, output)
    proof = _Proof(engine, Checkpoint(checkpoint, "measure", query), clock)
    proof.checkpoint.load(engine.resume)
    if isinstance(population, Population) and dual.blind:
        engine.declare_clear()
    proof.tighten(clock, steps=_FIRST_STEPS)

    sample = draw(population, query.domain, rng, clock.part(clock.remaining / 4))
    if sample.rate is not None:
        proof.status = f"estimated {percent(sample.rate)}, "
    proof.tighten(clock, steps=_FIRST_STEPS)
    if (not query.any_change or not isinstance(engine, ShareEngine)) and not sample.harmed.any():
        hurry = _SECONDS_BESIDE_WITNESSES if witnesses else clock.remaining / 2
        proof.rule_out_witnesses(Setting(query, clock.part(hurry), pool))
    interval, rules = sample.interval(), find_rules(population, sample, rng, clock)
    written, notes, patience = None, list[str](), clock
    if witnesses is not None and output is not None:
        possible = bool(proof.engine.bounds()[1])
        written, note = write_harvest(output, query, witnesses, rng, clock, sample.pairs, possible)
        patience = clock.part(_SECONDS_BESIDE_WITNESSES)
        notes.append(note)
    proof.tighten(patience)
    proof.checkpoint.save(proof.engine.record)

    lower, upper = proof.engine.bounds()
    low, high, rate = (min(max(x or 0.0, lower), upper) for x in (*interval, sample.rate))
    return MeasureResult(
        lower=lower,
        upper=upper,
        estimate=None if sample.rate is None and lower < upper else rate,
        interval=(low, high),
        samples=len(sample.points),
        rules=rules,
        witnesses=written,
        reason=proof.reason or (clock.reason if clock.expired else "The bounds got one second."),
        seconds=clock.elapsed,
        _question=Question.of(query),
        _history=(*proof.history, (clock.elapsed, lower, upper)),
        _notes=tuple(notes),
        _cut_short=proof.lost,
    )


def _with_weightless(query: Query) -> Query:
    """Say which missing values count for nothing, since each is one value among a continuum."""
    names = [quote(x.name) for x in query.domain.features if x.optional and x.kind == "real"]
    if not names:
        return query
    caveat = (
        f"People who lack {listed(tuple(names), 'or')} have no weight in this share, since a "
        "missing value is one among endlessly many. 'check' and 'audit' cover them."
    )
    caveats = *query.classifier.caveats, caveat
    return replace(query, classifier=replace(query.classifier, caveats=caveats))


@dataclass
class _Proof:
    """The proved bounds, worked on in several sittings."""

    engine: _Engine
    checkpoint: Checkpoint
    clock: Clock
    #: What the progress line says before the bounds.
    status: str = ""
    #: Why the bounds cannot tighten any more, once that is so.
    reason: str | None = None
    lost: bool = False
    history: list[tuple[float, float, float]] = field(default_factory=list)

    def tighten(self, until: Clock, steps: float = float("inf")) -> None:
        while steps > 0 and self.reason is None and not until.expired:
            steps -= 1
            try:
                if not self.engine.step():
                    lower, upper = self.engine.bounds()
                    self.reason = f"The bounds {'met' if lower == upper else 'can get no tighter'}."
            except PoolLostError as error:
                self.reason, self.lost = str(error), True
            if not self.history or self.clock.elapsed > 1.15 * self.history[-1][0]:
                self.history.append((self.clock.elapsed, *self.engine.bounds()))
            self.clock.say(self._progress)
            self.checkpoint.save_if_due(self.engine.record)

    def rule_out_witnesses(self, setting: Setting) -> None:
        """No one is affected if there is no witness. Of a margin, try only the quickest proof."""
        from fairtwin._engines.semidefinite.engine import rules_out_witnesses

        quickly = isinstance(self.engine, ShareEngine) and setting.query.asked.name == "margin"
        attempt = rules_out_witnesses if quickly else _proves
        lower, upper = self.engine.bounds()
        try:
            if not self.lost and lower == 0 < upper and attempt(setting):
                self.engine.declare_clear()
                self.reason = "The bounds met."
        except PoolLostError as error:
            self.reason, self.lost = str(error), True

    def _progress(self) -> str:
        lower, upper = self.engine.bounds()
        return f"{self.status}proved between {outward(lower, DOWN)} and {outward(upper, UP)}"


def _proves(setting: Setting) -> bool:
    prover = prover_for(setting)
    outcome: Outcome | None = prover.known
    while outcome is None and prover.proves and not setting.clock.expired:
        outcome = prover.step()
    return isinstance(outcome, Proved)
