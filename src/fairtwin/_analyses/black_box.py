"""``check`` and ``worst`` for a model that is only run. Nothing here can prove anything."""

import math
from dataclasses import replace

from fairtwin._analyses.one_class import one_class
from fairtwin._analyses.rows import covered
from fairtwin._base import exact
from fairtwin._base.clock import Clock
from fairtwin._engines.protocol import GaveUp
from fairtwin._engines.search.black_box import BlackBoxSearch
from fairtwin._engines.search.polish import polish
from fairtwin._model.black_box import BlackBox, not_read
from fairtwin._model.classifier import Classifier
from fairtwin._query.gate import Confirmed, margin_of
from fairtwin._query.query import Query
from fairtwin._results.question import Question
from fairtwin._results.witness import describe_witness
from fairtwin._results.worst import WorstResult

# A better witness must beat the best so far by this factor, and by more than rounding.
_BETTER, _NEGLIGIBLE = 1 + 1e-4, 1e-9


def require_read(classifier: Classifier, **wishes: object) -> None:
    """Refuse, for a black box, the options that were given and that only a proof can use."""
    given = next((name for name, value in wishes.items() if value), None)
    if given and isinstance(classifier, BlackBox):
        option = f"--{given.replace('_', ' ')}"
        raise not_read(classifier.runner.source, classifier.obstacle, option, "Leave that out.")


def replayed(query: Query) -> str:
    """Say how a witness was confirmed."""
    how = "run on the model" if isinstance(query.classifier, BlackBox) else "replayed exactly"
    return f"Both twins were {how}."


def fruitless(search: BlackBoxSearch, reason: str) -> str:
    """Say what a search tried, after the ``reason`` why it ended."""
    pairs = search.stats()["pairs"]
    found = f"No witness was found among {pairs:,} pairs of twins, steered by their scores."
    closest = f" Their largest margin was {search.record:.3g}." * (search.record > 0)
    return f"{found}{closest} {reason}"


def search_worst(query: Query, clock: Clock, seed: int) -> WorstResult:
    """Search for ever clearer witnesses, until that leads no further."""
    search, best, lower = BlackBoxSearch(query, clock, seed), None, 0.0
    outcome = None
    while not (clock.expired or isinstance(outcome, GaveUp)):
        if isinstance(outcome := search.step(), Confirmed):
            best, lower = outcome, max(0.0, margin_of(query, outcome))
            search.raise_margin(exact.decimal(lower * _BETTER + _NEGLIGIBLE))
        clock.say(lambda: f"{search.progress()}, largest margin {max(0, search.record):.4g}")
    if best is not None:
        best = polish(replace(query, margin=exact.decimal(lower / _BETTER)), best, clock, comfort=0)
    reason = outcome.reason if isinstance(outcome, GaveUp) else clock.reason
    return WorstResult(
        lower=max(0.0, margin_of(query, best)) if best else 0.0,
        upper=math.inf,
        witness=describe_witness(query, best) if best else None,
        closed=False,
        reason=f"{reason} {search.progress().capitalize()}." if best else fruitless(search, reason),
        seconds=clock.elapsed,
        _question=Question.of(query),
        _cut_short=False,
        _one_class=None if best else one_class(query),
        neighbourhoods=covered(query, 0),
    )
