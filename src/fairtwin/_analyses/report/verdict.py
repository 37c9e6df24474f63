"""One verdict for the whole page, so that no section contradicts its headline."""

from dataclasses import replace

from fairtwin._analyses.answering import Settings
from fairtwin._analyses.black_box import replayed
from fairtwin._analyses.check import run_check
from fairtwin._analyses.one_class import one_class
from fairtwin._analyses.report.pair import clearest, confirmed, points_of
from fairtwin._analyses.rows import covered
from fairtwin._base.arrays import Floats
from fairtwin._base.clock import Clock
from fairtwin._base.exact import ZERO
from fairtwin._model.domain import person_at
from fairtwin._query import gate
from fairtwin._query.float32 import float32_margin
from fairtwin._query.query import Query
from fairtwin._results.check import CheckResult
from fairtwin._results.measure import MeasureResult
from fairtwin._results.witness import Witness
from fairtwin._results.worst import WorstResult

# Witnesses that turn up among random samples are so common that a search needs only a moment.
_FOLLOW_UP_SECONDS = 0.3


def settle(
    query: Query, check: CheckResult, worst: WorstResult | None, pairs: list[Floats | None]
) -> CheckResult:
    """Replace ``unknown`` if ``worst`` has the answer, or one of ``pairs`` is a witness."""
    if check.verdict != "unknown":
        return check
    settled = replace(check, proved_share=None, proved_margin=None, _proved=None, _one_class=None)
    candidates = (confirmed(query, pair) for pair in pairs)
    if witness := clearest(query, _from_worst(check, worst), *candidates):
        return replace(settled, verdict="unfair", reason=replayed(query), witness=witness)
    question = check._question
    if worst is not None and (worst.upper < question.limit or worst.upper == question.lowest):
        reason = f"No twins have so large a {question.name}."
        return replace(
            settled,
            verdict="fair",
            reason=reason,
            _one_class=one_class(query, Clock()),
            float32_margin=float32_margin(query, query.limit),
            neighbourhoods=covered(query, None),
        )
    return check


def raised(query: Query, worst: WorstResult, *found: Witness | None) -> WorstResult:
    """Give a worst case that was cut short any clearer witness that another analysis found."""
    best = clearest(query, worst.witness, *found)
    if best is None or best is worst.witness:
        return worst
    pair = gate.confirm(query.at(ZERO), *map(person_at, points_of(query, best.a, best.b)))
    lower = query.asked.shown(gate.strength_of(query, pair), up=False) if pair else 0.0
    return replace(worst, witness=best, lower=lower) if pair and lower >= worst.lower else worst


def follow_up(query: Query, check: CheckResult, measure: MeasureResult, seed: int) -> CheckResult:
    """Search once more if the share shows that there are witnesses, though none is at hand."""
    if check.verdict != "unknown" or not (measure.lower or measure.estimate):
        return check
    again = run_check(query, Clock(_FOLLOW_UP_SECONDS), Settings("search", seed=seed, workers=1))
    return again if again.verdict == "unfair" else check


def _from_worst(check: CheckResult, worst: WorstResult | None) -> Witness | None:
    if worst is None or (check._question.limited and worst.lower <= check._question.limit):
        return None
    return worst.witness
