"""What the logits of a witness look like."""

import itertools

import numpy as np

from fairtwin._base import exact
from fairtwin._model.inequalities import Inequalities
from fairtwin._query.query import Query


def label_pairs(query: Query) -> list[tuple[int, int]]:
    """Return twin a's and twin b's label in each goal. If twins can be swapped, a's is higher."""
    pairs = list(itertools.combinations(range(query.classifier.decision.classes), 2))
    return [pair[::-1] for pair in pairs] + ([] if query.symmetric else pairs)


def goals(query: Query) -> tuple[Inequalities, ...]:
    """Return conditions on ``(logits of a, logits of b)``, one of which every witness meets.

    The rows are twin a's, then twin b's, then their sum for the two labels concerned. That last
    row is free of the threshold, so it is exact even where the threshold is irrational.
    Certificates number the goals and their rows, so the order is part of their format.
    """
    decision, found = query.classifier.decision, []
    regions = [decision.region(k, query.margin, outer=True) for k in range(decision.classes)]
    blank = exact.zeros(*regions[0].matrix.shape)
    for labels in label_pairs(query):
        a, b = (regions[label] for label in labels)
        higher, lower = regions[max(labels)], min(labels)
        diff = higher.matrix[lower, None] * (1 if higher is a else -1)
        found.append(
            Inequalities(
                np.block([[a.matrix, blank], [blank, b.matrix], [diff, -diff]]),
                np.concatenate([a.bound, b.bound, [2 * query.margin]]),
                np.concatenate([a.strict, b.strict, higher.strict[lower, None]]),
            )
        )
    return tuple(found)
