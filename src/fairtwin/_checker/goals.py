"""What the logits of a witness look like, stated apart from the engines' own statement.

An error in theirs then gives a proof that fails here. That holds for a change of label on logits.
The goals of other questions are part of what those mean, and are shared.
docs/reference/certificates.md fixes the
order of the goals and of their rows.
"""

import gmpy2
import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Rationals
from fairtwin._base.exact import Rational
from fairtwin._model.inequalities import Inequalities
from fairtwin._model.link import LOGISTIC
from fairtwin._query.goal import Goal
from fairtwin._query.margin import Margin
from fairtwin._query.query import Query

_BITS = 200


def leads(query: Query, label: int) -> list[tuple[Rationals, Rational, bool]]:
    """Return ``(weights, bound, strict)`` rows over the logits that hold wherever ``label`` wins.

    It wins by a margin m only where they hold with m added to each bound.
    """
    decision = query.classifier.decision
    if decision.link != LOGISTIC or decision.threshold is None:
        side = decision.sides()[label]
        return list(zip(side.matrix, side.bound, side.strict, strict=True))
    if decision.outputs > 1:
        unit = exact.rationals(np.eye(decision.outputs))
        rivals = (rival for rival in range(decision.outputs) if rival != label)
        return [(unit[label] - unit[k], exact.ZERO, k < label and not query.limit) for k in rivals]
    odds = decision.threshold / (1 - decision.threshold)
    with gmpy2.context(precision=_BITS, round=gmpy2.RoundDown):
        # Label 0 needs -logit >= log(1 / odds). Both steps round down, which admits more.
        bound = Rational(gmpy2.log(gmpy2.mpfr(odds if label else 1 / odds)))
    return [(exact.rationals([1 if label else -1]), bound, label == 1)]


def goals(query: Query) -> list[Goal]:
    """Return conditions on the twins' logits, one of which every witness meets."""
    decision, limit, found = query.classifier.decision, query.limit, []
    if not isinstance(query.asked, Margin) or decision.link != LOGISTIC or decision.regression:
        return list(query.goals)
    pairs = [(a, b) for b in range(decision.classes) for a in range(decision.classes) if a > b]
    for a, b in pairs if query.symmetric else pairs + [(b, a) for a, b in pairs]:
        first, second = leads(query, a), leads(query, b)
        of_a, of_b = ([(w, bound + limit, x) for w, bound, x in rows] for rows in (first, second))
        # The sum of the two rows that set a's label against b's. The true threshold cancels.
        (weights, _, strict), (_, _, also) = first[b - (b > a)], second[a - (a > b)]
        of_difference = [(weights, 2 * limit, strict or also)]
        x, y, z = (Inequalities.of(len(weights), rows) for rows in (of_a, of_b, of_difference))
        found.append(Goal((a, b), x, y, Inequalities.of(2 * len(weights), []), z))
    return found
