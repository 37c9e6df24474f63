"""The bound on many small boxes, in the kernel and in the checker, against points of the boxes."""

import itertools

import numpy as np
import pytest

from fairtwin._checker.boxes import Leads
from fairtwin._engines.kernel.enclosure import Enclosure
from fairtwin._model.activations import Activation
from fairtwin._model.decision import Decision
from fairtwin._model.network import Layer, Network
from fairtwin._model.network_classifier import NetworkClassifier
from fairtwin._query.query import Query
from tests.support.cases import Case

FEATURES = [
    {"name": "a", "type": "integer", "min": -9, "max": 9, "scale": {"mean": 1.5, "std": 3.1}},
    {"name": "b", "type": "category", "encoding": "one-hot", "values": ["p", "q", "r", "s"]},
    {"name": "c", "type": "integer", "min": 0, "max": 3},
    {
        "name": "d",
        "type": "category",
        "encoding": "one-hot-drop-first",
        "values": ["p", "q", "r"],
        "scale": {"mean": 0.3, "std": 0.4},
    },
]


def query_of(rng, activation, outputs, scale=1.0):
    domain = Case([([[1] * 8], [0])], FEATURES, ["c"]).query().domain
    sizes = [8, *rng.integers(1, 12, rng.integers(4)), outputs]
    layers = [
        Layer(
            scale * rng.normal(size=(m, n)), rng.normal(size=m), rng.choice([activation, 1, 0], m)
        )
        for n, m in itertools.pairwise(sizes[:-1])
    ]
    layers.append(Layer(rng.normal(size=(outputs, sizes[-2])), rng.normal(size=outputs)))
    return Query(NetworkClassifier(domain, Decision(outputs), (), Network(tuple(layers))), (2,))


@pytest.mark.parametrize("activation", list(Activation))
@pytest.mark.parametrize("outputs", [1, 3])
def test_both_bounds_hold_and_the_kernels_leaves_room_for_the_checkers(activation, outputs):
    rng = np.random.default_rng([activation, outputs])
    for _ in range(5):
        query = query_of(rng, activation, outputs)
        classifier, points = query.classifier, query.domain.sample(rng, 60)
        other = np.where(rng.random(points.shape) < 0.5, points, query.domain.sample(rng, 60))
        low, high = np.minimum(points, other), np.maximum(points, other)
        kernel, checker = Enclosure(query).leads(low, high), Leads(query)(low, high)
        assert (checker < kernel).all()
        assert kernel == pytest.approx(checker, abs=1e-6)
        for _ in range(20):
            points = rng.integers(low, high, endpoint=True).astype(float)
            assert (classifier.decision.leads(classifier.logits(points)) <= checker).all()
        exact = classifier.decision.leads(classifier.logits(low))
        assert Enclosure(query).leads(low, low) == pytest.approx(exact, abs=1e-6)


def test_an_overflow_rules_nothing_out():
    rng = np.random.default_rng(3)
    query = query_of(rng, Activation.RELU, 1, scale=1e200)
    assert len(query.network.layers) > 1
    points = query.domain.sample(rng, 5)
    assert (Enclosure(query).leads(points, points) == np.inf).all()
    assert (Leads(query)(points, points) == np.inf).all()
