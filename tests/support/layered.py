"""Finite questions on networks of a chosen shape, and their largest gap by enumeration."""

import itertools

import numpy as np

from tests.support.cases import Case

SEX = {"name": "sex", "type": "integer", "min": 0, "max": 1}


class _Quick(Case):
    """Its logits are floats."""

    def logits(self, person):
        values = np.array(self.inputs(person), float)
        for weights, bias in self.layers:
            logits = np.dot(weights, values) + bias
            values = np.maximum(logits, 0)
        return logits.tolist()


def layered_case(seed, hidden, *, reach=3, outputs=1, protected=("sex",), **options):
    features = [
        SEX,
        {"name": "age", "type": "integer", "min": -reach, "max": reach},
        {"name": "pay", "type": "integer", "min": -reach, "max": reach},
        {"name": "home", "type": "category", "encoding": "one-hot", "values": ["p", "q", "r"]},
    ]
    rng, layers = np.random.default_rng(seed), []
    for before, size in itertools.pairwise([6, *hidden, outputs]):
        weights = rng.normal(size=(size, before)) / before**0.5
        layers.append((weights.tolist(), (rng.normal(size=size) / 4).tolist()))
    return _Quick(layers, features, list(protected), **options)


def largest_gap(case):
    """By how much, at most, twins differ in the logit, or in one class's lead over another."""
    largest = 0
    for _, _, a, b in case.twins(case.logits):
        gaps = [x - y for x, y in zip(a, b, strict=True)]
        largest = max(largest, gaps[0] if len(gaps) == 1 else max(gaps) - min(gaps))
    return largest


def wide_case():
    """Fair, but too deep and with too many features for linear relaxations to show it."""
    rng, sizes = np.random.default_rng(0), [21, 48, 32, 16, 1]
    layers = [
        ((rng.normal(size=(size, before)) / before**0.5).tolist(), [0] * size)
        for before, size in itertools.pairwise(sizes)
    ]
    numbers = [{"name": f"x{k}", "type": "real", "min": -9, "max": 9} for k in range(20)]
    return Case(layers, [SEX, *numbers], ["sex"], margin=0.8)
