"""Which of the questions a user asks, and whether the model can answer it."""

from collections.abc import Mapping
from typing import Literal, TypeAlias, get_args

from fairtwin._base import exact
from fairtwin._base.documents import DamagedError, entry
from fairtwin._base.errors import InputError, quote, require_choice
from fairtwin._base.seeds import generator
from fairtwin._model.agreement import NO_SOFTMAX, gives_softmax
from fairtwin._model.classifier import Classifier
from fairtwin._query.margin import Margin
from fairtwin._query.property import Property
from fairtwin._query.query import Query
from fairtwin._readers.conditions import parse_amount
from fairtwin._readers.running.probes import probes
from fairtwin._results.describing import no_finite_ratio

Measure: TypeAlias = Literal["margin", "gap", "ratio"]
Limit: TypeAlias = float | str | None

# Predictions of zero or less are looked for among this many people, before any engine runs.
_DRAWS = 2000


def asked_with(classifier: Classifier, margin: Limit, gap: Limit, ratio: Limit) -> Property:
    """Return what the options ``--margin``, ``--gap`` and ``--ratio`` ask."""
    amount = parse_amount(0 if margin is None else margin, "The margin")
    limits = {"margin": amount or None, "gap": gap, "ratio": ratio}
    given = [f"--{name}" for name, limit in limits.items() if limit is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} ask different questions. Give one of them.")
    if gap is not None or ratio is not None:
        return _spread(classifier, "ratio" if gap is None else "gap", ratio if gap is None else gap)
    if classifier.decision.threshold is None:
        raise InputError(
            "This regressor has no threshold, so it makes no decisions to compare. Say how far "
            "twins' predictions may differ, with --gap AMOUNT or --ratio FACTOR, or give the spec "
            "a 'threshold'. 'fairtwin worst' finds how far they do differ."
        )
    return Margin(classifier.decision, amount)


def maximised(classifier: Classifier, of: Measure | None) -> Property:
    """Return the question of ``worst --of``, at its lowest limit."""
    of = of or ("gap" if classifier.decision.threshold is None else "margin")
    require_choice("quantity", of, get_args(Measure))
    if of == "margin" and classifier.decision.threshold is None:
        raise InputError(
            "This regressor has no threshold, so it has no margins. Use --of gap or --of ratio, "
            "or give the spec a 'threshold'."
        )
    return Margin(classifier.decision) if of == "margin" else _spread(classifier, of, None)


def recorded(classifier: Classifier, question: Mapping[str, object]) -> Property:
    """Return the question that ``Property.record`` wrote."""
    names = [name for name in ("margin", "gap", "ratio", "log_ratio") if name in question]
    if len(names) != 1:
        raise DamagedError("the question does not have exactly one limit")
    limit = entry(question, names[0], str | int | float)
    if names[0] in ("gap", "log_ratio"):
        lowest = _spread(classifier, names[0].removeprefix("log_"), None)
        return lowest.at(parse_amount(limit, "The limit"))
    return asked_with(classifier, *(limit if x in names else None for x in get_args(Measure)))


def require_linear(asked: Property) -> None:
    if not asked.linear:
        raise InputError(
            f"--engine concolic needs a question that is linear in the model's outputs, and this "
            f"--{asked.name} is not. Use --engine auto."
        )


def require_positive(query: Query) -> None:
    """Refuse a ratio at once where a regressor often predicts zero or less."""
    classifier, domain = query.classifier, query.domain
    link = classifier.decision.link
    may_reach_zero = classifier.decision.regression and (link.kind == "identity" or link.offset < 0)
    if query.asked.name != "ratio" or not may_reach_zero:
        return
    points = domain.sample(generator(0), domain.at_once(_DRAWS))
    if query.near is not None:
        points = query.near.people.points[:: 1 + len(query.near.people.points) // _DRAWS]
    points = points[domain.valid(points)]
    scores = classifier.decision.scores(classifier.logits(points))[:, 0]
    if len(points) and scores.min() <= 0:
        raise no_finite_ratio(domain, points[scores.argmin()].tolist(), float(scores.min()))


def _spread(classifier: Classifier, name: str, limit: Limit) -> Property:
    from fairtwin._query.gap import Gap
    from fairtwin._query.ratio import Ratio

    decision = classifier.decision
    softmax = decision.outputs == 1 or gives_softmax(classifier, probes(classifier, ()))
    if fault := classifier.unscored or (None if softmax else NO_SOFTMAX):
        raise InputError(f"A {name} compares twins' scores, but {fault}.")
    if name == "gap":
        gap = parse_amount(0 if limit is None else limit, "The gap")
        if gap >= 1 and not decision.regression:
            raise InputError(
                f"A classifier's gap is a difference of probabilities, so it must be under 1, not "
                f"{quote(limit)}. Five percentage points are --gap 0.05."
            )
        return Gap(decision, gap)
    if limit is None:
        return Ratio(decision)
    try:
        ratio = parse_amount(limit, "")
    except InputError:
        ratio = exact.ZERO
    if ratio < 1:
        raise InputError(
            f"The ratio must be a number from 1 to 1e100, not {quote(limit)}. It is the larger "
            "over the smaller, so 10% more is --ratio 1.1."
        )
    return Ratio.of(decision, ratio)
