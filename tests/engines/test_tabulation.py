"""Labelling rows in bulk gives what labelling each twin in rationals gives."""

import itertools

import numpy as np
import pytest

from fairtwin._base.clock import Clock
from fairtwin._base.exact import Rational
from fairtwin._engines.audit import jobs
from fairtwin._engines.audit.results import State
from fairtwin._engines.audit.spreads import new_batch
from fairtwin._model.activations import Activation
from fairtwin._model.decision import Decision
from fairtwin._model.domain import Domain, person_at
from fairtwin._model.feature import Feature
from fairtwin._model.network import Layer, Network
from fairtwin._model.network_classifier import NetworkClassifier
from fairtwin._query.margin import Margin
from fairtwin._query.query import Query

SCALE = ((Rational(1, 3), Rational(7, 10)),)
DOMAIN = Domain(
    (
        Feature("x", "real", Rational(-3), Rational(3), scale=SCALE),
        Feature("race", "category", Rational(0), Rational(2), tuple("abc"), "one-hot", SCALE * 3),
        Feature("job", "category", Rational(0), Rational(2), tuple("abc"), "one-hot-drop-first"),
        Feature("age", "integer", Rational(1), Rational(4), allowed=(1, 4)),
    )
)
VARIANTS = list(itertools.product(range(3), (1, 4)))


def tabulated(layers, points, margin=Rational(0)):  # noqa: B008
    decision = Decision(layers[-1].size, Rational(2, 5) if layers[-1].size == 1 else Rational(1, 2))
    classifier = NetworkClassifier(DOMAIN, decision, tuple("pqr"), Network(tuple(layers)))
    plan = jobs.Plan(Query(classifier, (1, 3), {}, Margin(decision, margin)), len(points), False, 0)
    batch = new_batch(plan.twins, points, Clock())
    with np.errstate(all="ignore"):
        plan.tabulation.settle(batch)
    return classifier, batch.found


@pytest.mark.parametrize("activation", Activation)
@pytest.mark.parametrize(("outputs", "margin"), [(1, Rational(0)), (3, Rational(1, 10))])
def test_it_agrees_with_exact_replay(activation, outputs, margin):
    rng = np.random.default_rng(activation)
    shapes = [(7, 7, activation), (5, 7, activation), (outputs, 5, Activation.IDENTITY)]
    layers = [Layer(rng.normal(size=(n, m)), rng.normal(size=n), kind) for n, m, kind in shapes]
    points = DOMAIN.sample(rng, 19)
    classifier, found = tabulated(layers, points, margin)
    for row, (x, _, job, _) in enumerate(points):
        twins = {v: person_at(np.array([x, v[0], job, v[1]])) for v in VARIANTS}
        own = classifier.label(person_at(points[row]))
        clear = {v: classifier.label(twin, margin) for v, twin in twins.items()}
        flips = {v for v, label in clear.items() if label >= 0 and label != own}
        flips = flips if classifier.label(person_at(points[row]), margin) >= 0 else set()
        assert (found.label[row], found.state[row]) == (own, 1 + bool(flips))
        assert found.chance[row] == np.mean([classifier.label(t) != own for t in twins.values()])
        if flips:
            assert tuple(found.twin[row]) in flips
            assert found.twin_label[row] == clear[tuple(found.twin[row])]


@pytest.mark.parametrize("size", [1e17, 1e308])
def test_cancellation_and_overflow_settle_nothing(size):
    # The logit is size * x + age - size * x - 3, and floats lose the age.
    first = Layer([[size, 0, 0, 0, 0, 0, 1], [size, 0, 0, 0, 0, 0, 0]], [0, 0], Activation.RELU)
    _, found = tabulated([first, Layer([[1, -1]], [-3])], np.array([[3.0, 0, 0, 1]]))
    assert found.state.tolist() == [State.UNKNOWN]


def test_a_row_with_a_value_outside_the_spec_is_left():
    points = np.array([[0.0, 0, 0, age] for age in (0, 1, 2, 4, 9)])
    _, found = tabulated([Layer([[0, 0, 0, 0, 0, 0, 1]], [-3])], points)
    assert (found.state == State.DISCRIMINATED).tolist() == [False, True, False, True, False]
    assert (found.label < 0).tolist() == [True, False, True, False, True]
