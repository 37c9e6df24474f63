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
    regions = [decision.region(k, query.margin, outer=True) for k in range(decision.classes)]
    blank = exact.zeros(*regions[0].matrix.shape)
    for lower, higher in itertools.combinations(range(decision.classes), 2):
        a, b = regions[higher], regions[lower]
        gap = a.matrix[lower, None]
        found.append(
            Inequalities(
                np.block([[a.matrix, blank], [blank, b.matrix], [gap, -gap]]),
                np.concatenate([a.bound, b.bound, [2 * query.margin]]),
                np.concatenate([a.strict, b.strict, a.strict[lower, None]]),
            )
        )
    return tuple(found)
