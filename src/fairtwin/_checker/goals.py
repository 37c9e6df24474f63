"""What the logits of a witness look like, stated apart from the engines' own statement.

An error in theirs then gives a proof that fails here. docs/reference/certificates.md fixes the
order of the goals and of their rows.
"""

import gmpy2
import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Rationals
from fairtwin._base.exact import Rational
from fairtwin._model.inequalities import Inequalities
from fairtwin._query.query import Query

_BITS = 200


def label_pairs(query: Query) -> list[tuple[int, int]]:
    """Return twin a's and twin b's label in each goal. If twins can be swapped, a's is higher."""
    classes = range(query.classifier.decision.classes)
    pairs = [(a, b) for b in classes for a in classes if a > b]
    return pairs if query.symmetric else pairs + [(b, a) for a, b in pairs]


def leads(query: Query, label: int) -> list[tuple[Rationals, Rational, bool]]:
    """Return ``(weights, bound, strict)`` rows over the logits that hold wherever ``label`` wins.

    It wins by a margin m only where they hold with m added to each bound.
    """
    decision = query.classifier.decision
    if decision.outputs > 1:
        unit = exact.rationals(np.eye(decision.outputs))
        rivals = (rival for rival in range(decision.outputs) if rival != label)
        return [(unit[label] - unit[k], exact.ZERO, k < label and not query.margin) for k in rivals]
    odds = decision.threshold / (1 - decision.threshold)
    with gmpy2.context(precision=_BITS, round=gmpy2.RoundDown):
        # Label 0 needs -logit >= log(1 / odds). Both steps round down, which admits more.
        bound = Rational(gmpy2.log(gmpy2.mpfr(odds if label else 1 / odds)))
    return [(exact.rationals([1 if label else -1]), bound, label == 1)]


def goals(query: Query) -> list[Inequalities]:
    """Return conditions on ``(logits of a, logits of b)``, one of which every witness meets."""
    outputs, found = query.classifier.decision.outputs, []
    blank = exact.zeros(outputs)
    for a, b in label_pairs(query):
        first, second = leads(query, a), leads(query, b)
        rows = [(np.append(w, blank), bound + query.margin, strict) for w, bound, strict in first]
        rows += [(np.append(blank, w), bound + query.margin, strict) for w, bound, strict in second]
        # The sum of the two rows that set a's label against b's. The true threshold cancels.
        (weights, _, strict), (_, _, also) = first[b - (b > a)], second[a - (a > b)]
        rows.append((np.append(weights, -weights), 2 * query.margin, strict or also))
        found.append(Inequalities.of(2 * outputs, rows))
    return found
