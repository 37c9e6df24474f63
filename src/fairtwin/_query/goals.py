"""What the logits of a witness look like."""

import itertools

import numpy as np

from fairtwin._base import exact
from fairtwin._model.inequalities import Inequalities
from fairtwin._query.query import Query


def goals(query: Query) -> tuple[Inequalities, ...]:
    """Return conditions on ``(logits of a, logits of b)``, one of which every witness meets.

    There is one for each pair of labels. Twins can be swapped, so twin a has the higher label.
    The rows are twin a's, then twin b's, then their sum for the two labels concerned. That last
    row is free of the threshold, so it is exact even where the threshold is irrational.

    Certificates number the goals and their rows, so the order is part of their format.
    """
    decision, found = query.classifier.decision, []
    blank = exact.zeros(decision.outputs)
    for lower, higher in itertools.combinations(range(decision.classes), 2):
        a = decision.region(higher, query.margin, outer=True)
        b = decision.region(lower, query.margin, outer=True)
        rows = [(np.append(a.matrix[r], blank), a.bound[r], a.strict[r]) for r in range(len(a))]
        rows += [(np.append(blank, b.matrix[r]), b.bound[r], b.strict[r]) for r in range(len(b))]
        gap = a.matrix[lower]
        rows.append((np.append(gap, -gap), 2 * query.margin, a.strict[lower]))
        found.append(Inequalities.of(2 * decision.outputs, rows))
    return tuple(found)
